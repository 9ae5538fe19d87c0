"""Observables against exact values, to the accuracy that docs/measurements.md states."""

import dataclasses
import math

import measured_states as states
import ngsolve as ng
import numpy as np
import pytest
from measured_states import CENTRE, FREQUENCIES, profile

import ngs_gpe as gpe


def slow(*case):
    return pytest.param(*case, marks=pytest.mark.slow)


DOMAINS = ["tensor", "simplex", "curved"]
CASES = [
    *[(domain, 1) for domain in DOMAINS[:2]],
    *[(domain, 2) for domain in DOMAINS],
    ("tensor", 3),
    slow("simplex", 3),
    slow("curved", 3),
]
every_gaussian = pytest.mark.parametrize(("domain", "dim"), CASES)


def accuracy(state):
    return math.sqrt(state.allowed_error)


def scattered(dim, count=300, reach=2.0):
    return np.random.default_rng(0).uniform(-reach, reach, (count, dim))


@every_gaussian
def test_a_gaussian_has_its_density_centre_and_widths(domain, dim):
    state, points = states.gaussian(domain, dim), scattered(dim)
    exact = np.prod([profile(i, x) for i, x in enumerate(points.T)], axis=0)
    assert state.density(points) == pytest.approx(exact, abs=3 * accuracy(state) * exact.max())
    assert state.centre == pytest.approx(CENTRE[:dim], abs=accuracy(state))
    assert state.widths == pytest.approx((2 * FREQUENCIES[:dim]) ** -0.5, abs=accuracy(state))
    assert np.array_equal(state.velocity(points), np.zeros_like(points))


@pytest.mark.parametrize(("domain", "dim"), [*CASES[:4], *CASES[5:7], slow("curved", 2)])
def test_means_of_smooth_and_jumping_fields(domain, dim):
    state = states.gaussian(domain, dim)
    assert state.mean(states.trap) == pytest.approx(state.energy_parts.potential, abs=1e-7)
    beyond = state.mean(lambda x, *_: np.where(x > 0.73, 1.0, 0.0))
    assert beyond == pytest.approx(math.erfc(0.73 - CENTRE[0]) / 2, abs=accuracy(state))
    if dim < 3:
        assert state.mean(2.5) == pytest.approx(2.5, abs=1e-12)
        assert state.mean(ng.x) == pytest.approx(state.centre[0], abs=1e-11)
        wave = math.cos(3 * CENTRE[0]) * math.exp(-9 / 4)
        assert state.mean(ng.cos(3 * ng.x)) == pytest.approx(wave, abs=accuracy(state))


@pytest.mark.parametrize(("domain", "dim"), CASES[2:])
def test_column_densities_of_a_gaussian(domain, dim):
    state = states.gaussian(domain, dim)
    for axis in (0, dim - 1):
        image = state.column_density("xyz"[axis], [150, 40][: dim - 1])
        others = [i for i in range(dim) if i != axis]
        exact = math.prod(np.ix_(*map(profile, others, image.axes)))
        assert image.values == pytest.approx(exact, abs=accuracy(state) * exact.max())
        assert image.values.min() >= 0


@pytest.mark.parametrize("domain", DOMAINS)
def test_a_centred_vortex(domain):
    state, points = states.vortex(domain), scattered(2)
    x, y = points.T
    assert state.velocity(points) == pytest.approx(
        (np.array([-y, x]) / (x * x + y * y)).T, abs=1e-3
    )
    assert state.centre == pytest.approx([0, 0], abs=1e-6)
    assert state.widths == pytest.approx([1, 1], abs=1e-6)
    line = state.column_density("y", 41, (-4, 4))
    assert np.array_equal(line.axes[0], x := np.linspace(-4, 4, 41))
    assert line.values == pytest.approx((x * x + 0.5) * np.exp(-x * x) / np.sqrt(np.pi), abs=1e-5)
    assert np.array_equal(state.velocity([[7, 0], [20, 0], [np.inf, 0]]), np.zeros((3, 2)))
    assert state.velocity(np.zeros((0, 2))).shape == (0, 2)


