"""Potentials as people write them: plain functions, interpolators, tables, 0-d arrays."""

import gc
import math
import pickle
import weakref
from fractions import Fraction

import ngsolve as ng
import numpy as np
import pytest
from pytest import approx
from scipy import interpolate as si

import ngs_gpe as gpe
from ngs_gpe.geometry.fields import call

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

RANGES = [(-1, 2), (-3, 1), (0, 1)]
AXES = [np.linspace(*pair, count) for pair, count in zip(RANGES, (7, 7, 5), strict=True)]
LINE, PLANE = gpe.box(RANGES[0]), gpe.box(*RANGES[:2])


def points(dim, count=300):
    return np.random.default_rng(0).uniform(*np.transpose(RANGES[:dim]), (count, dim)).T


def slope(x, y=0, z=0):
    return 1 + x + 10 * y + 100 * z


def cubic(x, y=0.5, z=0.5):
    return x**3 * y - 2 * y**3 * z**2 + z**3 * x


def table(function, axes):
    return function(*np.meshgrid(*axes, indexing="ij"))


def shifted_in_place(x, y):
    x -= 1
    return math.hypot(x, y)


@pytest.mark.parametrize("count", [1, 2, 300])
@pytest.mark.parametrize(
    ("written", "meant"),
    [
        (math.hypot, np.hypot),
        (lambda x, y: 0 if x < 1 else y, lambda x, y: np.where(x < 1, 0, y)),
        (lambda x, y: min(x, y, 0), lambda x, y: np.minimum(np.minimum(x, y), 0)),
        (lambda x, y: -1 < x < 0, lambda x, y: 1.0 * (x < 0)),
        (lambda x, y: 10**30 if x > 0 else Fraction(1, 2), lambda x, y: np.where(x > 0, 1e30, 0.5)),
        (lambda x, y: np.linalg.norm([x, y]), np.hypot),
        (lambda x, y: complex(x, y), lambda x, y: x + 1j * y),
        (lambda x, y: 3, lambda x, y: 3 + 0 * x),
        (lambda x, y: si.RectBivariateSpline(*AXES[:2], table(slope, AXES[:2]))(x, y), slope),
        (shifted_in_place, lambda x, y: np.hypot(x - 1, y)),
        (np.vectorize(lambda x, y: 0 if x > 0 else y), lambda x, y: np.where(x > 0, 0, y)),
    ],
)
def test_functions_of_single_numbers(written, meant, count):
    where = points(2, count)
    for _ in range(2):
        values = call("potential", written, where)
        assert values.dtype in (float, complex)
        assert values == approx(meant(*points(2, count)))


def test_a_function_that_mixes_the_points_in_one_term():
    where = points(2)
    values = call("potential", lambda x, y: x + np.linalg.norm([x, y]), where)
    assert values == approx(where[0] + np.hypot(*where))


def test_the_way_to_call_is_remembered_but_not_the_values():
    kinds, factor = [], [1]

    def trap(x):
        kinds.append(type(x))
        return factor[0] * math.sin(x) if factor else x[:]

    call("potential", trap, points(1))
    factor[0] = 2
    assert call("potential", trap, points(1)) == approx(2 * np.sin(points(1)[0]))
    assert kinds.count(np.ndarray) == 1
    factor.clear()
    assert call("potential", trap, points(1)) == approx(points(1)[0])


def test_a_remembered_function_is_not_kept_alive():
    def trap(x):
        return math.sin(x)

    call("potential", trap, points(1))
    alive = weakref.ref(trap)
    del trap
    gc.collect()
    assert alive() is None


def test_singular_points_are_nan_as_in_numpy():
    values = call("potential", lambda x: math.log(x + 1) / x, np.array([[-2.0, 0, 1]]))
    assert values == approx([np.nan, np.nan, np.log(2)], nan_ok=True)


def scattered(kind, dim, **options):
    nodes = np.stack(np.meshgrid(*AXES[:dim], indexing="ij"), axis=-1).reshape(-1, dim)
    return kind(nodes, slope(*nodes.T), **options)


