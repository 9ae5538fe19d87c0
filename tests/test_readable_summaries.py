"""What summaries and `help` say, and that every console can show it."""

import inspect
import io
import re
import sys
import textwrap

import matplotlib.pyplot as plt
import measured_states as states
import pytest
from ngsolve import x, y

import ngs_gpe as gpe

TOUCHES = "the cloud touches the wall"


def test_the_allowed_error_is_shown():
    state = gpe.ground_state(gpe.Problem(gpe.box((-9, 9)), x * x / 2 + 11.5), 1e-10)
    estimate, allowed = re.search(
        r"estimate +(\S+) \(tol = 1e-10 allows (\S+)\)", str(state)
    ).groups()
    assert float(estimate) <= float(allowed) == 1.2e-9


def test_a_mixture_shows_each_component():
    state = states.mixture()
    assert re.search(r"fractions +0.25, 0.75\n", str(state))
    potentials = re.search(r"chemical potentials \S+ +(\S+), (\S+)\n", str(state)).groups()
    assert list(map(float, potentials)) == pytest.approx([2, 0], abs=1e-4)
    assert re.search(r"fraction +0.25 of a mixture", str(state.components[0]))


@pytest.mark.parametrize("cells", ["tensor", "simplex"])
def test_a_trap_that_its_box_cuts_off_says_so(cells, tmp_path):
    problem = gpe.Problem(gpe.box((-3, 3), (-3, 3)), (x * x + y * y) / 2, 1000)
    state = gpe.ground_state(problem, 1e-4, options=gpe.Options(cells=cells))
    state.save(tmp_path / "cut.gpe")
    assert TOUCHES in str(state)
    assert TOUCHES in str(gpe.load(tmp_path / "cut.gpe"))


def test_a_cloud_that_falls_onto_a_curved_wall_says_so():
    assert TOUCHES in str(gpe.ground_state(gpe.Problem(gpe.disc(4), 5 * y), 1e-4))


@pytest.mark.parametrize("domain", ["tensor", "simplex", "curved"])
def test_a_negligible_tail_does_not_touch(domain):
    assert "wall" not in str(states.gaussian(domain, 2))


@pytest.mark.parametrize("cells", ["tensor", "simplex"])
@pytest.mark.parametrize(("beta", "halves"), [(0, (2, 3, 4, 5)), (1000, (12, 12.5, 13, 14))])
def test_the_wall_is_named_when_it_matters_at_the_tolerance(cells, beta, halves):
    def solve(half, tol):
        problem = gpe.Problem(gpe.box((-half, half)), x * x / 2, beta)
        return gpe.ground_state(problem, tol, options=gpe.Options(cells=cells))

    free, verdicts = solve(18, 1e-12).energy, set()
    for half in halves:
        cost = solve(half, 1e-12).energy - free
        for tol in (1e-3, 1e-6, 1e-9):
            state = solve(half, tol)
            verdicts.add(state.touches_wall)
            if state.touches_wall:
                assert cost > state.allowed_error / 2
            else:
                assert cost < 20 * state.allowed_error
    assert verdicts == {True, False}


@pytest.mark.parametrize("encoding", ["cp1252", "ascii"])
def test_summaries_print_on_any_console(encoding, monkeypatch):
    state, mixture = states.gaussian("tensor", 2), states.mixture()
    sweep = gpe.Sweep("omega", [0, 1], [state, None], [gpe.Failure(1, "β ≤ 0 in 雲", "")])
    paper = gpe.ground_state(states.gaussian("tensor", 1).problem, 1e-2, method="paper")
    console = io.TextIOWrapper(io.BytesIO(), encoding)
    monkeypatch.setattr(sys, "stdout", console)
    print(state, state.problem, mixture, mixture.problem, paper, sep="\n")
    print(state.column_density("x"), states.vortex("tensor").vortices(), sweep, sep="\n")
    console.seek(0)
    text = console.read()
    assert "State in 2D, beta = 0, omega = 0" in text
    assert "  energy E               1.5" in text
    assert "  chemical potential mu  1.5" in text
    assert r"failure at omega = 1: beta <= 0 in \u96f2" in text
    heading, row = str(sweep).split("\n")[:2]
    assert len(heading) == len(row)


def test_the_opening_example_of_the_help_runs(capsys):
    plt.switch_backend("agg")
    exec(textwrap.dedent("\n".join(re.findall(r"(?m)^    .*", gpe.__doc__))), {})
    plt.close("all")
    assert "State in 2D" in capsys.readouterr().out


def test_signatures_show_no_internals_of_numpy():
    public = [getattr(gpe, name) for name in gpe.__all__]
    classes = [thing for thing in public if inspect.isclass(thing)]
    functions = [thing for thing in public if inspect.isfunction(thing)]
    for owner in [*classes, type(gpe.tabulated([0, 1, 2, 3], [0, 1, 2, 3]))]:
        functions += [member for _, member in inspect.getmembers(owner, inspect.isfunction)]
    assert len(functions) > 50
    assert [f.__qualname__ for f in functions if "_typing" in str(inspect.signature(f))] == []


def test_a_problem_prints_few_digits():
    gas = gpe.Condensate(
        mass_u=163.93,
        scattering_length_bohr=94,
        atoms=4e4,
        trap_hz=(30, 90, 110),
        dipolar_length_bohr=130.8,
        lhy=True,
    )
    text = str(gas.problem())
    assert "Dipolar(strength=2426.86, axis=(0, 0, 1))" in text
    assert "PowerLaw(c=706.215, s=2.5)" in text
    mixture = gpe.Mixture(gpe.box((0, 1)), 0, [[1 / 3, 0], [0, 1]], fractions=[1 / 3, 2 / 3])
    assert not re.search(r"\d{7}", text + str(mixture))
