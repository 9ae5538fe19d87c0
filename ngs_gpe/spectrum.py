"""`State.excitations`: check the request, follow the levels, and warn of what went wrong."""

import warnings
from contextlib import closing
from dataclasses import replace

import numpy as np

from . import checks
from .adapt.stage import Task
from .analysis.excitations.amplitudes import amplitudes
from .analysis.excitations.levels import Levels, ModeLevel
from .clock import Clock
from .model.problem import Problem
from .modes import Excitations, Mode, State, moved
from .options import Options
from .parallel.threads import shared_cores
from .progress import Progress
from .records import ConvergenceWarning, StopReason
from .search.cells import choose_start

# The small dense problems take the cube of this in time.
_MOST_MODES = 200


def excitations(
    state: State,
    count: int,
    tol: float,
    problem: Problem | None,
    max_dofs: int | None,
    max_seconds: float | None,
    progress: bool | None,
) -> Excitations:
    """See `State.excitations`."""
    count, tol = checks.whole("count", count, 1, _MOST_MODES), checks.positive("tol", tol)
    max_dofs = 0 if max_dofs is None else checks.whole("max_dofs", max_dofs, 1)
    clock = Clock(None if max_seconds is None else checks.positive("max_seconds", max_seconds))
    if progress not in (None, True, False):
        raise ValueError(f"progress must be True, False or None, not {progress!r}")
    problem = _checked_problem(state, problem)
    with shared_cores(), closing(Progress(progress, tol)) as display:
        clock.pulse = display.refresh
        display.say(f"finding {count} modes on {state.ndof:,} dofs")
        rows = state._point(problem).u
        rows = rows if problem.model.is_complex or rows.imag.any() else rows.real.copy()
        task = Task(problem, tol, "hp", max_dofs, Options(), clock)
        adaptation = choose_start(task, False, state.cells).adaptation(lowest=True)
        level = _follow(Levels(adaptation, state.space, rows, state.error_estimate, count), display)
        result = _result(replace(state, problem=problem), level, tol)
    if not result.converged:
        warnings.warn(
            f"tol = {tol:g} was not met: {result.explanation}. "
            f"The largest estimated error of a frequency is {result.error_estimates.max():.1e}",
            ConvergenceWarning,
            stacklevel=3,
        )
    return result


def _checked_problem(state: State, problem: Problem | None) -> Problem:
    if not isinstance(problem, Problem | None):
        raise TypeError(f"problem must be a Problem, not {type(problem).__name__}")
    if state.stop_reason is StopReason.COLLAPSE:
        raise ValueError("this state has collapsed, and so has no excitations")
    if (problem := problem or state.problem) is None:
        raise ValueError(
            "a loaded state, or one component of a mixture, has no potential; "
            "call excitations(problem=problem) on the whole state"
        )
    return problem


def _follow(levels: Levels, display: Progress) -> ModeLevel:
    """The last level that was finished."""
    last, reason = None, StopReason.MAX_SECONDS
    try:
        for number, last in enumerate(levels):
            frequencies = last.modes.frequencies[: len(last.errors)]
            error = float((last.errors / np.maximum(1, np.abs(frequencies))).max())
            text = f"level {number}: {last.point.space.ndof:,} dofs, frequencies ± {error:.0e}"
            display.reach(error, text)
    except (KeyboardInterrupt, MemoryError) as error:
        if last is None:
            raise
        reason = StopReason.MEMORY if isinstance(error, MemoryError) else StopReason.INTERRUPTED
    assert last is not None
    return replace(last, stop=reason) if last.stop is StopReason.RUNNING else last


def _result(state: State, level: ModeLevel, tol: float) -> Excitations:
    state = moved(state, level.point.space, level.point.u)
    problem = state.problem
    assert problem is not None
    turns = state.dim > 1 and not any(problem.domain.periodic[:2])
    found = zip(level.modes.frequencies, level.errors, amplitudes(level, turns), strict=False)
    modes = tuple(
        Mode(
            state=state,
            frequency=complex(frequency),
            error_estimate=float(error),
            norm=own.norm,
            angular_momentum=own.angular_momentum,
            coefficients=(problem.as_given(own.a), problem.as_given(own.b.conj())),
            _size=own.size,
        )
        for frequency, error, own in found
    )
    return Excitations(modes=modes, tol=tol, stop_reason=level.stop)
