"""The time that a solve has used, and may use."""

import math
import threading
import time
from collections.abc import Callable

# So many seconds lie between two signs of life.
PULSE = 0.4


class Clock:
    """Starts when it is made, and runs out after `seconds`.

    Attributes:
        pulse: Is called now and then, whenever the thread that made the clock looks at it.
    """

    def __init__(self, seconds: float | None = None) -> None:
        self._start, self.limit = time.perf_counter(), math.inf if seconds is None else seconds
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
