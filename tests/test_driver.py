import dataclasses
import subprocess
import sys

import ngsolve as ng
import numpy as np
import pytest
from cases import SPECTRAL, TRAP, allowed, confirm, l_shape, square
from netgen import occ
from ngsolve import x, y
from threadpoolctl import threadpool_info, threadpool_limits

import ngs_gpe as gpe

HARMONIC = gpe.examples.get("harmonic")


def test_solving_twice_changes_nothing():
    mesh = ng.Mesh(occ.OCCGeometry(l_shape(), dim=2).GenerateMesh(maxh=0.7))
    points, count = mesh.ngmesh.Coordinates().copy(), mesh.ne
    problem, where = gpe.Problem(mesh, TRAP, 5), np.array([[-0.3, 0.4], [0.01, 0.02]])
    levels = []
    first = gpe.ground_state(problem, 1e-7, callback=lambda s: levels.append((s, s.u, s(where))))
    second = gpe.ground_state(problem, 1e-7)
    assert first.energy == second.energy
    assert np.array_equal(first.coefficients, second.coefficients)
    assert first.mesh.ne > count == mesh.ne == problem.domain.mesh().ne
    assert np.array_equal(mesh.ngmesh.Coordinates(), points)
    assert [state.ndof for state, _, _ in levels] == [level.ndof for level in first.history]
    for state, u, values in levels:
        assert np.array_equal(state(where), values)
        assert u(state.mesh(*where.T)).ravel() == pytest.approx(values)
        confirm(state)


def test_result_does_not_depend_on_the_threads():
    before = [library["num_threads"] for library in threadpool_info()]
    problem = gpe.examples.get("lattice")
    with threadpool_limits(1):
        serial = gpe.ground_state(problem, 1e-4)
    with threadpool_limits(2):
        assert np.array_equal(gpe.ground_state(problem, 1e-4).coefficients, serial.coefficients)
    assert [library["num_threads"] for library in threadpool_info()] == before


def test_problem_and_state_are_immutable():
    state = gpe.ground_state(HARMONIC, 1e-4)
    for thing, name in ((HARMONIC, "beta"), (state, "energy")):
        with pytest.raises(dataclasses.FrozenInstanceError):
            setattr(thing, name, 1)
    with pytest.raises(ValueError, match="read-only"):
        state.orders[0] = 1
    assert (HARMONIC.replace(beta=3).beta, HARMONIC.beta) == (3, 1000)


def test_values_of_a_state():
    state = gpe.ground_state(gpe.Problem(square(7), lambda x, y: (x * x + y * y) / 2), 1e-12)
    points = np.array([[0, 0], [1, -0.5], [7, 0], [9, 0], [np.inf, 1]])
    exact = np.exp(-(points**2).sum(axis=1) / 2) / np.sqrt(np.pi)
    assert state(points) == pytest.approx(exact, abs=1e-6)
    assert state(points).dtype == complex
    assert (state(points)[3:] == 0).all()
    assert state(np.empty((0, 2))).shape == (0,)
    assert state.chemical_potential == pytest.approx(1, abs=1e-11)
    with pytest.raises(ValueError, match=r"\(n, 2\)"):
        state(np.zeros((4, 3)))


@pytest.mark.parametrize("method", ["fast", "paper"])
@pytest.mark.parametrize(
    ("limit", "reason"),
    [
        ({"max_dofs": 3000}, "max_dofs"),
        ({"max_dofs": 300}, "max_dofs"),
        ({"max_seconds": 1e-3}, "max_seconds"),
        ({"options": gpe.Options(max_levels=1)}, "max_levels"),
    ],
)
def test_limits_end_with_the_best_state(method, limit, reason):
    with pytest.warns(gpe.ConvergenceWarning, match=reason):
        state = gpe.ground_state(HARMONIC, 1e-12, method=method, **limit)
    assert not state.converged
    assert state.stop_reason.value == reason
    assert state.ndof <= limit.get("max_dofs", np.inf)
    assert state.energy == min(level.energy for level in state.history) > SPECTRAL["harmonic"]
    confirm(state)


@pytest.mark.parametrize("method", ["fast", "paper"])
def test_a_tolerance_below_round_off_ends_by_itself(method):
    with pytest.warns(gpe.ConvergenceWarning, match="round-off"):
        state = gpe.ground_state(gpe.Problem(square(1)), 1e-20, method=method)
    assert not state.converged
    assert state.stop_reason is gpe.StopReason.ROUND_OFF
    assert abs(state.energy - np.pi**2 / 4) < 1e-12


def test_orders_alone_cannot_resolve_a_corner():
    with pytest.warns(gpe.ConvergenceWarning, match="orders are at their limit"):
        state = gpe.ground_state(gpe.Problem(l_shape()), 1e-8, refine="p")
    assert state.stop_reason is gpe.StopReason.MAX_ORDER


