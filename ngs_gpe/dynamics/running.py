"""`evolve` and `release`: check the request, run it, and warn of what went wrong."""

from __future__ import annotations

import math
import os
import warnings
from collections.abc import Callable, Sequence
from contextlib import closing
from typing import Any

import ngsolve as ng
import numpy as np
from numpy.typing import ArrayLike

from .. import checks
from ..clock import Clock
from ..geometry.fields import Field
from ..model.problem import Problem
from ..parallel.threads import shared_cores
from ..progress import progress_bar
from ..records import ConvergenceWarning, StopReason
from ..snapshot import Snapshot, explanation
from ..state import State
from .equation import Drive, Equation
from .evolution import Evolution
from .flight import free_flight
from .keeping import Keeper
from .march import Course, Halt, March
from .polishing import Polisher
from .snapshots import snapshot_of
from .start import InitialValue, as_start


def evolve(
    state: State | Field | Sequence[State | Field],
    times: ArrayLike,
    problem: Problem | None = None,
    *,
    drive: Drive | Sequence[Drive] | None = None,
    tol: float = 1e-6,
    damping: float = 0,
    max_dofs: int | None = None,
    max_seconds: float | None = None,
    callback: Callable[[Snapshot], object] | None = None,
    progress: bool | None = None,
    folder: str | os.PathLike[str] | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
) -> Evolution:
    """Integrate i∂ₜu = δE/δū from `state` at t = 0, and take a snapshot at each of `times`.

    If the tolerance is not met, or the run is cut short, the snapshots so far come back with
    `converged=False`, a `stop_reason` and a `ConvergenceWarning`. That holds for Ctrl-C too. An
    exception from within the run has them as its attribute `evolution`.

    Args:
        state: A state, a snapshot, or a function given like a potential, which is normalised.
            A mixture also takes a list with one for each component.
        times: One time, or several that rise, from 0 on.
        problem: Where it moves, in the frame that rotates with its ω; by default the state's own.
        drive: A function `drive(t, x, y)` that is added to the potential; for a mixture, one for
            all components or a list.
        tol: Bounds the L² error of u, phase included, up to the last time. The error of the start
            is not counted. A converged ground state is first refined as far as `tol` needs.
        damping: The γ of (i − γ)∂ₜu = δE/δū, at fixed norm.
        max_dofs: The largest space to use; by default one that takes a few gigabytes.
        max_seconds: Stop after about this long.
        callback: Is called with each snapshot, once. It may raise `StopIteration` to stop.
        progress: Show a progress bar: by default only in terminals and notebooks.
        folder: Keep the snapshots there, and not in memory.
        checkpoint: A file that is saved with each snapshot, and that the same call resumes from.
            With no `folder`, the snapshots go to one beside it.
    """
    problem = _problem_of(state, problem)
    if checks.finite("damping", damping) < 0:
        raise ValueError(f"damping must not be negative, not {damping!r}")
    if callback is not None and not callable(callback):
        raise TypeError(f"callback must be callable, not {type(callback).__name__}")
    moments, limits = _times(times), _limits(tol, max_dofs, max_seconds, progress)
    equation = Equation(problem.model, problem.domain, _drives(drive, problem), float(damping))

    def polished() -> InitialValue:
        return as_start(state, equation, Polisher(*limits)) if start.energy_error else start

    with shared_cores():
        start = as_start(state, equation)
        course = Course(equation, start, polished, moments, *limits)
        run = _follow(course, problem, Keeper(course, folder, checkpoint), callback, progress)
    if not run.converged:
        warnings.warn(_failure(run, moments[-1]), ConvergenceWarning, stacklevel=2)
    return run


def release(
    state: State,
    time: float,
    tol: float = 1e-4,
    *,
    problem: Problem | None = None,
    max_dofs: int | None = None,
    max_seconds: float | None = None,
    progress: bool | None = None,
) -> Snapshot:
    """The snapshot after free flight for `time`, with no trap and no wall, but with interaction.

    It is in the laboratory frame. Periodic axes stay periodic. If the tolerance is not met or a
    limit ends the flight, the snapshot has `converged=False` and the time that was reached, and
    there is a `ConvergenceWarning`. The other arguments are those of `evolve`.

    Args:
        problem: Gives the interaction; by default the state's own.
    """
    if not isinstance(state, State):
        raise TypeError(f"release takes a state or a snapshot, not {type(state).__name__}")
    problem = _problem_of(state, problem)
    moments = _times(checks.finite("time", time))
    limits = _limits(tol, max_dofs, max_seconds, progress)
    with shared_cores():
        equation, start = free_flight(state, problem, moments[0], Polisher(*limits))
        course = Course(equation, start, lambda: start, moments, *limits)
        run = _follow(course, problem, Keeper(course, None, None), None, progress)
    if not run.converged:
        warnings.warn(_failure(run, moments[0]), ConvergenceWarning, stacklevel=2)
    return run[0]


