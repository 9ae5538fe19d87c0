import multiprocessing
import os
import subprocess
import sys
import threading

import pytest
from threadpoolctl import ThreadpoolController

from ngs_gpe.parallel import threads


@pytest.fixture
def no_blas(monkeypatch):
    """As with Apple's Accelerate, on a machine that lends four cores."""
    monkeypatch.setattr(threads, "_blas", lambda: ThreadpoolController().select(user_api="none"))
    monkeypatch.setattr(os, "sched_getaffinity", lambda pid: {0, 1, 2, 3}, raising=False)
    for name in ("OMP_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"):
        monkeypatch.delenv(name, raising=False)


def assert_threads(count):
    meeting = threading.Barrier(count, timeout=60)

    def work(item):
        meeting.wait()
        return threading.get_ident()

    assert len(set(threads.each(work, range(12 * count)))) == count


@pytest.mark.parametrize(
    ("settings", "count"),
    [
        ({}, 4),
        ({"OMP_NUM_THREADS": "1"}, 1),
        ({"OMP_NUM_THREADS": "3,1"}, 3),
        ({"OMP_NUM_THREADS": "64"}, 4),
        ({"OMP_NUM_THREADS": "3", "VECLIB_MAXIMUM_THREADS": "2"}, 2),
        ({"OMP_NUM_THREADS": "many", "VECLIB_MAXIMUM_THREADS": "0"}, 4),
    ],
)
def test_threads_where_no_blas_is_found(no_blas, monkeypatch, settings, count):
    for name, value in settings.items():
        monkeypatch.setenv(name, value)
    with threads.shared_cores():
        assert_threads(count)
        with threads.shared_cores():
            assert_threads(1)


def test_threads_on_a_system_that_tells_no_affinity(no_blas, monkeypatch):
    monkeypatch.delattr(os, "sched_getaffinity")
    monkeypatch.setattr(os, "cpu_count", lambda: 3)
    with threads.shared_cores():
        assert_threads(3)


def test_the_watch_reaches_into_every_thread(no_blas):
    meeting, watchers = threading.Barrier(4, timeout=60), []

    def work(item):
        meeting.wait()
        threads.heed_watch()

    with threads.shared_cores(), threads.watched(lambda: watchers.append(threading.get_ident())):
        threads.each(work, range(4))
    threads.heed_watch()
    assert len(watchers) == 8 and len(set(watchers)) == 4


FORKS = """
import multiprocessing, threading, time, threadpoolctl, warnings
import ngs_gpe as gpe
warnings.simplefilter("ignore", DeprecationWarning)

problem = gpe.Problem(gpe.disc(4), lambda x, y: (x * x + y * y) / 2, 50)

def solve(tol):
    assert gpe.ground_state(problem, tol).converged

def solve_on():
    while not done.is_set():
        solve(1e-9)

done, workers = threading.Event(), []
threadpoolctl.threadpool_limits(2)
solve(1e-2)
thread = threading.Thread(target=solve_on)
thread.start()
try:
    for number in range(12):
        time.sleep(0.013 * number)
        workers.append(multiprocessing.get_context("fork").Process(target=solve, args=(1e-3,)))
        workers[-1].start()
    assert thread.is_alive()
finally:
    done.set()
    thread.join()
    deadline = time.monotonic() + 90
    for worker in workers:
        worker.join(max(deadline - time.monotonic(), 0))
    codes = [worker.exitcode for worker in workers]
    for worker in workers:
        worker.kill()
assert codes == [0] * 12, codes
"""


@pytest.mark.slow
@pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="needs fork")
def test_workers_forked_while_another_thread_solves_do_not_hang():
    subprocess.run([sys.executable, "-c", FORKS], check=True, timeout=300)


def test_a_solve_leaves_the_start_method_of_processes_open():
    script = (
        "import multiprocessing, ngs_gpe as gpe\n"
        "gpe.ground_state(gpe.Problem(gpe.box((0, 1))), progress=True)\n"
        "multiprocessing.set_start_method('spawn')"
    )
    subprocess.run([sys.executable, "-c", script], check=True, capture_output=True)
