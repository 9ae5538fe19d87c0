"""A ground state is refined as far as a run needs, and nothing else is."""

from dataclasses import replace

import numpy as np
import pytest
from moving import assert_within, at, bell, cube, distance, trap, trapped

import ngs_gpe as gpe


@pytest.mark.parametrize(("dim", "beta"), [(1, 20), (2, 50)])
def test_the_default_ground_state_serves_the_default_run(dim, beta):
    exact = trapped(dim, beta)
    (last,) = gpe.evolve(gpe.ground_state(exact.problem), 0.3)
    turn = np.exp(-0.3j * exact.chemical_potential)
    assert_within(last, lambda *x: at(exact, *x) * turn, 9, start_error=5e-8)


def test_a_flight_refines_its_start_too():
    last = gpe.release(gpe.ground_state(gpe.Problem(cube(9, 1), trap), 1e-5), 3, 1e-6)
    assert_within(last, lambda x: np.exp(-x * x / (2 + 6j)) / np.sqrt(1 + 3j) / np.pi**0.25, 25)


def test_a_saddle_keeps_its_node_and_its_phase():
    with pytest.warns(gpe.SaddleWarning):
        state = gpe.ground_state(gpe.Problem(cube(9, 1), trap, 20), initial=lambda x: x * bell(x))
    state = replace(state, coefficients=1j * state.coefficients)
    (first,) = gpe.evolve(state, 0)
    assert first.converged
    assert distance(first, state, 9) < 1e-3


def test_a_faint_kick_is_kept():
    mode = gpe.ground_state(trapped(1, 20).problem).excitations(1)[0]
    (first,) = gpe.evolve(mode.kicked(1e-5), 0)
    assert first.converged
    assert first.centre[0] == pytest.approx(mode.kicked(1e-2).centre[0] / 1000, rel=0.02)
    assert abs(first.centre[0]) > 1e-6


def test_a_state_is_not_solved_again_in_a_potential_that_has_changed():
    shift = 0.0
    state = gpe.ground_state(gpe.Problem(cube(9, 1), lambda x: trap(x - shift), 20))
    shift = 0.01
    with pytest.warns(gpe.ConvergenceWarning, match="rougher than the tolerance"):
        assert abs(gpe.evolve(state, 0)[0].centre[0]) < 1e-4


def test_ctrl_c_ends_the_refinement(monkeypatch):
    def interrupted(*arguments):
        raise KeyboardInterrupt

    state = gpe.ground_state(trapped(1, 20).problem)
    monkeypatch.setattr("ngs_gpe.adapt.fast.FastMethod._within_limits", interrupted)
    with pytest.warns(gpe.ConvergenceWarning, match="no time was reached"):
        assert gpe.evolve(state, 1).stop_reason is gpe.StopReason.INTERRUPTED
