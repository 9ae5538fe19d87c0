"""Bad mixtures, terms and periodic boxes are refused at once, and the message names the cause."""

import copy
import dataclasses
import pickle

import numpy as np
import pytest
from mixture_cases import BETA, COUPLING, harmonic, pair, single

import ngs_gpe as gpe

DIPOLES = [gpe.Dipolar(1)]
RING = gpe.box((0, 3), (-5, 5), periodic=(True, False))


@pytest.mark.parametrize(
    ("changes", "error", "words"),
    [
        ({"beta": [[1, 2], [3, 1]]}, ValueError, r"symmetric.*beta\[0\]\[1\] is 2"),
        ({"beta": [[1, 2], [2]]}, ValueError, "different lengths"),
        ({"beta": 5}, ValueError, "square matrix"),
        ({"beta": [[1, 1j], [-1j, 1]]}, TypeError, "real numbers"),
        ({"beta": [[1, 0], [0, np.nan]]}, ValueError, "finite"),
        ({"fractions": [1.2, -0.2]}, ValueError, "not be negative"),
        ({"fractions": [0.5, 0.6]}, ValueError, "sum to 1, not to 1.1"),
        ({"fractions": [1]}, ValueError, "each of the 2 components"),
        ({"fractions": None}, ValueError, "neither"),
        ({"fractions": [0.5, 0.5], "coupling": COUPLING}, ValueError, "both"),
        ({"coupling": [[0, 1j], [1j, 0]]}, ValueError, "Hermitian"),
        ({"coupling": [[1j, 0], [0, 0]]}, ValueError, "Hermitian"),
        ({"coupling": np.eye(3)}, ValueError, "2 × 2"),
        ({"masses": [1, 0]}, ValueError, "masses must be positive"),
        ({"potentials": [harmonic] * 3}, ValueError, "3 potentials"),
        ({"omega": 0.5}, ValueError, "1D"),
        ({"interactions": [gpe.PowerLaw(1, 3)]}, ValueError, "need a Problem"),
    ],
)
def test_bad_mixtures(changes, error, words):
    with pytest.raises(error, match=words):
        pair(**changes)


@pytest.mark.parametrize(
    ("make", "error", "words"),
    [
        (lambda: gpe.PowerLaw(1, 1), ValueError, "must exceed 1"),
        (lambda: gpe.PowerLaw(np.inf, 2), ValueError, "c must be finite"),
        (lambda: gpe.Dipolar(1, (0, 0, 0)), ValueError, "axis is zero"),
        (lambda: gpe.Dipolar(1, "z"), ValueError, "three numbers"),
        (lambda: single(*DIPOLES, dim=2), ValueError, "3D box"),
        (lambda: gpe.Problem(gpe.ball(3), interactions=DIPOLES), ValueError, "3D box"),
        (
            lambda: gpe.Problem(gpe.box(*[(0, 1)] * 3, periodic=True), interactions=DIPOLES),
            ValueError,
            "not be periodic",
        ),
        (lambda: single(3.0), TypeError, "list of terms"),
        (lambda: gpe.Problem(RING, omega=0.5), ValueError, "periodic"),
        (lambda: pair(domain=RING, omega=0.5), ValueError, "periodic"),
        (lambda: gpe.box((0, 1), (0, 1), periodic=[True]), ValueError, "periodic"),
    ],
)
def test_bad_terms_and_boxes(make, error, words):
    with pytest.raises(error, match=words):
        make()


@pytest.mark.parametrize(
    ("problem", "method", "cells", "words"),
    [
        (pair(), "paper", "auto", 'method="paper" is for one component'),
        (single(gpe.PowerLaw(1, 3)), "paper", "auto", "contact interaction alone"),
        (single(*DIPOLES, dim=3), "paper", "auto", 'Dipolar needs.*method="paper"'),
        (single(*DIPOLES, dim=3), "fast", "simplex", 'Dipolar needs.*cells="simplex"'),
        (gpe.Problem(RING), "paper", "auto", 'periodic box needs.*method="paper"'),
        (gpe.Problem(RING), "fast", "simplex", 'periodic box needs.*cells="simplex"'),
    ],
    ids=range(6),
)
def test_methods_and_cells_say_what_they_cannot_do(problem, method, cells, words):
    with pytest.raises(ValueError, match=words):
        gpe.ground_state(problem, method=method, options=gpe.Options(cells=cells))


@pytest.mark.parametrize("initial", [[harmonic], [harmonic] * 3])
def test_a_guess_needs_every_component(initial):
    with pytest.raises(ValueError, match=f"has {len(initial)} components, but the problem has 2"):
        gpe.ground_state(pair(), initial=initial)


def test_replace_changes_only_what_is_named():
    first = pair(masses=[1, 2])
    coupled = first.replace(coupling=COUPLING)
    assert (coupled.fractions, coupled.coupling.tolist()) == (None, COUPLING)
    fixed = coupled.replace(fractions=[0.1, 0.9])
    assert (fixed.coupling, fixed.fractions.tolist()) == (None, [0.1, 0.9])
    assert (fixed.beta.tolist(), fixed.masses.tolist()) == (BETA, [1, 2])
    assert fixed.domain is first.domain
    assert first.fractions.tolist() == [0.6, 0.4]


@pytest.mark.parametrize(
    "clone", [copy.copy, copy.deepcopy, lambda m: pickle.loads(pickle.dumps(m))]
)
def test_a_mixture_and_its_copies_never_change(clone):
    fixed, coupled = clone(pair()), clone(pair(coupling=COUPLING))
    for array in (fixed.beta, fixed.masses, fixed.fractions, coupled.coupling):
        with pytest.raises(ValueError, match="read-only"):
            array[0] = 3
    with pytest.raises(dataclasses.FrozenInstanceError):
        fixed.masses = [1, 2]
    with pytest.raises(dataclasses.FrozenInstanceError):
        del fixed.masses
