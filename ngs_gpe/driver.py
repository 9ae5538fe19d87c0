"""`ground_state`: check the request, run it, and warn of what went wrong."""

import os
import warnings
from collections.abc import Callable
from concurrent.futures import Executor
from contextlib import closing

from . import checks
from .adapt.stage import Task
from .clock import Clock
from .model.problem import Problem
from .opening import Opening, as_guess
from .options import Options, Search
from .parallel.executors import as_executor
from .parallel.threads import shared_cores
from .progress import Progress
from .records import ConfinementWarning, ConvergenceWarning, SaddleWarning, StopReason
from .run import Run
from .search.cells import check_cells
from .state import State
from .storage.checkpoint import Checkpoint
from .storage.fingerprint import Initial, choices

_AT_JUMP = (
    ". A curved or oblique jump of the potential runs through the cells, which limits the "
    "accuracy: make that shape the domain, or a region of its mesh"
)
_NOT_THE_JUMP = StopReason.COLLAPSE, StopReason.ROUND_OFF, StopReason.INTERRUPTED


def ground_state(
    problem: Problem,
    tol: float = 1e-8,
    *,
    method: str = "fast",
    refine: str = "hp",
    initial: Initial | None = None,
    seed: int = 0,
    max_dofs: int | None = None,
    max_seconds: float | None = None,
    callback: Callable[[State], object] | None = None,
    progress: bool | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    executor: Executor | None = None,
    options: Options | None = None,
    search: Search | None = None,
) -> State:
    """Minimise the energy of `problem`.

    If the tolerance is not met, the best state so far comes back with `converged=False`, its
    `stop_reason`, and a `ConvergenceWarning`. That holds for Ctrl-C too.

    Args:
        tol: The fast method aims at an energy error of at most tol × max(1, |E|). The paper's
            method stops once a level lowers the energy by at most tol × |E|.
        method: "fast", or "paper" for Algorithms 1 and 2 as printed.
        refine: "hp", "h" or "p".
        initial: A state to start from, or a function given like a potential; for a mixture,
            also a list with one for each component. Without it, the fast method searches for the
            lowest minimum wherever there may be several.
        seed: Decides the random starts of that search.
        max_dofs: The largest space to use. By default that is one that takes several gigabytes:
            on simplices 1,000,000 dofs in 2D and 400,000 in 3D, or a tenth of that for h
            refinement at the lowest order; on tensor cells 4 and 8 million.
        max_seconds: Stop after about this long, and begin no level that would take longer.
        callback: Is called with the state of each level. It may raise `StopIteration` to stop.
        progress: Show a progress line: by default only in terminals and notebooks.
        checkpoint: A file that is saved after each level, and that the same call resumes from.
        executor: Runs the starts of the search: any `Executor`, or a Dask client.
    """
    task = checked_task(problem, tol, refine, max_dofs, max_seconds, options, search, method)
    if callback is not None and not callable(callback):
        raise TypeError(f"callback must be callable, not {type(callback).__name__}")
    executor = as_executor(executor)
    if progress not in (None, True, False):
        raise ValueError(f"progress must be True, False or None, not {progress!r}")
    method, seed = checks.one_of("method", method, ("fast", "paper")), checks.whole("seed", seed, 0)
    opening = Opening(task, method, seed, as_guess(initial, problem), search or Search(), executor)
    run = Run(opening, callback)
    if checkpoint is not None:
        settings = {"method": method} | choices(refine, seed, task.options, search or Search())
        run.resume(Checkpoint(checkpoint, problem, settings, initial))

    with shared_cores(), closing(Progress(progress, task.tol)) as display:
        state = run.follow(display)
    if opening.against_wall:
        warnings.warn(
            f"rotation (omega = {problem.omega:g}) overcomes the trap, and the cloud lies against "
            "the wall; the result depends on the domain",
            ConfinementWarning,
            stacklevel=2,
        )
    if opening.at_saddle:
        warnings.warn(
            "the initial guess leads to a saddle of the energy, not a minimum; "
            "break its symmetry, or leave out `initial`, to get a lower state",
            SaddleWarning,
            stacklevel=2,
        )
    if not state.converged:
        advice = _AT_JUMP * (run.at_jump and state.stop_reason not in _NOT_THE_JUMP)
        warnings.warn(_failure(state, problem) + advice, ConvergenceWarning, stacklevel=2)
    return state


def checked_task(
    problem: Problem,
    tol: float,
    refine: str,
    max_dofs: int | None,
    max_seconds: float | None,
    options: Options | None,
    search: Search | None,
    method: str = "fast",
) -> Task:
    """The task for these arguments of `ground_state`, if they are sound. Its clock starts now."""
    if not isinstance(problem, Problem):
        raise TypeError(f"problem must be a Problem, not {type(problem).__name__}")
    for name, value, kind in (("options", options, Options), ("search", search, Search)):
        if not isinstance(value, kind | None):
            raise TypeError(f"{name} must be a gpe.{kind.__name__}, not {type(value).__name__}")
    options = options or Options()
    task = Task(
        problem,
        checks.positive("tol", tol),
        checks.one_of("refine", refine, ("hp", "h", "p")),
        0 if max_dofs is None else checks.whole("max_dofs", max_dofs, 1),
        options,
        Clock(None if max_seconds is None else checks.positive("max_seconds", max_seconds)),
    )
    check_cells(task, method == "paper")
    return task


def solve_quietly(
    task: Task, seed: int, initial: State | None, search: Search
) -> tuple[State, bool]:
    """The fast method with no display or warning; also whether the cloud lies against the wall."""
    opening = Opening(task, "fast", seed, as_guess(initial, task.problem), search)
    with shared_cores(), closing(Progress(False, task.tol)) as display:
        return Run(opening).follow(display), opening.against_wall


def _failure(state: State, problem: Problem) -> str:
    reason = state.stop_reason.explanation
    if state.stop_reason is StopReason.COLLAPSE:
        return f"no ground state: {reason}{problem.model.collapse_advice}"
    return (
        f"tol = {state.tol:g} was not met: {reason}. "
        f"The energy is {state.energy:.12g}, with an estimated error of {state.error_estimate:.1e}"
    )
