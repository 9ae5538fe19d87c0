import base64
import dataclasses
import io
import json
import re
import sys
import tempfile
from types import SimpleNamespace

import numpy as np
import pytest
import view_states as states
from PIL import Image

import ngs_gpe as gpe
from ngs_gpe.views import interactive
from ngs_gpe.views.elements import elements_of
from ngs_gpe.views.frames import STILL_BYTES, Style, _small_jpeg
from ngs_gpe.views.isosurface import isosurface


def frames(path):
    text = path.read_text("utf-8")
    return json.loads(re.search(r'<script id="frames"[^>]*>(.*?)</script>', text, re.S)[1])


def numbers(text, columns):
    return np.frombuffer(base64.b64decode(text), "<f4").reshape(-1, columns).astype(float)


@pytest.fixture
def page(tmp_path):
    return tmp_path / "view.html"


@pytest.fixture
def displayed(monkeypatch):
    """Pretend to be in a notebook, and collect what is displayed."""
    from ngs_gpe.views import notebook

    def display(data, raw, display_id=False):
        shown.append(data)
        return SimpleNamespace(update=lambda new, raw: data.update(new))

    shown = []
    monkeypatch.setattr(interactive, "in_notebook", lambda: True)
    monkeypatch.setattr(notebook, "display", display)
    return shown


def box_of(displayed):
    from ipywidgets import widget_serialization

    model = displayed[0]["application/vnd.jupyter.widget-view+json"]["model_id"]
    return widget_serialization["from_json"](f"IPY_MODEL_{model}", None)


def still_of(displayed):
    return base64.b64decode(displayed[-1]["image/jpeg"])


def test_surface_follows_the_density_between_its_nodes(page):
    state = states.vortex()
    (scene,) = frames(state.draw(filename=page))
    # The cubic Bernstein polynomials at (0.5, 0.3, 0.2), in the order of the webgui's shader.
    u, v, w = 0.5, 0.3, 0.2
    weights = [u**3, 3 * u * u * v, 3 * u * v * v, v**3, 3 * u * u * w, 6 * u * v * w]
    weights += [3 * v * v * w, 3 * u * w * w, 3 * v * w * w, w**3]
    drawn = np.tensordot(weights, [numbers(part, 4) for part in scene["Bezier_trig_points"]], 1)
    density = np.abs(state(drawn[:, :2] + (3, 0.5))) ** 2
    assert np.abs(drawn[:, 3] - density).max() < 0.003 * density.max()
    assert np.corrcoef(drawn[:, 2], density)[0, 1] > 0.9999


def test_phase_scene_holds_both_parts_of_the_function(page):
    state = states.vortex()
    arrays = frames(state.draw("phase", filename=page))[0]["Bezier_trig_points"]
    corners, imaginary = numbers(arrays[0], 4), numbers(arrays[10], 4)[:, 0]
    values = state(corners[:, :2] + (3, 0.5))
    expected = values / np.abs(values).max()
    assert corners[:, 3] + 1j * imaginary == pytest.approx(expected, abs=0.02)


def test_3d_scene_has_its_isosurface_plane_and_line(page):
    state = states.column()
    (scene,) = frames(state.draw(filename=page, isovalue=0.3, plane=("y", 0.5)))
    points = numbers(scene["overlay"]["isosurface"]["points"], 3)[::20]
    assert np.abs(state(points)) ** 2 / scene["funcmax"] == pytest.approx(0.3, abs=0.03)
    nodes = numbers(scene["points3d"][7], 4)[::20]
    assert nodes[:, 3] == pytest.approx(np.abs(state(nodes[:, :3])) ** 2, abs=1e-6)
    (line,) = (numbers(text, 3) for text in scene["overlay"]["lines"])
    assert np.ptp(line[:, 2]) > 2 > 5 * np.abs(line[:, :2]).max()
    clipping = scene["gui_settings"]["Clipping"]
    normal = np.array([clipping[axis] for axis in "xyz"])
    assert scene["mesh_center"][1] - clipping["dist"] * normal[1] == pytest.approx(0.5)


def test_isosurface_of_a_radial_function_is_a_sphere_facing_outwards():
    state = states.column()
    lattice = elements_of(state).lattice(0, 1)
    radial = lattice._replace(values=np.exp(-np.linalg.norm(lattice.points, axis=1) / 10))
    surface = isosurface(radial, np.exp(-0.6))
    volume = np.linalg.det(surface.points[surface.triangles]).sum() / 6
    assert volume == pytest.approx(36 * np.pi, rel=0.02)
    assert surface.normals == pytest.approx(surface.points / 3, abs=0.15)


@pytest.mark.parametrize("state", [states.line, states.disc])
def test_page_is_self_contained_and_its_title_stays_text(page, state, capsys):
    assert state().draw(filename=page, title=states.HOSTILE) == page
    text = page.read_text("utf-8")
    assert "<b id" not in text
    assert not re.search(r"<(script|link|img)[^>]*(src|href)=.(?!data:)", text)
    assert frames(page)[0]["overlay"]["title"] == states.HOSTILE
    assert capsys.readouterr() == ("", "")


