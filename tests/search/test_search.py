import ngsolve as ng
import numpy as np
import pytest
from cases import TRAP, confirm, square
from ngsolve import x, y, z

import ngs_gpe as gpe

slow = pytest.mark.slow

# problem, tol, the bounds on the energy, vortices
CASES = {
    "no vortex": (gpe.Problem(square(8), TRAP, 100, 0.4), 1e-8, (3.9459441947, 3.94594425), 0),
    "seven": (gpe.Problem(square(8), TRAP, 100, 0.8), 1e-8, (3.19, 3.1903712), 7),
    "0.75": (gpe.examples.get("rotating-0.75"), 1e-10, (3.381027741077, 3.381027743077), 4),
    "0.8": (gpe.examples.get("rotating-0.8"), 1e-8, (6.09, 6.0997441), 19),
    "0.9": (gpe.examples.get("rotating-0.9"), 1e-7, (6.35, 6.360137), 55),
}
QUICK = [("no vortex", 0), ("0.75", 0)]


@pytest.mark.parametrize(
    ("name", "seed"),
    [
        pytest.param(name, seed, marks=[slow] * ((name, seed) not in QUICK))
        for name in CASES
        for seed in range(3)
    ],
)
def test_lowest_state(name, seed):
    problem, tol, (low, high), count = CASES[name]
    state = gpe.ground_state(problem, tol, seed=seed)
    assert state.converged
    assert low <= state.energy <= high
    assert [vortex.winding for vortex in state.vortices()] == [1] * count
    assert (state.minima[0].energy, state.minima[0].vortices) == (state.energy, count)
    assert (np.diff([minimum.energy for minimum in state.minima]) > 0).all()
    assert (np.diff([level.energy for level in state.history]) < 1e-11).all()
    confirm(state)
    if name == "0.75":
        assert state.stability().verdict == "minimum"
    if name == "no vortex":
        assert any(m.vortices == 1 and abs(m.energy - 3.968923) < 1e-3 for m in state.minima)


@slow
@pytest.mark.parametrize(("name", "order"), [("0.75", 1), ("seven", 2)])
def test_a_low_order_does_not_mislead_the_search(name, order):
    problem, _, _, count = CASES[name]
    state = gpe.ground_state(problem, 1e-4, options=gpe.Options(order=order))
    assert len(state.vortices()) == count


@pytest.mark.parametrize(("half", "tol"), [(5.5, 1e-6), (6, 1e-8), (6, 3e-8)])
@pytest.mark.slow
def test_the_mesh_does_not_hold_the_lattice_at_a_wrong_angle(half, tol):
    # The square of vortices is lowest with its corners towards those of the box, but barely.
    state = gpe.ground_state(gpe.Problem(square(half), TRAP, 100, 0.75), tol)
    assert state.converged
    angles = [np.degrees(np.arctan2(vortex.y, vortex.x)) % 90 for vortex in state.vortices()]
    assert angles == pytest.approx([45] * 4, abs=8)
    if half == 6:
        assert abs(state.energy - 3.381027742077) < tol * state.energy


@pytest.mark.slow
def test_seed_and_sense_of_rotation():
    problem, search = gpe.Problem(square(6), TRAP, 50, 0.7), gpe.Search(effort=0.3)
    first, second = (gpe.ground_state(problem, 1e-6, seed=4, search=search) for _ in range(2))
    assert np.array_equal(first.coefficients, second.coefficients)
    mirrored = gpe.ground_state(problem.replace(omega=-0.7), 1e-6, search=search)
    assert mirrored.energy == pytest.approx(first.energy, rel=1e-6)
    assert mirrored.angular_momentum < -0.9
    assert [-v.winding for v in mirrored.vortices()] == [v.winding for v in first.vortices()]


@pytest.mark.slow
def test_a_trap_off_the_axis_shifts_the_energy_by_a_known_amount():
    omega, offset = 0.65, 2.0
    centred = gpe.ground_state(gpe.Problem(square(7), TRAP, 100, omega), 1e-6)
    trap = ((x - offset) ** 2 + y * y) / 2
    moved = gpe.ground_state(gpe.Problem(gpe.box((-5, 11), (-8, 7)), trap, 100, omega), 1e-6)
    shift = -((omega * offset) ** 2) / 2 / (1 - omega**2)
    assert moved.energy == pytest.approx(centred.energy + shift, abs=5e-6)
    assert len(moved.vortices()) == len(centred.vortices()) > 1


def test_an_ideal_gas_in_a_bucket_takes_the_best_bessel_mode():
    from scipy.special import jn_zeros

    exact = min(jn_zeros(m, 1)[0] ** 2 / 2 - 6.5 * m for m in range(9))
    state = gpe.ground_state(gpe.Problem(gpe.disc(1), omega=6.5), 1e-8)
    assert state.converged
    assert state.energy == pytest.approx(exact, abs=1e-8)
    assert [vortex.winding for vortex in state.vortices()] == [2]


def test_warning_when_rotation_overcomes_the_trap():
    problem = gpe.Problem(square(3), TRAP, 5, 1.3)
    with pytest.warns(gpe.ConfinementWarning, match="overcomes the trap"):
        gpe.ground_state(problem, 1e-3, initial=ng.CF(1))


def test_time_limit_during_the_search():
    with pytest.warns(gpe.ConvergenceWarning, match="max_seconds"):
        state = gpe.ground_state(gpe.examples.get("rotating-0.8"), max_seconds=1)
    confirm(state)


@slow
def test_rotation_in_3d():
    problem = gpe.Problem(gpe.box((-7, 7), (-7, 7), (-4, 4)), TRAP + 1.5 * z * z, 100, 0.7)
    state = gpe.ground_state(problem, 1e-5 / 3.7)
    (line,) = state.vortices()
    assert state.converged
    assert state.energy <= 3.680801 + 1e-5
    assert line.winding == 1
    assert np.abs(line.points[:, :2]).max() < 0.05
