"""The search for the lowest minimum: many starts on a cheap space, of which few survive."""

import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ..clock import Clock
from ..energy.functional import Point
from ..fem.space import Space
from ..minimise.relaxation import Relaxation
from ..options import Search
from ..parallel.threads import each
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
# A polished energy is good to this share of what the finer grid has changed of it, plus this
# many times what seems left to gain after at most so many steps.
_POLISHED, _SOFT_FACTOR, _POLISH_STEPS = 0.3, 100, 250


class Found(NamedTuple):
    """A local minimum on a space of the search; `error` is infinite if that does not know it."""

    space: Space
    u: np.ndarray
    signature: Signature
    error: float


@dataclass
class Notes:
    """All that the next round of a search needs, so that a checkpoint can hold it.

    Attributes:
        likely: Counts of vortices, the most promising first.
        explored: The energies of the leaders whose neighbours have been tried.
    """

    rounds: int = 0
    tried: int = 0
    pool: list[np.ndarray] = field(default_factory=list)
    likely: list[int] = field(default_factory=list)
    explored: list[float] = field(default_factory=list)


class Searcher:
    """Looks for the minima of a landscape, in rounds that each have their own random numbers.

    Args:
        report: Takes a few words on how far the search is.

    Attributes:
        best: The lowest function so far, in case the search is cut short.
        notes: Those after the last whole round.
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
        self.landscape, self._workers, self._settings = landscape, workers, settings
        self._cloud, self._clock, self._report, self._seed = landscape.cloud, clock, report, seed
        self.best, self._lowest = landscape.apply(Move()), np.inf
        self.notes, self._tried = Notes(), 0

    def run(self, notes: Notes | None, after_round: Callable[[], None]) -> list[Found]:
        """The distinct minima that were found, the lowest first. It goes on from any `notes`."""
        landscape, model = self.landscape, self._cloud.model
        if notes is not None and all(u.shape == self.best.shape for u in notes.pool):
            self.notes, self._tried = notes, notes.tried
            self.best = notes.pool[0]
        else:
            plain = Relaxation(landscape.settled_on.at(self.best), self._clock)
            proven = model.convex and plain.prove(_PROOF_GAP * self._cloud.zero_point)
            self.best, self._lowest = plain.point.u, plain.point.energy
            if proven or model.has_no_minimum or self._clock.expired:
                return [self._describe(plain.point, math.inf, proven)]
            self.notes = Notes(pool=[self.best])

        rounds = [self._break_symmetry] * (
            not model.convex or not (model.omega or model.has_one_minimum)
        )
        if model.omega:
            leaders = max(1, round(_LEADERS * self._settings.effort))
            rounds += [self._count, self._try_patterns, *[self._try_neighbours] * leaders]
        for number in range(self.notes.rounds, len(rounds)):
            notes = Notes(number + 1, 0, [], self.notes.likely, self.notes.explored.copy())
            starts = Starts(landscape, self._settings.effort, [self._seed, number])
            pool = rounds[number](self._pool(), starts, notes)
            notes.pool, notes.tried = [candidate.u for candidate in pool], self._tried
            if self._clock.expired:
                return self._polish(pool)
            self.notes = notes
            after_round()
        return self._polish(self._pool())

    def _pool(self) -> list[Candidate]:
        """From the notes alone, so that a resumed search takes the same course."""
        pool = each(
            lambda u: self.landscape.relax(Move(u), 0, np.inf, self._clock), self.notes.pool
        )
        self._lowest = np.inf
        self._note(pool)
        return pool

    def _break_symmetry(
        self, pool: list[Candidate], starts: Starts, notes: Notes
    ) -> list[Candidate]:
        """Try the ways in which a cloud that is not convex may break its trap's symmetry."""
        moves = [Move(pool[0].u), *starts.breaking()]
        return self._narrow(self._relax(moves, _STEPS) or pool, starts, _STEPS)

    def _count(self, pool: list[Candidate], starts: Starts, notes: Notes) -> list[Candidate]:
        """Find about how many vortices there are."""
        counts, moves = zip(*starts.counting(), strict=True)
        found = self._relax(moves, starts.steps)
        notes.likely = [counts[i] for i in np.argsort([c.energy for c in found])] or [1]
        return self._distinct(pool + found)

    def _try_patterns(self, pool: list[Candidate], starts: Starts, notes: Notes) -> list[Candidate]:
        found = self._relax(starts.patterns(notes.likely), starts.steps)
        return self._narrow(pool + found, starts, starts.steps)

    def _try_neighbours(
        self, pool: list[Candidate], starts: Starts, notes: Notes
    ) -> list[Candidate]:
        """Change the leader a little, unless that has been tried."""
        gaps = np.abs(np.subtract(notes.explored, pool[0].energy))
        if (gaps < _CANDIDATE_ERROR / 10 * self._cloud.depth).any():
            return pool
        notes.explored.append(pool[0].energy)
        found = self._relax(starts.neighbours(pool[0].u), starts.steps)
        return self._distinct(
            pool + self._narrow(found, starts, starts.steps, _SURVIVING_NEIGHBOURS)
        )

    def _narrow(
        self, pool: list[Candidate], starts: Starts, steps: int, keep: int = _SURVIVORS
    ) -> list[Candidate]:
        """Drop the worse part and let the others go further, until few are left."""
        keep, enough = starts.scaled(keep), self.landscape.enough
        while True:
            pool = self._distinct(pool)
            pool, steps = pool[: max(keep, len(pool) // 3)], round(1.5 * steps)
            going = [c.remaining > enough(c.energy, self._lowest) for c in pool]
            if further := self._relax([Move(c.u) for c in itertools.compress(pool, going)], steps):
                pool = further + [c for c, goes in zip(pool, going, strict=True) if not goes]
            if len(pool) <= keep or self._clock.expired:
                return self._distinct(pool)

    def _polish(self, pool: list[Candidate]) -> list[Found]:
        """Take the leaders down to true minima, with the exact quadrature."""
        target, landscape = SETTLED * self._cloud.depth, self.landscape

        def finish(candidate: Candidate) -> tuple[Point, float]:
            start = landscape.exact.at(landscape.for_exact(candidate.u))
            relaxation = Relaxation(start, self._clock)
            if start.space is landscape.space:
                relaxation.approach(target)
                relaxation.leave_saddles(_SADDLE_FACTOR * target, thorough=False)
                return relaxation.point, math.inf
            enough = landscape.enough(candidate.energy, pool[0].energy)
            relaxation.approach_quickly(enough / 30, _POLISH_STEPS)
            changed = abs(start.energy - candidate.energy)
            error = _POLISHED * changed + _SOFT_FACTOR * relaxation.remaining
            return relaxation.point, error + landscape.wall_energy(relaxation.point)

        self._report("polishing the lowest states")
        leaders = pool[: 1 if self._clock.expired else self._settings.rivals + 2]
        points = sorted(
            each(finish, leaders), key=lambda p: np.inf if p[0].collapses else p[0].energy
        )
        minima: list[Found] = []
        for point, error in points[:1] + [entry for entry in points[1:] if not entry[0].collapses]:
            found = self._describe(point, error)
            error = min(
                _PLACEMENT_ERROR[not found.signature.vortices] * found.signature.scale,
                10 * error + target,
            )
            if not any(same_minimum(found.signature, other.signature, error) for other in minima):
                minima.append(found)
        return minima

    def _describe(self, point: Point, error: float, proven: bool = False) -> Found:
        cloud, space, where = self._cloud, point.space, np.zeros(0)
        places = np.zeros((0, space.dim)) if proven else self.landscape.vortices(space, point.u)
        if len(places):
            fields = [space.field_at("potential", v, places) for v in cloud.model.potentials]
            heights = cloud.traps(np.array(fields)[..., None], places.T[..., None]).min(axis=0)
            where = layout(places, heights[:, 0] / cloud.depth, cloud.spin)
        return Found(
            space, point.u, Signature(point.energy, point.parts, len(places), where), error
        )

    def _relax(self, moves: Sequence[Move], steps: int) -> list[Candidate]:
        if self._clock.expired:
            return []
        results = list(self._workers.relax(moves, steps, self._lowest, self._clock))
        self._tried += sum(move.is_new for move in moves)
        self._note(results)
        return results

    def _note(self, candidates: list[Candidate]) -> None:
        for candidate in candidates:
            if candidate.energy < self._lowest:
                self.best, self._lowest = candidate.u, candidate.energy
        self._report(f"searching: {self._tried} starts, lowest E = {self._lowest:.6f}")

    def _distinct(self, pool: list[Candidate]) -> list[Candidate]:
        kept: list[Candidate] = []
        error = _CANDIDATE_ERROR * self._cloud.depth
        for candidate in sorted(pool, key=lambda candidate: candidate.energy):
            if not any(same_minimum(candidate.signature, other.signature, error) for other in kept):
                kept.append(candidate)
        return kept
