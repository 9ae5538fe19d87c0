import numpy as np
import pytest
from cases import SPECTRAL, confirm

import ngs_gpe as gpe
from benchmarks import paper

NAMES = [
    pytest.param(name, marks=[pytest.mark.slow] * (name != "rotating-0.5")) for name in SPECTRAL
]


def errors(state, name):
    return np.array([(level.ndof, level.energy - SPECTRAL[name]) for level in state.history]).T


@pytest.mark.parametrize("name", NAMES)
def test_converges_exponentially_and_beats_linear_elements(name):
    problem = gpe.examples.get(name)
    state = gpe.ground_state(problem, 2e-11, method="paper")
    dofs, error = errors(state, name)
    assert state.stop_reason is gpe.StopReason.ENERGY_DECAY
    assert -2e-12 < error[-1] < 1e-8
    assert (np.diff(error) < 1e-11).all()
    confirm(state)

    # A straight line on these axes is exponential convergence; a power law bends.
    assert np.corrcoef(np.sqrt(dofs), np.log(error))[0, 1] < -0.98

    with pytest.warns(gpe.ConvergenceWarning, match="max_dofs"):
        linear = gpe.ground_state(problem, 1e-12, method="paper", refine="h", max_dofs=state.ndof)
    linear_dofs, linear_error = errors(linear, name)
    assert (linear.orders == 1).all()
    assert (np.diff(linear_error) < 1e-8).all()
    assert linear_error[-1] > 1e3 * np.exp(np.interp(linear_dofs[-1], dofs, np.log(error)))

    # The benchmark's check tells the two apart.
    assert paper.rate(state, SPECTRAL[name], 1e-11).exponential
    assert not paper.rate(linear, SPECTRAL[name]).exponential


@pytest.mark.slow
def test_the_papers_guess_reaches_the_printed_four_vortices():
    case, (problem, initial) = paper.EXPERIMENTS["rotating-0.75"], paper.beginning("rotating-0.75")
    assert initial is None
    state = gpe.ground_state(problem, case.tol, method="paper", max_seconds=paper.MAX_SECONDS)
    assert state.stop_reason is gpe.StopReason.ENERGY_DECAY
    assert len(state.vortices()) == 4
    # With the square of vortices turned by 45°, the energy is 1.3e-7 higher.
    assert abs(state.energy - 3.381027742095) < 1e-7
    assert paper.rate(state, 3.381027742077).exponential  # The limit is a spectral solver's.
    confirm(state, 1e-9)


@pytest.mark.parametrize(
    ("name", "above", "missed"),
    [
        ("rotating-0.8", 5e-8, False),
        ("rotating-0.8", 2e-7, True),
        ("rotating-0.8", -2e-7, True),
        ("rotating-0.9", -8e-4, False),
        ("rotating-0.9", 2e-7, True),
    ],
)
def test_the_benchmark_reports_a_missed_energy(name, above, missed):
    case = paper.EXPERIMENTS[name]
    assert bool(paper.misses(case, case.printed + above, paper.Rate(0.2, 0.99, 5))) == missed


@pytest.mark.slow
def test_the_estimate_counts_what_a_creeping_flow_leaves():
    problem = gpe.examples.get("rotating-0.75")
    state = gpe.ground_state(problem, 1e-4, method="paper", options=gpe.Options(order=8))
    error = state.energy - gpe.ground_state(problem, 1e-6, initial=state).energy
    assert error > 10 * state.error_parts.discretisation
    assert error / 2 < state.error_estimate < 2 * error


@pytest.mark.parametrize("name", ["harmonic", "rotating-0.75"])
def test_no_step_raises_the_energy(name):
    problem = gpe.examples.get(name)
    space = gpe.HpSpace(problem.domain, 6)
    energy = gpe.Energy(problem, space)
    flow = gpe.GradientFlow(energy)
    u = energy.project(lambda x, y: 1 + problem.omega * (x + 1j * y))
    values = [energy(u)]
    for _ in range(60):
        u, _ = flow.step(u)
        values.append(energy(u))
    assert (np.diff(values) < 1e-13).all()
    assert values[-1] < values[0] - 1


@pytest.mark.parametrize(
    ("problem", "exact", "tol", "within"),
    [
        (gpe.Problem(gpe.box((0, 1)), -100), np.pi**2 / 2 - 100, 1e-12, 1e-8),
        (gpe.Problem(gpe.disc(1)), 2.891592981473, 1e-9, 1e-7),
        pytest.param(
            gpe.Problem(gpe.box((0, 1), (0, 1), (0, 1))),
            1.5 * np.pi**2,
            1e-4,
            1e-2,
            marks=pytest.mark.slow,
        ),
    ],
    ids=["1D", "disc", "3D"],
)
def test_other_domains(problem, exact, tol, within):
    state = gpe.ground_state(problem, tol, method="paper")
    assert state.converged
    assert abs(state.energy - exact) < within
