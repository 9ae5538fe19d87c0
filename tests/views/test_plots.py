import dataclasses
import subprocess
import sys

import numpy as np
import pytest
import view_states as states
from matplotlib import pyplot
from matplotlib.figure import Figure

import ngs_gpe as gpe
from ngs_gpe.views import colours, decays


@pytest.fixture
def ax():
    return Figure().subplots()


def pixel_centres(image):
    left, right, bottom, top = image.get_extent()
    rows, columns = image.get_array().shape[:2]
    xs = left + (right - left) * (np.arange(columns) + 0.5) / columns
    ys = bottom + (top - bottom) * (np.arange(rows) + 0.5) / rows
    assert image.origin == "lower"
    return np.stack(np.meshgrid(xs, ys), axis=-1)


def areas(ax):
    loops = [path.vertices.T for path in ax.collections[0].get_paths()]
    return np.array([abs(x @ np.roll(y, 1) - y @ np.roll(x, 1)) / 2 for x, y in loops])


def test_import_is_light_and_silent_and_views_change_no_settings(tmp_path):
    script = """
import sys, numpy as np
errors = np.geterr()
import ngs_gpe as gpe
assert not {"matplotlib", "IPython", "ipywidgets", "ngsolve.webgui"} & set(sys.modules)
assert {"LiveView", "plot_convergence"} <= set(dir(gpe)) & set(gpe.__all__)
import matplotlib
settings = list(dict.items(matplotlib.rcParams))
for domain in gpe.box((0, 1)), gpe.box((0, 1), (0, 1)):
    gpe.ground_state(gpe.Problem(domain), 1e-3).draw(filename="view.html")
assert np.geterr() == errors and list(dict.items(matplotlib.rcParams)) == settings
assert "matplotlib.pyplot" not in sys.modules
"""
    done = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True)
    assert (done.returncode, done.stdout, done.stderr) == (0, b"", b"")


def test_density_shows_the_state_and_leaves_the_outside_blank(ax):
    state = states.disc()
    assert state.plot(ax=ax, window="domain") is ax
    shown, points = ax.images[0].get_array()[::7, ::7], pixel_centres(ax.images[0])[::7, ::7]
    assert np.abs(shown - np.abs(state(points)) ** 2).max() < 2e-3 * shown.max()
    radii = np.linalg.norm(points, axis=-1)
    assert shown.mask[radii > 2.001].all()
    assert not shown.mask[radii < 1.99].any()
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("$x$", "$y$")


def test_default_window_is_the_cloud_and_the_vortex_is_marked():
    ax = states.vortex().plot()
    pyplot.close(ax.figure)
    assert 3.3 < ax.get_xlim()[1] < 5.5
    (marks,) = ax.lines
    assert marks.get_label() == "vortex"
    assert marks.get_xydata() == pytest.approx(np.zeros((1, 2)), abs=0.1)


def test_antivortices_differ_and_marks_can_be_left_out(ax):
    state = states.vortex()
    mirrored = dataclasses.replace(state, coefficients=state.coefficients.conj())
    assert not mirrored.plot(ax=ax, vortices=False).lines
    assert [line.get_label() for line in mirrored.plot(ax=ax).lines] == ["antivortex"]


def test_phase_is_coloured_by_angle(ax):
    state = states.vortex()
    image = state.plot("phase", ax=ax, window=((0.5, 1.5), (-1, 1))).images[0]
    angles = np.angle(state(pixel_centres(image)[::40, ::40]))
    expected = colours.PHASE(angles / (2 * np.pi) + 0.5)
    assert np.abs(image.get_array()[::40, ::40] - expected).max() < 0.03


def test_mesh_has_curved_edges_and_each_elements_order(ax):
    state = states.disc()
    state.plot("mesh", ax=ax)
    assert areas(ax).sum() == pytest.approx(4 * np.pi, rel=1e-3)
    assert state.space.triangulation.volumes.sum() < 0.99 * 4 * np.pi
    cells = ax.collections[0]
    assert len(set(state.orders)) > 1
    for path, order in zip(cells.get_paths(), cells.get_array(), strict=True):
        assert state.orders[state.mesh(*path.vertices[:-1].mean(axis=0)).nr] == order


