"""Share the cores between batches of elements.

The batches are too small for BLAS threads to help, and those threads spin while they wait. So
during a solve BLAS runs on one thread, and as many Python threads as BLAS had take a batch each.
NGSolve's task manager is never started. Results do not depend on the number of threads.
"""

import os
import sys
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from typing import Any, TypeVar

import numpy as np
import scipy.linalg  # noqa: F401  Loads SciPy's own BLAS, so that it is found below.

from .forks import computing, let_forks_pass
from .locks import ProcessLock

Item = TypeVar("Item")
Result = TypeVar("Result")

# Temporary arrays of this many numbers stay in the processor's cache.
CACHE_SIZE = 100_000

# Beyond this many threads, they mostly wait for the interpreter lock.
_MOST_THREADS = 8
_VARIABLES = "OMP_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"


class _Team(threading.local):
    """The pool that the calling thread may hand batches to, and what is called between them."""

    pool: ThreadPoolExecutor | None = None
    size: int = 1
    watch: Callable[[], None] | None = None


_team = _Team()
_lock = ProcessLock()
_solves = 0
_limiter: Any = None


@cache
def _blas() -> Any:
    from threadpoolctl import ThreadpoolController  # Its import sets an environment variable.

    return ThreadpoolController().select(user_api="blas")


def _started_serial() -> bool:
    """Whether the environment holds BLAS to one thread, and nothing can have changed that since.

    That saves looking through all loaded libraries, which takes as long as a small solve.
    """
    limits = (os.environ.get(name) for name in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS"))
    return "threadpoolctl" not in sys.modules and all(limit == "1" for limit in limits)


def _allowed_threads() -> int:
    """As many as BLAS may use. Where none is found, as with Apple's, the environment tells."""
    if found := [library["num_threads"] for library in _blas().info()]:
        return min(found)
    affinity = getattr(os, "sched_getaffinity", None)
    cores = len(affinity(0)) if affinity else os.cpu_count() or 1
    # OpenMP's variable may list a number for each depth of nesting.
    settings = (os.environ.get(name, "").partition(",")[0].strip() for name in _VARIABLES)
    return min([cores, *(int(text) for text in settings if text.isdecimal() and int(text))])


@contextmanager
def shared_cores(most: int = _MOST_THREADS) -> Iterator[None]:
    """Let `each` use the threads that BLAS may use, or at `most` so many, and hold BLAS to one.

    A solve that starts while another runs stays serial.
    """
    global _solves, _limiter
    # Once it has freed a block this large, glibc keeps freed memory for the next temporary array
    # instead of returning it to the system. That saves a fifth of the time of a small solve.
    np.empty(30_000_000, np.uint8)
    with _lock:
        serial = bool(_solves) or _started_serial()
        size = 1 if serial else min(most, _allowed_threads())
        if not _solves:
            _limiter = None if serial else _blas().limit(limits=1)
        _solves += 1
    before = _team.pool, _team.size
    try:
        if size == 1:  # A worker forked during a solve inherits its pool, but not the threads.
            _team.pool = None
        if size > 1:
            with ThreadPoolExecutor(size - 1) as _team.pool, computing():
                _team.size = size
                yield
        else:
            with computing():
                yield
    finally:
        _team.pool, _team.size = before
        with _lock:
            _solves -= 1
            if not _solves and _limiter is not None:
                _limiter.restore_original_limits()


@contextmanager
def watched(watch: Callable[[], None] | None) -> Iterator[None]:
    """Let `each` call `watch` before every item, so that it can break off a long step."""
    before, _team.watch = _team.watch, watch
    try:
        yield
    finally:
        _team.watch = before


def heed_watch() -> None:
    """Let this thread's watch, if it has one, break off the present step; and forks pass."""
    let_forks_pass()
    if _team.watch is not None:
        _team.watch()


def each(
    function: Callable[[Item], Result], items: Iterable[Item], parallel: bool = True
) -> list[Result]:
    """`[function(item) for item in items]`, on several threads if a solve has lent them."""

    def call(item: Item) -> Result:
        heed_watch()
        return function(item)

    pool, items = _team.pool, list(items)
    if pool is None or not parallel or len(items) < 2:
        return [call(item) for item in items]
    queue, watch = list(enumerate(items)), _team.watch
    results: list[Any] = [None] * len(queue)
    remaining = iter(queue)

    def drain() -> None:
        try:
            with watched(watch), computing():
                for place, item in remaining:
                    results[place] = call(item)
        finally:
            queue.clear()  # After an error or Ctrl-C, the other threads stop too.

    helpers = [pool.submit(drain) for _ in range(min(_team.size, len(queue)) - 1)]
    _team.pool = None  # The pool is busy, so calls from within `function` run serially.
    try:
        drain()
    finally:
        _team.pool = pool
    with computing(False):
        for helper in helpers:
            helper.result()
    return results


def batches(count: int, size: float) -> list[slice]:
    """Cut range(count) into nearly equal slices of at most `size` items, but at least one."""
    pieces = -(-count // max(1, int(size)))
    pieces += pieces % 2 * (1 < pieces < count)  # Two threads then end together.
    return [slice(i * count // pieces, (i + 1) * count // pieces) for i in range(pieces)]