@every_gaussian
def test_the_velocity_is_the_gradient_of_the_phase(domain, dim):
    state = states.gaussian(domain, dim)
    noise = np.random.default_rng(1).normal(size=state.ndof) * np.abs(state.coefficients).max()
    state = dataclasses.replace(state, coefficients=state.coefficients + 0.1j * noise)
    points, step = scattered(dim, 40, 2.5), 1e-6 * np.eye(dim)
    turns = np.angle(state(points[:, None] + step) / state(points[:, None] - step))
    assert state.velocity(points) == pytest.approx(turns / 2e-6, rel=1e-4, abs=1e-5)


@pytest.mark.parametrize(
    ("first", "second"), [("tensor", "tensor"), ("curved", "tensor"), slow("curved", "simplex")]
)
def test_overlap_across_meshes(first, second):
    u, v = states.vortex(first), states.gaussian(second, 2)
    # The product is a Gaussian about `middle`, times x − iy.
    f, c = FREQUENCIES[:2], CENTRE[:2]
    middle = f * c / (1 + f)
    size = np.prod((f / np.pi) ** 0.25 * np.sqrt(2 * np.pi / (1 + f)) * np.exp(-middle * c / 2))
    exact = size * (middle[0] - 1j * middle[1]) / np.sqrt(np.pi)
    assert u.overlap(v) == pytest.approx(exact, abs=1e-6)
    assert v.overlap(u) == pytest.approx(exact.conjugate(), abs=1e-6)


@pytest.mark.parametrize("dim", [1, 2, slow(3)])
def test_two_solutions_overlap_to_the_error_of_their_energies(dim):
    u, v = states.gaussian("tensor", dim), states.gaussian("simplex", dim)
    assert u.overlap(v) == pytest.approx(1, abs=2 * u.allowed_error)


@pytest.mark.parametrize("domain", DOMAINS)
def test_overlap_on_one_space(domain):
    state = states.vortex(domain)
    turned = dataclasses.replace(state, coefficients=np.exp(0.7j) * state.coefficients)
    assert state.overlap(turned) == pytest.approx(np.exp(0.7j) * state.fractions[0], abs=1e-12)


@pytest.mark.parametrize("cells", [("tensor", "tensor"), ("tensor", "simplex"), ("simplex",) * 2])
def test_overlap_of_boxes_that_cut_each_other(cells):
    u, v = (
        gpe.ground_state(gpe.Problem(gpe.box(ends)), 1e-12, options=gpe.Options(cells=kind))
        for ends, kind in zip([(0, 1), (0.3, 1.3)], cells, strict=True)
    )
    exact = 0.7 * math.cos(0.3 * math.pi) + math.sin(0.3 * math.pi) / math.pi
    assert u.overlap(v) == pytest.approx(exact, abs=1e-7)


def test_overlap_of_a_hard_disc_with_a_cloud_around_it():
    cloud, disc = states.gaussian("tensor", 2), gpe.ground_state(gpe.Problem(gpe.disc(1)), 1e-8)
    u = ng.exp(-states.trap(ng.x, CENTRE[1]) - states.trap(CENTRE[0], ng.y) / 2)
    exact = ng.Integrate((2 / np.pi**2) ** 0.25 * u * disc.u, disc.mesh, order=30)
    assert cloud.overlap(disc) == pytest.approx(exact, abs=1e-6)
    assert disc.overlap(cloud) == pytest.approx(exact, abs=1e-6)


def test_a_periodic_state_is_measured_within_its_box():
    ring = gpe.ground_state(gpe.Problem(gpe.box((0, 2), periodic=True), 0, 1), 1e-8)
    wave = states.projected(ring, lambda x: np.exp(1j * np.pi * x) / np.sqrt(2), raised=14)
    assert wave.velocity([0, 0.7, 5.2]) == pytest.approx(np.full((3, 1), np.pi))
    assert (ring.centre[0], ring.widths[0]) == pytest.approx((1, 3**-0.5))
    assert not ring.touches_wall
    exact = (math.erf(1.6 / 2**0.5) + math.erf(0.4 / 2**0.5)) * np.pi**0.25 / 2
    for cells in DOMAINS[:2]:
        assert ring.overlap(states.gaussian(cells, 1)) == pytest.approx(exact, abs=1e-6)


