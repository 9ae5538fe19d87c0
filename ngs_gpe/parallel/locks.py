"""A lock that forked workers do not inherit."""

import contextlib
import os
import threading


class ProcessLock:
    """A re-entrant lock, of which each process has its own.

    A fork copies a plain lock, but not the thread that holds it and would release it.
    """

    def __init__(self) -> None:
        self._locks: dict[int, threading.RLock] = {}

    def acquire(self) -> None:
        """Wait for this process's lock."""
        self._locks.setdefault(os.getpid(), threading.RLock()).acquire()

    def release(self) -> None:
        """Let go of it."""
        # A thread that forked inside the block holds its parent's lock, not the child's.
        with contextlib.suppress(KeyError, RuntimeError):
            self._locks[os.getpid()].release()

    def __enter__(self) -> None:
        self.acquire()

    def __exit__(self, *error: object) -> None:
        self.release()
