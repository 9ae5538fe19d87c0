"""The cheap space on which a search compares its candidates."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ..analysis.vortices import find_vortices
from ..clock import Clock
from ..energy.functional import Functional, Point
from ..energy.metrics import plain_metric
from ..fem.space import Space
from ..fem.tensor.product import ProductSpace
from ..fem.tensor.uniform import UniformGrid
from ..lazy import cached_property
from ..linalg.banded import along
from ..minimise.lbfgs import Lbfgs
from ..minimise.symmetries import turned
from .cloud import Cloud
from .likeness import Signature
from .moves import Move

# A candidate has settled when this share of the cloud's depth is left to gain.
SETTLED = 1e-7
# Soft modes hide up to this many times what seems left to gain, so a candidate that lies further
# above the lowest will not catch up.
_HOPELESS = 200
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
    def _sparse(self) -> list[tuple[Sequence[np.ndarray], tuple[int, ...]]]:
        """For each group of the projector: coordinates that broadcast to a shape, and that."""
        if not isinstance(self.space, ProductSpace):
            return [(list(x), x.shape[1:]) for x in self._projector.positions]
        nodes: list[np.ndarray] = [
            axis.nodes.astype(self.rough.discretisation.precision) for axis in self.space.axes
        ]
        return [(np.meshgrid(*nodes, indexing="ij", sparse=True), self.space.shape)]

    @cached_property
    def exact(self) -> Functional:
        """The energy on which the leaders are taken down to true minima."""
        return self._make_exact()

    @property
    def settled_on(self) -> Functional:
        """The best energy on the landscape's own space."""
        return self.rough if isinstance(self.space, UniformGrid) else self.exact

    def for_exact(self, u: np.ndarray) -> np.ndarray:
        """`u` in the space of `exact`."""
        if self.exact.space is self.space:
            return u
        projector = self.exact.space.projector()
        return projector(projector.sample_function(self.space, u))

    def wall_energy(self, point: Point) -> float:
        """About what it would change if a uniform grid went on beyond its rim, or had walls."""
        if not isinstance(point.space, UniformGrid):
            return 0.0
        return math.sqrt(2 * self.cloud.depth) * point.space.on_rim(point.u)

    def vortices(self, space: Space, u: np.ndarray) -> np.ndarray:
        """(n, d): a point of each vortex. On a product of axes, lines count where they cross the
        middle of the cloud, which is many times quicker to find."""
        rest = self.cloud.centre[2:] if isinstance(space, ProductSpace) else np.zeros(0)
        if isinstance(space, ProductSpace) and rest.size:
            u = along(space.axes[2].table(rest), space.array(u), 3).reshape(len(u), -1)
            space = space.plane()
        found = [
            (*v.position, *rest) for row in u for v in find_vortices(space, row.astype(complex))
        ]
        return np.array(found).reshape(-1, self.space.dim)

    def relax(self, move: Move, steps: int, lowest: float, clock: Clock) -> Candidate:
        """Make the move, and descend for at most `steps` steps, while `lowest` is in reach."""
        point = self.rough.at(self.apply(move))
        for stretch in (_FIRST_STEPS, steps - _FIRST_STEPS) if move.is_new else (steps,):
            target = self.enough(point.energy, lowest) / 3
            point, _, remaining = Lbfgs(plain_metric(point)).minimise(point, target, stretch, clock)
            if point.collapses:
                break
        energy = np.inf if point.collapses else point.energy
        return Candidate(energy, point.u, remaining, Signature(energy, point.parts))

    def enough(self, energy: float, lowest: float) -> float:
        """A candidate at this `energy` may stop when no more than this seems left to gain."""
        return max(
            SETTLED * self.cloud.depth, (energy - lowest) / _HOPELESS if energy < np.inf else 0
        )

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
        pairs = zip(base, self._sparse, strict=True)
        return projector(
            move.imprint(cloud, values.reshape(len(values), *shape), x).reshape(values.shape)
            for values, (x, shape) in pairs
        )
