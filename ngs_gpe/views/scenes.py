"""The data from which the webgui draws a state.

`ngsolve.webgui` is not used to make it: that stops at order 2 in volumes, has no isosurfaces, and
changes NumPy's error settings on import. The entry "overlay" is read by overlay.js.
"""

from functools import cache
from importlib import resources
from typing import Any, TypeAlias

import ngsolve as ng
import numpy as np
from matplotlib.colors import to_rgb
from matplotlib.ticker import MaxNLocator

from ..analysis.vortices import VortexLine
from ..state import State
from . import camera, colours, patches
from .elements import elements_of
from .elements.interface import Patches, Skin
from .framing import EMPTY, Plane, cloud_box, find_extent, find_plane
from .isosurface import isosurface
from .measures import Units

Scene: TypeAlias = dict[str, Any]

# At full detail, each of these takes a few megabytes.
_TRIANGLES, _TETRAHEDRA = 24_000, 40_000
_SHADES = 256
# A landscape ends at this share of the peak density, since the rest would be a black plain.
_GROUND = 1 / _SHADES
# A view takes in the whole domain if that is at most this many times as wide as the cloud.
_WALL, _WALL_IF_TOUCHED = 1.5, 2.5
# A plane keeps this share of a period away from the seam.
_SEAM = 0.002
# The webgui needs edges in all the frames of a view or in none, so this one has no length.
_NO_WALL = patches.lines(np.zeros((4, 4)))
_FROM_ABOVE = {0: [-68, 0, -122], 1: [-68, 0, -28], 2: [-58, 0, -28]}


def build_scene(
    state: State, kind: str, plane: Any, isovalue: float, detail: float, units: Units
) -> Scene:
    """The scene of a 2D or 3D state. `detail` scales its size in bytes."""
    builder = _Builder(state, kind, plane, detail, units)
    if kind == "mesh":
        builder.mesh()
    elif state.dim == 2:
        builder.sheet()
    else:
        builder.volume(isovalue)
    return builder.scene


