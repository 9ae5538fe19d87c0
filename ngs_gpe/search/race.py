"""Refine rival minima side by side, until their error estimates tell them apart."""

import itertools
from collections.abc import Callable, Iterator
from typing import Any

from ..adapt.adaptation import Adaptation
from ..adapt.fast import STRIDE, FastMethod
from ..adapt.stage import Stage
from ..records import Minimum, StopReason
from .likeness import Signature, same_minimum
from .searcher import Found

# Vortices shift as the space improves, so their levels are kept close together.
_STRIDE = 100


class Rival:
    """One minimum, with its levels so far."""

    def __init__(self, adaptation: Adaptation[Any, Any], found: Found) -> None:
        self._vortices = found.signature.vortices or 0
        stride = _STRIDE if self._vortices else STRIDE
        self._levels = iter(FastMethod(adaptation, found.space, found.u, stride))
        self.stages = [next(self._levels)]

    @property
    def going(self) -> bool:
        """Whether there are more levels to come."""
        return self.stages[-1].stop is StopReason.RUNNING

    @property
    def error(self) -> float:
        """The latest error estimate."""
        return sum(self.stages[-1].errors)

    @property
    def bounds(self) -> tuple[float, float]:
        """Between what the exact energy lies. The estimate is 1 to 3 times the error."""
        stage = self.stages[-1]
        if stage.stop is StopReason.COLLAPSE:
            return float("inf"), float("inf")
        return (
            stage.result.energy - self.error,
            stage.result.energy - self.going * stage.errors.discretisation / 3,
        )

    @property
    def signature(self) -> Signature:
        """That of the latest level."""
        result = self.stages[-1].result
        return Signature(result.energy, result.parts, self._vortices)

    def advance(self) -> None:
        """Compute one more level."""
        self.stages.append(next(self._levels))

    def __iter__(self) -> Iterator[Stage]:
        yield from self.stages
        for stage in self._levels:
            self.stages.append(stage)
            yield stage

    def summary(self) -> Minimum:
        """The record of this minimum."""
        result = self.stages[-1].result
        momentum = result.space.angular_momentum(result.u)
        return Minimum(result.energy, self._vortices, self.error, momentum)


def race(rivals: list[Rival], most: int, report: Callable[[str], None]) -> Rival:
    """The lowest of the `rivals`. At most `most` of them are refined further.

    A rival that turns out to repeat another is removed from the list.
    """
    alive = sorted(rivals, key=lambda rival: sum(rival.bounds))[:most]
    while True:
        ceiling = min(rival.bounds[1] for rival in alive)
        alive = [rival for rival in alive if rival.bounds[0] <= ceiling]
        for better, worse in itertools.combinations(sorted(alive, key=lambda r: r.error), 2):
            if worse in alive and same_minimum(better.signature, worse.signature, worse.error):
                alive.remove(worse)
                rivals.remove(worse)
        going = [rival for rival in alive if rival.going]
        if len(alive) == 1 or not going:
            return min(alive, key=lambda rival: rival.bounds[1])
        vaguest = max(going, key=lambda rival: rival.error)
        report(f"telling {len(alive)} minima apart, to {vaguest.error:.0e}")
        vaguest.advance()
