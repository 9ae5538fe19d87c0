"""`sweep`: search at each value, then carry each state to its neighbours until none is lower."""

import dataclasses
import math
import warnings
from collections.abc import Callable, Generator, Iterable, Mapping
from concurrent.futures import Executor, Future, as_completed
from contextlib import closing

import cloudpickle
from tqdm import tqdm

from .. import checks
from ..driver import checked_task
from ..model import packing
from ..model.problem import Problem
from ..options import Options, Search
from ..parallel import executors
from ..progress import progress_bar
from ..records import ConfinementWarning, ConvergenceWarning
from ..storage.atomic import PathLike
from ..storage.states import decode_state
from . import jobs
from .family import Family
from .folder import Folder, SweepPoint
from .jobs import Job, JobResult, Settings
from .results import Failure, Sweep


def sweep(
    problem: Problem | Callable[[float], Problem],
    tol: float = 1e-8,
    *,
    omega: Iterable[float] | None = None,
    beta: Iterable[float] | None = None,
    vary: Mapping[str, Iterable[float]] | None = None,
    refine: str = "hp",
    seed: int = 0,
    max_dofs: int | None = None,
    max_seconds: float | None = None,
    progress: bool | None = None,
    folder: PathLike | None = None,
    executor: Executor | None = None,
    options: Options | None = None,
    search: Search | None = None,
) -> Sweep:
    """The ground state of `problem` at each of the values `omega`, or `beta`, or in `vary`.

    Each point gets the lowest of what `ground_state` finds there and of the states continued
    from both its neighbours. A point that fails costs no other, and Ctrl-C keeps what is
    finished; both give a `ConvergenceWarning`. The other arguments are those of `ground_state`,
    and hold for each solve.

    Args:
        problem: A problem, or a function from a value to a problem.
        vary: One name, with its values. For a problem, the name is the path to one of its numbers,
            such as "beta[0,1]", "fractions[0]" or "interactions[0].strength". For a function, it
            is a label.
        folder: Keeps each finished point as a file, so that the same call resumes.
        executor: Runs the points: any `Executor`, or a Dask client. The result is the same.
    """
    family = Family(problem, omega, beta, vary)
    parameter, values = family.parameter, family.values
    for value in values:
        checked_task(family.at(value), tol, refine, max_dofs, max_seconds, options, search)
    if progress not in (None, True, False):
        raise ValueError(f"progress must be True, False or None, not {progress!r}")
    settings = Settings(
        float(tol),
        refine,
        checks.whole("seed", seed, 0),
        None if max_dofs is None else int(max_dofs),
        max_seconds,
        options or Options(),
        search or Search(),
    )
    study = _Study(family, settings, executors.as_executor(executor), folder)
    layout = "{bar:12} {elapsed} {desc} {n}/{total}"
    with progress_bar(progress, total=len(study.points), bar_format=layout, leave=False) as bar:
        study.run(bar)

    states = {point.value: point.state for point in study.points}
    result = Sweep(
        parameter, values, [states[v] for v in values], study.failures, study.interrupted
    )
    if study.against_wall:
        warnings.warn(
            f"at {_listed(parameter, study.against_wall)} rotation overcomes the trap, and the "
            "cloud lies against the wall; the result depends on the domain",
            ConfinementWarning,
            stacklevel=2,
        )
    if faults := study.faults():
        warnings.warn("; ".join(faults), ConvergenceWarning, stacklevel=2)
    return result


