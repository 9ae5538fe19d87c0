"""Which moves a search tries."""

import math
from collections.abc import Callable

import numpy as np

from ..lazy import cached_property
from .breaking import Breaking
from .landscape import Landscape
from .moves import Move, Vortices
from .patterns import Patterns

# So many counts of vortices are tried first, and between so many patterns near the best count:
# two more for each vortex, since few vortices have few arrangements.
_COUNTS, _FEWEST_PATTERNS, _MOST_PATTERNS = 9, 6, 30
# The counts of those patterns scatter by this much, plus this share of the cloud's capacity.
_SCATTER, _SCATTER_SHARE = 0.3, 0.06
# A necklace has between these shares of the beads that fit at the lattice's spacing.
_BEADS = 0.5, 1.1
# No start sits exactly on the centre, where a symmetry could hold it.
_OFF_CENTRE = 1e-3
_NONE = np.zeros(0, complex)


class Starts:
    """Proposes moves on a landscape; `effort` scales how many."""

    def __init__(self, landscape: Landscape, effort: float, seed: list[int]) -> None:
        self._landscape, self._cloud, self._effort = landscape, landscape.cloud, effort
        self._random, self._dim = np.random.default_rng(seed), landscape.space.dim
        self._model = landscape.cloud.model

    def scaled(self, count: float) -> int:
        """`count` at this effort."""
        return max(1, round(count * self._effort))

    @cached_property
    def _patterns(self) -> Patterns:
        return Patterns(self._cloud, self._random)

    @property
    def capacity(self) -> int:
        """How many vortices the heaviest component holds at Feynman's density."""
        return math.ceil(self._patterns.capacity)

    @property
    def steps(self) -> int:
        """The first steps of a start with vortices. The more there are, the longer they take."""
        return 20 + round(4 * math.sqrt(self.capacity * self._model.components))

    def breaking(self) -> list[Move]:
        """Starts that break the trap's symmetry, as a cloud may whose energy is not convex."""
        return [
            Move(shape=shape) for shape in Breaking(self._cloud, self._random, self.scaled).shapes()
        ]

    def counting(self) -> list[tuple[int, Move]]:
        """Shells of vortices, from one up to the capacity, each with their number."""
        counts = np.round(np.linspace(0, self.capacity, self.scaled(_COUNTS) + 1)[1:]).clip(1)
        counts = np.union1d(counts, [1, 2][: self.capacity]).astype(int).tolist()
        return [(n, Move(add=self._for_each(self._patterns.shells, n, True))) for n in counts]

    def patterns(self, likely: list[int]) -> list[Move]:
        """Patterns with about as many vortices as the first of the `likely` counts."""
        spread, moves = _SCATTER + _SCATTER_SHARE * self.capacity, []
        number = (
            min(_FEWEST_PATTERNS + min(self.capacity, 2 * likely[0]), _MOST_PATTERNS)
            / (self._dim - 1) ** 2
        )
        for turn in range(self.scaled(number * math.sqrt(self._model.components))):
            middle = likely[min(turn % 4 // 3, len(likely) - 1)]
            count = max(1, round(self._random.normal(middle, spread)))
            moves.append(Move(add=self._for_each(self._family(turn), count, turn % 5 < 3)))
        return moves

    def neighbours(self, u: np.ndarray) -> list[Move]:
        """Moves that add a vortex, remove one, do both, or turn them all."""
        centre, moves, furthest = complex(*self._cloud.centre[:2]), [], 0.0
        for row, own in enumerate(u):
            found = self._landscape.vortices(self._landscape.space, own[None])
            vortices = found[:, 0] + 1j * found[:, 1]
            furthest = max(furthest, np.abs(vortices - centre).max(initial=0))
            for add, remove in self._changes(own, vortices, centre):
                added, removed = (
                    [v if i == row else _NONE for i in range(len(u))] for v in (add, remove)
                )
                moves.append(Move(u, added * len(add), removed * len(remove)))
        if furthest > self._cloud.healing_length:
            angles = np.pi / 2, *self._random.uniform(0.1, np.pi, self.scaled(2) - 1)
            moves += [Move(u, turn=angle) for angle in angles]
        return moves

    def _changes(
        self, u: np.ndarray, vortices: np.ndarray, centre: complex
    ) -> list[tuple[np.ndarray, np.ndarray]]:
        """Pairs of a vortex to add to one component and one to remove; either may be none."""
        count = self.scaled(1 + math.sqrt(len(vortices)) / 3)
        inwards = vortices[np.argsort(-np.abs(vortices - centre))]
        gaps = np.array([*self._landscape.gaps(u[None], vortices, count), centre + _OFF_CENTRE])
        losses = [*inwards[:count], *inwards[-1:], centre + _OFF_CENTRE]
        losses = losses[: count + 2 * bool(len(vortices))]
        changes = [(np.array([gap]), _NONE) for gap in gaps]
        changes += [(_NONE, np.array([loss])) for loss in np.unique(losses)]
        return changes + [(gaps[:1], inwards[-1:]), (gaps[-1:], inwards[:1])] * (len(vortices) > 2)

    def _family(self, turn: int) -> Callable[[int], np.ndarray]:
        patterns = self._patterns
        if patterns.hollow and turn % 2:
            beads = turn % 4 // 2 * round(patterns.necklace_beads() * self._random.uniform(*_BEADS))
            return lambda count: patterns.necklace(count, min(beads, count))
        if turn % 5 < 3:
            square = self._model.components > 1 and turn % 2 == 1
            return lambda count: patterns.lattice(count, turn % 5, square)
        return patterns.scattered if turn % 10 == 9 else patterns.shells

    def _for_each(self, family: Callable[[int], np.ndarray], count: int, alike: bool) -> Vortices:
        """A pattern for each component. If `alike`, those of one mass interlace, or coincide."""
        masses, centre = self._model.masses, complex(*self._cloud.centre[:2])
        if len(masses) == 1:
            return [family(count)]
        if alike and (masses == masses[0]).all():
            locked = self._model.coupling is not None and self._random.random() < 0.5
            return self._patterns.interlaced(family(count), len(masses), 0.0 if locked else 1.0)
        shares = masses / masses.max()
        counts = np.maximum(np.round(shares * count + self._random.normal(0, 0.5, len(shares))), 0)
        pairs = zip(counts.astype(int).tolist(), np.sqrt(shares), strict=True)
        return [centre + (family(n) - centre) / root if n else _NONE for n, root in pairs]
