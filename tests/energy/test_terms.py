"""Each term of the energy against finite differences and exact values, and a user's own term."""

import numpy as np
import pytest
from dense import CELLS, RANGES, TRAPS, space_of
from ngsolve import x, y

import ngs_gpe as gpe
from ngs_gpe.energy.arc import Arc
from ngs_gpe.energy.exact import exact_energy
from ngs_gpe.energy.functional import Functional
from ngs_gpe.fem.tensor.axis import Axis
from ngs_gpe.fem.tensor.space import TensorSpace
from ngs_gpe.fem.tensor.uniform import Fourier, UniformAxis, UniformGrid
from ngs_gpe.model.terms import Contact


class Logarithmic(gpe.Term):
    """b ∫ ρ ln ρ, which keeps the ground state of a harmonic trap a Gaussian."""

    name = "logarithmic"

    def __init__(self, b):
        self.b = b

    @property
    def convex(self):
        return self.b >= 0

    def energy(self, density):
        return self.b * density[0] * np.log(density[0] + 1e-30)

    def field(self, density):
        return self.b * (np.log(density + 1e-30) + 1)

    def response(self, density, change):
        return self.b * change / (density + 1e-30)


@pytest.mark.parametrize("cells", CELLS)
@pytest.mark.parametrize(("dim", "b"), [(1, 0.5), (2, 0.5), (2, -0.5)])
def test_a_term_of_ones_own_gives_the_exact_gaussian(cells, dim, b):
    domain = gpe.box(*[(-7, 7)] * dim)
    problem = gpe.Problem(domain, (x * x + y * y) / 2, interactions=[Logarithmic(b)])
    state = gpe.ground_state(problem, 1e-6, options=gpe.Options(cells=cells))
    a = np.hypot(b, 1) - b  # The density is proportional to exp(−ar²).
    own = b * dim / 2 * (np.log(a / np.pi) - 1)
    assert (state.converged, state.cells) == (True, cells)
    assert state.energy == pytest.approx(dim / 4 * (a + 1 / a) + own, rel=1e-6, abs=1e-6)
    assert state.energy_parts.logarithmic == pytest.approx(own, abs=1e-3)
    assert state.chemical_potential == pytest.approx(state.energy + b, abs=1e-9)


LOCAL = [
    Contact(np.array([[-3.0]])),
    Contact(np.array([[3.0, -1], [-1, 2]])),
    *(gpe.PowerLaw(1.5, s) for s in (1.5, 2, 7 / 3, 2.5, 3, 3.5)),
    Logarithmic(2),
]


@pytest.mark.parametrize("term", LOCAL, ids=lambda term: f"{term.name}-{term.power}")
def test_field_and_response_against_finite_differences(term):
    count = len(getattr(term, "beta", [0]))
    density, change = np.random.default_rng(0).uniform(0.5, 2, (2, count, 3, 4))

    def slope(function):
        return (function(density + 1e-5 * change) - function(density - 1e-5 * change)) / 2e-5

    np.testing.assert_allclose((term.field(density) * change).sum(0), slope(term.energy), 1e-7)
    np.testing.assert_allclose(term.response(density, change), slope(term.field), 1e-7)
    if term.power:
        np.testing.assert_allclose(term.energy(2 * density), 2**term.power * term.energy(density))
    assert np.isfinite(term.response(0 * density, 0 * change)).all()


@pytest.mark.parametrize(
    ("beta", "terms", "convex", "metastable"),
    [
        (1, [], True, False),
        (-1, [], False, True),
        (-1, [gpe.PowerLaw(1, 2.5)], False, False),
        (1, [gpe.PowerLaw(-1, 3)], False, True),
        (1, [gpe.Dipolar(0.9)], True, False),
        (1, [gpe.Dipolar(1.1)], False, True),
        (1, [gpe.Dipolar(-0.6, (1, 1, 0))], False, True),
        (1, [gpe.Dipolar(1.1), gpe.PowerLaw(1, 2.5)], False, False),
        (-1, [gpe.PowerLaw(0, 2.5)], False, True),
        (0, [gpe.Dipolar(1), gpe.PowerLaw(1, 2)], False, False),
        (1, [gpe.Dipolar(2), gpe.Dipolar(-2)], True, False),
    ],
)
def test_which_models_are_convex(beta, terms, convex, metastable):
    model = gpe.Problem(gpe.box(*RANGES), 0, beta, interactions=terms).model
    assert (model.convex, model.has_one_minimum, model.metastable) == (convex, convex, metastable)


@pytest.mark.parametrize(("across", "convex"), [(1.9, True), (2.1, False), (-2.1, False)])
def test_a_mixture_is_convex_while_it_is_miscible(across, convex):
    problem = gpe.Mixture(gpe.box((0, 1)), 0, [[1, across], [across, 4]], fractions=[0.5, 0.5])
    assert problem.model.convex == convex


@pytest.mark.parametrize(("across", "metastable"), [(3, False), (-1.9, False), (-2.1, True)])
def test_a_mixture_is_metastable_if_any_blend_attracts(across, metastable):
    beta = [[1, across, 0], [across, 4, 9], [0, 9, 1]]
    problem = gpe.Mixture(gpe.box(*RANGES), 0, beta, fractions=[0.01, 0.49, 0.5])
    assert problem.model.metastable == metastable


