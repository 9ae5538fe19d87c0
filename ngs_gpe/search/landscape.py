"""The cheap space on which a search compares its candidates."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..clock import Clock
from ..energy.functional import Functional
from ..energy.metrics import plain_metric
from ..lazy import cached_property
from ..minimise.lbfgs import Lbfgs
from ..minimise.turning import turned
from .cloud import Cloud
from .likeness import Signature
from .moves import Move

# A candidate has settled when this share of the cloud's depth is left to gain.
SETTLED = 1e-7
# The density of a new start changes fast in so many first steps, and its metric with it.
_FIRST_STEPS = 8
# Room for a vortex is looked for at so many points. It counts in full where |u| is above the
# second share of its peak, and a little more towards the peak, to break ties.
_GAP_POINTS, _DENSE, _TIE_BREAK = 20_000, 0.55, 0.01


class Candidate(NamedTuple):
    """A function on its way down."""

    energy: float  # infinite if it has collapsed
    u: np.ndarray
    remaining: float
    signature: Signature


class Landscape:
    """The energy on a cheap space, by a `rough` quadrature.

    Args:
        profile: The values of the cloud with no vortex, at the points of the space's projector.
        exact: Makes the energy with a better quadrature.
    """

    def __init__(
        self,
        cloud: Cloud,
        rough: Functional,
        profile: list[np.ndarray],
        exact: Callable[[], Functional],
    ) -> None:
        self.cloud, self.rough, self.space, self._profile = cloud, rough, rough.space, profile
        self._projector, self._make_exact = self.space.projector(), exact

    @cached_property
    def exact(self) -> Functional:
        """The energy on which the leaders are taken down to true minima."""
        return self._make_exact()

    def relax(self, move: Move, steps: int, clock: Clock) -> Candidate:
        """Make the move, and descend for at most `steps` steps."""
        point, target = self.rough.at(self.apply(move)), SETTLED / 3 * self.cloud.depth
        for stretch in (_FIRST_STEPS, steps - _FIRST_STEPS) if move.is_new else (steps,):
            point, _, remaining = Lbfgs(plain_metric(point)).minimise(point, target, stretch, clock)
        energy = np.inf if point.collapses else point.energy
        return Candidate(energy, point.u, remaining, Signature(energy, point.parts))

    def gaps(self, u: np.ndarray, vortices: np.ndarray, count: int) -> list[complex]:
        """Places in the cloud where there is room for one more vortex, the most room first."""
        values = self._projector.values(u)
        size = np.concatenate([np.linalg.norm(part, axis=0).ravel() for part in values])
        places = np.concatenate([(x[0] + 1j * x[1]).ravel() for x in self._projector.positions])
        stride = 1 + len(size) // _GAP_POINTS
        size, places = size[::stride] / size.max(), places[::stride]
        weights = np.minimum(size, _DENSE) + _TIE_BREAK * size
        room = np.full(len(places), 2 / np.sqrt(abs(self.cloud.spin)))
        found: list[complex] = []
        for vortex in vortices:
            room = np.minimum(room, np.abs(places - vortex))
        for _ in range(count):
            found.append(complex(places[(room * weights).argmax()]))
            room = np.minimum(room, np.abs(places - found[-1]))
        return found

    def apply(self, move: Move) -> np.ndarray:
        """The function that `move` makes."""
        cloud, projector = self.cloud, self._projector
        if move.base is None:
            base = self._profile
        elif not move.is_new:
            return move.base
        elif move.turn:
            base = turned(cloud.model, projector, move.base, complex(*cloud.centre[:2]), move.turn)
        else:
            base = projector.values(move.base)
        pairs = zip(base, projector.positions, strict=True)
        return projector(move.imprint(cloud, values, x) for values, x in pairs)
