"""What commit a19a311 saved still loads and resumes, and its manual and lessons still run.

tests/data/released/make.py made the samples with that commit, and recorded what they hold.
"""

import json
import pickle
import shutil
from concurrent.futures import Executor
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest
from ngsolve import x, y, z
from stored_states import rewrite

import ngs_gpe as gpe

TOP = Path(__file__).parents[1]
DATA = TOP / "tests" / "data" / "released"
RECORDED = json.loads((DATA / "recorded.json").read_text(encoding="utf-8"))
PROGRAMS = [*sorted(DATA.glob("manual/*.txt")), *sorted(DATA.glob("lessons/*.txt"))]


def problem_named(name):
    square, bowl = gpe.box((-5, 5), (-5, 5)), (x * x + y * y) / 2
    arguments = {
        "line": (gpe.box((-6, 6)), x * x / 2, 20),
        "box": (square, bowl, 20),
        "disc": (gpe.disc(2), bowl, 20),
        "rotating": (square, bowl, 20, 0.75),
        "cube": (gpe.box(*[(-1, 1)] * 3), bowl + z * z / 2, 2),
    }
    return gpe.Problem(*arguments[name])


def unpickled(name):
    return pickle.loads((DATA / f"{name}.pickle").read_bytes())


def assert_values(values, record):
    np.testing.assert_allclose(values, np.array(record["values"]) @ [1, 1j], rtol=0, atol=1e-12)


def assert_holds(thing, record, where="the sample"):
    """Check that the public members of `thing` are as they were recorded."""
    if isinstance(record, dict):
        assert isinstance(thing, getattr(gpe, record["class"])), where
        for name, member in record["members"].items():
            assert_holds(getattr(thing, name), member, f"{where}.{name}")
        if "points" in record:
            assert_values(thing(record["points"]), record)
        if "states" in record:
            assert_holds(list(thing), record["states"], where)
    elif isinstance(record, list):
        for index, (item, entry) in enumerate(zip(thing, record, strict=True)):
            assert_holds(item, entry, f"{where}[{index}]")
    elif isinstance(record, float):
        assert thing == pytest.approx(record, rel=1e-11, abs=1e-13, nan_ok=True), where
    else:
        assert getattr(thing, "value", thing) == record, where


def never(*arguments):
    raise AssertionError("nothing should be solved")


class Idle(Executor):
    submit = never


@pytest.mark.parametrize("name", RECORDED["checkpoints"])
def test_a_checkpoint_loads_whole(name):
    assert_holds(gpe.load(DATA / f"checkpoint-{name}.gpe"), RECORDED["checkpoints"][name]["state"])


@pytest.mark.parametrize("name", ["box", "disc", "rotating", "cube", "paper"])
def test_an_unfinished_checkpoint_goes_on(name, tmp_path):
    record = RECORDED["checkpoints"][name]
    path = Path(shutil.copy(DATA / f"checkpoint-{name}.gpe", tmp_path))
    # A solve that started afresh could repeat all of the history but this.
    rewrite(path, lambda header, arrays: header["history"][-1].update(seconds=1e6))
    stored, seen = gpe.load(path), []
    problem, last = problem_named(record["problem"]), stored.history[-1]
    state = gpe.ground_state(
        problem, stored.tol, method=stored.method, checkpoint=path, callback=seen.append
    )
    assert state.converged
    assert not stored.converged
    # The paper's stop is no bound on the error.
    slack = 10 if name == "paper" else 1
    assert state.energy == pytest.approx(record["energy"], rel=slack * stored.tol)
    assert gpe.load(path).energy == state.energy
    if problem.dim > 1:
        assert len(state.vortices()) == record["vortices"]

    # A resumed solve may go over its last level again, and then adds to that level's work.
    assert state.history[: last.level] == stored.history[:-1]
    again = state.history[last.level]
    assert (again.ndof, again.elements) == (last.ndof, last.elements)
    assert again.steps >= last.steps
    assert again.seconds >= last.seconds == 1e6
    assert seen[0].history[-1].level >= last.level
    assert [level.level for level in state.history] == list(range(len(state.history)))
    assert len(state.history) > len(stored.history)
    assert state.minima == stored.minima


def test_a_finished_checkpoint_returns_at_once(tmp_path):
    path = shutil.copy(DATA / "checkpoint-finished.gpe", tmp_path)
    state = gpe.ground_state(problem_named("line"), 1e-5, checkpoint=path, callback=never)
    assert_holds(state, RECORDED["checkpoints"]["finished"]["state"])


def test_the_checkpoint_of_another_problem_is_refused(tmp_path):
    path = shutil.copy(DATA / "checkpoint-box.gpe", tmp_path)
    with pytest.raises(ValueError, match="beta"):
        gpe.ground_state(problem_named("box").replace(beta=21), checkpoint=path)


@pytest.mark.parametrize("parameter", ["omega", "beta"])
def test_a_finished_sweep_solves_nothing_again(parameter, tmp_path):
    record = RECORDED["sweeps"][parameter]
    folder = shutil.copytree(DATA / f"sweep-{parameter}", tmp_path / "sweep")
    values = {parameter: record["sweep"]["members"]["values"]}
    problem = problem_named(record["problem"])
    states = gpe.sweep(problem, 1e-3, folder=folder, executor=Idle(), **values)
    assert_holds(states, record["sweep"])


