"""Pictures of states on tensor cells, and the leader of a search."""

import base64
import dataclasses
import json
import re

import numpy as np
import pytest
from matplotlib.figure import Figure
from ngsolve import x, y
from tensor_states import bell, core, grid, interpolated, uneven

import ngs_gpe as gpe
from ngs_gpe.views import decays, interactive
from ngs_gpe.views.elements import elements_of
from ngs_gpe.views.figures import save_overview
from ngs_gpe.views.frames import Style
from ngs_gpe.views.framing import find_extent


@pytest.fixture
def ax():
    return Figure().subplots()


def swirl(*x):
    return (x[0] + 1j * x[len(x) > 1]) * bell(*x)


def frame(state, kind, plane=None):
    return Style(kind, None, plane, 0.1, None).frame(state, 0.2)


def control_points(arrays):
    """(patches, control points, 4)"""
    return np.stack([np.frombuffer(base64.b64decode(a), "<f4").reshape(-1, 4) for a in arrays], 1)


@pytest.mark.parametrize("periodic", [False, True])
@pytest.mark.parametrize("dim", [1, 2, 3])
@pytest.mark.filterwarnings("error")
def test_every_kind_is_drawn(dim, periodic):
    state = interpolated(uneven(dim, periodic), swirl)
    for kind in ("density", "phase", "mesh", "choices", "decays"):
        assert state.plot(kind, ax=Figure().subplots()).has_data()
    for kind in ("density", "phase", "mesh"):
        assert "level 0" in json.dumps(frame(state, kind), allow_nan=False)


def test_both_kinds_of_cell_side_by_side_and_an_overview(tmp_path):
    problem = gpe.Problem(gpe.box((-6, 6), (-6, 6)), (x * x + y * y) / 2, 10)
    options = [gpe.Options(cells=cells) for cells in ("simplex", "tensor")]
    states = [gpe.ground_state(problem, 1e-6, options=own) for own in options]
    first, second = (ax.images[0].get_array() for ax in gpe.plot_states(states).axes[:2])
    assert np.abs(first - second).max() < 2e-3 * first.max()
    save_overview(states[1], tmp_path / "overview.png", "Tensor cells")
    assert (tmp_path / "overview.png").read_bytes().startswith(b"\x89PNG")
    page = states[1].replay(filename=tmp_path / "levels.html").read_text("utf-8")
    assert len(re.findall(r"level \d+ ", page)) == len(states[1].levels)


@pytest.mark.parametrize(
    ("dim", "plane"), [(2, None), (3, ("x", 2)), (3, ("y", -1)), (3, ("z", 0))]
)
def test_the_mesh_shows_the_rectangles_of_ngsolves_mesh(ax, dim, plane):
    state = interpolated(uneven(dim), swirl)
    (cells,) = state.plot("mesh", ax=ax, plane=plane).collections
    corners = np.array([path.vertices[:-1] for path in cells.get_paths()])
    assert corners.shape[1] == 4
    assert np.ptp(corners, axis=1).prod(axis=1).sum() == np.ptp(ax.get_xlim()) * np.ptp(
        ax.get_ylim()
    )
    centres = corners.mean(axis=1)
    if plane:
        centres = np.insert(centres, "xyz".index(plane[0]), plane[1], axis=1)
    np.testing.assert_equal(
        np.asarray(cells.get_array()), state.orders[state.mesh(*centres.T)["nr"]]
    )


@pytest.mark.parametrize(("dim", "kind"), [(2, "phase"), (2, "mesh"), (3, "mesh")])
def test_the_wireframe_has_only_the_edges_of_elements(dim, kind):
    space = uneven(dim)
    lines = control_points(frame(interpolated(space, swirl), kind)["Bezier_points"][:4])[..., :dim]
    lines = lines + space.bounds.mean(axis=1)
    fixed = np.ptp(lines, axis=1) < 1e-5
    assert (fixed.sum(axis=1) == dim - 1).all()
    for place, axis in enumerate(space.axes):
        assert np.isin(lines[fixed[:, place], 0, place].round(4), axis.breaks).all()


def test_a_3d_mesh_is_the_closed_block_behind_the_plane():
    state = interpolated(uneven(3), swirl)
    faces = elements_of(state).behind((2, -0.4), -1).faces
    corners = faces.points[:, [0, 3, 9]]
    areas = np.linalg.norm(np.cross(*(corners[:, 1:] - corners[:, :1]).swapaxes(0, 1)), axis=1) / 2
    assert areas.sum() == pytest.approx(2 * (9 * 8.5 + 9 * 4.5 + 8.5 * 4.5))
    inside = 0.999 * corners.mean(axis=1) + 0.001 * np.array([0, 0, -3])
    np.testing.assert_equal(faces.elements, state.mesh(*inside.T)["nr"])


