import csv
import signal
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor

import matplotlib.pyplot
import numpy as np
import pytest
from stored_states import trap

import ngs_gpe as gpe
from ngs_gpe.studies import jobs

LINE = gpe.Problem(gpe.box((-8, 8)), lambda x: x * x / 2)


@pytest.fixture
def solves(monkeypatch):
    """Lists each solve as (β, tol, initial), and first calls its entry in `solves.before`."""

    class Solves(list):
        def __init__(self):
            self.before = {}

    def spy(task, seed, initial, search, solve=jobs.solve_quietly):
        seen.append((task.problem.beta, task.tol, initial))
        seen.before.get(task.problem.beta, int)()
        return solve(task, seed, initial, search)

    seen = Solves()
    monkeypatch.setattr(jobs, "solve_quietly", spy)
    return seen


def fail():
    raise RuntimeError("<b>no luck</b>")


def test_states_come_in_the_order_given(capsys):
    result = gpe.sweep(LINE, beta=iter([10, 0, 5, 10]))
    assert isinstance(result, Sequence)
    assert [state.problem.beta for state in result] == [10, 0, 5, 10]
    assert result[1].energy == pytest.approx(0.5, abs=1e-8)
    assert result[2].energy == gpe.ground_state(LINE.replace(beta=5)).energy
    assert result[1:3].values == (0, 5)
    assert min(result[2].stability().eigenvalues) > -1e-3
    assert capsys.readouterr() == ("", "")


def test_table_plot_and_progress(tmp_path, capsys):
    result = gpe.sweep(trap(), 1e-3, omega=[0.75, 0], search=gpe.Search(effort=0.3), progress=True)
    assert "searching" in capsys.readouterr().err
    table = result.table()
    assert table["vortices"].tolist() == [1, 0]
    assert table["angular_momentum"] == pytest.approx([1, 0], abs=1e-3)
    figure = result.plot()
    for panel, name in zip(figure.axes, ("energy", "angular_momentum", "vortices"), strict=True):
        np.testing.assert_equal(panel.lines[0].get_data(), ([0, 0.75], table[name][::-1]))
        assert {line.get_linestyle() for line in panel.lines} == {"None"}
    matplotlib.pyplot.close(figure)
    result.export(tmp_path / "table.csv")
    with open(tmp_path / "table.csv") as stream:
        assert [float(row["energy"]) for row in csv.DictReader(stream)] == [
            s.energy for s in result
        ]
    assert f"{result[0].energy:.10f}" in repr(result)


@pytest.mark.parametrize(("omegas", "lucky"), [([0.7, 0.72, 0.75], 0.75), ([0.7, 0.72], 0.7)])
@pytest.mark.slow
def test_continuation_mends_a_search_that_misses(monkeypatch, omegas, lucky):
    flat, seen = gpe.ground_state(trap(), 1e-4), []

    def poor_search(task, seed, initial, search, solve=jobs.solve_quietly):
        seen.append((task.problem.omega, task.tol, initial is None))
        return solve(task, seed, initial or (None if task.problem.omega == lucky else flat), search)

    monkeypatch.setattr(jobs, "solve_quietly", poor_search)
    result = gpe.sweep(trap(), 1e-6, omega=omegas, search=gpe.Search(effort=0.3))
    assert result.table()["vortices"].tolist() == [1] * len(omegas)
    assert all(state.converged and state.tol == 1e-6 for state in result)
    # Only continuations that win are taken to the full tolerance.
    full = [omega for omega, tol, searched in seen if tol == 1e-6 and not searched]
    assert sorted(full) == [omega for omega in omegas if omega != lucky]


def test_a_failure_loses_no_other_point(solves, tmp_path):
    solves.before[2] = fail
    with pytest.warns(gpe.ConvergenceWarning, match="failures at beta = 2.*no luck"):
        result = gpe.sweep(LINE, beta=[1, 2, 3], folder=tmp_path)
    assert [state is None for state in result] == [False, True, False]
    assert {failure.value for failure in result.failures} == {2}
    assert "in fail" in result.failures[0].traceback
    assert np.isnan(result.table()["energy"]).tolist() == [False, True, False]
    assert "<b>no luck</b>" in repr(result)
    assert "&lt;b&gt;no luck" in result._repr_html_()

    solves.before.clear()
    solves.clear()
    assert all(gpe.sweep(LINE, beta=[1, 2, 3], folder=tmp_path))
    assert [beta for beta, _, _ in solves] == [2]


def test_unmet_tolerances_are_reported_once():
    with pytest.warns(gpe.ConvergenceWarning, match="not met at beta = 1, 2") as caught:
        result = gpe.sweep(LINE, 1e-13, beta=[1, 2], options=gpe.Options(max_levels=1))
    assert len(caught) == 1
    assert "max_levels" in repr(result)


