"""The time that a solve has used, and may use."""

import math
import threading
import time
from collections.abc import Callable

# So many seconds lie between two signs of life.
PULSE = 0.4
# Once the time is up, the present level gets this share of it and so many seconds to be estimated.
_GRACE_SHARE, _GRACE_SECONDS = 0.15, 2.0


class OutOfTime(Exception):
    """Breaks off a long step."""


class Clock:
    """Starts when it is made, and runs out after `seconds`.

    Attributes:
        deadline: When even a step that has begun is broken off; never, if the clock is `patient`.
        pulse: Is called now and then, whenever the thread that made the clock looks at it.
    """

    def __init__(self, seconds: float | None = None, patient: bool = False) -> None:
        self._start, self.limit = time.perf_counter(), math.inf if seconds is None else seconds
        self.deadline = math.inf if patient else (1 + _GRACE_SHARE) * self.limit + _GRACE_SECONDS
        self.pulse: Callable[[], None] | None = None
        self._thread, self._next_pulse = threading.get_ident(), PULSE

    @property
    def elapsed(self) -> float:
        """Seconds since the start."""
        return time.perf_counter() - self._start

    @property
    def left(self) -> float:
        """Seconds until the limit."""
        return self.limit - self.elapsed

    @property
    def expired(self) -> bool:
        """Whether the time is up."""
        elapsed = self.elapsed
        if self.pulse and elapsed > self._next_pulse and threading.get_ident() == self._thread:
            self._next_pulse = elapsed + PULSE
            self.pulse()
        return elapsed >= self.limit

    def check(self) -> None:
        """Raise `OutOfTime` beyond the deadline."""
        if self.expired and self.elapsed > self.deadline:
            raise OutOfTime
