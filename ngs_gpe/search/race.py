"""Refine rival minima side by side, until their error estimates tell them apart."""

import dataclasses
import itertools
import math
from collections.abc import Callable, Iterator

from ..adapt.fast import FastMethod, Known
from ..adapt.stage import Stage
from ..records import Minimum, StopReason
from .likeness import Signature, same_minimum
from .searcher import Found
from .start import Start

# Vortices shift as the space improves, so levels that must find them again lie close together.
_STRIDE = 100
# A minimum is not refined if it could at most lie this share of the tolerance below the lowest.
_NEGLIGIBLE = 0.25


class Rival:
    """One minimum, with its levels so far.

    Args:
        floor: What its exact energy is known to exceed.
    """

    def __init__(self, start: Start, found: Found, floor: float = -math.inf) -> None:
        self._vortices = found.signature.vortices or 0
        known = Known(floor=floor, vortices=bool(self._vortices))
        if self._vortices and math.isinf(found.error):
            known = known._replace(stride=_STRIDE)
        self._levels = iter(FastMethod(start.adaptation(True), *start.take(found), known))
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
            return math.inf, math.inf
        energy = stage.result.energy
        return energy - self.error, energy - self.going * stage.errors.discretisation / 3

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

    def __init__(self, found: list[Found]) -> None:
        self._found = found
        self._rivals: list[Rival] = []
        # The records of the others, with their energies counted from the lowest.
        self._beaten: list[Minimum] = []

    def run(self, start: Start, most: int, report: Callable[[str], None]) -> Rival:
        """The winner. At most `most` rivals go beyond their first level."""
        first, task = self._found[0], start.task
        lowest = first.signature.energy
        ceiling = lowest + first.error - _NEGLIGIBLE * task.goal(lowest)
        for found in self._found:
            energy, _, count, _ = found.signature
            if found is first or (energy - found.error < ceiling and not task.clock.expired):
                self._rivals.append(Rival(start, found))
            else:
                momentum, error = found.space.angular_momentum(found.u), found.error + first.error
                self._beaten.append(Minimum(energy - lowest, count or 0, error, momentum))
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

    def hand_over(self, winner: Rival, start: Start) -> Rival:
        """Take the `winner` to its end, and then move it to other cells."""
        *_, last = winner
        space, u, energy = last.result.space, last.result.u, last.result.energy
        floor = energy - winner.error if last.stop.converged else -math.inf
        moved = Rival(start, Found(space, u, winner.signature, winner.error), floor)
        for record in (rival.summary() for rival in self._rivals if rival is not winner):
            self._beaten.append(dataclasses.replace(record, energy=record.energy - energy))
        self._rivals = [moved]
        return moved

    def leading(self) -> list[Stage]:
        """The levels of the rival that seems lowest, if there is one yet."""
        return min(self._rivals, key=lambda rival: sum(rival.bounds)).stages if self._rivals else []

    def minima(self) -> tuple[Minimum, ...]:
        """The records of all. One that was not refined keeps its distance from the lowest."""
        records = [rival.summary() for rival in self._rivals]
        if records:
            lowest = min(records, key=lambda record: record.energy)
            for record in self._beaten:
                energy = lowest.energy + record.energy
                error = lowest.error_estimate + record.error_estimate
                records.append(dataclasses.replace(record, energy=energy, error_estimate=error))
        return tuple(sorted(records, key=lambda record: record.energy))