@pytest.mark.parametrize("plane", ["z", ("x", 0.37), ("y", -2.0)])
def test_slice_of_a_3d_mesh_covers_the_box_once(ax, plane):
    states.column().plot("mesh", ax=ax, plane=plane)
    assert areas(ax).sum() == pytest.approx(64, rel=1e-6)


def test_slice_of_a_ball_is_round(ax):
    state = gpe.ground_state(gpe.Problem(gpe.ball(1)), 1e-2)
    state.plot("mesh", ax=ax, plane=("z", 0.6))
    assert areas(ax).sum() == pytest.approx(0.64 * np.pi, rel=0.01)
    along = np.linspace(-0.7, 0.7, 30)
    values = state.space.on_grid(
        state.coefficients, [along, np.array([0.1]), np.array([0.6])]
    ).ravel()
    assert values == pytest.approx(state([(x, 0.1, 0.6) for x in along]), abs=5e-3)


def test_slices_of_a_3d_density(ax):
    state = states.column()
    image = state.plot(ax=ax, plane=("y", 0.5)).images[0]
    points = np.insert(pixel_centres(image)[::30, ::30], 1, 0.5, axis=-1)
    assert image.get_array()[::30, ::30].filled(0) == pytest.approx(np.abs(state(points)) ** 2)
    assert (ax.get_ylabel(), len(ax.lines)) == ("$z$", 0)
    (marks,) = state.plot(ax=ax, plane=("z", 0.3)).lines
    assert marks.get_label() == "vortex"
    assert marks.get_xydata() == pytest.approx(np.zeros((1, 2)), abs=0.2)


def test_curves_in_1d(ax):
    state = states.line()
    x, density = state.plot(ax=ax).lines[0].get_data()
    assert density == pytest.approx(np.exp(-x * x) / np.sqrt(np.pi), abs=1e-4)
    bars = state.plot("mesh", ax=Figure().subplots()).patches
    assert [bar.get_height() for bar in bars] == state.orders.tolist()
    assert sum(bar.get_width() for bar in bars) == pytest.approx(18)


def test_decays_and_choices_show_what_was_marked(ax):
    level = states.paper().levels[-2]
    trials = level.refinement
    series = {line.get_label(): line.get_ydata() for line in level.plot("decays", ax=ax).lines}
    assert trials.split.any() or trials.raised.any()
    assert list(series.get("split (h): chosen", [])) == list(trials.h_decay[trials.split])
    assert list(series.get("raise (p): chosen", [])) == list(trials.p_decay[trials.raised > 0])
    fills = level.plot("choices", ax=Figure().subplots()).collections[0].get_facecolor()
    assert ((fills[:, :3].min(axis=1) < 0.5) == (trials.split | (trials.raised > 0))).all()
    legend = states.paper().plot("choices", ax=Figure().subplots()).get_legend()
    assert "marks nothing" in legend.get_title().get_text()


@pytest.fixture(scope="module")
def tried():
    """A level that splits elements, and ran the h trial on all."""
    problem = gpe.examples.get("harmonic")
    return gpe.ground_state(problem, 1e-3, method="paper", refine="h").levels[-2]


@pytest.fixture
def predicted(tried):
    """That level as the fast method leaves it, with splits that it did not try."""
    untried = np.full(len(tried.orders), np.nan)
    trials = dataclasses.replace(tried.refinement, h_decay=untried)
    return dataclasses.replace(tried, refinement=trials)


def test_decays_show_splits_that_were_predicted(ax, tried, predicted):
    series = {line.get_label(): line.get_ydata() for line in predicted.plot("decays", ax=ax).lines}
    expected = tried.refinement.h_decay[tried.refinement.split]
    assert series["split (h): chosen"] == pytest.approx(expected, rel=1e-4)
    assert not ax.texts
    assert np.isnan(predicted.refinement.h_decay).all()