@pytest.mark.parametrize("cells", DOMAINS[:2])
def test_a_mixture_and_its_components(cells):
    state, points = states.mixture(cells), scattered(2, 7)
    few, many = state.components
    assert state.density(points) == pytest.approx(np.abs([few(points), many(points)]).T ** 2)
    assert state.velocity(points).shape == (7, 2, 2)
    assert state(*np.ix_([0, 1, 2], [0, 1, 2, 3])).shape == (3, 4, 2)
    found = [*few.centre, *few.widths, few.mean(ng.x), *state.centre, *state.widths]
    exact = [1, 0, 0.5**0.5, 0.5**0.5, 0.25, -0.5, 0, 1.25**0.5, 0.5**0.5]
    assert found == pytest.approx(exact, abs=accuracy(state))
    assert state.mean(1) == pytest.approx(1)
    assert few.overlap(many) == pytest.approx(3**0.5 / 4 / math.e, abs=accuracy(state))
    assert state.overlap(states.mixture("tensor")) == pytest.approx(1, abs=1e-7)
    whole, part = state.column_density("x", 9), few.column_density("x", 9)
    assert part.values == pytest.approx(whole.values / 4, abs=accuracy(state))
    with pytest.raises(ValueError, match="2 and 1 components"):
        state.overlap(few)


@pytest.mark.parametrize("domain", DOMAINS)
def test_a_loaded_state_measures_the_same(domain, tmp_path):
    def measured(state):
        line = state.column_density("x", 5, (-2, 2)).values
        return [*state.centre, *state.widths, state.mean(ng.x), *line, *state.density([1, 1])]

    state = states.gaussian(domain, 2)
    state.save(tmp_path / "state.gpe")
    loaded = gpe.load(tmp_path / "state.gpe")
    assert measured(loaded) == pytest.approx(measured(state), abs=1e-10)
    assert loaded.overlap(state) == pytest.approx(1, abs=1e-10)


@pytest.mark.parametrize(("domain", "dim"), CASES[2:])
def test_a_grid_of_coordinates_gives_the_values_of_its_points(domain, dim):
    state, counts = states.gaussian(domain, dim), {2: (150, 140), 3: (45, 44, 43)}[dim]
    axes = [np.linspace(-7.5, 7.5, count) * (0.65 if dim == 3 else 1) for count in counts]
    values = state(*np.ix_(*axes))
    assert values.shape == counts
    some = np.random.default_rng(0).integers(counts, size=(200, dim)).T
    points = np.column_stack([x[i] for x, i in zip(axes, some, strict=True)])
    assert values[tuple(some)] == pytest.approx(state(points), abs=1e-13)
    assert state(*points[0]).shape == ()


def test_no_point_of_a_coarse_ball_is_lost():
    space = gpe.HpSpace(gpe.ball(1), 3)
    points = scattered(3, 6000, 1)
    radii = np.linalg.norm(points, axis=1)
    u = np.random.default_rng(0).normal(size=space.ndof)
    for some in (slice(None), slice(1000)):
        values = space.evaluate(u, points[some])
        assert values[radii[some] < 0.9999].all()
        assert not values[radii[some] > 1.0001].any()


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda s: s(1, 2, 3), TypeError, "takes 2 coordinates, not 3"),
        (lambda s: s([1, 2], [1, 2, 3]), ValueError, "do not broadcast"),
        (lambda s: s.density(np.nan, 0), ValueError, "NaN"),
        (lambda s: s.velocity([1, 2, 3]), ValueError, r"shape \(n, 2\)"),
        (lambda s: s.mean("x"), TypeError, "f must be"),
        (lambda s: s.mean(lambda x, y: x + 1j * y), ValueError, "f must be real"),
        (lambda s: s.mean(lambda x, y: np.sqrt(x)), ValueError, "f is NaN"),
        (lambda s: s.overlap(1), TypeError, "must be a state"),
        (lambda s: s.overlap(states.gaussian("tensor", 1)), ValueError, "2D state .* 1D"),
        (lambda s: s.column_density(), ValueError, "no z axis"),
        (lambda s: s.column_density(0), ValueError, "axis must be"),
        (lambda s: s.column_density("x", 0), ValueError, "shape"),
        (lambda s: s.column_density("x", (4, 4)), ValueError, "shape"),
        (lambda s: s.column_density("x", 10**9), ValueError, "more than"),
        (lambda s: s.column_density("x", bounds=(1, 0)), ValueError, "bounds"),
        (lambda s: states.gaussian("tensor", 1).column_density("x"), ValueError, "2D or 3D"),
    ],
)
@pytest.mark.parametrize("cells", DOMAINS[:2])
def test_bad_input_is_named(cells, call, error, message):
    with pytest.raises(error, match=message):
        call(states.gaussian(cells, 2))