@pytest.mark.parametrize(
    ("dim", "make"),
    [
        *[
            (1, lambda kind=kind: kind(AXES[0], slope(AXES[0])))
            for kind in (
                *(si.interp1d, si.CubicSpline, si.PchipInterpolator, si.Akima1DInterpolator),
                *(si.make_interp_spline, si.UnivariateSpline, si.BarycentricInterpolator),
            )
        ],
        *[
            (d, lambda d=d: si.RegularGridInterpolator(AXES[:d], table(slope, AXES[:d])))
            for d in (1, 2, 3)
        ],
        (2, lambda: si.RectBivariateSpline(*AXES[:2], table(slope, AXES[:2]))),
        (2, lambda: si.SmoothBivariateSpline(*(p := points(2)), slope(*p), bbox=[-1, 2, -3, 1])),
        (2, lambda: scattered(si.CloughTocher2DInterpolator, 2, tol=1e-12)),
        *[(d, lambda d=d: scattered(si.LinearNDInterpolator, d)) for d in (2, 3)],
        *[(d, lambda d=d: scattered(si.RBFInterpolator, d)) for d in (1, 2, 3)],
    ],
)
def test_interpolators_keep_their_axes(dim, make):
    potential = gpe.Problem(gpe.box(*RANGES[:dim]), make()).potential
    for count in (dim, 300):
        where = points(dim, count)
        assert call("potential", potential, where) == approx(slope(*where), abs=1e-7)
    with pytest.raises(ValueError, match=f"interpolates in {dim}D"):
        gpe.Problem(gpe.box(*RANGES[: dim % 3 + 1]), potential)


def test_an_interpolator_at_and_beyond_its_edge():
    values = table(slope, AXES[:2])
    strict = si.RegularGridInterpolator(AXES[:2], values)
    assert call("potential", strict, np.array([[2 + 1e-15], [0]])) == approx(3)
    filled = si.RegularGridInterpolator(AXES[:2], values, bounds_error=False, fill_value=7)
    assert call("potential", filled, np.array([[5.0], [0]])) == approx(7)


@pytest.mark.parametrize("dim", [1, 2, 3])
def test_a_table_reproduces_cubics_on_uneven_and_falling_axes(dim):
    random = np.random.default_rng(dim)
    axes = [np.sort([*pair, *random.uniform(*pair, 3 + n)]) for n, pair in enumerate(RANGES[:dim])]
    axes[-1] = axes[-1][::-1]
    values = table(cubic, axes)
    spline = gpe.tabulated(values, *axes)
    values[:] = 0
    for each in (spline, pickle.loads(pickle.dumps(spline))):
        assert each(*points(dim)) == approx(cubic(*points(dim)), abs=1e-9)
    lines = [row[: 4 + n] for n, row in enumerate(points(dim))]
    assert spline.on_grid(lines) == approx(table(cubic, lines), abs=1e-9)
    assert spline(*np.ix_(*lines)) == approx(table(cubic, lines), abs=1e-9)


def test_a_table_of_two_by_three_integers():
    assert gpe.tabulated([[0, 1, 4], [2, 3, 6]], [0, 1], [0, 1, 2])(0.5, 1.5) == approx(3.25)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ((np.ones((2, 3)),), r"tabulated\(values, x, y\)"),
        ((1.0,), "one, two or three dimensions"),
        ((np.ones((2, 3)), [0, 1, 2], [0, 1]), r"values\.T"),
        (([1, 2, 3], [0, 1]), r"shape \(3,\), but the axes \(2,\)$"),
        (([1, np.nan], [0, 1]), r"values\[1\] is nan"),
        ((np.ma.masked_equal([1, 2], 1), [0, 1]), r"values\[0\] is nan"),
        (([1, 2, 3], [0, 1, 1]), "1 follows 1"),
        (([1, 2], [0, np.inf]), "x axis must be finite"),
        (([1], [0]), "at least two"),
        ((np.ones((2, 2)), *np.meshgrid([0, 1], [0, 1])), "1D array"),
        (([[1, 2], [3]], [0, 1], [0, 1]), "rows of one length"),
        ((["a", "b"], [0, 1]), "numbers"),
    ],
)
def test_bad_tables(arguments, cause):
    with pytest.raises((TypeError, ValueError), match=cause):
        gpe.tabulated(*arguments)


@pytest.mark.parametrize(
    "make",
    [
        lambda values, axis: gpe.tabulated(values, axis, axis),
        lambda values, axis: si.RectBivariateSpline(axis, axis, values),
        lambda values, axis: si.RegularGridInterpolator((axis, axis), values),
    ],
)
def test_a_domain_beyond_the_table(make):
    axis = np.linspace(-1, 1, 5)
    potential = make(np.ones((5, 5)), axis)
    gpe.Problem(gpe.disc(1), potential)
    for domain in (gpe.box((-1, 1), (-1, 1.001)), gpe.disc(1.001)):
        with pytest.raises(ValueError, match=r"reaches . = -?1\.00.*from -1 to 1"):
            gpe.Problem(domain, potential)


