"""Units, colours, titles, thin windows, and states side by side."""

import dataclasses
import itertools

import numpy as np
import pytest
import view_states as states
from matplotlib import colormaps, pyplot
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from matplotlib.quiver import Quiver
from tensor_states import bell, grid, interpolated
from view_states import GAS, LENGTH

import ngs_gpe as gpe
from ngs_gpe.views import colours
from ngs_gpe.views.kinds import KINDS

TEXTS = ["_ref", r"$\foo$", r"_a \$ $x^$", "5 $"]


@pytest.fixture(autouse=True)
def no_figures_left():
    pyplot.switch_backend("agg")
    yield
    pyplot.close("all")


@pytest.fixture
def ax():
    return FigureCanvasAgg(Figure()).figure.subplots()


def gaussian(*coordinates):
    """The ideal gas in atoms per µmᵈ, at coordinates in µm."""
    lengths = LENGTH * np.sqrt([1, 1, 20])
    pairs = zip(coordinates, lengths, strict=False)
    return 5000 * np.prod([np.exp(-((x / a) ** 2)) / (a * np.sqrt(np.pi)) for x, a in pairs], 0)


def centres(image):
    (left, right, bottom, top), (rows, columns) = image.get_extent(), image.get_array().shape
    return np.meshgrid(
        np.linspace(left, right, 2 * columns + 1)[1::2],
        np.linspace(bottom, top, 2 * rows + 1)[1::2],
    )


def test_a_curve_in_micrometres(ax):
    x, density = states.ideal_gas(1).plot(ax=ax, units=GAS, window=(-1, 2)).lines[0].get_data()
    assert (x[0], x[-1]) == pytest.approx((-1, 2))
    assert density == pytest.approx(gaussian(x), abs=1e-3 * density.max())
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("$x$ (µm)", "density (atoms/µm)")


def test_a_map_in_micrometres_holds_all_the_atoms(ax):
    (image,) = states.ideal_gas(2).plot(ax=ax, units=GAS).images
    shown = image.get_array().filled(0)
    assert shown == pytest.approx(gaussian(*centres(image)), abs=1e-3 * shown.max())
    assert shown.mean() * np.ptp(ax.get_xlim()) * np.ptp(ax.get_ylim()) == pytest.approx(5000, 1e-3)
    assert image.colorbar.ax.get_ylabel() == "density (atoms/µm²)"


def test_window_and_plane_are_in_micrometres(ax):
    window = ((-1, 2), (-3, 5))
    (image,) = states.ideal_gas(3).plot(ax=ax, units=GAS, plane=("y", 0.5), window=window).images
    x, z = centres(image)
    expected = gaussian(x, np.full_like(x, 0.5), z)
    assert np.abs(image.get_array() - expected).max() < 0.02 * expected.max()
    assert (ax.get_xlim(), ax.get_ylim()) == window
    assert ax.texts[0].get_text() == "y = 0.5 µm"


@pytest.mark.parametrize(
    ("state", "kind"),
    [(states.line, kind) for kind in KINDS if kind != "column"]
    + [(states.vortex if kind == "velocity" else states.disc, kind) for kind in KINDS],
)
def test_units_scale_all_that_is_drawn_in_space(state, kind):
    plain, scaled = (state().plot(kind, ax=Figure().subplots(), units=u) for u in (None, GAS))
    factor = LENGTH if KINDS[kind].window else 1
    assert scaled.get_xlim() == pytest.approx(factor * np.array(plain.get_xlim()), rel=1e-5)
    assert scaled.dataLim.intervalx == pytest.approx(factor * plain.dataLim.intervalx, rel=1e-5)
    for pair in zip(plain.collections, scaled.collections, strict=True):
        x, scaled_x = (
            part.X if isinstance(part, Quiver) else part.get_paths()[0].vertices[:, 0]
            for part in pair
        )
        assert scaled_x == pytest.approx(factor * x, rel=1e-5, abs=1e-9)


def test_vortices_are_marked_in_micrometres(ax):
    problem = gpe.Problem(gpe.box((2, 6), (1, 5)))
    space = gpe.ground_state(problem, 1e-3).space
    u = gpe.Energy(problem, space).project(
        lambda x, y: (x - 4.1 + 1j * (y - 3.1)) * (x - 2) * (6 - x) * (y - 1) * (5 - y)
    )
    state = dataclasses.replace(states.vortex(), space=space, coefficients=u)
    (marks,) = state.plot(ax=ax, units=GAS).lines
    assert marks.get_xydata()[0] == pytest.approx(LENGTH * np.array([4.1, 3.1]), abs=0.02)


