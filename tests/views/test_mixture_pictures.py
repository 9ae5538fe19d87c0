"""Figures and views of mixtures."""

import math

import matplotlib.pyplot as plt
import numpy as np
import pytest
from mixture_cases import pair

import ngs_gpe as gpe
from ngs_gpe.views.frames import Style

SIMPLICES = gpe.Options(cells="simplex")
GAS = gpe.CondensateMixture(
    mass_u=[87, 41],
    scattering_length_bohr=np.zeros((2, 2)),
    atoms=[300, 100],
    trap_hz=[(20, 20, 900), (30, 30, 900)],
)
# The oscillator lengths in µm, from √(ħ / 2π u Hz) = 100.536 µm.
WIDTHS = 100.536 / np.sqrt([87 * 20, 41 * 30])
PEAKS = np.array([300, 100]) / (math.pi * WIDTHS**2)


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


@pytest.fixture(scope="module")
def flat():
    return gpe.ground_state(GAS.problem(2), 1e-6, options=SIMPLICES)


@pytest.fixture(scope="module")
def line():
    return gpe.ground_state(GAS.problem(1), 1e-8)


def peaks(axes):
    return [np.nanmax(ax.images[0].get_array()) for ax in axes if ax.images]


def test_components_stand_side_by_side_on_one_scale(flat):
    axes = flat.plot(units=GAS, title="Rb and K").figure.axes
    assert [ax.get_title() for ax in axes[:2]] == ["component 0", "component 1"]
    assert peaks(axes) == pytest.approx(PEAKS, rel=5e-3)
    assert axes[0].images[0].get_clim() == axes[1].images[0].get_clim()
    assert axes[0].get_xlim() == axes[1].get_xlim()
    assert "atoms/µm²" in axes[2].get_ylabel()
    assert axes[0].figure.get_suptitle() == "Rb and K"


def test_own_axes_show_one_component_or_each_or_the_total(flat):
    axes = plt.subplots(1, 4)[1]
    assert flat.plot(ax=axes[:2], units=GAS) is axes[0]
    flat.plot(ax=axes[2], units=GAS)
    flat.plot(ax=axes[3], units=GAS, component=1)
    assert peaks(axes) == pytest.approx([*PEAKS, PEAKS.sum(), PEAKS[1]], rel=5e-3)
    with pytest.raises(ValueError, match="choose a component"):
        flat.plot("phase", ax=axes[0])
    with pytest.raises(ValueError, match="each of 2 components"):
        flat.plot(ax=axes)
    with pytest.raises(ValueError, match="component must be a whole number from 0 to 1"):
        flat.plot(component=2)


@pytest.mark.parametrize(
    ("kind", "panels"),
    [("phase", 2), ("mesh", 1), ("choices", 1), ("decays", 1), ("convergence", 1)],
)
def test_only_the_function_needs_a_panel_for_each(flat, line, kind, panels):
    for state, count in ((flat, panels), (line, 1)):
        axes = state.levels[0].plot(kind).figure.axes
        assert sum(ax.has_data() and ax.get_label() != "<colorbar>" for ax in axes) == count


def test_a_line_has_a_curve_for_each(line):
    ax = line.plot(units=GAS)
    assert [text.get_text() for text in ax.get_legend().texts] == ["component 0", "component 1"]
    atoms = [np.trapezoid(curve.get_ydata(), curve.get_xdata()) for curve in ax.lines]
    assert atoms == pytest.approx([300, 100], rel=1e-3)


def test_several_mixtures_have_a_row_for_each_component(flat):
    figure = gpe.plot_states({"a": flat, "b": flat}, units=GAS)
    titles = [ax.get_title() for ax in figure.axes[:4]]
    assert titles == [f"{name}, component {place}" for place in (0, 1) for name in "ab"]
    assert figure.axes[0].get_subplotspec().get_geometry()[:2] == (2, 2)
    assert peaks(figure.axes) == pytest.approx(np.repeat(PEAKS, 2), rel=5e-3)
    only = gpe.plot_states([flat, None], units=GAS, component=1)
    assert peaks(only.axes) == pytest.approx(PEAKS[1:], rel=5e-3)
    assert len(gpe.plot_convergence([flat, flat.components[0]]).lines) == 2


def test_a_sweep_names_its_panels():
    states = gpe.sweep(pair(), 1e-4, vary={"beta[0,1]": [0, 5]})
    axes = gpe.plot_states(states).axes
    assert [(ax.get_title(), len(ax.lines)) for ax in axes] == [
        ("β[0,1] = 0", 2),
        ("β[0,1] = 5", 2),
    ]


@pytest.mark.parametrize(("component", "place"), [(None, 0), (1, 1)])
def test_a_scene_shows_one_component_and_says_which(flat, component, place):
    style = Style("density", None, None, 0.1, GAS, component)
    frame = style.frame(flat)
    unit = 400 / GAS.micrometres(1) ** 2
    assert unit * frame["funcmax"] == pytest.approx(PEAKS[place], rel=2e-2)
    assert frame["overlay"]["caption"].startswith(f"component {place}")
    assert style.still(flat).startswith(b"\xff\xd8")


def test_pages_of_mixtures(flat, line, tmp_path):
    assert "component 1" in flat.replay(filename=tmp_path / "a.html", component=1).read_text(
        "utf-8"
    )
    assert "data:image/" in line.draw(filename=tmp_path / "b.html").read_text("utf-8")
    view = gpe.LiveView("phase", filename=tmp_path / "live.html", component=1)
    gpe.ground_state(pair(2), 1e-2, callback=view, options=SIMPLICES)
    assert "component 1" in (tmp_path / "live.html").read_text("utf-8")