class _Study:
    """One sweep. Each round starts from what the last one left, however its jobs are scheduled."""

    def __init__(
        self,
        family: Family,
        settings: Settings,
        executor: Executor | None,
        folder: PathLike | None,
    ) -> None:
        self._family, self._parameter, self._settings = family, family.parameter, settings
        self._executor = executor
        values = sorted(set(family.values))
        self._packed = {} if executor is None else {v: packing.pack(family.at(v)) for v in values}
        self._folder = None if folder is None else Folder(folder, family, settings)
        make = SweepPoint if self._folder is None else self._folder.point
        self.points = [make(value) for value in values]
        for point in self.points:
            self._attach_problem(point)
        self.failures: list[Failure] = []
        self.against_wall: set[float] = set()
        self.interrupted = False
        # Continuations that failed. Unlike those in `tried`, the next call tries them again.
        self._failed: dict[SweepPoint, list[list[float]]] = {point: [] for point in self.points}

    def run(self, bar: tqdm) -> None:
        """Fill in the points."""
        try:
            self._round({p: [] for p in self.points if not p.searched}, bar, "searching")
            while sources := {p: near for p in self.points if (near := self._sources(p))}:
                self._round(sources, bar, "continuing from neighbours")
        except KeyboardInterrupt:
            self.interrupted = True

    def faults(self) -> list[str]:
        """What a user has to know about the result."""
        faults, tol = ["the sweep was interrupted"] * self.interrupted, self._settings.tol
        if self.failures:
            where = _listed(self._parameter, {failure.value for failure in self.failures})
            faults.append(f"there were failures at {where}, the first {self.failures[0].message}")
        states = {point.value: point.state for point in self.points if point.state is not None}
        if unmet := {v for v, state in states.items() if not state.converged or state.tol > tol}:
            faults.append(f"tol = {tol:g} was not met at {_listed(self._parameter, unmet)}")
        return faults

    def _sources(self, point: SweepPoint) -> list[SweepPoint]:
        """The nearest states on either side that have not been continued to `point` yet."""
        if point.searched and self._problem_at(point).model.has_one_minimum:
            return []
        usable = [other for other in self.points if jobs.height(other.state) < math.inf]
        below = [other for other in usable if other.value < point.value][-1:]
        above = [other for other in usable if other.value > point.value][:1]
        done = point.tried + self._failed[point]
        return [other for other in below + above if _label(other) not in done]

    def _round(self, sources: dict[SweepPoint, list[SweepPoint]], bar: tqdm, activity: str) -> None:
        """Continue to each point from its `sources`, or search there if it has none."""
        labels = {point: [_label(other) for other in near] for point, near in sources.items()}
        work = {
            point: Job(
                self._settings,
                not near,
                tuple(other.archive for other in near if other.archive is not None),
                point.archive,
            )
            for point, near in sources.items()
        }
        bar.set_description_str(activity, refresh=False)
        bar.reset(len(work))
        with closing(self._outcomes(work)) as outcomes:
            for point, outcome in outcomes:
                if outcome.error is not None:
                    self.failures.append(Failure(point.value, *outcome.error))
                    self._failed[point] += labels[point]
                elif not outcome.interrupted:
                    point.tried += labels[point]
                self._take(point, outcome)
                if outcome.interrupted:
                    raise KeyboardInterrupt
                bar.update()

    def _outcomes(
        self, work: dict[SweepPoint, Job]
    ) -> Generator[tuple[SweepPoint, JobResult], None, None]:
        if self._executor is None:
            yield from ((p, jobs.run(self._problem_at(p), job)) for p, job in work.items())
            return
        pending: dict[Future[JobResult], SweepPoint] = {}
        try:
            # The largest values tend to take longest, so they go first.
            for point in sorted(work, key=lambda point: -abs(point.value)):
                try:
                    problem, job = self._packed[point.value], cloudpickle.dumps(work[point])
                    pending[self._executor.submit(jobs.run_elsewhere, problem, job)] = point
                except Exception as error:
                    yield point, JobResult(error=jobs.described(error))
            for future in as_completed(pending):
                try:
                    outcome = future.result()
                except Exception as error:
                    outcome = JobResult(error=jobs.described(error))
                yield pending.pop(future), outcome
        finally:
            for future in pending:
                future.cancel()

    def _take(self, point: SweepPoint, outcome: JobResult) -> None:
        if outcome.better is not None:
            point.state, point.archive = decode_state(outcome.better), outcome.better
            self._attach_problem(point)
        point.searched |= outcome.searched
        if outcome.against_wall:
            self.against_wall.add(point.value)
        if self._folder is not None and (outcome.better or not outcome.unfinished):
            try:
                self._folder.save(point)
            except OSError as error:
                self.failures.append(Failure(point.value, *jobs.described(error)))

    def _attach_problem(self, point: SweepPoint) -> None:
        if point.state is not None:
            point.state = dataclasses.replace(point.state, problem=self._problem_at(point))

    def _problem_at(self, point: SweepPoint) -> Problem:
        return self._family.at(point.value)


def _label(point: SweepPoint) -> list[float]:
    return [point.value, jobs.height(point.state)]


def _listed(parameter: str, values: Iterable[float]) -> str:
    return f"{parameter} = " + ", ".join(f"{value:g}" for value in sorted(values))
