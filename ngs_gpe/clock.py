"""The time that a solve has used, and may use."""

import math
import time


class Clock:
    """Starts when it is made, and runs out after `seconds`."""

    def __init__(self, seconds: float | None = None) -> None:
        self._start, self._limit = time.perf_counter(), math.inf if seconds is None else seconds

    @property
    def elapsed(self) -> float:
        """Seconds since the start."""
        return time.perf_counter() - self._start

    @property
    def left(self) -> float:
        """Seconds until the limit."""
        return self._limit - self.elapsed

    @property
    def expired(self) -> bool:
        """Whether the time is up."""
        return self.left <= 0