def _follow(
    course: Course,
    problem: Problem,
    keeper: Keeper,
    callback: Callable[[Snapshot], object] | None,
    progress: bool | None,
) -> Evolution:
    """Go through the times."""
    layout, total = "{bar:12} {elapsed} {desc}", float(course.times[-1]) or 1.0
    bar = progress_bar(progress, total=total, bar_format=layout, leave=False, miniters=0)

    def report(march: March) -> None:
        again = f", attempt {march.attempts}" * (march.attempts > 1)
        bar.desc = f"t = {march.time:.4g}: {march.ndof:,} dofs, error {march.estimate:.0e}{again}"
        bar.update(march.time - bar.n)

    def result(reason: StopReason | None) -> Evolution:
        kept, last = tuple(keeper.kept), keeper.last
        if last is not None and len(kept) == len(course.times) and reason is None:
            reason = last.stop_reason
        times = course.times[: len(kept)]
        if len(kept) == 1 and last is not None:
            times = np.array([last.time])
        estimate = math.inf if last is None else last.error_estimate
        return Evolution(
            problem, course.tol, times, estimate, reason or StopReason.INTERRUPTED, kept
        )

    bar.set_description_str("preparing the start")
    march, done = March(course, report), len(keeper.kept)
    try:
        with closing(bar):
            for moment in march.moments(done, keeper.bookmark) if done < len(course.times) else ():
                snapshot = snapshot_of(moment, course, problem, len(keeper.kept))
                keeper.keep(snapshot, lambda: march.bookmark(moment))  # noqa: B023
                if callback is not None:
                    callback(snapshot)
    except StopIteration:
        return result(None)
    except (Halt, KeyboardInterrupt, MemoryError) as error:
        reason = StopReason.MEMORY if isinstance(error, MemoryError) else StopReason.INTERRUPTED
        reason = error.reason if isinstance(error, Halt) else reason
        if course.equation.frame is not None and not keeper.kept:
            if not isinstance(error, Halt):
                raise
            keeper.kept.append(last := snapshot_of(march.moment(reason), course, problem, 0))
            keeper.last = last
        return result(reason)
    except Exception as error:
        if keeper.kept:
            error.evolution = result(StopReason.INTERRUPTED)  # type: ignore[attr-defined]
            error.add_note(
                f"The {len(keeper.kept)} snapshots so far are in its attribute `evolution`."
            )
        raise
    return result(None)


def _problem_of(state: Any, problem: Any) -> Problem:
    if problem is None and isinstance(state, State):
        problem = state.problem
        if problem is None:
            raise ValueError("a loaded state or a component has no problem; pass one as `problem`")
    if problem is None:
        raise TypeError(f"to start from a {type(state).__name__}, pass a `problem` to move in")
    if not isinstance(problem, Problem):
        raise TypeError(f"problem must be a Problem, not {type(problem).__name__}")
    return problem


def _times(times: Any) -> np.ndarray:
    given = np.asarray(times)
    if given.dtype.kind not in "iuf":
        raise TypeError(f"times must be real numbers, not {times!r}")
    if given.ndim > 1 or not given.size:
        raise ValueError(f"times must be one time or a list of them, but has shape {given.shape}")
    values = np.atleast_1d(given).astype(float)
    if not np.isfinite(values).all():
        raise ValueError(f"times must be finite, but one is {values[~np.isfinite(values)][0]}")
    if values[0] < 0:
        raise ValueError(f"a run starts at t = 0, so no time can be {values[0]:g}")
    for place in np.flatnonzero(np.diff(values) <= 0):
        raise ValueError(f"times must rise, but {values[place + 1]:g} follows {values[place]:g}")
    values.flags.writeable = False
    return values


def _drives(drive: Any, problem: Problem) -> tuple[Drive, ...]:
    count = problem.model.components
    if drive is None:
        return ()
    drives = tuple(drive) if isinstance(drive, list | tuple) else (drive,)
    if len(drives) not in (1, count):
        raise ValueError(f"there are {len(drives)} drives, but the problem has {count} components")
    for own in drives:
        if not callable(own) or isinstance(own, ng.CoefficientFunction):
            wanted = ", ".join("txyz"[: problem.dim + 1])
            raise TypeError(f"drive must be a function of ({wanted}), not {type(own).__name__}")
    return drives


def _limits(
    tol: Any, max_dofs: Any, max_seconds: Any, progress: Any
) -> tuple[float, int | None, Clock]:
    if progress not in (None, True, False):
        raise ValueError(f"progress must be True, False or None, not {progress!r}")
    return (
        checks.positive("tol", tol),
        None if max_dofs is None else checks.whole("max_dofs", max_dofs, 1),
        Clock(None if max_seconds is None else checks.positive("max_seconds", max_seconds)),
    )


def _failure(run: Evolution, end: float) -> str:
    reason = explanation(run.stop_reason)
    if not len(run):
        return f"no time was reached: {reason}"
    if run.times[-1] < end:
        return f"the run ends at t = {run.times[-1]:g}, and not at {end:g}: {reason}"
    return (
        f"tol = {run.tol:g} was not met: {reason}. The estimated error is {run.error_estimate:.1e}"
    )