class _Builder:
    """Fills `scene`. Coordinates count from the domain's centre, to suit single precision."""

    def __init__(self, state: State, kind: str, plane: Any, detail: float, units: Units) -> None:
        self._state, self._kind, self._detail = state, kind, detail
        self._elements, self._cloud = elements_of(state), find_extent(state)
        self._plane, self._units = find_plane(state, plane, self._cloud, units), units
        self._domain = state.space.bounds
        if self._plane is not None and state.space.periods[self._plane.axis]:
            self._plane = _off_seam(self._plane, *self._domain[self._plane.axis])
        self._origin = self._domain.mean(axis=1)
        self._height = 0.0
        self._settings: dict[str, Any] = {
            "Objects": {"Colorbar": False, "Wireframe": kind == "mesh", "Clipping Plane": True},
            "Light": {"ambient": 1, "diffuse": 0, "shininess": 30, "specularity": 0},
            "Misc": {"subdivision": 4, "line_thickness": 3},
        }
        self._overlay: dict[str, Any] = {"length": units.length, "lengthUnit": units.name}
        self.scene: Scene = {
            "ngsolve_version": ng.__version__,
            "mesh_dim": 3,
            "order2d": 3,
            "order3d": 2,
            "funcdim": 2 if kind == "phase" else 1,
            "eval": 0,
            "autoscale": True,
            "edges": [],
            "gui_settings": self._settings,
            "overlay": self._overlay,
            "on_init": _overlay_script(),
        }

    def sheet(self) -> None:
        """A 2D function: the density as a landscape, or the phase as a flat map."""
        landscape = self._kind == "density"
        if landscape:
            self._height = 0.17 * np.ptp(self._cloud.box, axis=1).max() / self._cloud.peak
            self._settings["Light"] |= {"ambient": 0.5, "diffuse": 0.58}
        table = self._surface(self._elements.sheet(self._detail * _TRIANGLES))
        if landscape:
            shown = table[table[:, 3] > _GROUND * self._cloud.peak, :3]
        else:
            shown = table[(table[:, 3:] ** 2).sum(axis=1) > EMPTY, :3]
        if self._shows_wall(shown):
            shown = table[:, :3]
        else:
            self.scene["edges"] = _NO_WALL
        self._look(shown, [-42, 0, -12] if landscape else [0, 0, 0])
        self._colour_function(_GROUND if landscape else EMPTY)

    def _shows_wall(self, shown: np.ndarray) -> bool:
        """Whether to take in the whole domain, rather than the points `shown` of the cloud."""
        if len(shown) < 3:
            return True
        touches = (cloud_box(self._state, self._cloud) == self._domain).any()
        widest = (_WALL_IF_TOUCHED if touches else _WALL) * np.ptp(shown[:, :2], axis=0).max()
        return bool(np.ptp(self._domain, axis=1).max() <= widest)

    def mesh(self) -> None:
        """The elements, coloured by order; in 3D, those behind the plane."""
        if (plane := self._plane) is None:
            table = self._surface(self._elements.sheet(0))
        else:
            table = self._surface(self._elements.behind(plane, _into(plane)[plane.axis]))
            self._settings["Light"] |= {"ambient": 0.6, "diffuse": 0.45}
        self._look(table[:, :3], [0, 0, 0] if plane is None else _FROM_ABOVE[plane.axis])
        self._settings["Misc"]["subdivision"] = 4 if self._state.space.curved else 1
        orders, shades = colours.order_colours(self._state.orders.min(), self._state.orders.max())
        ticks = {float(order): str(order) for order in orders}
        table = shades(np.arange(len(orders)))
        self._colour("order p", orders[0] - 0.5, orders[-1] + 0.5, table, ticks)

    def volume(self, isovalue: float) -> None:
        """A 3D function: an isosurface, cut open by the clipping plane, and the vortex lines."""
        state, plane, level = self._state, self._plane, isovalue * self._cloud.peak
        assert plane is not None
        pieces = self._elements.tetrahedra(level, plane, self._detail * _TETRAHEDRA)
        filled = (np.abs(pieces.values) ** 2).max(axis=1) > 0.7 * level
        table = self._columns(pieces.only(filled))
        self.scene |= {"draw_vol": True, "points3d": patches.tetrahedra(table)}
        self._settings["Misc"]["subdivision"] = 2 if filled.sum() > 5000 else 3
        self._colour_function(isovalue)

        surface = isosurface(self._elements.lattice(level, self._detail), level)
        shown = surface.points if len(surface.points) else pieces.points.reshape(-1, 3)
        self._look(shown - self._origin, _FROM_ABOVE[plane.axis])
        lines = [line.points for line in state.vortices() if isinstance(line, VortexLine)]
        self._overlay |= {
            "isosurface": {
                "points": patches.encode(surface.points - self._origin),
                "normals": patches.encode(np.round(127 * surface.normals), "i1"),
                "triangles": patches.encode(surface.triangles, "<u4"),
            },
            "lines": [patches.encode(line - self._origin) for line in lines],
            "lineRadius": 0.007 * np.median(np.ptp(shown, axis=0)),
            "lineColour": to_rgb(colours.VORTEX),
            "note": f"surface at {100 * isovalue:g}% of the peak density",
        }
        normal = _into(plane)
        gap = self._origin[plane.axis] + self.scene["mesh_center"][plane.axis] - plane.offset
        self._settings["Clipping"] = dict(zip("xyz", normal, strict=True)) | {
            "enable": True,
            "dist": float(normal[plane.axis] * gap),
        }

    def _surface(self, skin: Skin) -> np.ndarray:
        """Add the triangles and edges. Returns the `_columns` of the triangles' nodes, as rows."""
        faces, edges, wall = map(self._columns, skin)
        no_wall = _NO_WALL if self._state.dim == 2 else []
        self.scene |= {
            "draw_surf": True,
            "show_mesh": True,
            "show_wireframe": True,
            "Bezier_trig_points": patches.triangles(faces),
            "Bezier_points": patches.lines(edges),
            "edges": patches.lines(wall)[:4] if len(wall) else no_wall,
        }
        return faces.reshape(-1, faces.shape[-1])

    def _columns(self, pieces: Patches) -> np.ndarray:
        """(k, n, columns): the position, and what decides the colour."""
        points, values, elements = pieces
        density = np.abs(values) ** 2
        columns = [points - self._origin]
        if self._state.dim == 2:
            columns.append(self._height * density)
        if self._kind == "phase":
            values = values / np.sqrt(self._cloud.peak)
            return np.dstack([*columns, values.real, values.imag])
        if self._kind == "mesh":
            return np.dstack(
                [*columns, np.broadcast_to(self._state.orders[elements, None], values.shape)]
            )
        return np.dstack([*columns, density])

    def _colour_function(self, hidden: float) -> None:
        """Colour by density or phase, and leave out densities below `hidden` times the peak."""
        shares, peak = (np.arange(_SHADES) + 0.5) / _SHADES, self._cloud.peak
        if self._kind == "density":
            table = colours.DENSITY(shares)
            table[shares <= hidden - 0.5 / _SHADES, 3] = 0
            unit = self._units.density(self._state.dim)
            marks = MaxNLocator(5, steps=[1, 2, 5]).tick_values(0, unit * peak)
            ticks = {float(mark / unit): f"{mark:g}" for mark in marks}
            self._colour(self._units.density_label(self._state.dim), 0, peak, table, ticks)
            return
        # The angle is taken for each pixel. One more colour, below −π, stands for the void.
        void = (*to_rgb(colours.NOTHING), 0)
        self._colour("phase arg u", -np.pi, np.pi, colours.PHASE(shares), colours.PHASE_TICKS)
        self.scene["colors"] = [void, *self.scene["colors"]]
        self.scene["funcmin"] -= 2 * np.pi / _SHADES
        self.scene["user_eval_function"] = (
            f"dot(value.xy, value.xy) < {hidden:e} ? -9.0"
            " : clamp(atan(value.y, value.x), -3.13, 3.13), 0.0, 0.0"
        )

    def _colour(
        self, label: str, low: float, high: float, table: np.ndarray, ticks: dict[float, str]
    ) -> None:
        self.scene |= {"funcmin": low, "funcmax": high, "colors": np.round(table, 4).tolist()}
        self._overlay |= {"label": label, "ticks": list(ticks.items())}

    def _look(self, points: np.ndarray, angles: list[int]) -> None:
        centre, radius = camera.fit(points, angles)
        self.scene |= {"mesh_center": centre.tolist(), "mesh_radius": radius}
        self._settings["camera"] = {"euler_angles": angles}


def _into(plane: Plane) -> list[int]:
    """The normal that points away from the camera, into the half that stays."""
    return [(1 if axis == 1 else -1) * (axis == plane.axis) for axis in range(3)]


def _off_seam(plane: Plane, low: float, high: float) -> Plane:
    """Move a plane on a periodic seam just inside the end at which it leaves the box standing."""
    gap = _SEAM * (high - low)
    if low + gap < plane.offset < high - gap:
        return plane
    return Plane(plane.axis, low + gap if _into(plane)[plane.axis] > 0 else high - gap)


@cache
def _overlay_script() -> str:
    return resources.files(__package__).joinpath("overlay.js").read_text("utf-8")
