"""Figures of columns, cuts, the velocity and the trap show the right numbers, in their units."""

import matplotlib.pyplot as plt
import measured_states as states
import numpy as np
import pytest
import view_states
from matplotlib.quiver import Quiver
from measured_states import profile
from view_states import GAS, LENGTH

import ngs_gpe as gpe


@pytest.fixture(autouse=True)
def figures():
    plt.switch_backend("agg")
    yield
    plt.close("all")


def pixels(ax):
    """The image's values, with the coordinates of their centres."""
    values, (left, right, bottom, top) = ax.images[0].get_array(), ax.images[0].get_extent()
    y, x = ((np.arange(n) + 0.5) / n for n in values.shape)
    return values, left + (right - left) * x, (bottom + (top - bottom) * y)[:, None]


def test_an_absorption_image_is_in_atoms_per_square_micrometre():
    ax = view_states.ideal_gas(3).plot("column", axis="y", units=GAS, cmap="Greys", vmax=100)
    values, x, z = pixels(ax)
    tall = LENGTH * 20**0.5
    exact = 5000 / (np.pi * LENGTH * tall) * np.exp(-((x / LENGTH) ** 2) - (z / tall) ** 2)
    assert np.abs(values - exact).max() < 0.01 * exact.max()
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("$x$ (µm)", "$z$ (µm)")
    assert ax.images[0].colorbar.ax.get_ylabel() == "column density (atoms/µm²)"
    assert (ax.images[0].get_clim(), ax.images[0].get_cmap().name) == ((0, 100), "Greys")
    assert "integrated along y" in ax.texts[0].get_text()


@pytest.mark.parametrize("domain", ["tensor", "curved"])
def test_line_densities_and_cuts(domain):
    state = states.gaussian(domain, 2)
    y, heights = state.plot("column", axis="x").lines[0].get_data()
    assert heights == pytest.approx(profile(1, y), abs=1e-4)
    x, heights = state.plot("cut").lines[0].get_data()
    assert heights == pytest.approx(profile(0, x) * profile(1, -0.3), abs=1e-4)
    s, heights = (
        state.plot("cut", line=LENGTH * np.array([(0, -2), (3, 2)]), units=GAS).lines[0].get_data()
    )
    exact = profile(0, 0.6 * s / LENGTH) * profile(1, 0.8 * s / LENGTH - 2)
    assert (s[0], s[-1]) == pytest.approx((0, 5 * LENGTH))
    assert heights * LENGTH**2 / 5000 == pytest.approx(exact, abs=1e-4)


def test_a_mixture_has_a_cut_and_a_trap_for_each_component():
    state = states.mixture()
    peaks = [line.get_xydata()[line.get_ydata().argmax()] for line in state.plot("cut").lines]
    assert np.ravel(peaks) == pytest.approx([1, 0.25 / np.pi, -1, 0.75 / np.pi], abs=0.01)
    x, heights = state.plot("column").lines[0].get_data()
    assert np.trapezoid(heights, x) == pytest.approx(1, abs=1e-3)
    for ax, a in zip(state.problem.plot(), (1, -1), strict=True):
        values, x, y = pixels(ax)
        assert np.abs(values - ((x - a) ** 2 + y * y) / 2 - a).max() < 1e-10


def test_arrows_circle_a_vortex_in_millimetres_a_second():
    ax = states.vortex("tensor").plot("velocity", units=GAS)
    (arrows,) = [own for own in ax.collections if isinstance(own, Quiver)]
    radii = np.hypot(arrows.X, arrows.Y)
    # ħ / m is 0.7307 µm²/ms for rubidium.
    assert np.asarray(arrows.get_array()) * radii == pytest.approx(0.7307, rel=2e-3)
    turning = (arrows.X * arrows.V - arrows.Y * arrows.U) / radii / np.hypot(arrows.U, arrows.V)
    assert turning == pytest.approx(1, abs=1e-4)


def test_a_cloud_at_rest_has_no_flow():
    assert states.gaussian("tensor", 2).plot("velocity").texts[0].get_text() == "no flow"
    assert (
        np.nanmax(np.abs(states.gaussian("tensor", 1).plot("velocity").lines[0].get_ydata())) == 0
    )


def test_the_trap_is_in_hertz():
    values, x, z = pixels(GAS.problem().plot(plane="y", units=GAS))
    assert np.allclose(values, 100 * (x**2 + (z / 20) ** 2) / LENGTH**2, rtol=1e-4)
    x, heights = states.gaussian("tensor", 1).problem.plot(window=(0, 1)).lines[0].get_data()
    assert heights == pytest.approx(states.trap(x))


def test_a_steep_wall_leaves_colours_for_the_floor():
    ax = gpe.Problem(gpe.disc(6), lambda x, y: x + (np.hypot(x, y) / 5) ** 100).plot()
    assert ax.images[0].get_clim()[1] < 200
    assert ax.images[0].colorbar.extend == "max"
    assert ax.images[0].get_array().mask[0, 0]


def test_cuts_side_by_side_share_a_scale():
    figure = gpe.plot_states(
        [states.gaussian("tensor", 2), states.vortex("tensor")], "cut", line="y"
    )
    assert figure.axes[0].get_ylim() == figure.axes[1].get_ylim()


@pytest.mark.parametrize(
    ("kind", "options", "message"),
    [
        ("density", {"axis": "x"}, "takes no axis"),
        ("column", {"line": "x"}, "takes no line"),
        ("column", {"axis": "z"}, "no z axis"),
        ("column", {"plane": ("x", 1)}, "all planes"),
        ("cut", {"line": "z"}, "line must be"),
        ("cut", {"line": [(0, 0), (0, 0)]}, "two different"),
        ("cut", {"plane": "x"}, "no plane"),
    ],
)
def test_bad_options_are_named(kind, options, message):
    with pytest.raises(ValueError, match=message):
        states.gaussian("tensor", 2).plot(kind, **options)
    assert not plt.get_fignums()


@pytest.mark.parametrize("height", [1e9, np.inf])
def test_a_trap_shows_its_floor_between_wide_walls(height):
    problem = gpe.Problem(gpe.box((-20, 20)), lambda x: np.where(abs(x) < 3, 5 * x * x, height))
    assert 20 < problem.plot().get_ylim()[1] < 50


def test_the_plane_of_a_trap_does_not_lie_in_its_wall():
    def trap(x, y, z):
        return np.where(abs(z - 3) < 1.5, x * x, np.inf)

    problem = gpe.Problem(gpe.box(*[(-6, 6)] * 3), trap)
    assert problem.plot().images[0].get_array().max() == pytest.approx(36, rel=0.01)
    with pytest.raises(ValueError, match="infinite throughout"):
        problem.plot(plane=("z", 0))


@pytest.mark.parametrize(
    ("trap", "least", "most"),
    [
        (lambda x, y: (np.hypot(x, y) / 5) ** 100, 1, 10),
        (lambda x, y: 20 * (np.sin(np.pi * x) ** 2 + np.sin(np.pi * y) ** 2), 39, 41),
    ],
)
def test_the_scale_of_a_steep_trap_and_of_a_lattice(trap, least, most):
    ax = gpe.Problem(gpe.box((-12, 12), (-12, 12)), trap).plot()
    assert least < ax.images[0].get_clim()[1] < most