@pytest.mark.parametrize("signal", [KeyboardInterrupt, StopIteration])
def test_an_interrupt_keeps_the_latest_state(signal):
    def stop(state):
        raise signal

    with pytest.warns(gpe.ConvergenceWarning, match="interrupted"):
        state = gpe.ground_state(HARMONIC, 1e-11, callback=stop)
    assert state.stop_reason is gpe.StopReason.INTERRUPTED
    assert 0 < state.energy - SPECTRAL["harmonic"] < 1e-3


def test_an_interrupt_during_the_search_keeps_its_best_state(monkeypatch):
    def say(self, text):
        raise KeyboardInterrupt

    monkeypatch.setattr("ngs_gpe.progress.Progress.say", say)
    with pytest.warns(gpe.ConvergenceWarning, match="interrupted"):
        state = gpe.ground_state(gpe.examples.get("rotating-0.75"))
    assert 3.381 < state.energy < 3.4
    confirm(state)


def test_a_state_from_another_domain_and_parameter_is_a_start():
    other = gpe.ground_state(gpe.Problem(gpe.disc(4), TRAP, 50), 1e-4)
    state = gpe.ground_state(HARMONIC, initial=other)
    assert 0 < state.energy - SPECTRAL["harmonic"] <= allowed(state)


def test_progress_is_quiet_unless_asked_for(capfd):
    gpe.ground_state(HARMONIC)
    assert tuple(capfd.readouterr()) == ("", "")
    gpe.ground_state(HARMONIC, progress=True)
    assert "level 0" in capfd.readouterr().err


def test_import_is_silent_and_changes_no_global_state():
    script = """
import os, sys, threading, warnings, numpy as np, ngsolve, scipy.special, scipy.sparse
look = lambda: (np.geterr(), list(warnings.filters), dict(os.environ), threading.active_count())
before = look()
import ngs_gpe
assert look() == before and "matplotlib" not in sys.modules
assert all(hasattr(ngs_gpe, name) for name in ngs_gpe.__all__)
"""
    run = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert (run.returncode, run.stdout, run.stderr) == (0, "", "")


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"potential": float("nan")}, "NaN"),
        ({"potential": ng.sqrt(x)}, "NaN"),
        ({"potential": lambda x, y: np.log(x)}, "NaN"),
        ({"potential": lambda x, y: np.where(x > 0, -np.inf, 0)}, "infinite"),
        ({"potential": 1j}, "complex"),
        ({"potential": 1j * x}, "complex"),
        ({"potential": lambda x, y: x + 1j * y}, "complex"),
        ({"potential": lambda x: x}, r"potential\(x, y\)"),
        ({"potential": lambda x, y: np.zeros(3)}, "shape"),
        ({"potential": ng.CF((x, y))}, "scalar"),
        ({"potential": "x*x"}, "not str"),
        ({"beta": np.inf}, "beta must be finite"),
        ({"omega": np.nan}, "omega must be finite"),
        ({"beta": 1j}, "beta must be a real"),
        ({"domain": gpe.box((0, 1)), "omega": 1}, "1D"),
        ({"domain": 3}, "domain must be"),
    ],
)
def test_bad_problems(arguments, cause):
    with pytest.raises((ValueError, TypeError), match=cause):
        gpe.Problem(**{"domain": square(1), **arguments})


@pytest.mark.parametrize(
    ("ranges", "cause"),
    [
        ([(1, 1)], "empty"),
        ([(0, 1), (2, 1)], "y range.*reversed"),
        ([(0, np.inf)], "finite"),
        ([], "ranges"),
    ],
)
def test_bad_boxes(ranges, cause):
    with pytest.raises(ValueError, match=cause):
        gpe.box(*ranges)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"tol": 0}, "tol must be positive"),
        ({"tol": -1e-8}, "tol must be positive"),
        ({"tol": np.nan}, "tol must be finite"),
        ({"method": "quick"}, "method must be one of"),
        ({"refine": "r"}, "refine must be one of"),
        ({"initial": 0}, "initial guess is zero"),
        ({"initial": lambda x, y: 0 * x}, "initial guess is zero"),
        ({"initial": ng.sqrt(x)}, "initial is NaN"),
        ({"max_dofs": 0}, "max_dofs"),
        ({"max_seconds": -1}, "max_seconds"),
        ({"seed": 0.5}, "seed"),
        ({"callback": 3}, "callback"),
        ({"options": {"order": 3}}, "gpe.Options"),
        ({"options": gpe.Options(order=40)}, "order"),
    ],
)
def test_bad_requests(arguments, cause):
    with pytest.raises((ValueError, TypeError), match=cause):
        gpe.ground_state(HARMONIC, **arguments)


def test_unknown_example():
    with pytest.raises(ValueError, match=r"rotating-0\.9"):
        gpe.examples.get("rotating")
