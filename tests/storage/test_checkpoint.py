import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import ngsolve as ng
import numpy as np
import pytest
from netgen import occ
from ngsolve import x, y
from stored_states import SQUARE, rewrite, trap, untimed

import ngs_gpe as gpe


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run.gpe"


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    path = tmp_path_factory.mktemp("finished") / "run.gpe"
    return path, gpe.ground_state(trap(), 1e-4, checkpoint=path)


def ctrl_c_at(level):
    def callback(state):
        if state.history[-1].level == level:
            signal.raise_signal(signal.SIGINT)

    return callback


def never(state):
    raise AssertionError("no level should be computed")


def assert_sane(history):
    assert [level.level for level in history] == list(range(len(history)))
    assert (np.diff([level.ndof for level in history]) > 0).all()
    assert (np.diff([level.seconds for level in history]) > 0).all()


def test_ctrl_c_keeps_the_state_and_the_same_call_goes_on(path):
    with pytest.warns(gpe.ConvergenceWarning, match="interrupted"):
        first = gpe.ground_state(trap(), 1e-10, checkpoint=path, callback=ctrl_c_at(0))
    assert gpe.load(path).energy == first.energy
    state = gpe.ground_state(trap(), 1e-10, checkpoint=path)
    assert state.converged
    assert state.energy == pytest.approx(gpe.ground_state(trap(), 1e-10).energy, rel=1e-10)
    assert state.history[0].ndof == first.ndof
    assert_sane(state.history)


def test_the_papers_method_resumes_as_if_it_had_not_stopped(path):
    problem = gpe.Problem(gpe.box((-6, 6)), x * x / 2, 20)
    settings = {"method": "paper", "checkpoint": path}
    with pytest.warns(gpe.ConvergenceWarning):
        gpe.ground_state(problem, 1e-7, callback=ctrl_c_at(2), **settings)
    state = gpe.ground_state(problem, 1e-7, **settings)
    whole = gpe.ground_state(problem, 1e-7, method="paper")
    assert len(whole.history) > 5
    assert [level.ndof for level in state.history] == [level.ndof for level in whole.history]
    assert state.energy == pytest.approx(whole.energy, rel=1e-12)


@pytest.mark.parametrize("method", ["fast", "paper"])
def test_a_larger_max_dofs_goes_on(path, method):
    settings, limit = {"method": method, "checkpoint": path}, {"fast": 1500, "paper": 400}[method]
    with pytest.warns(gpe.ConvergenceWarning, match="max_dofs"):
        first, again, state = (
            gpe.ground_state(trap(), 1e-13, max_dofs=n * limit, **settings) for n in (1, 1, 2)
        )
    assert first.ndof <= again.ndof <= limit < state.ndof
    assert state.energy < first.energy
    assert_sane(again.history)
    assert_sane(state.history)


def test_a_finished_checkpoint_returns_at_once(finished):
    path, first = finished
    problem = gpe.Problem(SQUARE, lambda x, y: 0.5 * np.hypot(x, y) ** 2, 20)
    state = gpe.ground_state(problem, 1e-3, checkpoint=path, callback=never)
    assert (state.energy, state.history, state.problem) == (first.energy, first.history, problem)


@pytest.mark.parametrize("replayable", [True, False])
def test_a_tighter_tolerance_follows_a_curved_wall(path, replayable):
    problem, settings = gpe.Problem(gpe.disc(1)), {"refine": "h", "options": gpe.Options(order=4)}
    first = gpe.ground_state(problem, 1e-6, checkpoint=path, **settings)
    assert first.space.triangulation.lineage
    if not replayable:
        rewrite(path, lambda header, arrays: arrays["lineage_marks"].fill(0))
    state = gpe.ground_state(problem, 1e-8, checkpoint=path, **settings)
    assert state.energy == pytest.approx(2.404825557695773**2 / 2, rel=1e-8)
    assert (state.history[0] == first.history[0]) == replayable
    assert gpe.load(path).energy == state.energy


def test_a_search_resumes_on_its_branch_unless_it_was_cut_short(path):
    problem, search = trap(20, 0.75), gpe.Search(effort=0.3)
    with pytest.warns(gpe.ConvergenceWarning, match="max_seconds"):
        hurried = gpe.ground_state(problem, 1e-3, max_seconds=1e-6, checkpoint=path, search=search)
    assert not hurried.vortices()
    first = gpe.ground_state(problem, 1e-3, checkpoint=path, search=search)
    assert first.minima
    state = gpe.ground_state(problem, 1e-7, checkpoint=path, search=search)
    assert len(state.vortices()) == len(first.vortices()) == 1
    assert state.minima == first.minima
    assert state.converged


BUMP = 1e-3 * ng.exp(-100 * ((x - 1) ** 2 + y * y))