def test_colours_and_limits(ax):
    (image,) = states.disc().plot(ax=ax, cmap="Blues", vmin=0.1, vmax=0.5).images
    assert (image.cmap.name, image.get_clim()) == ("Blues", (0.1, 0.5))
    assert image.colorbar.extend == "both"
    assert len(states.disc().plot(colorbar=False).figure.axes) == 1
    assert states.disc().plot("choices", colorbar=False).get_legend() is None
    assert states.line().plot(vmax=2).get_ylim() == (0, 2)

    (cells,) = states.disc().plot("mesh", cmap=colormaps["gray"], vmin=1, vmax=10).collections
    assert cells.to_rgba(np.array([1, 10]))[:, 0] == pytest.approx([0.05, 0.95], abs=0.01)
    assert (list(cells.colorbar.get_ticks()), cells.colorbar.extend) == ([*range(1, 11)], "neither")
    (image,) = states.vortex().plot("phase", cmap="gray", window=((1, 2), (-1, 1))).images
    assert np.ptp(image.get_array()[..., :3], axis=2).max() < 1e-9


def test_a_second_curve_leaves_the_first_in_view(ax):
    states.line().plot(ax=ax, units=GAS)
    assert states.line().plot(ax=ax).get_ylim()[1] > gaussian(0)


def test_no_phase_has_the_colour_of_the_background():
    table = colours.PHASE(np.linspace(0, 1, 256))[:, :3]
    for background in (colours.NOTHING, "white"):
        assert np.linalg.norm(table - to_rgb(background), axis=1).min() > 0.6
    assert table[0] == pytest.approx(table[-1])


@pytest.mark.parametrize("kind", KINDS)
def test_a_title_stays_text(ax, kind):
    states.disc().plot(kind, ax=ax, title=TEXTS[2]).figure.canvas.draw()
    assert ax.get_title() == TEXTS[2]


def test_labels_stay_text(ax):
    for text in TEXTS:
        gpe.plot_convergence({text: states.disc()}, ax=ax)
    assert [entry.get_text() for entry in ax.get_legend().texts] == TEXTS
    ax.figure.canvas.draw()
    assert len(ax.legend().texts) == len(TEXTS)
    ax.figure.canvas.draw()


def thin_mesh():
    space = grid([2, 2, 12], 3, 4)
    return interpolated(gpe.refine(space, np.zeros(space.ndof), p=np.arange(27) == 0)[0], bell)


def tick_boxes(axis):
    low, high = sorted(axis.get_view_interval())
    pairs = zip(axis.get_majorticklocs(), axis.get_majorticklabels(), strict=True)
    return [label.get_window_extent() for place, label in pairs if low <= place <= high]


@pytest.mark.parametrize(
    ("state", "arguments"),
    [
        (lambda: states.ideal_gas(3), {"plane": "y", "units": GAS}),
        (thin_mesh, {"plane": "x", "kind": "mesh"}),
        (states.vortex, {"window": ((-0.01, 0.01), (-4, 4))}),
        (states.vortex, {"window": ((-4, 4), (-0.01, 0.01))}),
        (states.vortex, {"window": ((-4, 4), (1, 2.5)), "kind": "phase"}),
        (states.vortex, {"window": ((1.25, 2.75), (-2, 2))}),
    ],
)
def test_thin_windows_are_legible(state, arguments):
    ax = state().plot(**arguments, title="A title")
    ax.figure.canvas.draw()
    bar = ax.figure.axes[1]
    for axis in (ax.xaxis, ax.yaxis, bar.xaxis if bar.bbox.width > bar.bbox.height else bar.yaxis):
        boxes = tick_boxes(axis)
        assert len(boxes) >= 2
        assert not any(a.padded(1).overlaps(b) for a, b in itertools.combinations(boxes, 2))
    assert max(bar.bbox.size) > 0.8 * max(ax.bbox.size)
    assert min(ax.bbox.size) > 0.8 * ax.figure.dpi
    drawn, page = ax.figure.get_tightbbox(), ax.figure.bbox_inches
    assert page.contains(*drawn.min) and page.contains(*drawn.max)

    across, upwards = ax.bbox.size / [np.ptp(ax.get_xlim()), np.ptp(ax.get_ylim())]
    said = "".join(text.get_text() for text in ax.texts).partition("stretched ×")[2]
    assert float(said or 1) == pytest.approx(max(across / upwards, upwards / across), rel=0.01)


