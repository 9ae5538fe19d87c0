"""The proofs of a minimum say yes and no where dense eigenvalues do."""

from functools import cache

import numpy as np
import pytest
from cases import TRAP
from dense import CELLS, PLANAR, Twin, label, problem_of, space_of
from ngsolve import x
from scipy.linalg import eigh

import ngs_gpe as gpe
from ngs_gpe.clock import Clock
from ngs_gpe.energy import certificates
from ngs_gpe.energy.certificates import hessian_is_positive, is_lowest_orbital, lowest_orbital
from ngs_gpe.energy.functional import Functional
from ngs_gpe.fem.tensor.axis import Axis
from ngs_gpe.fem.tensor.space import TensorSpace
from ngs_gpe.minimise.relaxation import Relaxation


def stationary(twin, rank):
    """The state that is orbital number `rank` of its own H; with fractions, its last part is."""
    size, u = twin.space.ndof, np.zeros(len(twin.mass))
    blocks = [(slice(None), rank)]
    if twin.fractions is not None:
        blocks = [(slice(0, size), 0), (slice(size, None), rank)]
    matrix = twin.linear
    for _ in range(100):
        orbitals = [eigh(matrix[b, b], twin.mass[b, b], subset_by_index=[n, n]) for b, n in blocks]
        u = twin.normalised(np.concatenate([vectors[:, 0] for _, vectors in orbitals]))
        if np.abs(twin.shifted(u) @ u.ravel()).max() < 1e-8:
            return u
        matrix = (matrix + 3 * twin.hamiltonian(u)) / 4
    raise AssertionError("the twin found no stationary state")


@cache
def made(case, rank):
    cells, dim, name = case
    problem = problem_of(dim, name)
    twin = Twin(problem.replace(beta=problem.beta / (100 if rank else 8)), space_of(cells, dim))
    u = stationary(twin, rank)
    lowest = eigh(twin.shifted(u), twin.mass, eigvals_only=True)[0]
    return twin, gpe.Energy(twin.problem, twin.space).at(u), lowest


@pytest.mark.parametrize("case", PLANAR, ids=label)
def test_the_ground_state_is_the_lowest_orbital(case, monkeypatch):
    _, point, lowest = made(case, 0)
    assert abs(lowest) < 1e-7
    assert is_lowest_orbital(point, 1e-5, Clock())
    # On tensor cells this leaves the answer to LOBPCG.
    monkeypatch.setattr(certificates, "_is_one_cloud", lambda point: False)
    assert is_lowest_orbital(point, 1e-5, Clock())


@pytest.mark.parametrize("case", PLANAR, ids=label)
def test_an_excited_state_is_not(case):
    twin, point, lowest = made(case, 1)
    assert lowest < -0.1
    assert not is_lowest_orbital(point, 1e-5, Clock())
    assert not is_lowest_orbital(point, -0.9 * lowest, Clock())
    assert is_lowest_orbital(point, -1.1 * lowest, Clock())
    v = lowest_orbital(point, 1e-3, Clock())[0].ravel()
    quotient = np.vdot(v, twin.shifted(point.u) @ v) / np.vdot(v, twin.mass @ v)
    assert quotient.real == pytest.approx(lowest, rel=0.02)


def test_a_state_whose_zero_lies_between_two_nodes_is_not():
    space = TensorSpace([Axis(np.array([0.0, 1]), np.array([3]))])
    model = gpe.Problem(gpe.box((0, 1))).model
    functional = Functional(space, space.discretise(model, exact=False))
    assert is_lowest_orbital(functional.at(np.array([[1.0, 1]])), 1e-6, Clock())
    assert not is_lowest_orbital(functional.at(np.array([[1.0, -1]])), 1e-6, Clock())


