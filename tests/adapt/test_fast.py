"""The fast method on the paper's cases that have no vortices."""

import numpy as np
import pytest
from cases import SPECTRAL, allowed, confirm

import ngs_gpe as gpe

# The last digit of the references.
DIGIT = 1e-12
NAMES = [pytest.param(name, marks=[pytest.mark.slow] * (name == "lattice")) for name in SPECTRAL]


@pytest.mark.parametrize("name", NAMES)
def test_spectral_energy_at_the_tightest_tolerance(name):
    state = gpe.ground_state(gpe.examples.get(name), 1e-10 if name == "lattice" else 1e-11)
    assert state.converged
    assert state.stop_reason is gpe.StopReason.TOLERANCE
    assert -2 * DIGIT < state.energy - SPECTRAL[name] <= allowed(state)
    assert name == "lattice" or state.ndof <= 8000
    assert sum(state.energy_parts) == pytest.approx(state.energy, rel=1e-14)
    assert (np.diff([level.energy for level in state.history]) < DIGIT).all()
    assert state.vortices() == ()
    confirm(state)


@pytest.mark.parametrize("tol", 10.0 ** -np.arange(4, 11))
@pytest.mark.parametrize("name", NAMES)
def test_error_and_its_estimate(name, tol):
    state = gpe.ground_state(gpe.examples.get(name), tol)
    error = state.energy - SPECTRAL[name]
    assert state.converged
    assert -2 * DIGIT < error <= allowed(state)
    if error > 5 * DIGIT:
        assert error / 5 <= state.error_estimate <= 5 * error


@pytest.mark.parametrize("refine", ["h", "p"])
def test_one_kind_of_refinement(refine):
    state = gpe.ground_state(gpe.examples.get("nonsymmetric"), 1e-9, refine=refine)
    assert state.converged
    assert 0 < state.energy - SPECTRAL["nonsymmetric"] <= allowed(state)
    first, last = state.history[0], state.history[-1]
    assert (last.elements > first.elements) == (refine == "h")
    assert (last.max_order > first.max_order) == (refine == "p")
