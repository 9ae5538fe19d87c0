"""The search for the lowest minimum: many starts on a cheap space, of which few survive."""

import math
import threading
from collections.abc import Callable, Iterable
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.spatial.distance import pdist

from ..adapt.stage import Task, collapses
from ..analysis.vortices import find_vortices
from ..clock import Clock
from ..energy.functional import Energy, Point
from ..fem.simplex.locate import locate
from ..fem.simplex.space import HpSpace
from ..lazy import cached_property
from ..minimise.minimiser import Minimiser
from ..options import Search
from ..parallel import executors
from ..parallel.threads import each, shared_cores
from ..records import EnergyParts
from .cloud import Cloud
from .guesses import thomas_fermi
from .landscape import Candidate, Landscape, Move, search_potential
from .patterns import Patterns
from .simplex_start import Start

# What a worker makes the landscape from: the packed problem, and how to make its space.
Recipe = tuple[bytes, Start]
_rebuilding = threading.Lock()


@dataclass(frozen=True, eq=False)
class Found:
    """A local minimum on the cheap space."""

    energy: float
    u: np.ndarray
    vortices: int
    parts: EnergyParts
    layout: np.ndarray  # where the vortices are, in terms that no symmetry changes
    degrees: np.ndarray  # what is known of the potential; see `Potential`


class Searcher:
    """Looks for the minima of a problem on `space`.

    Args:
        start: How `space` was made, so that workers can make it again.
        report: Takes a few words on how far the search is.

    Attributes:
        best: The lowest function so far, in case the search is cut short.
    """

    def __init__(
        self,
        task: Task,
        cloud: Cloud,
        space: HpSpace,
        start: Start,
        settings: Search,
        seed: int,
        executor: Executor | None,
        report: Callable[[str], None],
    ) -> None:
        self._task, self._cloud, self.space, self._start = task, cloud, space, start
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
        proven = plain.prove(1e-5 * cloud.zero_point) and cloud.problem.beta >= 0
        self.best = Candidate(plain.point.energy, plain.point.u, plain.remaining)
        if proven or collapses(plain.point) or clock.expired:
            return [self._describe(plain.point, proven)]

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
        steps = 20 + round(4 * math.sqrt(most))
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
        """Moves that add a vortex, remove one, do both, or turn them all."""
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
        if vortices.size and abs(inwards[0] - centre) > self._cloud.healing_length:
            angles = np.pi / 2, *self._random.uniform(0.1, np.pi, self._scaled(2) - 1)
            moves += [Move(candidate.u, turn=angle) for angle in angles]
        return moves

    def _gatherings(self) -> list[Move]:
        """Starts that break the trap's symmetry, as an attractive condensate may."""
        cloud = self._cloud
        places, masses = cloud.coordinates.reshape(self.space.dim, -1).T, cloud.masses.ravel()
        chosen = self._random.choice(len(masses), self._scaled(8), p=masses)
        return [Move(focus=places[place]) for place in (masses.argmax(), *chosen)]

    def _narrow(self, pool: list[Candidate], steps: int, keep: int = 6) -> list[Candidate]:
        """Drop the worse part and let the others go further, until few are left."""
        keep, settled = self._scaled(keep), 1e-7 * self._cloud.depth
        while True:
            pool = self._distinct(pool)
            pool, steps = pool[: max(keep, len(pool) // 3)], round(1.5 * steps)
            moving = [Move(candidate.u) for candidate in pool if candidate.remaining > settled]
            if further := self._relax(moving, steps):
                pool = further + [candidate for candidate in pool if candidate.remaining <= settled]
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

    def _describe(self, point: Point, proven: bool = False) -> Found:
        cloud, grid = self._cloud, self.space.triangulation
        found = () if proven else find_vortices(self.space, point.u)
        places, layout = np.array([vortex.position for vortex in found]), np.zeros(0)
        if found:
            elements, barycentric = locate(grid, places)
            heights = cloud.trap_at(grid, elements, barycentric[:, None])[:, 0] / cloud.depth
            distances = pdist(places[:, :2]) * math.sqrt(abs(cloud.omega))
            layout = np.concatenate([np.sort(heights), np.sort(distances)])
        degrees = self._energy.potential.degrees
        return Found(point.energy, point.u, len(found), point.parts, layout, degrees)

    def _relax(self, moves: Iterable[Move], steps: int) -> list[Candidate]:
        moves, clock = list(moves), self._task.clock
        if clock.expired:
            return []
        if self._executor is None:
            results = each(lambda move: self._landscape.relax(move, steps, clock), moves)
        else:
            recipe = self._recipe
            jobs = [
                self._executor.submit(_relax_elsewhere, recipe, m, steps, clock.left) for m in moves
            ]
            try:
                results = [job.result() for job in jobs]
            finally:
                for job in jobs:
                    job.cancel()
        self._tried += sum(move.is_new for move in moves)
        self.best = min([self.best, *results], key=lambda candidate: candidate.energy)
        self._report(f"searching: {self._tried} starts, lowest E = {self.best.energy:.6f}")
        return results

    @cached_property
    def _recipe(self) -> Recipe:
        return executors.pack(self._task.problem), self._start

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
    if a.vortices != b.vortices or (np.abs(a.layout - b.layout) > 0.08).any():
        return False
    scale = a.parts.kinetic + abs(a.parts.interaction)
    return bool(np.abs(np.subtract(a.parts, b.parts)).max() < 5e-3 * scale) and (
        abs(a.energy - b.energy) < (1e-4 if a.vortices else 1e-6) * scale
    )


def _relax_elsewhere(recipe: Recipe, move: Move, steps: int, seconds: float) -> Candidate:
    clock = Clock(seconds)
    with shared_cores(1):
        with _rebuilding:
            landscape = _landscape(recipe)
        return landscape.relax(move, steps, clock)


@lru_cache(maxsize=1)
def _landscape(recipe: Recipe) -> Landscape:
    return Landscape.rebuild(executors.unpack(recipe[0]), recipe[1])
