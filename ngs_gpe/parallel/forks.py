"""Hold a fork back until the threads of solves stand between two steps.

OpenBLAS takes a lock in every large product. A worker that is forked just then inherits the lock,
but not the thread that would release it, and hangs in its first product.
"""

import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

# A thread that reaches no pause in so many seconds is likely waiting itself, and holds no lock.
_PATIENCE = 5.0


class _Gate:
    """The threads that compute, and those that wait to fork. Each process has its own."""

    def __init__(self) -> None:
        self.reset()

    def reset(self) -> None:
        self.changed, self.busy, self.forking = threading.Condition(), set[int](), set[int]()

    def mark(self, busy: bool) -> None:
        me = threading.get_ident()
        with self.changed:
            self.busy.discard(me)
            self.changed.notify_all()
            if busy:
                self.changed.wait_for(lambda: not self.forking)
                self.busy.add(me)

    def close(self) -> None:
        with self.changed:
            self.forking.add(threading.get_ident())
            self.changed.notify_all()
            self.changed.wait_for(lambda: self.busy <= self.forking, _PATIENCE)

    def open(self) -> None:
        with self.changed:
            self.forking.discard(threading.get_ident())
            self.changed.notify_all()


_gate = _Gate()


@cache
def _register() -> None:
    if hasattr(os, "register_at_fork"):
        os.register_at_fork(
            before=_gate.close, after_in_parent=_gate.open, after_in_child=_gate.reset
        )


@contextmanager
def computing(busy: bool = True) -> Iterator[None]:
    """Count this thread as one that a fork waits for, or unless `busy` as one that is idle."""
    _register()
    before = threading.get_ident() in _gate.busy
    _gate.mark(busy)
    try:
        yield
    finally:
        _gate.mark(before)


def let_forks_pass() -> None:
    """Wait here while another thread forks."""
    if _gate.forking and threading.get_ident() in _gate.busy:
        _gate.mark(True)
