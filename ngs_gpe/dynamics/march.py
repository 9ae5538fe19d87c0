"""Move a function and its coarser companion through time, and start anew if they drift apart.

The companion has a poorer space and steps twice as long. So their distance exceeds the error of
the finer one, with all that an unstable flow has made of earlier errors.
"""

import math
from bisect import bisect_left
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..clock import Clock, OutOfTime
from ..fem.space import Space
from ..lazy import cached_property
from ..parallel.threads import watched
from ..records import StopReason
from .equation import Equation
from .on_elements import OnElements
from .on_grid import OnGrid
from .resolution import Held, Resolution, TooRough, source_of
from .start import InitialValue

# As shares of the accuracy of an attempt: the error of the companion's steps together; what it may
# miss of the function at any one time; and the error of bringing a snapshot to an hp space.
_STEPS, _SPACE, _HELD = 0.6, 0.15, 0.03
# An implicit step is solved to this share of the error that it is allowed.
_SOLVED = 0.02
# A new space leaves ripples, which implicit steps remove. In all, those steps may exceed what they
# are allowed by this many times the space's error, so that they need not follow those ripples.
_CREDIT = 3
# Across a jump of the drive, both runs may err alike, by this many times what a step's check shows.
_HIDDEN = 10
# A step aims at this share of the length that would just do.
_SAFETY = 0.85
# The first step, and the longest one under a drive, as shares of the duration.
_FIRST, _LONGEST = 0.01, 0.05
# A step below this share of the duration gets nowhere.
_SHORTEST = 1e-13
# No step is asked for a smaller error than the first, and no attempt for less than the second.
_ROUND_OFF, _BEST = 2e-14, 1e-13
_MOST_ATTEMPTS = 8
# The waves of a grid reach so many times beyond those that stand out from the start's own error:
# in the first attempt, and in later ones.
_STRETCH = 1.25, 2.0
# A run in too small a space ends once its error may be this large.
_MEANINGLESS = 0.3


@dataclass(frozen=True, eq=False)
class Course:
    """What is asked for.

    Attributes:
        start: As it was given.
        polished: Gives it with its ground states refined, which may take long.
    """

    equation: Equation
    start: InitialValue
    polished: Callable[[], InitialValue]
    times: np.ndarray
    tol: float
    max_dofs: int | None
    clock: Clock


class Moment(NamedTuple):
    """The function at one of the times.

    Attributes:
        shortfall: Why the `estimate` exceeds the tolerance, if it does.
    """

    time: float
    function: Held
    estimate: float
    steps: int
    shortfall: StopReason | None


class Bookmark(NamedTuple):
    """What it takes to go on from a time."""

    time: float
    fine: Held
    coarse: Held
    accuracy: float
    length: float
    estimate: float
    steps: int


class Halt(Exception):
    """The run cannot go on."""

    def __init__(self, reason: StopReason) -> None:
        self.reason = reason