@pytest.mark.parametrize(
    ("potential", "cause"),
    [
        (np.ones((5, 5)), "tabulated"),
        ([1, 2], "tabulated"),
        (np.array(True), "must be a number"),
        (ng.x**2.0, "float exponent"),
        (ng.sqrt(ng.x), "inside the domain$"),
        (lambda x, y: 1 if x > 0 else None, r"failed at \(-.*not NoneType"),
        (lambda x, y: 1 / (1 + math.exp(1e4 * x)), "math range error"),
        (lambda x, y: x[x > 0], "NumPy arrays.*shape"),
        (si.LinearNDInterpolator([(0, 0), (1, 0), (0, 1)], [1, 2, 3]), "beyond its data"),
    ],
)
def test_bad_potentials(potential, cause):
    with pytest.raises((TypeError, ValueError), match=cause):
        gpe.Problem(PLANE, potential)


@pytest.mark.parametrize("floor", [lambda x: x < 0, lambda x: x > 0, lambda x: abs(x - 1) < 0.1])
def test_integers_from_vectorize_warn(floor):
    def trap(x):
        return 0 if floor(x) else 0.5 + x * x

    cut = np.vectorize(trap)
    for potential in (cut, lambda x: cut(x), lambda x: 2.5 * cut(x), np.vectorize(trap, [int])):
        with pytest.warns(UserWarning, match="integers from np.vectorize") as caught:
            gpe.Problem(LINE, potential)
        assert caught[0].filename == __file__
    for quiet in (trap, np.vectorize(trap, [float]), lambda x: np.where(floor(x), 0, 5)):
        gpe.Problem(LINE, quiet)


def test_arrays_of_no_dimensions_are_numbers():
    a = np.array
    problem = gpe.Problem(gpe.box((a(0), a(1.0))), a(2), a(0.0), a(0))
    options = gpe.Options(order=a(4), theta=a(0.5))
    state = gpe.ground_state(problem, a(1e-6), seed=a(1), max_dofs=a(999), options=options)
    assert state.energy == approx(2 + np.pi**2 / 2, rel=1e-6)
    assert hash(options) == hash(gpe.Options(order=4, theta=0.5))
    assert repr(gpe.disc(a(2.0))) == "disc(2)"
    atoms = {"mass_u": a(87), "scattering_length_bohr": a(100), "atoms": a(1e4)}
    assert gpe.Condensate(**atoms, trap_hz=(a(10), 20, 30)).atoms == 1e4
    with pytest.raises(TypeError, match="real number"):
        gpe.Problem(LINE, beta=a([1.0]))


def test_the_oscillator_from_a_table_and_from_math():
    axis = np.linspace(-6, 6, 25)
    measured = gpe.tabulated((axis[:, None] ** 2 + 4 * axis**2) / 2, axis, axis)
    for domain, potential, exact in (
        (gpe.disc(6), measured, 1.5),
        (gpe.box((-7, 7)), lambda x: math.pow(x, 2) / 2, 0.5),
    ):
        state = gpe.ground_state(gpe.Problem(domain, potential), 1e-7)
        assert state.converged and state.energy == approx(exact, abs=1.5e-7)


def test_a_table_with_a_jump_warns_of_the_dip_beside_it():
    axis = np.linspace(-6, 6, 41)
    wall = np.where(abs(axis) < 2, 0, 1e4)
    with pytest.warns(UserWarning, match=r"dips to -10\d\d, though its least value is 0"):
        gpe.tabulated(np.zeros((5, 1)) + wall, np.arange(5), axis)
    # These dip below their samples too, as the function does.
    for coarse in (np.linspace(-3, 3, 4), np.array([-2.2, -2.1, -2, 2, 2.1, 2.2])):
        assert gpe.tabulated(coarse**2, coarse)(0) == approx(0, abs=1e-9)


def test_a_hard_wall_times_a_mask_names_the_remedy():
    with pytest.raises(ValueError, match=r"NaN.*np\.where\(outside, np\.inf, 0\)"):
        gpe.Problem(LINE, lambda x: np.inf * (x > 1))
