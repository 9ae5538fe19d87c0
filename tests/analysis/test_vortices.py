"""Vortices and stability of states that are known."""

import warnings

import ngsolve as ng
import numpy as np
import pytest
from cases import TRAP, square
from ngsolve import x, y, z

import ngs_gpe as gpe
from ngs_gpe.analysis.vortices import find_vortices

BELL = ng.exp(-TRAP / 2)


def projected(function, dim=2, order=8):
    problem = gpe.Problem(gpe.box(*[(-6, 6)] * dim))
    space = gpe.HpSpace(problem.domain, order)
    for _ in range(4 - dim):
        space, _ = gpe.refine(space, np.zeros(space.ndof), h=True)
    return space, gpe.Energy(problem, space).project(function)


def test_positions_and_signs():
    zeros = [(0.31, -0.42, 1), (-1.2, 0.77, -1), (1.5, 1.5, 1)]
    function = BELL
    for a, b, sign in zeros:
        function = (
            function * (x - a + 1j * sign * (y - b)) / ng.sqrt(1 + (x - a) ** 2 + (y - b) ** 2)
        )
    space, u = projected(function, order=10)
    found = find_vortices(space, u)
    assert np.array([(v.x, v.y, v.winding) for v in found]) == pytest.approx(
        np.array(zeros), abs=1e-4
    )
    assert np.abs(space.evaluate(u, np.array([v.position for v in found]))).max() < 1e-12


@pytest.mark.parametrize("winding", [1, 2, -3, 5])
@pytest.mark.parametrize("shift", [0, 0.23])
def test_higher_windings(winding, shift):
    function = (x - shift + 1j * np.sign(winding) * y) ** abs(winding) * BELL * BELL
    (vortex,) = find_vortices(*projected(function))
    assert vortex.winding == winding
    assert vortex.position == pytest.approx((shift, 0), abs=1e-3)


def test_zeros_in_the_tail_depend_on_the_cutoff():
    space, u = projected((x - 3.5 + 1j * y) * BELL)
    assert find_vortices(space, u) == ()
    assert [round(v.x, 3) for v in find_vortices(space, u, 1e-6)] == [3.5]


def test_a_bent_line_and_a_ring_in_3d():
    (line,) = find_vortices(*projected((x - 0.1 * z * z - 1j * (y - 0.2)) * BELL, 3, 7))
    a, b, c = line.points.T
    assert line.winding == -1
    assert c[0] < -1.5 < 1.5 < c[-1]
    assert max(np.abs(a - 0.1 * c * c).max(), np.abs(b - 0.2).max()) < 0.02

    (ring,) = find_vortices(*projected(((x * x + y * y - 2) / 2 + 1j * (z - 0.1)) * BELL, 3, 7))
    assert np.array_equal(ring.points[0], ring.points[-1])
    assert ring.length == pytest.approx(2 * np.pi * np.sqrt(2), rel=0.02)


def test_a_double_line_in_3d():
    (line,) = find_vortices(*projected((x - 0.1 + 1j * y) ** 2 * BELL, 3, 7))
    assert line.winding == 2


def test_spectrum_of_the_oscillator():
    state = gpe.ground_state(gpe.Problem(square(7), TRAP, omega=0.3), 1e-9)
    stability = state.stability(6)
    assert stability.eigenvalues == pytest.approx([0.7, 0.7, 1.3, 1.3, 1.4, 1.4], abs=1e-3)
    assert stability.verdict == "minimum"


@pytest.mark.parametrize(("omega", "verdict"), [(0.4, "minimum"), (0.05, "saddle")])
def test_initial_follows_a_state_that_is_not_the_lowest(omega, verdict):
    with warnings.catch_warnings(record=True, action="always") as caught:
        state = gpe.ground_state(
            gpe.Problem(square(8), TRAP, 100, omega), initial=(x + 1j * y) * BELL
        )
    assert [w.category for w in caught] == [gpe.SaddleWarning] * (verdict == "saddle")
    assert state.converged
    assert state.energy == pytest.approx(3.96892172 + 0.4 - omega, abs=5e-8)
    assert state.angular_momentum == pytest.approx(1, abs=1e-6)
    assert [v.winding for v in state.vortices()] == [1]
    assert state.minima == ()
    assert state.stability().verdict == verdict


@pytest.mark.parametrize("angle", [0, 20, 45])
@pytest.mark.filterwarnings("error")
@pytest.mark.slow
def test_a_soft_mode_is_followed_to_its_end(angle):
    # The walls favour one angle of the square of four vortices, by 1.3e-7.
    guess = ((x + 1j * y) ** 4 - 5 * np.exp(4j * np.radians(angle))) * ng.exp(-TRAP) / (1 + TRAP)
    state = gpe.ground_state(gpe.examples.get("rotating-0.75"), 1e-10, initial=guess)
    assert state.converged
    assert state.energy == pytest.approx(3.381027742077, abs=3.4e-10)


def test_a_pair_of_vortices_in_a_round_trap_is_flat():
    guess = ((x + 1j * y) ** 2 - 1.3) * BELL
    state = gpe.ground_state(gpe.Problem(square(8), TRAP, 100, 0.6), initial=guess)
    stability = state.stability()
    assert len(state.vortices()) == 2
    assert stability.verdict == "flat"
    assert stability.eigenvalues[1] > 1e-3