@pytest.mark.parametrize("cut", [(0, 0.3), (2, -0.7), (1, 3.9)])
def test_tetrahedra_fill_the_cloud_once_and_hold_its_values(cut):
    pieces = elements_of(interpolated(uneven(3), swirl)).tetrahedra(0.03, cut, 20_000)
    assert len(pieces.points) < 30_000
    np.testing.assert_allclose(pieces.values, swirl(*np.moveaxis(pieces.points, -1, 0)), atol=5e-3)
    volumes = np.abs(np.linalg.det(pieces.points[:, 1:4] - pieces.points[:, :1])) / 6
    low, high = pieces.points.min(axis=(0, 1)), pieces.points.max(axis=(0, 1))
    assert volumes.sum() == pytest.approx(np.prod(high - low))
    assert (low < [-2.2, -2.2, -1.6]).all() and (high > [2.2, 2.2, 1.6]).all()


def test_a_periodic_picture_repeats_and_has_walls_only_across(ax):
    space = grid([np.pi, 5], 3, 12, [True, False])
    state = interpolated(space, lambda x, y: (np.sin(x) + 1j * y) * bell(y))
    state.plot(ax=ax, window=[(-7, 7), (-6, 6)])
    marks = {line.get_label(): np.sort(line.get_xdata()) / np.pi for line in ax.lines}
    assert marks["vortex"] == pytest.approx([-2, 0, 2], abs=1e-4)
    assert marks["antivortex"] == pytest.approx([-1, 1], abs=1e-4)
    assert [wall[:, 1].tolist() for wall in ax.collections[0].get_segments()] == [[-5, -5], [5, 5]]
    hidden = ax.images[0].get_array().mask
    assert hidden[0].all() and not hidden[len(hidden) // 2].any()


@pytest.mark.parametrize("z", [-np.pi, -3, 1, np.pi])
def test_a_line_through_a_periodic_box_is_marked_on_every_plane(ax, z):
    space = grid([5, 5, np.pi], 3, 9, [False, False, True])
    state = interpolated(space, lambda x, y, z: core(x - 0.3 * np.cos(z) + 1j * y, 1) * bell(x, y))
    (marks,) = state.plot(ax=ax, plane=("z", z)).lines
    np.testing.assert_allclose(marks.get_xydata(), [[0.3 * np.cos(z), 0]], atol=0.01)


@pytest.mark.parametrize("centre", [3, -np.pi])
def test_the_default_plane_finds_a_cloud_across_the_seam(centre):
    space = grid([5, 5, np.pi], 3, 9, [False, False, True])
    state = interpolated(space, lambda x, y, z: np.exp(2 * np.cos(z - centre)) * bell(x, y))
    assert np.cos(find_extent(state).centre[2] - centre) > 0.9999
    scene = frame(state, "density")
    height = scene["mesh_center"][2] + scene["gui_settings"]["Clipping"]["dist"]
    assert 2.9 < height < np.pi


def test_one_h_trial_serves_all_tensor_cells_or_none(ax, monkeypatch):
    problem = gpe.Problem(gpe.box((-6, 6), (-6, 6)), (x * x + y * y) / 2, 10)
    state = gpe.ground_state(problem, 1e-4, options=gpe.Options(cells="tensor"))
    untried = dataclasses.replace(state.refinement, h_decay=np.full(len(state.orders), np.nan))
    state = dataclasses.replace(state, refinement=untried)
    assert not state.plot("decays", ax=ax).texts
    monkeypatch.setattr(decays, "_MOST_WORK", 1)
    (note,) = state.plot("decays", ax=Figure().subplots()).texts
    assert note.get_text().startswith(f"no h trial on {len(state.orders)} of {len(state.orders)}")


@pytest.mark.parametrize("cells", [pytest.param("simplex", marks=pytest.mark.slow), "tensor"])
@pytest.mark.filterwarnings("error")
def test_a_live_view_shows_the_leader_and_then_the_levels(tmp_path, monkeypatch, cells):
    shown, write = [], interactive.write_page

    def record(path, frames, reloading):
        shown.append((frames[0]["overlay"]["caption"].split(" · ")[2], reloading))
        write(path, frames, reloading)

    monkeypatch.setattr(interactive, "write_page", record)
    problem = gpe.Problem(gpe.box((-6, 6), (-6, 6)), (x * x + y * y) / 2, 30, 0.7)
    view = gpe.LiveView(filename=tmp_path / "live.html")
    state = gpe.ground_state(problem, 1e-4, options=gpe.Options(cells=cells), callback=view)
    leaders = shown.count(("leader of the search", True))
    assert leaders and shown[leaders][0] == "level 0"
    assert shown[-1] == (f"level {state.history[-1].level}", False)
    assert "leader of the search" not in (tmp_path / "live.html").read_text("utf-8")


def test_a_leader_that_cannot_be_shown_gives_one_warning(tmp_path):
    view = gpe.LiveView(filename=tmp_path / "live.html", plane="z")
    state = interpolated(uneven(2), swirl)
    with pytest.warns(RuntimeWarning, match="the leader of the search") as caught:
        view.preview(state)
        view.preview(state)
    assert len(caught) == 1
    with pytest.raises(TypeError, match="shows a State"):
        view.preview(None)