def test_the_stiffness_of_a_component_is_that_against_its_own_compression():
    model = gpe.Mixture(gpe.box((0, 1)), 0, [[2, 1], [1, 4]], fractions=[0.5, 0.5]).model
    assert model.stiffness(np.array([[3.0], [5.0]])).tolist() == [[6], [20]]


FURTHER = {
    "power": [gpe.PowerLaw(4, 2.5), gpe.PowerLaw(-1, 2)],
    "own": [Logarithmic(0.5)],
    "dipoles": [gpe.Dipolar(9, (1, 2, 2))],
    "droplet": [gpe.Dipolar(9), gpe.PowerLaw(4, 2.5)],
}
RULES = [("simplex", True), ("tensor", True), ("tensor", False)]


@pytest.mark.parametrize("omega", [0, 0.5])
@pytest.mark.parametrize(
    ("name", "cells", "exact"),
    [(n, *rule) for n in FURTHER for rule in RULES if rule[0] == "tensor" or n in ("power", "own")],
)
def test_derivatives_and_line_search_with_further_terms(name, cells, exact, omega):
    dim = 2 if name in ("power", "own") else 3
    space, random = space_of(cells, dim), np.random.default_rng(0)
    model = gpe.Problem(gpe.box(*RANGES[:dim]), TRAPS[0], 5, omega, FURTHER[name]).model
    functional = Functional(space, space.discretise(model, exact=exact))
    u, v = random.normal(size=(2, 1, space.ndof, 2)) @ [1, 1j if omega else 0]
    point = functional.at(u)
    # Along this direction the density keeps away from zero, where a logarithm has no derivative.
    v = point.tangent(v if omega else u * (1 + 1e-3 * v))
    v /= np.sqrt(np.vdot(v, functional.sample(v).mass).real)
    below, above = (functional.at(point.u + step * v).energy for step in (-1e-4, 1e-4))
    assert 2 * np.vdot(v, point.residual).real == pytest.approx((above - below) / 2e-4, rel=1e-5)
    second = (above + below - 2 * point.energy) / 1e-8
    assert 2 * np.vdot(v, point.hessian(v)[0]).real == pytest.approx(second, rel=1e-3)
    assert sum(point.parts) == pytest.approx(point.energy, rel=1e-13)
    arc = Arc(point, v)
    for angle in (1e-3, 0.05, -0.8, 2):
        moved = functional.at(np.cos(angle) * point.u + np.sin(angle) * v)
        assert arc.point(angle).energy == pytest.approx(moved.energy, rel=1e-12)
        assert arc.change(angle) == pytest.approx(moved.energy - point.energy, rel=1e-7)
    best = arc.best()
    assert arc.change(best) < min(0, arc.change(0.8 * best), arc.change(1.2 * best))


def dipolar_energy(strength, axis, long_axis, widths):
    """That of a Gaussian with `widths` across and along its axis (Giovanazzi et al., 2003)."""
    kappa = widths[0] / widths[1]
    root = np.sqrt(1 - kappa**2 + 0j)
    f = ((1 + 2 * kappa**2) / root**2 - 3 * kappa**2 * np.arctanh(root) / root**3).real
    cosine = np.dot(axis, long_axis) / np.linalg.norm(axis)
    quartic = 1 / ((2 * np.pi) ** 1.5 * widths[0] ** 2 * widths[1])
    return -strength / 2 * quartic * f * (3 * cosine**2 - 1) / 2


@pytest.mark.parametrize("widths", [(0.8, 1.15), (1.1, 0.75)], ids=["cigar", "pancake"])
@pytest.mark.parametrize("rule", ["galerkin", "collocation", "fourier"])
def test_dipoles_give_the_exact_energy_of_a_tilted_gaussian(rule, widths):
    axis, long_axis, ranges = (1, 2, 3), np.array([2, 3, 6]) / 7, [(-5, 5.5), (-5.2, 5), (-6, 6)]
    model = gpe.Problem(gpe.box(*ranges), interactions=[gpe.Dipolar(7, axis)]).model
    if rule == "fourier":
        space = UniformGrid([UniformAxis(*ends, 32) for ends in ranges])
    else:
        breaks = [np.array([low, -2, 0.2, 2, high]) for low, high in ranges]
        space = TensorSpace([Axis(own, np.array([8, 10, 10, 8])) for own in breaks])
    points = np.stack(np.meshgrid(*(own.nodes for own in space.axes), indexing="ij"), -1)
    points = points.reshape(1, -1, 3) - [0.2, -0.1, 0.1]
    along = (points @ long_axis) ** 2
    u = np.exp(-((points**2).sum(-1) - along) / (2 * widths[0] ** 2) - along / (2 * widths[1] ** 2))
    if rule == "galerkin":
        found = exact_energy(model, space, u)
    elif rule == "collocation":
        found = Functional(space, space.discretise(model, u, exact=False)).at(u)
    else:
        nothing = np.zeros((1, *space.shape))
        found = Functional(space, Fourier(space.axes, model, nothing, np.float64)).at(u)
    expected = dipolar_energy(7, axis, long_axis, widths)
    assert found.parts.dipolar == pytest.approx(expected, rel=1e-6)
