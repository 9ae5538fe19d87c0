"""The search for the lowest minimum: many starts on a cheap space, of which few survive."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ..analysis.vortices import find_vortices
from ..clock import Clock
from ..energy.functional import Point
from ..fem.space import HpSpace
from ..minimise.relaxation import Relaxation
from ..options import Search
from ..parallel.threads import each
from .guesses import thomas_fermi
from .landscape import SETTLED, Candidate, Landscape
from .likeness import Signature, layout, same_minimum
from .moves import Move
from .starts import Starts
from .workers import Workers

# The proof that no search is needed leaves this share of the zero-point energy in doubt.
_PROOF_GAP = 1e-5
# Candidates on their way down have energies good to this share of the cloud's depth.
_CANDIDATE_ERROR = 2e-5
# Where a minimum sits in the mesh moves its energy by this share of its scale: with vortices, and
# without.
_PLACEMENT_ERROR = 1e-4, 1e-6
# A leader is pushed off a saddle that is steeper than so many times what is left to gain.
_SADDLE_FACTOR = 300
# The first steps of a start that has no vortices.
_STEPS = 40
# So many candidates survive a round, so many of a leader's neighbours, and so many leaders in a
# row have their neighbours tried.
_SURVIVORS, _SURVIVING_NEIGHBOURS, _LEADERS = 6, 3, 4


class Found(NamedTuple):
    """A local minimum on the search's space."""

    space: HpSpace
    u: np.ndarray
    signature: Signature


class Searcher:
    """Looks for the minima of a landscape.

    Args:
        report: Takes a few words on how far the search is.

    Attributes:
        best: The lowest function so far, in case the search is cut short.
    """

    def __init__(
        self,
        landscape: Landscape,
        workers: Workers,
        settings: Search,
        seed: int,
        clock: Clock,
        report: Callable[[str], None],
    ) -> None:
        self.landscape, self._workers, self._rivals = landscape, workers, settings.rivals
        self._cloud, self._clock, self._report = landscape.cloud, clock, report
        self._starts, self._tried = Starts(landscape, settings.effort, seed), 0
        self.best, self._lowest = thomas_fermi(self._cloud, landscape.space), np.inf

    def run(self) -> list[Found]:
        """The distinct minima that were found, the lowest first."""
        model, plain = (
            self._cloud.model,
            Relaxation(self.landscape.exact.at(self.best), self._clock),
        )
        proven, point = plain.prove(_PROOF_GAP * self._cloud.zero_point), plain.point
        self.best, self._lowest = point.u, point.energy
        if proven or point.collapses or self._clock.expired:
            return [self._describe(point, proven)]

        signature = Signature(point.energy, point.parts)
        pool = [Candidate(point.energy, point.u, plain.remaining, signature)]
        if not model.convex:
            pool = self._narrow(pool + self._relax(self._starts.gatherings(), _STEPS), _STEPS)
        if model.omega:
            pool = self._with_vortices(pool)
        return self._polish(pool)

    def _with_vortices(self, pool: list[Candidate]) -> list[Candidate]:
        """Find about how many vortices there are, try patterns of that many, then improve."""
        starts = self._starts
        steps, counting = 20 + round(4 * math.sqrt(starts.capacity)), starts.counting()
        first = self._relax(counting, steps)
        likely = [len(counting[i].add) for i in np.argsort([c.energy for c in first])] or [1]
        pool = self._narrow(pool + first + self._relax(starts.patterns(likely), steps), steps)

        explored: list[Candidate] = []
        for _ in range(starts.scaled(_LEADERS)):
            if any(self._alike(pool[0], other) for other in explored) or self._clock.expired:
                break
            explored.append(pool[0])
            hops = self._relax(starts.neighbours(pool[0].u), steps)
            pool = self._distinct(pool + self._narrow(hops, steps, _SURVIVING_NEIGHBOURS))
        return pool

    def _narrow(self, pool: list[Candidate], steps: int, keep: int = _SURVIVORS) -> list[Candidate]:
        """Drop the worse part and let the others go further, until few are left."""
        keep, settled = self._starts.scaled(keep), SETTLED * self._cloud.depth
        while True:
            pool = self._distinct(pool)
            pool, steps = pool[: max(keep, len(pool) // 3)], round(1.5 * steps)
            moving = [Move(candidate.u) for candidate in pool if candidate.remaining > settled]
            if further := self._relax(moving, steps):
                pool = further + [candidate for candidate in pool if candidate.remaining <= settled]
            if len(pool) <= keep or self._clock.expired:
                return self._distinct(pool)

    def _polish(self, pool: list[Candidate]) -> list[Found]:
        """Take the leaders down to true minima, with the exact quadrature."""
        target = SETTLED * self._cloud.depth

        def finish(candidate: Candidate) -> Point:
            relaxation = Relaxation(self.landscape.exact.at(candidate.u), self._clock)
            relaxation.approach(target)
            relaxation.leave_saddles(_SADDLE_FACTOR * target, thorough=False)
            return relaxation.point

        self._report("polishing the lowest states")
        leaders = pool[: 1 if self._clock.expired else self._rivals + 2]
        points = sorted(each(finish, leaders), key=lambda p: np.inf if p.collapses else p.energy)
        minima: list[Found] = []
        for point in points[:1] + [point for point in points[1:] if not point.collapses]:
            found = self._describe(point)
            error = _PLACEMENT_ERROR[not found.signature.vortices] * found.signature.scale
            if not any(same_minimum(found.signature, other.signature, error) for other in minima):
                minima.append(found)
        return minima

    def _describe(self, point: Point, proven: bool = False) -> Found:
        cloud, space = self._cloud, point.space
        found = [] if proven else [v for row in point.u for v in find_vortices(space, row)]
        where = np.zeros(0)
        if found:
            places = np.array([vortex.position for vortex in found])
            fields = [space.field_at("potential", v, places) for v in cloud.model.potentials]
            heights = cloud.traps(np.array(fields)[..., None], places.T[..., None]).min(axis=0)
            where = layout(places, heights[:, 0] / cloud.depth, cloud.spin)
        return Found(space, point.u, Signature(point.energy, point.parts, len(found), where))

    def _relax(self, moves: Sequence[Move], steps: int) -> list[Candidate]:
        if self._clock.expired:
            return []
        results = list(self._workers.relax(moves, steps, self._clock))
        self._tried += sum(move.is_new for move in moves)
        for candidate in results:
            if candidate.energy < self._lowest:
                self.best, self._lowest = candidate.u, candidate.energy
        self._report(f"searching: {self._tried} starts, lowest E = {self._lowest:.6f}")
        return results

    def _distinct(self, pool: list[Candidate]) -> list[Candidate]:
        kept: list[Candidate] = []
        for candidate in sorted(pool, key=lambda candidate: candidate.energy):
            if not any(self._alike(candidate, other) for other in kept):
                kept.append(candidate)
        return kept

    def _alike(self, a: Candidate, b: Candidate) -> bool:
        return same_minimum(a.signature, b.signature, _CANDIDATE_ERROR * self._cloud.depth)
