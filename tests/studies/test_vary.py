"""Sweeps over any number of a problem, and over the argument of a function."""

import csv
import math
import multiprocessing
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import matplotlib.pyplot
import numpy as np
import pytest
from mixture_cases import COUPLING, Saturating, pair, single

import ngs_gpe as gpe
from ngs_gpe.studies import jobs
from ngs_gpe.studies.family import Family

THREE = pair(beta=np.eye(3), fractions=[0.5, 0.3, 0.2])
TWISTED = pair(coupling=[[0, 1 + 2j], [1 - 2j, 0]])
TERMS = single(gpe.Dipolar(1), gpe.PowerLaw(2, 2.5), dim=3)


def oscillator(frequency):
    half = 8 / math.sqrt(frequency)
    return gpe.Problem(gpe.box((-half, half)), lambda x: (frequency * x) ** 2 / 2)


def never(*arguments):
    raise AssertionError("nothing should be solved")


@pytest.mark.parametrize(
    ("problem", "path", "name", "expected"),
    [
        (pair(), "beta[0,1]", "beta", [[20, 0.75], [0.75, 15]]),
        (pair(), "beta[1][1]", "beta", [[20, 10], [10, 0.75]]),
        (pair(), "masses[1]", "masses", [1, 0.75]),
        (THREE, "fractions[0]", "fractions", [0.75, 0.15, 0.1]),
        (THREE.replace(fractions=[1, 0, 0]), "fractions[0]", "fractions", [0.75, 0.125, 0.125]),
        (pair(coupling=COUPLING), "coupling[1, 0]", "coupling", [[0.25, 0.75], [0.75, -0.25]]),
        (pair(coupling=COUPLING), "coupling[0,0]", "coupling", [[0.75, 0.5], [0.5, -0.25]]),
        (TWISTED, "coupling[0,1].imag", "coupling", [[0, 1 + 0.75j], [1 - 0.75j, 0]]),
        (TWISTED, "coupling[0,1].real", "coupling", [[0, 0.75 + 2j], [0.75 - 2j, 0]]),
        (pair(2), "omega", "omega", 0.75),
        (pair(potentials=0), "potentials[1]", "potentials", [0, 0.75]),
    ],
    ids=lambda item: item if isinstance(item, str) else "",
)
def test_a_path_changes_one_number(problem, path, name, expected):
    changed = Family(problem, None, None, {path: [0.75]}).at(0.75)
    np.testing.assert_allclose(getattr(changed, name), expected, rtol=1e-15)
    for other, value in problem.arguments.items():
        assert other == name or np.array_equal(getattr(changed, other), value)


@pytest.mark.parametrize(
    ("path", "expected"),
    [
        ("interactions[0].strength", (gpe.Dipolar(3), gpe.PowerLaw(2, 2.5))),
        ("interactions[0].axis[0]", (gpe.Dipolar(1, (3, 0, 1)), gpe.PowerLaw(2, 2.5))),
        ("interactions[1].s", (gpe.Dipolar(1), gpe.PowerLaw(2, 3))),
    ],
)
def test_a_path_reaches_into_a_term(path, expected):
    assert Family(TERMS, None, None, {path: [3]}).at(3).interactions == expected


def test_the_detuning_of_an_ideal_gas(tmp_path):
    problem, levels = pair(beta=np.zeros((2, 2)), coupling=[[0, 0.5], [0.5, 0]]), [-1, 0, 2]
    with ThreadPoolExecutor(1) as pool:
        result = gpe.sweep(problem, 1e-9, vary={"coupling[0][0]": levels}, executor=pool)
    table, gaps = result.table(), np.hypot(levels, 1)
    assert table["coupling[0,0]"].tolist() == levels
    assert table["energy"] == pytest.approx(0.5 + (levels - gaps) / 2, abs=1e-9)
    assert table["fraction_0"] == pytest.approx((1 - levels / gaps) / 2, abs=1e-4)
    assert "fraction 1" in repr(result)
    figure = result.plot()
    assert figure.axes[3].get_xlabel() == "coupling[0,0]"
    np.testing.assert_equal(figure.axes[3].lines[1].get_ydata(), table["fraction_1"])
    matplotlib.pyplot.close(figure)
    result.export(tmp_path / "table.csv")
    with open(tmp_path / "table.csv") as stream:
        assert [float(row["coupling[0,0]"]) for row in csv.DictReader(stream)] == levels


def test_a_folder_of_a_path_resumes_and_refuses_others(tmp_path, monkeypatch):
    first = gpe.sweep(pair(), 1e-5, vary={"fractions[0]": [0, 0.3]}, folder=tmp_path)
    names = sorted(file.name for file in tmp_path.iterdir())
    assert names == ["fractions_0=0.0.gpe", "fractions_0=0.3.gpe"]
    first[0].save(tmp_path / "tol=1e-5.gpe")
    monkeypatch.setattr(jobs, "run", never)
    again = gpe.sweep(
        pair(fractions=[0.1, 0.9]), 1e-5, vary={"fractions[0]": [0.3]}, folder=tmp_path
    )
    assert again[0].energy == first[1].energy
    assert again[0].problem.fractions == pytest.approx([0.3, 0.7])
    for problem, name, words in [
        (pair(masses=[1, 2]), "fractions[0]", "its masses"),
        (pair(beta=np.eye(2)), "fractions[0]", "its beta"),
        (pair(potentials=[np.abs, np.square]), "fractions[0]", "its potential"),
        (pair(), "fractions[1]", "its parameter"),
        (single(), "beta", "its parameter"),
    ]:
        with pytest.raises(ValueError, match=f"another sweep: {words}"):
            gpe.sweep(problem, vary={name: [0.5]}, folder=tmp_path)
    (tmp_path / names[0]).rename(tmp_path / "fractions_0=0.5.gpe")
    with pytest.raises(ValueError, match="another value"):
        gpe.sweep(pair(), vary={"fractions[0]": [0.5]}, folder=tmp_path)


