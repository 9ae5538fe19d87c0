"""One solve: turn the levels of a method into states."""

import dataclasses
from collections.abc import Callable

import numpy as np

from .adapt.stage import Stage
from .fem.space import HpSpace
from .model.model import Model
from .opening import Opening, as_guess
from .progress import Progress
from .records import Level, StopReason
from .state import State
from .storage.checkpoint import Checkpoint

# ∫u vanishes, as for a centred vortex, if it is below this share of the sum over the elements.
_CANCELLED = 1e-6
# A component with a smaller fraction than this has no phase to speak of.
_EMPTY = 1e-6
# After showing or saving its leader, a search works for so many times as long as that took.
_REST = 4


class Run:
    """One solve.

    Args:
        callback: Gets the state of each level. If it has a method `preview`, that gets the leader
            of a search now and then.

    Attributes:
        state: The latest state; at first, the one to resume from.
        at_jump: On the latest level, the cloud meets a jump that the cells do not follow.
    """

    def __init__(self, opening: Opening, callback: Callable[[State], object] | None = None) -> None:
        self._callback, self._rest_until = callback, 0.0
        self._file: Checkpoint | None = None
        self._opening, self._task = opening, opening.task
        self.state: State | None = None
        self._resumed: State | None = None
        self.at_jump = False

    def resume(self, file: Checkpoint) -> None:
        """Go on from what `file` holds."""
        self._file, self._opening.notes = file, file.notes
        stored, task = file.state or file.guess, self._task
        if stored is not None and stored.converged and stored.tol <= task.tol:
            self.state = stored
        elif file.state is not None:
            self.state = self._resumed = dataclasses.replace(
                file.state, tol=task.tol, stop_reason=StopReason.RUNNING
            )
        elif file.guess is not None:
            self._opening.guess = as_guess(file.guess, task.problem)

    def follow(self, display: Progress) -> State:
        """Go through the levels."""
        if self.state is not None and self.state.converged:
            return self.state
        self._task.clock.pulse = display.refresh
        try:
            for stage in self._opening.stages(self._resumed, display.say, self._after_round):
                self.state, self.at_jump = self._record(stage, self.state), stage.at_jump
                display.show(self.state.history[-1])
                self._save(self.state)
                if self._callback is not None:
                    self._callback(self.state)
        except (KeyboardInterrupt, StopIteration, MemoryError) as error:
            if self.state is None and (leader := self._leader()) is not None:
                self._save(leader)
                self.state = leader
            if self.state is None:
                raise
            if self.state.stop_reason is StopReason.RUNNING:
                reason = (
                    StopReason.MEMORY if isinstance(error, MemoryError) else StopReason.INTERRUPTED
                )
                return dataclasses.replace(self.state, stop_reason=reason)
        assert self.state is not None
        return self.state

    def _after_round(self) -> None:
        """Show and save the leader of the search, if anyone wants it."""
        preview, clock = getattr(self._callback, "preview", None), self._task.clock
        if (preview or self._file) and (began := clock.elapsed) >= self._rest_until:
            if (leader := self._leader()) is not None:
                self._save(leader)
                if preview is not None:
                    preview(leader)
            self._rest_until = clock.elapsed + _REST * (clock.elapsed - began)

    def _leader(self) -> State | None:
        state = None
        for stage in self._opening.leader():
            state = self._record(stage, state)
        return state

    def _save(self, state: State) -> None:
        if self._file is not None:
            self._file.save(state, self._opening.search_cut_short, self._opening.search_notes)

    def _record(self, stage: Stage, before: State | None) -> State:
        task, result, space = self._task, stage.result, stage.result.space
        history, earlier = ((), ()) if before is None else (before.history, before.levels)
        steps, delay = stage.steps, self._resumed.history[-1].seconds if self._resumed else 0.0
        if before is not None and space is before.space:
            # A level comes again when a solve resumes on it, or breaks off the one after it.
            history, earlier, steps = history[:-1], before.earlier, steps + history[-1].steps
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
            coefficients=task.problem.as_given(
                result.u * _phases(task.problem.model, space, result.u)
            ),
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


def _phases(model: Model, space: HpSpace, u: np.ndarray) -> np.ndarray:
    """(k, 1) or (1, 1): a factor for each phase that the energy leaves free."""
    if model.coupling is None:
        return np.array([[_phase(space, row)] for row in u])
    first = next(row for row in u if space.squared_norm(row) > _EMPTY)
    return np.array([[_phase(space, first)]])


def _phase(space: HpSpace, u: np.ndarray) -> complex:
    """The factor that makes ∫u positive; where that vanishes, its largest part."""
    parts = space.element_integrals(u)
    total = parts.sum()
    if abs(total) < _CANCELLED * np.abs(parts).sum():
        total = parts[np.argmax(np.abs(parts) > (1 - _CANCELLED) * np.abs(parts).max())]
    return abs(total) / total if total else 1