@pytest.mark.parametrize("barrier", [0.6, 6], ids=["faint in the other", "empty in the other"])
@pytest.mark.parametrize("cells", CELLS)
def test_a_cloud_of_one_sign_in_the_higher_of_two_wells_is_not(cells, barrier):
    problem = gpe.Problem(gpe.box((-4, 4)), barrier * (x * x - 4) ** 2 + 0.01 * x)
    if cells == "tensor":
        space = TensorSpace([Axis(np.linspace(-4, 4, 9), np.full(8, 10))])
    else:
        space = gpe.HpSpace(problem.domain, 10)
        for _ in range(2):
            space = gpe.refine(space, np.zeros(space.ndof), h=True)[0]
    twin = Twin(problem, space)
    functional = Functional(space, space.discretise(problem.model, exact=False))
    lower, higher = (functional.at(stationary(twin, rank)) for rank in (0, 1))
    values = twin.table @ higher.u[0]
    assert min(values.max(), -values.min()) < 5e-3
    assert is_lowest_orbital(lower, 1e-6, Clock())
    assert not is_lowest_orbital(higher, 1e-6, Clock())
    both = functional.at(sum(np.sign((twin.table @ p.u[0]).sum()) * p.u for p in (lower, higher)))
    assert not is_lowest_orbital(both, 1e-6, Clock())


@pytest.mark.parametrize("beta", [100, 3000])
def test_a_strong_repulsion_does_not_hide_an_orbital_that_rotation_has_lowered(beta):
    half = 3 + 1.2 * beta**0.25
    space = TensorSpace([Axis(np.linspace(-half, half, 3), np.array([9, 9]))] * 2)
    still = gpe.Problem(gpe.box(*space.bounds), TRAP, beta)

    def at(omega, u):
        return Functional(
            space, space.discretise(still.replace(omega=omega).model, exact=False)
        ).at(u)

    relaxation = Relaxation(at(0, np.ones((1, space.ndof))), Clock())
    relaxation.approach(1e-12)
    answers, units = set(), np.eye(space.ndof, dtype=complex)[:, None]
    for omega in np.array([0.5, 1, 3, 4]) / np.sqrt(beta):
        point = at(omega, relaxation.point.u)
        matrix = np.array([point.hessian(unit, frozen=True)[0][0] for unit in units]).T
        lowest = eigh(matrix, np.diag(space.node_weights.ravel()), eigvals_only=True)[0]
        answers.add(answer := is_lowest_orbital(point, 1e-3, Clock()))
        assert answer == (lowest > -1e-3)
        assert answer or not is_lowest_orbital(point, 1e-3, Clock(0))
    assert answers == {True, False}


@pytest.mark.parametrize("rank", [0, 1])
@pytest.mark.parametrize("case", [c for c in PLANAR if c[2] != "single"], ids=label)
def test_the_hessian_is_positive_only_beyond_its_lowest_eigenvalue(case, rank):
    twin, point, _ = made(case, rank)
    least = -eigh(twin.hessian(point.u), twin.on_reals(twin.mass, point.u), eigvals_only=True)[0]
    assert not hessian_is_positive(point, least - 1e-5)
    # Tensor cells factor nothing, and so prove nothing in this way.
    assert hessian_is_positive(point, least + 1e-5) == (case[0] == "simplex")


@pytest.mark.parametrize("depth", [0.9, 1.1])
def test_a_narrow_empty_well_counts_only_if_it_binds_below_the_cloud(depth):
    # Both wells reach below μ = ½, but the narrow one has a zero-point energy of 2.
    def wells(x):
        return np.minimum((x + 6) ** 2 / 2, 8 * (x - 6) ** 2 - 1.5 * depth)

    space = TensorSpace([Axis(np.linspace(-12, 12, 13), np.full(12, 14))])
    model = gpe.Problem(gpe.box((-12, 12)), wells).model
    functional = Functional(space, space.discretise(model, exact=False))
    point = functional.at(np.exp(-((space.axes[0].nodes[None] + 6) ** 2) / 2))
    assert point.energy == pytest.approx(0.5, abs=1e-9)
    assert is_lowest_orbital(point, 1e-6, Clock()) == (depth < 1)
