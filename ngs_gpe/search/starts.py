"""Which moves a search tries."""

import math

import numpy as np

from ..lazy import cached_property
from .landscape import Landscape
from .moves import Move
from .patterns import Patterns

# So many counts of vortices are tried first, and at most so many patterns near the best count.
_COUNTS, _MOST_PATTERNS = 9, 30
# The counts of those patterns scatter by this much, plus this share of the cloud's capacity.
_SCATTER, _SCATTER_SHARE = 0.3, 0.06
# A necklace has between these shares of the beads that fit at the lattice's spacing.
_BEADS = 0.5, 1.1
# No start sits exactly on the centre, where a symmetry could hold it.
_OFF_CENTRE = 1e-3
# So many random places gather a cloud that attracts itself.
_GATHERINGS = 8


class Starts:
    """Proposes moves on a landscape; `effort` scales how many."""

    def __init__(self, landscape: Landscape, effort: float, seed: list[int]) -> None:
        self._landscape, self._cloud, self._effort = landscape, landscape.cloud, effort
        self._random, self._dim = np.random.default_rng(seed), landscape.space.dim

    def scaled(self, count: float) -> int:
        """`count` at this effort."""
        return max(1, round(count * self._effort))

    @cached_property
    def _patterns(self) -> Patterns:
        return Patterns(self._cloud, self._random)

    @property
    def capacity(self) -> int:
        """How many vortices the cloud holds at Feynman's density."""
        return math.ceil(self._patterns.capacity)

    @property
    def steps(self) -> int:
        """The first steps of a start with vortices. The more there are, the longer they take."""
        return 20 + round(4 * math.sqrt(self.capacity))

    def counting(self) -> list[Move]:
        """Shells of vortices, from one up to the capacity."""
        counts = np.round(np.linspace(0, self.capacity, self.scaled(_COUNTS) + 1)[1:]).clip(1)
        counts = np.union1d(counts, [1, 2][: self.capacity]).astype(int)
        return [Move(add=self._patterns.shells(count)) for count in counts]

    def patterns(self, likely: list[int]) -> list[Move]:
        """Patterns with about as many vortices as the first of the `likely` counts."""
        patterns, moves = self._patterns, []
        spread = _SCATTER + _SCATTER_SHARE * self.capacity
        for turn in range(
            self.scaled(min(6 + self.capacity, _MOST_PATTERNS) / (self._dim - 1) ** 2)
        ):
            middle = likely[min(turn % 4 // 3, len(likely) - 1)]
            count = max(1, round(self._random.normal(middle, spread)))
            if patterns.hollow and turn % 2:
                beads = round(patterns.necklace_beads() * self._random.uniform(*_BEADS))
                moves.append(Move(add=patterns.necklace(count, min(turn % 4 // 2 * beads, count))))
            elif turn % 5 < 3:
                moves.append(Move(add=patterns.lattice(count, turn % 5)))
            else:
                family = patterns.scattered if turn % 10 == 9 else patterns.shells
                moves.append(Move(add=family(count)))
        return moves

    def neighbours(self, u: np.ndarray) -> list[Move]:
        """Moves that add a vortex, remove one, do both, or turn them all."""
        found = self._landscape.vortices(self._landscape.space, u)
        vortices = found[:, 0] + 1j * found[:, 1]
        count = self.scaled(1 + math.sqrt(len(vortices)) / 3)
        centre = complex(*self._cloud.centre[:2])
        inwards = vortices[np.argsort(-np.abs(vortices - centre))]
        gaps = np.array([*self._landscape.gaps(u, vortices, count), centre + _OFF_CENTRE])
        losses = [*inwards[:count], *inwards[-1:], centre + _OFF_CENTRE][
            : count + 2 * bool(len(found))
        ]
        moves = [Move(u, add=np.array([gap])) for gap in gaps]
        moves += [Move(u, remove=np.array([loss])) for loss in np.unique(losses)]
        if len(vortices) > 2:
            moves.append(Move(u, add=gaps[:1], remove=inwards[-1:]))
            moves.append(Move(u, add=gaps[-1:], remove=inwards[:1]))
        if vortices.size and abs(inwards[0] - centre) > self._cloud.healing_length:
            angles = np.pi / 2, *self._random.uniform(0.1, np.pi, self.scaled(2) - 1)
            moves += [Move(u, turn=angle) for angle in angles]
        return moves

    def gatherings(self) -> list[Move]:
        """Starts that break the trap's symmetry, as an attractive condensate may."""
        places, masses = (
            self._cloud.coordinates.reshape(self._dim, -1).T,
            self._cloud.masses.ravel(),
        )
        chosen = self._random.choice(len(masses), self.scaled(_GATHERINGS), p=masses)
        return [Move(focus=places[place]) for place in (masses.argmax(), *chosen)]
