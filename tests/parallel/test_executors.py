import multiprocessing
import os
import signal
import threading
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from pathlib import Path

import ngsolve as ng
import numpy as np
import pytest
from netgen.occ import unit_square
from stored_states import run_python

import ngs_gpe as gpe

SEARCH = gpe.Search(effort=0.3)
BOWL = gpe.Problem(gpe.disc(4), lambda x, y: (x * x + 1.1 * y * y) / 2, 20, 0.8)
LINE = gpe.Problem(gpe.box((-8, 8)), lambda x: x * x / 2)


@pytest.fixture(scope="module", params=["threads", "processes"])
def executor(request):
    spawn = multiprocessing.get_context("spawn")
    threads = request.param == "threads"
    with ThreadPoolExecutor(2) if threads else ProcessPoolExecutor(2, spawn) as pool:
        yield pool


@pytest.fixture(scope="module")
def serial():
    return gpe.sweep(BOWL, 1e-3, omega=[0, 0.8], search=SEARCH)


@pytest.fixture
def client():
    distributed = pytest.importorskip("distributed", reason="needs the extra 'cluster'")
    with (
        distributed.LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        ) as cluster,
        distributed.Client(cluster) as client,
    ):
        yield client


def assert_same(result, expected):
    assert not result.failures
    for name in ("energy", "ndof", "vortices"):
        np.testing.assert_allclose(result.table()[name], expected.table()[name], rtol=1e-12)


@pytest.mark.slow
def test_the_search_gives_the_serial_result(executor, serial, monkeypatch):
    sent, submit = [], executor.submit
    monkeypatch.setattr(executor, "submit", lambda *job: sent.append(job) or submit(*job))
    state = gpe.ground_state(BOWL, 1e-3, search=SEARCH, executor=executor)
    assert sent
    assert state.vortices()
    assert state.energy == pytest.approx(serial[1].energy, rel=1e-12)


def test_workers_search_on_the_same_space_for_any_settings(executor):
    settings = {"refine": "h", "options": gpe.Options(order=5), "search": SEARCH}
    here, there = (gpe.ground_state(BOWL, 1e-3, executor=e, **settings) for e in (None, executor))
    assert there.energy == pytest.approx(here.energy, rel=1e-12)


def test_a_sweep_gives_the_serial_result(executor, serial):
    assert_same(gpe.sweep(BOWL, 1e-3, omega=[0, 0.8], search=SEARCH, executor=executor), serial)


def test_a_potential_that_cannot_be_sent(executor):
    lock = threading.Lock()
    problem = LINE.replace(potential=lambda x: x * x * (lock is not None))
    with pytest.raises(TypeError, match="potential cannot be sent"):
        gpe.sweep(problem, beta=[1], executor=executor)
    assert gpe.sweep(problem, beta=[1])[0].converged


def test_a_potential_that_pickling_scrambles_is_refused():
    mesh = ng.Mesh(unit_square.GenerateMesh(maxh=0.4))
    for _ in range(2):
        mesh.SetRefinementFlags([number < 3 for number in range(mesh.ne)])
        mesh.Refine()
    potential = ng.GridFunction(ng.H1(mesh, order=4))
    potential.Set(ng.sin(9 * ng.x * ng.y))
    with ThreadPoolExecutor(1) as pool, pytest.raises(TypeError, match="changes its values"):
        gpe.sweep(gpe.Problem(mesh, potential), beta=[1], executor=pool)


def test_a_dead_executor_is_reported_and_keeps_finished_points(tmp_path):
    gpe.sweep(LINE, beta=[1], folder=tmp_path)
    (pool := ThreadPoolExecutor(1)).shutdown()
    with pytest.warns(gpe.ConvergenceWarning, match="failures at beta = 2.*shutdown"):
        result = gpe.sweep(LINE, beta=[1, 2], folder=tmp_path, executor=pool)
    assert (result[0].converged, result[1]) == (True, None)


FORKED = """
import multiprocessing, os, threading, threadpoolctl
from concurrent.futures import ProcessPoolExecutor
import ngs_gpe as gpe
from ngs_gpe.parallel import threads

def potential(x, y, parent=os.getpid()):
    if os.getpid() != parent:
        assert threading.active_count() == 1 and threads._team.pool is None
        assert all(pool["num_threads"] == 1 for pool in threadpoolctl.threadpool_info())
    return (x * x + y * y) / 2

problem = gpe.Problem(gpe.box((-5, 5), (-5, 5)), potential, 20, 0.8)
fork, settings = multiprocessing.get_context("fork"), {"search": gpe.Search(effort=0.3)}
with threadpoolctl.threadpool_limits(2):
    with ProcessPoolExecutor(2, fork) as pool:
        assert gpe.ground_state(problem, 1e-3, executor=pool, **settings).vortices()
    with ProcessPoolExecutor(2, fork) as pool:
        result = gpe.sweep(problem.replace(omega=0), 1e-3, beta=[1, 2], executor=pool)
        assert not result.failures, result.failures[0].traceback
"""


@pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="needs fork")
@pytest.mark.slow
def test_forked_workers_use_one_thread_each():
    run_python(FORKED)


@pytest.mark.slow
def test_dask_gives_the_serial_result_although_a_worker_is_killed(client, tmp_path):
    settings = {"omega": [0, 0.4, 0.7, 0.8], "search": SEARCH}
    expected = gpe.sweep(BOWL, 1e-6, **settings)
    assert_same(gpe.sweep(BOWL, 1e-6, executor=client.get_executor(), **settings), expected)
    alone = gpe.ground_state(BOWL, 1e-4, search=SEARCH)
    state = gpe.ground_state(BOWL, 1e-4, search=SEARCH, executor=client)
    assert state.energy == pytest.approx(alone.energy, rel=1e-12)

    workers, note = set(client.run(os.getpid).values()), str(tmp_path / "killed")

    def fatal(x, y, parent=os.getpid(), potential=BOWL.potential):  # noqa: B008
        if os.getpid() != parent and any(tmp_path.glob("omega=*")) and not os.path.exists(note):
            Path(note).write_text(str(os.getpid()))
            os.kill(os.getpid(), signal.SIGKILL)
        return potential(x, y)

    problem = BOWL.replace(potential=fatal)
    assert_same(gpe.sweep(problem, 1e-6, executor=client, folder=tmp_path, **settings), expected)
    assert int(Path(note).read_text()) in workers