def test_ctrl_c_within_a_solve_stops_the_sweep(solves, tmp_path):
    armed = []

    def potential(x):
        if armed and armed.pop():
            signal.raise_signal(signal.SIGINT)
        return x * x / 2

    problem = LINE.replace(potential=potential)
    solves.before[2] = lambda: armed.append(True)
    with pytest.warns(gpe.ConvergenceWarning, match="interrupted"):
        result = gpe.sweep(problem, beta=[1, 2, 3], folder=tmp_path)
    assert result.interrupted
    assert result[0].converged
    assert result[2] is None
    assert gpe.load(tmp_path / "beta=1.0.gpe").energy == result[0].energy


def test_a_solve_that_returns_interrupted_is_kept_and_finished_later(tmp_path, monkeypatch):
    def show(self, level):
        signal.raise_signal(signal.SIGINT)

    with monkeypatch.context() as patch, pytest.warns(gpe.ConvergenceWarning, match="interrupted"):
        patch.setattr("ngs_gpe.progress.Progress.show", show)
        result = gpe.sweep(LINE, 1e-12, beta=[1, 2], folder=tmp_path)
    assert (result[0].stop_reason, result[1]) == (gpe.StopReason.INTERRUPTED, None)
    assert all(state.converged for state in gpe.sweep(LINE, 1e-12, beta=[1, 2], folder=tmp_path))


def test_a_folder_resumes_and_tightens(solves, tmp_path):
    folder = tmp_path / "new" / "study"
    first = gpe.sweep(LINE, 1e-4, beta=[-1, -0.5], folder=folder)
    assert any(initial for _, _, initial in solves)
    solves.clear()
    again = gpe.sweep(LINE.replace(beta=7), 1e-3, beta=[-1, -0.5], folder=folder)
    assert not solves
    assert [state.energy for state in again] == [state.energy for state in first]
    (state,) = gpe.sweep(LINE, 1e-10, beta=[-1], folder=folder)
    assert state.error_estimate < 1e-10
    assert gpe.load(folder / "beta=-1.0.gpe").energy == state.energy


def test_the_folder_of_another_sweep_is_refused(tmp_path):
    gpe.sweep(LINE, 1e-4, beta=[1], folder=tmp_path)
    before = {file: file.read_bytes() for file in tmp_path.iterdir()}
    for problem, values, words in [
        (LINE.replace(potential=lambda x: x * x), {"beta": [5]}, "potential"),
        (LINE.replace(domain=gpe.box((-7, 8))), {"beta": [1]}, "domain"),
        (LINE, {"omega": [0]}, "parameter"),
    ]:
        with pytest.raises(ValueError, match=f"another sweep: its {words}"):
            gpe.sweep(problem, folder=tmp_path, **values)
    assert {file: file.read_bytes() for file in tmp_path.iterdir()} == before
    (tmp_path / "beta=2.0.gpe").write_text("mine")
    with pytest.raises(ValueError, match="not a state"):
        gpe.sweep(LINE, beta=[2], folder=tmp_path)
    with pytest.raises(NotADirectoryError):
        gpe.sweep(LINE, beta=[2], folder=tmp_path / "beta=2.0.gpe")


@pytest.mark.parametrize(
    ("settings", "error", "words"),
    [
        ({}, TypeError, "either"),
        ({"beta": [1], "omega": [0]}, TypeError, "either"),
        ({"beta": 1}, TypeError, "sequence"),
        ({"beta": []}, ValueError, "no values"),
        ({"beta": [1, np.nan]}, ValueError, "finite"),
        ({"omega": [0, 0.5]}, ValueError, "1D"),
        ({"beta": [1], "tol": 0}, ValueError, "tol"),
        ({"beta": [1], "executor": 4}, TypeError, "executor"),
        ({"beta": [1], "executor": ThreadPoolExecutor}, TypeError, "not the class"),
    ],
)
def test_bad_requests_fail_before_any_work(solves, tmp_path, settings, error, words):
    with pytest.raises(error, match=words):
        gpe.sweep(LINE, folder=tmp_path / "study", **settings)
    assert not solves
    assert not list(tmp_path.iterdir())


@pytest.mark.slow
def test_the_sweep_gives_the_lowest_branch():
    problem, tol = trap(100, domain=gpe.box((-8, 8), (-8, 8))), 1e-6
    result = gpe.sweep(problem, tol, omega=np.linspace(0, 0.8, 9))
    for state in result:
        alone = gpe.ground_state(state.problem, tol)
        assert state.energy <= alone.energy * (1 + tol)
    table = result.table()
    assert (np.diff(table["energy"]) <= tol * table["energy"][1:]).all()
    assert table["vortices"][0] == 0
    assert table["vortices"][-1] > 3
