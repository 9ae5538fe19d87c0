"""Refine rival minima side by side, until their error estimates tell them apart."""

import itertools
from collections.abc import Callable, Iterator

from ..adapt.fast import STRIDE, FastMethod
from ..adapt.stage import Stage
from ..records import Minimum, StopReason
from .likeness import Signature, same_minimum
from .searcher import Found
from .start import Start

# Vortices shift as the space improves, so their levels are kept close together.
_STRIDE = 100
# A minimum is not refined if it could at most lie this share of the tolerance below the lowest.
_NEGLIGIBLE = 0.25


class Rival:
    """One minimum, with its levels so far."""

    def __init__(self, start: Start, found: Found) -> None:
        self.found, self._vortices = found, found.signature.vortices or 0
        stride = _STRIDE if self._vortices else STRIDE
        self._levels = iter(FastMethod(start.adaptation(True), *start.take(found), stride))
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


class Race:
    """Between the minima that a search has `found`, the lowest first.

    Those that the search could already tell from the lowest are not refined.
    """

    def __init__(self, start: Start, found: list[Found]) -> None:
        self._start, self._found = start, found
        self._rivals: list[Rival] = []
        self._beaten: list[Found] = []

    def run(self, most: int, report: Callable[[str], None]) -> Rival:
        """The winner. At most `most` rivals go beyond their first level."""
        first, task = self._found[0], self._start.task
        ceiling = (
            first.signature.energy + first.error - _NEGLIGIBLE * task.goal(first.signature.energy)
        )
        for found in self._found:
            contends = found.signature.energy - found.error < ceiling and not task.clock.expired
            if found is first or contends:
                self._rivals.append(Rival(self._start, found))
            else:
                self._beaten.append(found)
        alive = sorted(self._rivals, key=lambda rival: sum(rival.bounds))[:most]
        while True:
            ceiling = min(rival.bounds[1] for rival in alive)
            alive = [rival for rival in alive if rival.bounds[0] <= ceiling]
            for better, worse in itertools.combinations(sorted(alive, key=lambda r: r.error), 2):
                if worse in alive and same_minimum(better.signature, worse.signature, worse.error):
                    alive.remove(worse)
                    self._rivals.remove(worse)
            going = [rival for rival in alive if rival.going]
            if len(alive) == 1 or not going:
                return min(alive, key=lambda rival: rival.bounds[1])
            vaguest = max(going, key=lambda rival: rival.error)
            report(f"telling {len(alive)} minima apart, to {vaguest.error:.0e}")
            vaguest.advance()

    def leading(self) -> list[Stage]:
        """The levels of the rival that seems lowest, if there is one yet."""
        return min(self._rivals, key=lambda rival: sum(rival.bounds)).stages if self._rivals else []

    def minima(self) -> tuple[Minimum, ...]:
        """The records of all. One that was not refined keeps its distance from the lowest."""
        records = [rival.summary() for rival in self._rivals]
        if not records:
            return ()
        lowest, first = min(records, key=lambda record: record.energy), self._found[0]
        shift = max(lowest.energy - first.signature.energy, 0)
        for found in self._beaten:
            error = lowest.error_estimate + found.error + first.error
            momentum, count = found.space.angular_momentum(found.u), found.signature.vortices or 0
            records.append(Minimum(found.signature.energy + shift, count, error, momentum))
        return tuple(sorted(records, key=lambda record: record.energy))
