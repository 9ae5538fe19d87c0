"""Share the cores between batches of elements.

The batches are too small for BLAS threads to pay, and those threads spin while they wait. So
during a solve BLAS runs on one thread, and as many Python threads as BLAS had take a batch each.
NGSolve's task manager is never started. Results do not depend on the number of threads.
"""

import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from typing import Any, TypeVar

import numpy as np
import scipy.linalg  # noqa: F401  Loads SciPy's own BLAS, so that it is found below.
from threadpoolctl import ThreadpoolController

from .locks import ProcessLock

Item = TypeVar("Item")
Result = TypeVar("Result")

# Temporary arrays of this many numbers stay in the processor's cache.
CACHE_SIZE = 100_000

# Beyond this many threads, they mostly wait for the interpreter lock.
_MOST_THREADS = 8


class _Team(threading.local):
    """The pool that the calling thread may hand batches to."""

    pool: ThreadPoolExecutor | None = None
    size: int = 1


_team = _Team()
_lock = ProcessLock()
_solves = 0
_limiter: Any = None


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


@contextmanager
def shared_cores(most: int = _MOST_THREADS) -> Iterator[None]:
    """Let `each` use the threads that BLAS may use, or at `most` so many, and hold BLAS to one.

    A solve that starts while another runs finds BLAS at one thread, and so stays serial.
    """
    global _solves, _limiter
    # Once it has freed a block this large, glibc keeps freed memory for the next temporary array
    # instead of returning it to the system. That saves a fifth of the time of a small solve.
    np.empty(30_000_000, np.uint8)
    with _lock:
        size = min([most, *(library["num_threads"] for library in _blas().info())])
        if not _solves:
            _limiter = _blas().limit(limits=1)
        _solves += 1
    before = _team.pool, _team.size
    try:
        if size == 1:  # A worker forked during a solve inherits its pool, but not the threads.
            _team.pool = None
        if size > 1 and _blas().lib_controllers:
            with ThreadPoolExecutor(size - 1) as _team.pool:
                _team.size = size
                yield
        else:
            yield
    finally:
        _team.pool, _team.size = before
        with _lock:
            _solves -= 1
            if not _solves:
                _limiter.restore_original_limits()


def each(
    function: Callable[[Item], Result], items: Iterable[Item], parallel: bool = True
) -> list[Result]:
    """`[function(item) for item in items]`, on several threads if a solve has lent them."""
    queue, pool = list(enumerate(items)), _team.pool
    if pool is None or not parallel or len(queue) < 2:
        return [function(item) for _, item in queue]
    results: list[Any] = [None] * len(queue)
    remaining = iter(queue)

    def drain() -> None:
        try:
            for place, item in remaining:
                results[place] = function(item)
        finally:
            queue.clear()  # After an error or Ctrl-C, the other threads stop too.

    helpers = [pool.submit(drain) for _ in range(min(_team.size, len(queue)) - 1)]
    _team.pool = None  # The pool is busy, so calls from within `function` run serially.
    try:
        drain()
    finally:
        _team.pool = pool
    for helper in helpers:
        helper.result()
    return results


def batches(count: int, size: float) -> list[slice]:
    """Cut range(count) into nearly equal slices of at most `size` items, but at least one."""
    pieces = -(-count // max(1, int(size)))
    return [slice(i * count // pieces, (i + 1) * count // pieces) for i in range(pieces)]
