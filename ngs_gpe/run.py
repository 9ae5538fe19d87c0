"""One solve: turn the levels of a method into states."""

import dataclasses
from collections.abc import Callable

import numpy as np

from .adapt.stage import Stage
from .fem.space import HpSpace
from .opening import Opening, as_guess
from .progress import Progress
from .records import Level, StopReason
from .state import State
from .storage.checkpoint import Checkpoint

# ∫u vanishes, as for a centred vortex, if it is below this share of the sum over the elements.
_CANCELLED = 1e-6


class Run:
    """One solve.

    Attributes:
        state: The latest state; at first, the one to resume from.
    """

    def __init__(self, opening: Opening) -> None:
        self._opening, self._task = opening, opening.task
        self.state: State | None = None
        self._resumed: State | None = None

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
            self._opening.guess = as_guess(file.guess, task.problem)

    def follow(self, observers: list[Callable[[State], object]], display: Progress) -> State:
        """Go through the levels, and hand each state to the `observers`."""
        if self.state is not None and self.state.converged:
            return self.state
        try:
            for stage in self._opening.stages(self._resumed, display.say):
                self.state = self._record(stage)
                display.show(self.state.history[-1])
                for observer in observers:
                    observer(self.state)
        except (KeyboardInterrupt, StopIteration):
            for stage in self._opening.salvage() if self.state is None else ():
                self.state = self._record(stage)
            if self.state is None:
                raise
            if self.state.stop_reason is StopReason.RUNNING:
                return dataclasses.replace(self.state, stop_reason=StopReason.INTERRUPTED)
        assert self.state is not None
        return self.state

    def _record(self, stage: Stage) -> State:
        task, before, result, space = self._task, self.state, stage.result, stage.result.space
        history, earlier = ((), ()) if before is None else (before.history, before.levels)
        steps, delay = stage.steps, self._resumed.history[-1].seconds if self._resumed else 0.0
        if self._resumed is not None and space is self._resumed.space:
            # A resumed solve goes over its last level again.
            history, earlier, steps = history[:-1], (), steps + history[-1].steps
        level = Level(
            level=len(history),
            ndof=space.ndof,
            energy=result.energy,
            error_estimate=float(sum(stage.errors)),
            elements=len(space.orders),
            max_order=int(space.orders.max()),
            steps=steps,
            seconds=delay + stage.seconds,
        )
        return State(
            problem=task.problem,
            **task.problem.parameters,
            tol=task.tol,
            method=self._opening.method,
            refine=task.refinement,
            seed=self._opening.seed,
            space=space,
            coefficients=task.problem.as_given(result.u * _phase(space, result.u)),
            energy=result.energy,
            energy_parts=result.parts,
            chemical_potentials=result.chemical_potentials,
            metastable=task.problem.model.metastable,
            error_parts=stage.errors,
            stop_reason=stage.stop,
            history=(*history, level),
            refinement=stage.refinement,
            minima=self._opening.minima or (() if before is None else before.minima),
            earlier=earlier,
        )


def _phase(space: HpSpace, u: np.ndarray) -> complex:
    """The factor that makes ∫u positive; where that vanishes, its largest part."""
    parts = space.element_integrals(u[0])
    total = parts.sum()
    if abs(total) < _CANCELLED * np.abs(parts).sum():
        total = parts[np.argmax(np.abs(parts) > (1 - _CANCELLED) * np.abs(parts).max())]
    return abs(total) / total if total else 1