def test_a_script_gets_a_file_and_a_message(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    path = states.disc().draw("mesh")
    assert path.as_uri() in capsys.readouterr().err
    assert frames(path)[0]["overlay"]["label"] == "order p"


def test_a_loaded_curved_state_draws_the_same(page, tmp_path):
    states.disc().save(tmp_path / "disc.gpe")
    scenes = [
        frames(state.replay("mesh", filename=page))[-1]
        for state in (states.disc(), gpe.load(tmp_path / "disc.gpe"))
    ]
    for scene in scenes:
        corners = numbers(scene["edges"][0], 4)
        assert np.hypot(*corners[:, :2].T) == pytest.approx(2, abs=0.01)
    assert scenes[0]["overlay"] == scenes[1]["overlay"]


def test_replay_holds_the_levels_or_an_even_choice_of_them(page, monkeypatch):
    def levels():
        shown = frames(state.replay("mesh", filename=page))
        return [int(re.search(r"level (\d+)", frame["overlay"]["caption"])[1]) for frame in shown]

    state = states.paper()
    last = len(state.levels) - 1
    assert last > 2
    assert levels() == list(range(last + 1))
    monkeypatch.setattr(interactive, "_MOST_FRAMES", 3)
    assert levels() == [0, round(last / 2), last]


def test_live_page_reloads_until_the_solve_ends(page):
    view, reloading = gpe.LiveView("mesh", filename=page), []

    def watch(state):
        view(state)
        reloading.append('http-equiv="refresh"' in page.read_text("utf-8"))

    state = gpe.ground_state(gpe.examples.get("harmonic"), 1e-3, method="paper", callback=watch)
    assert reloading == [True] * (len(state.levels) - 1) + [False]
    assert f"{state.ndof:,} dofs" in frames(page)[0]["overlay"]["caption"]


def test_notebook_replay_follows_its_slider(displayed):
    assert states.paper().replay("mesh") is None
    view, slider = box_of(displayed).children
    assert f"level {slider.max} " in view.value["overlay"]["caption"]
    slider.value = 1
    assert "level 1 " in view.later["overlay"]["caption"]


def test_notebook_live_view_takes_any_state(displayed):
    view = gpe.LiveView(title=states.HOSTILE)
    box = box_of(displayed)
    view(states.disc())
    widget = box.children[0]
    view(dataclasses.replace(states.disc(), beta=7))
    assert box.children == (widget,)
    assert "β = 7" in widget.later["overlay"]["caption"]
    view(states.line())
    assert "<img" in box.children[0].value
    assert "<b id" not in box.children[0].value


def test_the_still_of_a_live_view_is_its_last_state(displayed):
    view, style = gpe.LiveView("mesh"), Style("mesh", None, None, 0.1, None)
    for state in (states.disc(), states.line()):
        view(state)
        assert still_of(displayed) == style.still(state)
    assert sum("image/jpeg" in output for output in displayed) == 1
    pixels = np.array(Image.open(io.BytesIO(still_of(displayed))), int)
    assert (np.ptp(pixels, axis=2) > 40).mean() > 0.2


def test_a_still_full_of_detail_stays_small():
    noise = np.random.default_rng(0).integers(256, size=(440, 630, 4), dtype=np.uint8)
    noise[..., 3] = 255
    assert len(_small_jpeg(noise)) <= STILL_BYTES < 1e6 / 12 * 3 / 4


def test_scenes_in_micrometres(page):
    length, state = states.LENGTH, states.ideal_gas(3)
    (scene,) = frames(state.draw(filename=page, units=states.GAS, plane=("z", 2.0)))
    overlay, clipping = scene["overlay"], scene["gui_settings"]["Clipping"]
    assert (overlay["length"], overlay["lengthUnit"]) == (pytest.approx(length, rel=1e-5), "µm")
    height = scene["mesh_center"][2] - clipping["dist"] * clipping["z"]
    assert height * length == pytest.approx(2, rel=1e-5)
    assert overlay["label"] == "density (atoms/µm³)"
    values, texts = zip(*overlay["ticks"], strict=True)
    assert list(map(float, texts)) == pytest.approx(5000 / length**3 * np.array(values), rel=1e-4)


def test_a_failing_live_view_warns_once_and_the_solve_goes_on(tmp_path):
    (folder := tmp_path / "gone").mkdir()
    view = gpe.LiveView(filename=folder / "live.html")
    folder.rmdir()
    with pytest.warns(RuntimeWarning, match="no such folder") as caught:
        state = gpe.ground_state(gpe.examples.get("harmonic"), 1e-3, method="paper", callback=view)
    assert (len(caught), state.converged, len(state.levels) > 1) == (1, True, True)
    folder.mkdir()
    view(state)
    assert f"{state.ndof:,} dofs" in frames(folder / "live.html")[0]["overlay"]["caption"]


def test_missing_widgets_name_the_extra(monkeypatch):
    monkeypatch.setattr(interactive, "in_notebook", lambda: True)
    for module in ("widgets", "notebook"):
        monkeypatch.delitem(sys.modules, f"ngs_gpe.views.{module}", raising=False)
    monkeypatch.setitem(sys.modules, "ipywidgets", None)
    with pytest.raises(ImportError, match=r"ipywidgets; install ngs_gpe\[notebook\]"):
        states.disc().draw()


@pytest.mark.parametrize(
    ("arguments", "error", "words"),
    [
        ({"kind": "decays"}, ValueError, "kind must be one of"),
        ({"filename": "view.png"}, ValueError, r"must end in \.html"),
        ({"filename": "nowhere/view.html"}, FileNotFoundError, "no such folder"),
        ({"title": 3}, TypeError, "title must be a str"),
        ({"isovalue": 1}, ValueError, "share of the peak"),
        ({"plane": ("w", 0)}, ValueError, "plane must be"),
        ({"units": "µm"}, TypeError, "must be the Condensate"),
    ],
)
def test_bad_requests_fail_at_once(arguments, error, words, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for call in (gpe.LiveView, states.disc().draw):
        with pytest.raises(error, match=words):
            call(**arguments)
    assert not list(tmp_path.iterdir())