@pytest.mark.parametrize(
    ("changes", "settings", "words"),
    [
        ({"beta": 20.0001}, {}, "beta is 20.0, not 20.0001"),
        ({"omega": 0.1}, {}, "omega"),
        ({"potential": (x * x + y * y) / 2 + 1e-7}, {}, "potential"),
        ({"potential": (x * x + y * y) / 2 + BUMP}, {}, "potential"),
        ({"domain": gpe.box((-6, 6), (-6, 6.00001))}, {}, "domain"),
        ({"domain": gpe.disc(6)}, {}, "domain"),
        ({"domain": gpe.box((-6, 6))}, {}, "dim"),
        ({}, {"method": "paper"}, "method"),
        ({}, {"refine": "p"}, "refine"),
        ({}, {"seed": 1}, "seed"),
        ({}, {"search": gpe.Search(effort=2)}, "effort"),
        ({}, {"initial": x}, "initial guess"),
    ],
)
def test_another_problem_is_refused(finished, changes, settings, words):
    path, before = finished[0], finished[0].read_bytes()
    with pytest.raises(ValueError, match=f"checkpoint of another problem: .*{words}"):
        gpe.ground_state(trap().replace(**changes), checkpoint=path, callback=never, **settings)
    assert path.read_bytes() == before


def test_another_mesh_of_the_domain_is_accepted(finished):
    problem = trap(domain=occ.MoveTo(-6, -6).Rectangle(12, 12).Face())
    state = gpe.ground_state(problem, 1e-4, checkpoint=finished[0], callback=never)
    assert state.energy == finished[1].energy


def test_each_initial_guess_has_its_own_checkpoint(path, finished):
    bell = ng.exp(-(x * x + y * y) / 4)
    problem = trap(omega=0.75)
    state = gpe.ground_state(problem, 1e-3, initial=(x + 1j * y) * bell, checkpoint=path)
    for same in (2j * (x + 1j * y) * bell, state):
        gpe.ground_state(problem, 1e-3, initial=same, checkpoint=path, callback=never)
    for other in (None, (x - 1j * y) * bell, finished[1]):
        with pytest.raises(ValueError, match="initial guess"):
            gpe.ground_state(problem, 1e-3, initial=other, checkpoint=path)


def test_other_files_are_left_alone(path, finished):
    finished[1].save(path)
    for data, words in [
        (path.read_bytes(), "not a checkpoint"),
        (b"my thesis", "not a state"),
        (finished[0].read_bytes()[:-100], "truncated"),
    ]:
        path.write_bytes(data)
        with pytest.raises(ValueError, match=words):
            gpe.ground_state(trap(), checkpoint=path, callback=never)
        assert path.read_bytes() == data


def test_a_bad_path_is_refused_before_the_solve(tmp_path):
    for path in (tmp_path, tmp_path / "missing" / "run.gpe", tmp_path / ("n" * 300)):
        with pytest.raises(OSError, match=tmp_path.name):
            gpe.ground_state(trap(), checkpoint=path, callback=never)


def test_a_full_disk_does_not_end_the_solve(path, monkeypatch):
    def fail(*arguments):
        raise OSError("disk full")

    def fill_disk(state):
        monkeypatch.setattr(os, "fsync", fail)

    with pytest.warns(RuntimeWarning, match="could not be saved: disk full"):
        state = gpe.ground_state(trap(), 1e-10, checkpoint=path, callback=fill_disk)
    assert state.converged
    assert untimed(gpe.load(path).history) == untimed(state.history[:1])


KILLED = """
import os, sys, time, ngs_gpe as gpe
from stored_states import trap

def slow_disk(descriptor, fsync=os.fsync):
    time.sleep(0.02)
    fsync(descriptor)

os.fsync = slow_disk
print(flush=True)
gpe.ground_state(trap(domain=gpe.disc(4)), 1e-7, method=sys.argv[2], checkpoint=sys.argv[1])
print(flush=True)
"""


@pytest.mark.slow
@pytest.mark.parametrize("method", ["fast", "paper"])
def test_sigkill_at_ten_moments(tmp_path, method):
    def run(path, seconds):
        command = [sys.executable, "-c", KILLED, path, method]
        with subprocess.Popen(
            command, stdout=subprocess.PIPE, cwd=Path(__file__).parents[1]
        ) as child:
            child.stdout.readline()
            start = time.monotonic()
            child.stdout.readline() if seconds is None else time.sleep(seconds)
            child.kill()
            return time.monotonic() - start

    duration = run(tmp_path / "whole.gpe", None)
    whole, found = gpe.load(tmp_path / "whole.gpe"), set()
    assert whole.converged
    for moment in range(10):
        path = tmp_path / f"{moment}.gpe"
        run(path, duration * moment / 10)
        found.add(gpe.load(path).stop_reason if path.exists() else None)
        state = gpe.ground_state(trap(domain=gpe.disc(4)), 1e-7, method=method, checkpoint=path)
        assert state.converged
        assert state.energy == pytest.approx(whole.energy, rel=1e-7)
    assert {None, gpe.StopReason.RUNNING} <= found
