"""One solve: choose a start, and turn the levels of a method into states."""

import dataclasses
from collections.abc import Callable, Iterator
from concurrent.futures import Executor

import numpy as np

from . import checks
from .adapt.fast import FastMethod
from .adapt.paper import papers_method
from .adapt.stage import Stage, Task
from .clock import Clock
from .fem.simplex.space import MAX_ORDER, HpSpace
from .fem.simplex.triangulation import Triangulation
from .geometry import fields
from .geometry.fields import Field
from .model.problem import Problem
from .options import Search
from .progress import Progress
from .records import Level, StopReason
from .search.cloud import Cloud, survey, thrown_against_wall
from .search.guesses import Guess, papers_guess, thomas_fermi, users_guess
from .search.race import Rival, race
from .search.searcher import Searcher
from .search.simplex_start import Start, starting_space
from .state import State
from .storage.checkpoint import Checkpoint


class Run:
    """One solve.

    Attributes:
        state: The latest state; at first, the one to resume from.
    """

    def __init__(
        self,
        task: Task,
        method: str,
        seed: int,
        guess: Guess | None,
        search: Search,
        executor: Executor | None,
    ) -> None:
        self._task, self._method, self._seed, self._guess = task, method, seed, guess
        self._search, self._executor, self._order = search, executor, _starting_order(task, method)
        self._searcher: Searcher | None = None
        self._fast: FastMethod | None = None
        self._rivals: list[Rival] = []
        self._delay = 0.0
        self.state: State | None = None
        self._resumed: State | None = None
        self.against_wall = self.search_cut_short = False

    @property
    def at_saddle(self) -> bool:
        """Whether the user's guess has led to a saddle."""
        return self._fast is not None and self._fast.at_saddle

    def resume(self, file: Checkpoint) -> None:
        """Go on from what `file` holds."""
        stored, task = file.state or file.guess, self._task
        if stored is not None and stored.converged and stored.tol <= task.tol:
            self.state = stored
        elif file.state is not None:
            self.state = self._resumed = dataclasses.replace(
                file.state, tol=task.tol, stop_reason=StopReason.RUNNING
            )
        elif file.guess is not None:
            self._guess = as_guess(file.guess, task.problem)

    def follow(self, observers: list[Callable[[State], object]], display: Progress) -> State:
        """Go through the levels, and hand each state to the `observers`."""
        if self.state is not None and self.state.converged:
            return self.state
        try:
            for stage in self._stages(display.say):
                self.state = self._record(stage)
                display.show(self.state.history[-1])
                for observer in observers:
                    observer(self.state)
        except (KeyboardInterrupt, StopIteration):
            state = self.state or self._salvage()
            if state is None:
                raise
            if state.stop_reason is StopReason.RUNNING:
                return dataclasses.replace(state, stop_reason=StopReason.INTERRUPTED)
        assert self.state is not None
        return self.state

    def _stages(self, report: Callable[[str], None]) -> Iterator[Stage]:
        task, problem, paper = self._task, self._task.problem, self._method == "paper"
        cloud = survey(problem)
        self.against_wall = bool(problem.omega) and thrown_against_wall(cloud)
        if self.state is not None:
            self._delay = self.state.history[-1].seconds
            space, u, lowest = self.state.space, self.state.coefficients, self._guess is None
            if paper:
                return papers_method(task, space, u, resumed=True)
            if self._guess is not None and not problem.omega and problem.beta >= 0:
                lowest = users_guess(self._guess, space, task.refinement, 0)[2]
        else:
            searched = self._guess is None and not paper and bool(problem.omega or problem.beta < 0)
            start = Start(self._order, task.max_dofs, paper or task.refinement == "h", searched)
            space = starting_space(cloud, start)
            if self._guess is not None:
                space, u, lowest = users_guess(self._guess, space, task.refinement, task.max_dofs)
                lowest &= not problem.omega and problem.beta >= 0
            elif searched:
                return self._searched(cloud, space, start, report)
            else:
                u, lowest = (papers_guess if paper else thomas_fermi)(cloud, space), True
        if paper:
            return papers_method(task, space, u)
        self._fast = FastMethod(task, space, u, lowest)
        return iter(self._fast)

    def _searched(
        self, cloud: Cloud, space: HpSpace, start: Start, report: Callable[[str], None]
    ) -> Iterator[Stage]:
        self._searcher = Searcher(
            self._task, cloud, space, start, self._search, self._seed, self._executor, report
        )
        for found in self._searcher.run():
            self._rivals.append(Rival(self._task, space, found))
        winner = race(self._rivals, self._search.rivals, report)
        self.search_cut_short = self._task.clock.expired
        return iter(winner)

    def _salvage(self) -> State | None:
        """The best state of a search that was interrupted."""
        if self._rivals:
            for stage in min(self._rivals, key=lambda rival: sum(rival.bounds)).stages:
                self.state = self._record(stage)
        elif self._searcher is not None:
            hurried = dataclasses.replace(self._task, clock=Clock(0))
            stage = next(
                iter(FastMethod(hurried, self._searcher.space, self._searcher.best.u, False))
            )
            seconds = self._task.clock.elapsed
            self.state = self._record(
                dataclasses.replace(stage, stop=StopReason.RUNNING, seconds=seconds)
            )
        return self.state

    def _record(self, stage: Stage) -> State:
        task, before, space = self._task, self.state, stage.space
        history, earlier = ((), ()) if before is None else (before.history, before.levels)
        steps = stage.steps
        if self._resumed is not None and space is self._resumed.space:
            # A resumed solve goes over its last level again.
            history, earlier, steps = history[:-1], (), steps + history[-1].steps
        level = Level(
            level=len(history),
            ndof=space.ndof,
            energy=stage.energy,
            error_estimate=float(sum(stage.errors)),
            elements=len(space.orders),
            max_order=int(space.orders.max()),
            steps=steps,
            seconds=self._delay + stage.seconds,
        )
        minima = sorted((rival.summary() for rival in self._rivals), key=lambda m: m.energy)
        return State(
            problem=task.problem,
            beta=task.problem.beta,
            omega=task.problem.omega,
            tol=task.tol,
            method=self._method,
            refine=task.refinement,
            seed=self._seed,
            space=space,
            coefficients=_fix_phase(space, stage.u),
            energy=stage.energy,
            energy_parts=stage.parts,
            error_parts=stage.errors,
            stop_reason=stage.stop,
            history=(*history, level),
            refinement=stage.refinement,
            minima=tuple(minima) or (() if before is None else before.minima),
            earlier=earlier,
        )