@pytest.mark.parametrize(("parameter", "value"), [("omega", 0.2), ("beta", 5)])
def test_a_sweep_takes_another_value(parameter, value, tmp_path):
    record = RECORDED["sweeps"][parameter]
    folder = shutil.copytree(DATA / f"sweep-{parameter}", tmp_path / "sweep")
    values = {parameter: [*record["sweep"]["members"]["values"], value]}
    problem = problem_named(record["problem"])
    *old, new = gpe.sweep(problem, 1e-3, folder=folder, **values)
    # The histories hold the seconds that each level took, which no second solve would repeat.
    assert_holds(old, record["sweep"]["states"])
    alone = gpe.ground_state(problem.replace(**{parameter: value}), 1e-4)
    assert new.energy == pytest.approx(alone.energy, rel=1e-3)


@pytest.mark.parametrize("name", RECORDED["pickles"])
def test_a_pickle_loads_whole(name):
    thing = unpickled(name)
    assert_holds(thing, RECORDED["pickles"][name])
    assert repr(thing)
    assert_holds(pickle.loads(pickle.dumps(thing)), RECORDED["pickles"][name])


@pytest.mark.parametrize("name", RECORDED["problems"])
def test_an_unpickled_problem_solves(name):
    problem = unpickled(f"problem-{name}")
    assert (problem.dim, problem.beta, problem.omega) == (2, 20, 0)
    assert repr(problem) == repr(problem.replace(beta=20))
    state = gpe.ground_state(problem, 1e-7)
    assert state.energy == pytest.approx(RECORDED["problems"][name], rel=1e-7)


@pytest.mark.parametrize("name", ["box", "disc"])
def test_an_unpickled_state_starts_a_solve_of_its_own_problem(name):
    stored = unpickled(f"state-{name}")
    state = gpe.ground_state(stored.problem, 1e-7, initial=stored)
    assert state.energy == pytest.approx(RECORDED["problems"][name], rel=1e-7)


def test_an_unpickled_sweep_has_its_table_and_problems():
    states = unpickled("sweep")
    assert list(states.table()["energy"]) == [state.energy for state in states]
    assert gpe.ground_state(states[0].problem).energy == pytest.approx(0.5, abs=1e-8)


def test_an_unpickled_condensate_is_as_a_new_one():
    gas, new = unpickled("condensate"), RECORDED["pickles"]["condensate"]["members"]
    assert gas == gpe.Condensate(**new)
    assert gas.problem().beta == gpe.Condensate(**new).problem().beta


def test_unpickled_settings_are_as_new_ones():
    options, search = unpickled("options"), unpickled("search")
    new = (
        gpe.Options(order=5, max_levels=30, theta=0.4, gamma=1e-2),
        gpe.Search(effort=0.3, rivals=2),
    )
    assert (options, search) == new
    assert hash((options, search)) == hash(new)
    state = gpe.ground_state(problem_named("rotating"), 1e-4, options=options, search=search)
    assert state.energy == pytest.approx(RECORDED["checkpoints"]["rotating"]["energy"], rel=1e-4)


def test_an_unpickled_space_evaluates_its_vector():
    (space, u), record = unpickled("space"), RECORDED["blocks"]
    assert_holds(space, record["space"])
    assert_values(space.evaluate(u, np.array(record["points"])), record)
    assert_values([space.grid_function(u)(space.mesh(*p)) for p in record["points"]], record)
    assert_holds(space.angular_momentum(u), record["angular_momentum"])
    everywhere = np.ones(len(space.orders), bool)
    finer, v = gpe.refine(space, u, h=everywhere, p=everywhere)
    assert_values(finer.evaluate(v, np.array(record["points"])), record)


@pytest.mark.parametrize("dim", [1, 2, 3])
def test_a_refined_space_keeps_its_ngsolve_function_through_a_pickle(dim):
    random, space = np.random.default_rng(0), gpe.HpSpace(gpe.box(*[(-1, 1)] * dim), 4)
    numbers = np.arange(len(space.orders))
    space, _ = gpe.refine(space, np.ones(space.ndof), h=numbers == 0, p=numbers % 2 == 1)
    u, points = random.standard_normal(space.ndof), random.uniform(-1, 1, (20, dim))
    copy = pickle.loads(pickle.dumps(space))
    values = copy.grid_function(u)(copy.mesh(*points.T)).ravel()
    np.testing.assert_allclose(values, space.evaluate(u, points), atol=1e-12)


def test_an_unpickled_energy_is_the_same():
    (energy, _, u), record = unpickled("energy-and-flow"), RECORDED["blocks"]
    assert_holds(energy(u), record["energy"])
    assert_holds(energy.parts(u), record["parts"])
    assert_holds(
        gpe.CompetitiveTrials(energy, u).compete().p.dofs, unpickled("trial").dofs.tolist()
    )


def test_an_unpickled_flow_takes_the_same_step():
    (energy, flow, u), record = unpickled("energy-and-flow"), RECORDED["blocks"]
    after, gain = flow.step(u)
    assert gain == pytest.approx(record["gain"], rel=1e-6)
    assert energy(after) == pytest.approx(record["energy_after_step"], rel=1e-6)


def test_functions_and_classes_are_found_by_their_released_names():
    assert unpickled("names") == {name: getattr(gpe, name) for name in RECORDED["names"]}


@pytest.mark.slow
@pytest.mark.parametrize("path", PROGRAMS, ids=lambda path: f"{path.parent.name}-{path.stem}")
def test_a_released_program_runs_unchanged(path, tmp_path, monkeypatch):
    shutil.copytree(TOP / "meshes", tmp_path / "meshes")
    (tmp_path / "lessons").mkdir()
    monkeypatch.chdir(tmp_path / "lessons" if path.parent.name == "lessons" else tmp_path)
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    plt.switch_backend("agg")
    names = {"__name__": "__main__"}
    for number, cell in enumerate(path.read_text(encoding="utf-8").split("# %%\n")[1:], 1):
        exec(compile(cell, f"{path.name}, cell {number}", "exec"), names)
        plt.close("all")
