"""End a level that runs out of time or memory with the best state that there is."""

import dataclasses
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from ..clock import OutOfTime
from ..energy.functional import Point
from ..fem.space import HpSpace
from ..parallel.memory import require
from ..parallel.threads import watched
from ..records import ErrorParts, Refinement, StopReason
from .adaptation import Adaptation
from .stage import Stage


class Guard:
    """Watches the levels of one solve, which starts from `u` on `space`.

    Attributes:
        best: Gives the best point of the present level, once there is one.
        errors: The first estimate on that level, once there is one.
    """

    def __init__(self, adaptation: Adaptation[Any, Any], space: HpSpace, u: np.ndarray) -> None:
        self._adaptation, self._start = adaptation, (space, u)
        self.best: Callable[[], Point] | None = None
        self.errors: ErrorParts | None = None

    def follow(self, levels: Iterator[Stage]) -> Iterator[Stage]:
        """The `levels`. If one is broken off with no gain, the one before comes again as last."""
        last = None
        while last is None or last.stop is StopReason.RUNNING:
            try:
                if last is None:
                    require(self._adaptation.bytes(*self._start))
                with watched(self._adaptation.task.clock.check):
                    last = next(levels)
            except (OutOfTime, MemoryError) as error:
                stop = (
                    StopReason.MEMORY if isinstance(error, MemoryError) else StopReason.MAX_SECONDS
                )
            else:
                self.best = self.errors = None
                yield last
                continue
            # Only outside the handler is the memory of the level free again.
            yield (last := self._rescued(last, stop))

    def _rescued(self, last: Stage | None, stop: StopReason) -> Stage:
        adaptation, point, self.best = self._adaptation, self.best and self.best(), None
        if last is None:
            return self._stage(point or adaptation.sketch(*self._start), None, stop)
        if point is not None and stop is not StopReason.MEMORY:
            stage = self._stage(point, last.errors, stop)
            if _ceiling(stage) < _ceiling(last):
                return stage
        marks = last.refinement
        marks = dataclasses.replace(marks, split=marks.split & False, raised=0 * marks.raised)
        seconds = adaptation.task.clock.elapsed
        return dataclasses.replace(last, steps=0, seconds=seconds, refinement=marks, stop=stop)

    def _stage(self, point: Point, before: ErrorParts | None, stop: StopReason) -> Stage:
        """A point with no estimate of its own takes that of a higher one `before` it."""
        result, quadrature = (
            self._adaptation.measure(point),
            self._adaptation.quadrature_error(point),
        )
        errors = self.errors or before or ErrorParts(_above_the_bottom(point))
        errors = errors._replace(quadrature=quadrature, round_off=point.round_off)
        untried, nothing = np.full(len(result.space.orders), np.nan), 0 * result.space.orders
        marks = Refinement(untried, untried, nothing > 0, nothing)
        return Stage(result, errors, 0, self._adaptation.task.clock.elapsed, marks, stop, False)


def _ceiling(stage: Stage) -> float:
    return stage.result.energy + stage.errors.quadrature


def _above_the_bottom(point: Point) -> float:
    """A crude estimate that needs no trials: how far E lies above the bottom of the trap."""
    functional = point.functional
    bottom = min((rule.potential - functional.centrifugal(rule)).min() for rule in functional.rules)
    trapped = point.parts.kinetic + point.parts.potential + point.parts.rotation
    return abs(trapped - float(bottom)) + sum(
        abs(part) for part in (point.parts.interaction, *point.parts[4:])
    )