def test_decays_say_which_trials_are_missing(ax, predicted, monkeypatch):
    note = dataclasses.replace(predicted, problem=None).plot("decays", ax=ax).texts[0]
    assert "of them split:\na loaded state has no potential" in note.get_text()
    monkeypatch.setattr(decays, "_MOST_WORK", 1)
    cut_short = predicted.plot("decays", ax=Figure().subplots())
    assert "it would take long" in cut_short.texts[0].get_text()
    assert "split (h): chosen" in [line.get_label() for line in cut_short.lines]


def test_decays_that_were_not_tried(ax):
    state = dataclasses.replace(states.line(), problem=None)
    untried = np.full(len(state.orders), np.nan)
    trials = dataclasses.replace(state.refinement, h_decay=untried, p_decay=untried)
    dataclasses.replace(state, refinement=trials).plot("decays", ax=ax)
    assert "no trial" in ax.texts[-1].get_text()


def test_convergence_of_several_runs(ax):
    a, b = states.paper(), states.disc()
    gpe.plot_convergence({"a": a, "b": b}, ax=ax)
    assert [text.get_text() for text in ax.get_legend().texts] == ["a", "b"]
    expected = np.array([(np.sqrt(level.ndof), level.error_estimate) for level in a.history])
    assert ax.lines[0].get_xydata() == pytest.approx(expected)
    assert ax.get_yscale() == "log"

    errors, _ = gpe.plot_convergence(a, reference=11, root=3, ax=Figure().subplots()).lines
    assert errors.get_xydata()[-1] == pytest.approx([np.cbrt(a.ndof), a.energy - 11])


@pytest.mark.parametrize(
    ("state", "arguments", "error", "words"),
    [
        (states.disc, {"kind": "densty"}, ValueError, "kind must be one of"),
        (states.disc, {"ax": [1, 2]}, TypeError, "one matplotlib Axes"),
        (states.disc, {"plane": "z"}, ValueError, "this one is 2D"),
        (states.disc, {"window": (0, 1)}, ValueError, "window must be"),
        (states.disc, {"window": ((1, 0), (0, 1))}, ValueError, "window must be"),
        (states.disc, {"kind": "decays", "window": "cloud"}, ValueError, "no window"),
        (states.disc, {"units": 1.0}, TypeError, "must be the Condensate"),
        (states.disc, {"cmap": "virdis"}, ValueError, "cmap must name"),
        (states.disc, {"vmin": 2, "vmax": 1}, ValueError, "vmin must be below"),
        (states.disc, {"vmin": 1e9}, ValueError, "vmin must be below"),
        (states.disc, {"vmax": np.nan}, ValueError, "vmax must be finite"),
        (states.disc, {"kind": "phase", "vmax": 1}, ValueError, "takes no vmax"),
        (states.disc, {"colorbar": "no"}, TypeError, "True or False"),
        (states.disc, {"title": 3}, TypeError, "title must be a str"),
        (states.column, {"plane": ("z", 3.5), "units": states.GAS}, ValueError, "to 3.05 µm"),
        (states.column, {"plane": "xy"}, ValueError, "plane must be"),
        (states.column, {"plane": 0.5}, ValueError, "plane must be"),
        (states.column, {"plane": ("z", 9)}, ValueError, "misses the domain"),
    ],
)
def test_bad_requests_leave_no_figure(state, arguments, error, words):
    before = pyplot.get_fignums()
    with pytest.raises(error, match=words):
        state().plot(**arguments)
    assert pyplot.get_fignums() == before


def test_bad_runs():
    with pytest.raises(ValueError, match="empty"):
        gpe.plot_convergence([])
    with pytest.raises(TypeError, match="must be states, not float"):
        gpe.plot_convergence({"a": 1.0})