class March:
    """The attempts at a `course`. `report` gets the time and the dofs after each step.

    Attributes:
        attempts: How often it has begun.
    """

    _resolution: Resolution
    _u: np.ndarray  # the fine function
    _v: np.ndarray  # the companion
    _credit: float

    def __init__(self, course: Course, report: Callable[["March"], None]) -> None:
        self._course, self._report, self._duration = course, report, float(course.times[-1])
        self._accuracy = max(min(course.tol, 0.01), _BEST)
        self._goal, self._failed_at = (1 - _HELD) * course.tol, -math.inf
        self._shortfall: StopReason | None = None
        self._least_reach = np.zeros(course.equation.model.dim)
        self.attempts = self.steps = 0
        self.time = self.estimate = 0.0

    def moments(self, done: int, bookmark: Bookmark | None) -> Iterator[Moment]:
        """Those of the times after the first `done`, each once it is within the tolerance."""
        times = self._course.times.tolist()
        # A flight has to return a snapshot, so that its beginning is not broken off.
        with self._in_time(self._course.equation.frame is None):
            if bookmark is None:
                self._begin()
            else:
                self._resume(bookmark)
        for place in range(done, len(times)):
            with self._in_time():
                while not all(map(self._reach, times[bisect_left(times, self.time) : place + 1])):
                    self._try_again()
            yield self.moment()

    def moment(self, halted: StopReason | None = None) -> Moment:
        """The present one."""
        function = self._held(self._u)
        estimate = self.estimate + function.misfit
        shortfall = None if estimate <= self._course.tol else self._cause()
        return Moment(self.time, function, estimate, self.steps, halted or shortfall)

    @property
    def ndof(self) -> int:
        """That of the present space."""
        return self._resolution.fine.space.ndof

    def bookmark(self, moment: Moment) -> Bookmark:
        """That of the latest `moment`."""
        coarse = self._held(self._resolution.lifted(self._v))
        numbers = self._accuracy, self._length, moment.estimate, self.steps
        return Bookmark(self.time, moment.function, coarse, *numbers)

    @contextmanager
    def _in_time(self, strict: bool = True) -> Iterator[None]:
        """Break off work that goes on well beyond the time allowed. The last step stays valid."""
        try:
            with watched(self._course.clock.check if strict else None):
                yield
        except OutOfTime:
            raise Halt(StopReason.MAX_SECONDS) from None

    @cached_property
    def _start(self) -> InitialValue:
        with watched(None):  # That solve keeps its own time.
            return self._course.polished()

    def _begin(self) -> None:
        start, self.attempts = self._start, self.attempts + 1
        self._enter(self._fitted(start), start, start)
        self.steps, self.time = 0, 0.0
        self._length, self.estimate = _FIRST * self._duration or 1.0, 0.0
        self._measure()

    def _resume(self, bookmark: Bookmark) -> None:
        self.time, fine, coarse, self._accuracy, self._length, self.estimate, self.steps = bookmark
        self.attempts, starts = 1, [self._carried(own.space, own.u) for own in (fine, coarse)]
        self._enter(self._fitted(starts[0]), *starts)

    def _fitted(self, start: InitialValue) -> Resolution:
        course, allowed = self._course, _SPACE * self._accuracy
        equation, stretch = course.equation, _STRETCH[self.attempts > 1]
        if equation.frame is not None or equation.is_smooth:
            try:
                return OnGrid.fitted(
                    equation, start, allowed, course.max_dofs, stretch, self._least_reach
                )
            except TooRough:
                pass
        return OnElements.fitted(equation, start, allowed, course.max_dofs, stretch)

    def _reach(self, end: float) -> bool:
        """Whether the run gets to `end` before another attempt is due."""
        while self.estimate <= self._goal or not self._can_do_better():
            if self.time == end:
                return True
            if self._course.clock.expired:
                raise Halt(StopReason.MAX_SECONDS)
            if self._resolution.limited and self.estimate > _MEANINGLESS:
                raise Halt(StopReason.MAX_DOFS)
            self._step(end)
            self._report(self)
        return False

    def _can_do_better(self) -> bool:
        """Whether a tighter attempt may help. If not, this one goes on as well as it can."""
        own, start = self._resolution, self._course.start
        if self._shortfall is None:
            rough = max(own.roughness, start.outside)
            if own.limited:
                self._shortfall = StopReason.MAX_DOFS
            elif rough > self._goal:
                self._shortfall = StopReason.ROUGH_START
            elif self._accuracy <= _BEST:
                self._shortfall = StopReason.ROUND_OFF
            elif self.attempts >= _MOST_ATTEMPTS or (
                self.attempts > 2 and self.time <= 1.05 * self._failed_at
            ):
                self._shortfall = self._cause()
        return self._shortfall is None

    def _cause(self) -> StopReason:
        rough = self._resolution.roughness
        return self._shortfall or (StopReason.ROUGH_START if rough else StopReason.STALLED)

    def _try_again(self) -> None:
        """Add missed waves, or tighten by what the error would have grown to at its pace."""
        waves = self._resolution.missed_waves(self._u, self.time, self._space_error())
        if waves is not None:
            self._least_reach = np.maximum(self._least_reach, waves)
        else:
            ahead = min(self._duration / self.time, 30) if self.time else 1
            excess = min(self.estimate / self._goal, 100)
            self._accuracy = max(self._accuracy / (3 * excess * ahead), _BEST)
            self._failed_at = self.time
        self._begin()

    def _step(self, end: float) -> None:
        """Try a step of the companion, checked by two of half the length, and two of the fine."""
        own, time = self._resolution, self.time
        if self._length < _SHORTEST * self._duration:
            raise Halt(StopReason.STALLED)
        count = max(math.ceil((end - time) / self._length - 1e-6), 1)
        length = (end - time) / count
        allowed = self._step_error(length)
        slack = max(_SOLVED * allowed, _ROUND_OFF)
        halves = own.coarse.twice(self._v, time, length, slack)
        v = None if halves is None else own.coarse.step(self._v, time, length, slack)
        error, credit = math.inf, 0.0
        if v is not None and halves is not None:
            error = own.coarse.norm(v - halves)
            credit = self._credit * own.coarse.removes(v - halves, time, length)
        factor = _SAFETY * ((allowed + credit / 4) / max(error, 1e-300)) ** (1 / own.coarse.order)
        passed = error <= allowed + credit / 2
        u = own.fine.twice(self._u, time, length, slack) if passed else None
        if u is None or v is None:
            self._length = length * min(max(factor, 0.25), _SAFETY, 1 / own.coarse.inertia)
        elif not self._adapt(u):
            self._u, self._v, self.steps = u, own.confined(v), self.steps + 2
            self.time = end if count == 1 else time + length
            self._credit -= max(error - allowed, 0)
            self._lengthen(length, min(factor, 4))
            self._measure()
            if self._course.equation.drives:
                self.estimate = max(self.estimate, _HIDDEN * min(error, allowed))

    def _step_error(self, length: float) -> float:
        """What a step is allowed. The steps need be no better than the space can be."""
        own = self._resolution
        total = max(_STEPS * self._accuracy, own.roughness, own.limited * self.estimate)
        return max(total * max(length / self._duration, own.coarse.least_share), _ROUND_OFF)

    def _lengthen(self, length: float, factor: float) -> None:
        """After a step that could have been `factor` times as long. It may have been cut short."""
        if factor >= self._resolution.coarse.inertia:
            self._length = max(self._length, length * factor)
        if self._course.equation.drives:
            self._length = min(self._length, _LONGEST * self._duration)

    def _adapt(self, u: np.ndarray) -> bool:
        """Move to a better space if the step that gave `u` needs one."""
        old, course, allowed = self._resolution, self._course, self._space_error()
        try:
            if old.limited or (new := old.improved(u, allowed)) is None:
                return False
            starts = [
                self._carried(old.fine.space, self._u),
                self._carried(old.coarse.space, self._v),
            ]
        except TooRough:
            held = [old.held(own, allowed / 10) for own in (self._u, old.lifted(self._v))]
            starts = [self._carried(own.space, own.u) for own in held]
            new = OnElements.fitted(course.equation, starts[0], allowed, course.max_dofs, 1.0)
            new.roughness = max(old.roughness, new.roughness)
        self._enter(new, *starts)
        return True

    def _carried(self, space: Space, u: np.ndarray) -> InitialValue:
        """A function of the present time, as the start for another space."""
        return InitialValue(source_of(space, u), space.bounds) if self.time else self._start

    def _enter(self, new: Resolution, fine: InitialValue, coarse: InitialValue) -> None:
        u = fine.unit(new.fine.take(fine.source), new.fine)
        v = coarse.unit(new.coarse.take(coarse.source), new.coarse)
        self._resolution, self._u, self._v = new, u, v
        self._credit = _CREDIT * self._space_error()

    def _space_error(self) -> float:
        return max(_SPACE * self._accuracy, 1.5 * self._resolution.roughness)

    def _measure(self) -> None:
        own = self._resolution
        with watched(None):  # A step that has been taken must have its estimate.
            distance = own.caution * own.fine.norm(self._u - own.lifted(self._v))
        self.estimate = max(self.estimate, distance + self._course.start.outside, own.roughness)

    def _held(self, u: np.ndarray) -> Held:
        return self._resolution.held(u, _HELD * max(self._course.tol, self.estimate))
