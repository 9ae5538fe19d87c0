"""The work on one point of a sweep. It runs the same here and on a worker."""

import dataclasses
import math
import traceback
from dataclasses import dataclass
from typing import Any

import cloudpickle

from ..driver import checked_task, solve_quietly
from ..model import packing
from ..model.problem import Problem
from ..options import Options, Search
from ..parallel.threads import shared_cores
from ..records import StopReason
from ..search.likeness import Signature, same_minimum
from ..state import State
from ..storage.archive import Archive
from ..storage.states import decode_state, encode_state

# A continuation is solved to this tolerance first, which tells most branches apart.
_LOOSE = 1e-5


@dataclass(frozen=True)
class Settings:
    """The arguments of `ground_state` that hold for every point."""

    tol: float
    refine: str
    seed: int
    max_dofs: int | None
    max_seconds: float | None
    options: Options
    search: Search


@dataclass(frozen=True, eq=False)
class Job:
    """What to try at one value. States travel in the form of their files, which is plain data.

    Attributes:
        search: Whether to solve with no initial guess.
        starts: The states to continue from.
        best: The state to beat.
    """

    settings: Settings
    search: bool
    starts: tuple[Archive, ...]
    best: Archive | None


@dataclass(eq=False)
class JobResult:
    """What a job gave."""

    better: Archive | None = None  # the state that takes the place of `Job.best`
    searched: bool = False
    against_wall: bool = False
    interrupted: bool = False
    error: tuple[str, str] | None = None  # the message and the traceback

    @property
    def unfinished(self) -> bool:
        """Whether the job ended early."""
        return self.interrupted or self.error is not None


def run(problem: Problem, job: Job) -> JobResult:
    """Do the `job`. An error or Ctrl-C ends it early, but what it has found is kept."""
    attempt = _Attempt(job)
    try:
        attempt.make(problem)
    except KeyboardInterrupt:
        attempt.outcome.interrupted = True
    except Exception as error:
        attempt.outcome.error = described(error)
    return attempt.outcome


def run_elsewhere(problem: bytes, job: bytes) -> JobResult:
    """`run`, on a worker."""
    with shared_cores(1):
        return run(packing.unpack(problem), cloudpickle.loads(job))


def described(error: BaseException) -> tuple[str, str]:
    """An error as text, since not every exception can be pickled."""
    return f"{type(error).__name__}: {error}", "".join(traceback.format_exception(error))


def height(state: State | None) -> float:
    """The energy by which states compete. One that collapses has none."""
    if state is None or state.stop_reason is StopReason.COLLAPSE:
        return math.inf
    return state.energy


class _Attempt:
    def __init__(self, job: Job) -> None:
        self._job, self._settings = job, job.settings
        self._best: State | None = None
        self.outcome = JobResult()

    def make(self, problem: Problem) -> None:
        job = self._job
        self._best = earlier = None if job.best is None else decode_state(job.best)
        if job.search:
            found = self._solve(problem, self._settings.tol, None)
            if earlier is not None:
                # An earlier run may have reached a lower branch, or got further within its limits.
                again = self._solve(problem, self._settings.tol, earlier)
                for other in (again, earlier):
                    found = other if height(other) < self._bar(found) else found
            self._keep(found)
            self.outcome.searched = True
        for start in job.starts:
            self._continue(problem, decode_state(start))

    def _continue(self, problem: Problem, start: State) -> None:
        best, tol = self._best, self._settings.tol
        state = self._solve(problem, max(tol, _LOOSE), start)
        if best is not None and not height(state) < self._bar(best):
            higher = height(state) - 2 * state.error_estimate >= self._bar(best)
            if higher or _alike(state, best):
                return
        if tol < _LOOSE:
            state = self._solve(problem, tol, state)
        if height(state) < self._bar(best):
            self._keep(state)

    def _solve(self, problem: Problem, tol: float, initial: State | None) -> State:
        settings: dict[str, Any] = vars(self._settings) | {"tol": tol}
        seed = settings.pop("seed")
        task = checked_task(problem, **settings)
        state, self.outcome.against_wall = solve_quietly(task, seed, initial, settings["search"])
        if state.stop_reason is StopReason.INTERRUPTED:
            if self._best is None:
                self._keep(state)
            raise KeyboardInterrupt
        return dataclasses.replace(state, earlier=())

    def _keep(self, state: State) -> None:
        self._best, self.outcome.better = state, encode_state(state)

    def _bar(self, state: State | None) -> float:
        """The energy below which another state is lower by more than the tolerance."""
        energy = height(state)
        return energy - self._settings.tol * max(1, abs(energy)) if energy < math.inf else energy


def _alike(a: State, b: State) -> bool:
    """Whether two states are the same minimum, up to a symmetry and the loose tolerance."""
    first, second = (Signature(s.energy, s.energy_parts, len(s.vortices())) for s in (a, b))
    return same_minimum(first, second, max(a.error_estimate, b.error_estimate))
