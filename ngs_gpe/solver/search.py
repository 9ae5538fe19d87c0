"""The search for the lowest minimum: many starts on a cheap space, of which few survive."""

import math
from collections.abc import Callable, Iterable
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import lru_cache

import cloudpickle
import numpy as np

from ..fem.space import HpSpace
from ..options import Search
from ..threads import each, shared_cores
from .clock import Clock
from .cloud import Cloud
from .energy import Energy, Point
from .guesses import thomas_fermi
from .landscape import Candidate, Landscape, Move, search_potential
from .minimise import Minimiser
from .patterns import Patterns
from .stage import Task, collapses
from .vortices import find_vortices


@dataclass(frozen=True, eq=False)
class Found:
    """A local minimum on the cheap space."""

    energy: float
    u: np.ndarray
    vortices: int
    angular_momentum: float
    signature: np.ndarray  # the parts of the energy
    degrees: np.ndarray  # what is known of the potential; see `Potential`


class Searcher:
    """Looks for the minima of a problem on `space`.

    Args:
        order: The order that `space` was made with, so that workers can make it again.
        report: Takes a few words on how far the search is.

    Attributes:
        best: The lowest function so far, in case the search is cut short.
    """

    def __init__(
        self,
        task: Task,
        cloud: Cloud,
        space: HpSpace,
        order: int,
        settings: Search,
        seed: int,
        executor: Executor | None,
        report: Callable[[str], None],
    ) -> None:
        self._task, self._cloud, self.space, self._order = task, cloud, space, order
        self._settings, self._executor, self._report = settings, executor, report
        self._random = np.random.default_rng(seed)
        self._tried = 0
        self.best = Candidate(np.inf, thomas_fermi(cloud, space), np.inf)

    def run(self) -> list[Found]:
        """The distinct minima that were found, the lowest first."""
        cloud, clock = self._cloud, self._task.clock
        potential = search_potential(cloud, self.space)
        self._energy = Energy(cloud.problem, self.space, potential)
        plain = Minimiser(self._energy.at(self.best.u), clock)
        plain.approach_quickly(1e-9 * cloud.zero_point)
        self.best = Candidate(plain.point.energy, plain.point.u, plain.remaining)
        proven = cloud.problem.beta >= 0 and plain.prove(1e-5 * cloud.zero_point)
        if proven or collapses(plain.point) or clock.expired:
            return [self._describe(plain.point, 0 if proven else None)]

        self._landscape = Landscape(cloud, self.space, potential)
        pool = [self.best]
        if cloud.problem.beta < 0:
            pool = self._narrow(pool + self._relax(self._gatherings(), 40), 40)
        if cloud.omega:
            pool = self._with_vortices(pool)
        return self._polish(pool)

    def _with_vortices(self, pool: list[Candidate]) -> list[Candidate]:
        """Find about how many vortices there are, try patterns of that many, then improve."""
        patterns = Patterns(self._cloud, self._random)
        most = math.ceil(patterns.capacity)
        steps = 25 + round(5 * math.sqrt(most))
        counts = np.unique(np.round(np.linspace(0, most, self._scaled(9) + 1)[1:]).clip(1))
        counts = np.union1d(counts, [1, 2][:most]).astype(int)
        first = self._relax([Move(add=patterns.shells(count)) for count in counts], steps)
        likely = counts[np.argsort([candidate.energy for candidate in first])]

        moves = []
        for turn in range(self._scaled(min(6 + most, 30) / (self.space.dim - 1) ** 2)):
            spread = 0.3 + 0.06 * most
            count = max(
                1, round(self._random.normal(likely[min(turn % 4 // 3, len(likely) - 1)], spread))
            )
            if patterns.hollow and turn % 2:
                beads = (
                    turn
                    % 4
                    // 2
                    * round(patterns.necklace_beads() * self._random.uniform(0.5, 1.1))
                )
                moves.append(Move(add=patterns.necklace(count, min(beads, count))))
            elif turn % 5 < 3:
                moves.append(Move(add=patterns.lattice(count, turn % 5)))
            else:
                family = patterns.scattered if turn % 10 == 9 else patterns.shells
                moves.append(Move(add=family(count)))
        pool = self._narrow(pool + first + self._relax(moves, steps), steps)

        explored: list[Candidate] = []
        for _ in range(self._scaled(4)):
            leader = pool[0]
            if any(self._alike(leader, other) for other in explored) or self._task.clock.expired:
                break
            explored.append(leader)
            hops = self._narrow(self._relax(self._neighbours(leader), steps), steps, keep=3)
            pool = self._distinct(pool + hops)
        return pool

    def _neighbours(self, candidate: Candidate) -> list[Move]:
        """Moves that add a vortex, remove one, or do both."""
        found = find_vortices(self.space, candidate.u)
        vortices = np.array([complex(*vortex.position[:2]) for vortex in found], complex)
        count = self._scaled(1 + math.sqrt(len(vortices)) / 3)
        centre = complex(*self._cloud.centre[:2])
        inwards = vortices[np.argsort(-np.abs(vortices - centre))]
        gaps = np.array([*self._landscape.gaps(candidate.u, vortices, count), centre + 1e-3])
        losses = np.unique(
            [*inwards[:count], *inwards[-1:], centre + 1e-3][: count + 2 * bool(found)]
        )
        moves = [Move(candidate.u, add=gaps[[i]]) for i in range(len(gaps))]
        moves += [Move(candidate.u, remove=losses[[i]]) for i in range(len(losses))]
        if len(vortices) > 2:
            moves.append(Move(candidate.u, add=gaps[:1], remove=inwards[-1:]))
            moves.append(Move(candidate.u, add=gaps[-1:], remove=inwards[:1]))
        return moves

    def _gatherings(self) -> list[Move]:
        """Starts that break the trap's symmetry, as an attractive condensate may."""
        cloud = self._cloud
        places, masses = cloud.coordinates.reshape(self.space.dim, -1).T, cloud.masses.ravel()
        chosen = self._random.choice(len(masses), self._scaled(8), p=masses)
        return [Move(focus=places[place]) for place in (masses.argmax(), *chosen)]

    def _narrow(self, pool: list[Candidate], steps: int, keep: int = 6) -> list[Candidate]:
        """Drop the worse half and let the others go further, until few are left."""
        keep = self._scaled(keep)
        while True:
            pool = self._distinct(pool)
            pool, steps = pool[: max(keep, len(pool) // 2)], round(1.6 * steps)
            pool = self._relax([Move(candidate.u) for candidate in pool], steps) or pool
            if len(pool) <= keep or self._task.clock.expired:
                return self._distinct(pool)

    def _polish(self, pool: list[Candidate]) -> list[Found]:
        """Take the leaders down to true minima, with the exact quadrature."""
        target = 1e-7 * self._cloud.depth

        def finish(candidate: Candidate) -> Point:
            minimiser = Minimiser(self._energy.at(candidate.u), self._task.clock)
            minimiser.approach(target)
            minimiser.leave_saddles(300 * target, thorough=False)
            return minimiser.point

        self._report("polishing the lowest states")
        leaders = pool[: 1 if self._task.clock.expired else self._settings.rivals + 2]
        points = sorted(each(finish, leaders), key=lambda p: np.inf if collapses(p) else p.energy)
        minima: list[Found] = []
        for point in points[:1] + [point for point in points[1:] if not collapses(point)]:
            found = self._describe(point)
            if not any(same_state(found, other) for other in minima):
                minima.append(found)
        return minima

    def _describe(self, point: Point, vortices: int | None = None) -> Found:
        if vortices is None:
            vortices = len(find_vortices(self.space, point.u))
        momentum, degrees = self.space.angular_momentum(point.u), self._energy.potential.degrees
        return Found(point.energy, point.u, vortices, momentum, np.array(point.parts), degrees)

    def _relax(self, moves: Iterable[Move], steps: int) -> list[Candidate]:
        moves, clock = list(moves), self._task.clock
        if clock.expired:
            return []
        if self._executor is None:
            results = each(lambda move: self._landscape.relax(move, steps, clock), moves)
        else:
            recipe = cloudpickle.dumps((self._task.problem, self._order, self._task.max_dofs))
            jobs = [
                self._executor.submit(_relax_elsewhere, recipe, m, steps, clock.left) for m in moves
            ]
            try:
                results = [job.result() for job in jobs]
            finally:
                for job in jobs:
                    job.cancel()
        self._tried += sum(
            move.base is None or len(move.add) + len(move.remove) > 0 for move in moves
        )
        self.best = min([self.best, *results], key=lambda candidate: candidate.energy)
        self._report(f"searching: {self._tried} starts, lowest E = {self.best.energy:.6f}")
        return results

    def _distinct(self, pool: list[Candidate]) -> list[Candidate]:
        kept: list[Candidate] = []
        for candidate in sorted(pool, key=lambda candidate: candidate.energy):
            if not any(self._alike(candidate, other) for other in kept):
                kept.append(candidate)
        return kept

    def _alike(self, a: Candidate, b: Candidate) -> bool:
        """Whether two candidates are on their way to the same minimum."""
        if not abs(a.energy - b.energy) < 2e-5 * self._cloud.depth:
            return False
        momenta = [self.space.angular_momentum(candidate.u) for candidate in (a, b)]
        return abs(momenta[0] - momenta[1]) < 2e-3

    def _scaled(self, count: float) -> int:
        return max(1, round(count * self._settings.effort))


def same_state(a: Found, b: Found) -> bool:
    """Whether two minima differ only by a symmetry, or by where they sit in the mesh."""
    scale = abs(a.signature[0]) + abs(a.signature[2])
    close = np.abs(a.signature - b.signature).max() < 2e-4 * scale
    return a.vortices == b.vortices and bool(close)


def _relax_elsewhere(recipe: bytes, move: Move, steps: int, seconds: float) -> Candidate:
    clock = Clock(seconds)
    with shared_cores(1):
        return _landscape(recipe).relax(move, steps, clock)


@lru_cache(maxsize=1)
def _landscape(recipe: bytes) -> Landscape:
    return Landscape.rebuild(*cloudpickle.loads(recipe))