def _starting_order(task: Task, method: str) -> int:
    dim, order = task.problem.dim, task.options.order
    # In 3D a patch holds no new function at order 1: its edges all lie on its boundary.
    least = 2 if method == "paper" and dim == 3 else 1
    if order is not None:
        return checks.whole("order", order, least, MAX_ORDER[dim])
    if method == "paper":
        return least if task.refinement == "h" else 2
    return 4 if dim == 3 else 6


def as_guess(initial: State | Field | None, problem: Problem) -> Guess | None:
    if initial is None:
        return None
    if not isinstance(initial, State):
        fields.check("initial", initial)
        return lambda grid, elements, points: grid.sample("initial", initial, elements, points)
    if initial.dim != problem.dim:
        raise ValueError(f"the initial state is {initial.dim}D, but the problem is {problem.dim}D")

    def guess(grid: Triangulation, elements: np.ndarray, points: np.ndarray) -> np.ndarray:
        return initial(np.moveaxis(grid.positions(elements, points), 0, -1))

    return guess


def _fix_phase(space: HpSpace, u: np.ndarray) -> np.ndarray:
    """Make ∫u positive; where that vanishes, as for a centred vortex, its largest part."""
    parts = space.modes(u)[:, 0] * space.triangulation.volumes
    total = parts.sum()
    if abs(total) < 1e-6 * np.abs(parts).sum():
        total = parts[np.argmax(np.abs(parts) > (1 - 1e-6) * np.abs(parts).max())]
    return u * (abs(total) / total if total else 1)