def test_a_function_makes_each_problem(tmp_path, monkeypatch):
    name = "ω/../$x^$ <b>"
    result = gpe.sweep(oscillator, 1e-9, vary={name: [4, 1]}, folder=tmp_path)
    assert result.table()["energy"] == pytest.approx([2, 0.5], abs=2e-9)
    assert sorted(file.name for file in tmp_path.iterdir()) == ["x_b=1.0.gpe", "x_b=4.0.gpe"]
    assert "&lt;b&gt;" in result._repr_html_()
    figure = result.plot()
    figure.savefig(tmp_path / "plot.png", dpi=30)
    assert figure.axes[2].get_xlabel() == name
    matplotlib.pyplot.close(figure)
    monkeypatch.setattr(jobs, "run", never)
    assert gpe.sweep(oscillator, vary={name: [1]}, folder=tmp_path)[0].energy == result[1].energy
    with pytest.raises(ValueError, match="another sweep: its domain"):
        gpe.sweep(lambda f: oscillator(f * f), vary={name: [1]}, folder=tmp_path)


@pytest.mark.slow
def test_a_mixture_rotates():
    problem = pair(2, beta=np.full((2, 2), 20), coupling=[[0, 1], [1, 0]])
    result = gpe.sweep(problem, 1e-4, omega=[0, 0.75], search=gpe.Search(effort=0.3))
    assert result.table()["vortices"].tolist() == [0, 2]
    assert result.table()["angular_momentum"] == pytest.approx([0, 1], abs=1e-2)


@pytest.mark.slow
def test_other_processes_give_the_same_states():
    def own_term(c):
        return single(Saturating(c)).replace(domain=gpe.box((-4, 4), periodic=True))

    immiscible = pair(beta=[[20, 40], [40, 15]])
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        for problem, vary in ((pair(), {"beta[0,1]": [5, 40]}), (own_term, {"c": [1, 2]})):
            here, there = (gpe.sweep(problem, 1e-7, vary=vary, executor=e) for e in (None, pool))
            assert there.table()["energy"] == pytest.approx(here.table()["energy"], rel=1e-12)
        here, there = (gpe.ground_state(immiscible, 1e-7, executor=e) for e in (None, pool))
        assert there.energy == pytest.approx(here.energy, rel=1e-12)


@pytest.mark.parametrize(
    ("problem", "settings", "error", "words"),
    [
        (pair(), {"beta": [1]}, ValueError, "no real number"),
        (pair(), {"vary": {"beta[0]": [1]}}, ValueError, r"has beta\[0,0\], beta\[0,1\]"),
        (pair(), {"vary": {"beta[0,2]": [1]}}, ValueError, r"cannot vary beta\[0,2\]"),
        (pair(), {"vary": {"coupling[0,1]": [1]}}, ValueError, "the problem has .*fractions"),
        (pair(), {"vary": {"fractions[0]": [0.5, 1.5]}}, ValueError, "from 0 to 1"),
        (pair(), {"vary": {"masses[0]": [2, 0, 1]}}, ValueError, "positive"),
        (pair(), {"vary": {"domain.dim": [1]}}, ValueError, "pass a function"),
        (pair(), {"vary": {"../beta": [1]}}, ValueError, "is no path"),
        (pair(), {"vary": {"omega": [0], "masses[0]": [1]}}, ValueError, "one parameter"),
        (pair(), {"vary": "omega"}, TypeError, "vary must be like"),
        (pair(), {"vary": {"masses[0]": [1]}, "omega": [0]}, TypeError, "either"),
        (TWISTED, {"vary": {"coupling[0,1]": [1]}}, ValueError, r"\.real, .*\.imag"),
        (TWISTED, {"vary": {"coupling[0,0].imag": [1]}}, ValueError, "Hermitian"),
        (TERMS, {"vary": {"interactions[1].s": [2, 1]}}, ValueError, "exceed 1"),
        (single(Saturating(1)), {"vary": {"interactions[0].c": [2]}}, ValueError, "a function"),
        (oscillator, {"vary": {"energy": [1]}}, ValueError, "column"),
        (oscillator, {"vary": {"=1+1": [1]}}, ValueError, "begin with a letter"),
        (oscillator, {"vary": {"f": [1, 0]}}, ZeroDivisionError, "at f = 0"),
        (float, {"vary": {"f": [1]}}, TypeError, "must return a Problem"),
        (lambda d: single(dim=int(d)), {"vary": {"d": [1, 2]}}, ValueError, "one dimension"),
        (None, {"beta": [1]}, TypeError, "must be a Problem"),
    ],
    ids=range(21),
)
def test_bad_parameters_fail_before_any_work(problem, settings, error, words, tmp_path):
    with pytest.raises(error, match=words):
        gpe.sweep(problem, folder=tmp_path / "study", **settings)
    assert not list(tmp_path.iterdir())