def test_states_share_one_window_and_one_scale():
    pair = [states.vortex(), states.disc()]
    figure = gpe.plot_states(pair, titles=TEXTS[:2], title=TEXTS[2])
    figure.canvas.draw()
    *panels, _ = figure.axes
    assert [ax.get_title() for ax in panels] == TEXTS[:2]
    assert figure.get_suptitle() == TEXTS[2]
    peak = states.disc().plot().images[0].get_array().max()
    for ax, state in zip(panels, pair, strict=True):
        (image,) = ax.images
        assert image.get_clim() == pytest.approx((0, peak), rel=0.01)
        assert image.get_extent() == panels[0].images[0].get_extent()
        points = np.stack(centres(image), axis=-1)[::20, ::20]
        shown = image.get_array()[::20, ::20].filled(0)
        assert shown == pytest.approx(np.abs(state(points)) ** 2, abs=3e-3)


def test_meshes_side_by_side_give_an_order_one_colour():
    first, last = states.paper().levels[0], states.disc()
    one, other = (ax.collections[0] for ax in gpe.plot_states([first, last], "mesh").axes[:2])
    every = np.union1d(first.orders, last.orders)
    assert one.to_rgba(every) == pytest.approx(other.to_rgba(every))
    assert len(np.unique(one.to_rgba(every), axis=0)) == len(every)


def test_a_sweep_with_a_gap_side_by_side():
    sweep = gpe.Sweep("beta", [0, 0.5, 2], [states.line(), None, states.line()])
    axes = gpe.plot_states(sweep, columns=2).axes
    assert [ax.get_title() for ax in axes] == ["β = 0", "β = 0.5", "β = 2"]
    assert axes[1].texts[0].get_text() == "no state"
    assert axes[2].get_subplotspec().get_geometry() == (2, 2, 2, 2)


def test_each_state_may_have_its_own_gas():
    gases = [GAS, dataclasses.replace(GAS, atoms=10_000)]
    few, many = gpe.plot_states([states.line()] * 2, units=gases, title=["few", "many"]).axes
    assert many.lines[0].get_ydata() == pytest.approx(2 * few.lines[0].get_ydata())
    assert (few.get_ylim(), few.get_title()) == (many.get_ylim(), "few")


@pytest.mark.parametrize(
    ("members", "arguments", "error", "words"),
    [
        ([], {}, ValueError, "no state"),
        ([float], {}, TypeError, "must be states, not float"),
        ([states.line, states.disc], {}, ValueError, "one dimension"),
        ([states.disc], {"titles": ["a", "b"]}, ValueError, "1 states, but 2 titles"),
        ([states.disc], {"titles": "a"}, TypeError, "must be a list"),
        ([states.disc], {"columns": 0}, ValueError, "columns must be"),
        ([states.disc], {"vmax": -1}, ValueError, "vmin must be below"),
        ([states.disc] * 2, {"units": [GAS, None]}, ValueError, "for every state"),
    ],
)
def test_bad_comparisons_leave_no_figure(members, arguments, error, words):
    with pytest.raises(error, match=words):
        gpe.plot_states([member() for member in members], **arguments)
    assert pyplot.get_fignums() == []


def test_default_titles_are_in_the_laboratory_units():
    def titles(members, units):
        return [ax.get_title() for ax in gpe.plot_states(members, units=units, colorbar=False).axes]

    gases = [GAS, dataclasses.replace(GAS, atoms=20_000, scattering_length_bohr=5)]
    pair = [states.line(), dataclasses.replace(states.line(), beta=3.0)]
    assert titles(pair, gases) == ["a = 0 a₀, N = 5000", "a = 5 a₀, N = 20000"]
    sweep = gpe.Sweep("omega", [0, 0.25], [states.line()] * 2)
    assert titles(sweep, GAS) == ["Ω/2π = 0 Hz", "Ω/2π = 50 Hz"]
    run = gpe.evolve(states.line(), [0, GAS.from_milliseconds(0.5)], tol=1e-2)
    assert titles(run, GAS) == ["t = 0 ms", "t = 0.5 ms"]
    assert titles([states.line(), run[1]], None) == ["", "t = 0.6283"]


def test_the_window_of_a_snapshot_leaves_out_its_spray():
    def sprayed(x):
        return np.exp(-((x - 0.2) ** 2) / 2) + 0.04 * np.exp(-((x - 8) ** 2))

    run = gpe.evolve(sprayed, [0, 0.01], gpe.Problem(gpe.box((-12, 12))), tol=1e-2)
    low, high = gpe.plot_states(run).axes[0].get_xlim()
    assert low == pytest.approx(-high)
    assert 2.4 < high < 3
