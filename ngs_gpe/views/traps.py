"""`Problem.plot`: the figure of the potential."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from ..fem.space import HpSpace
from ..geometry.fields import Field, hard_wall
from ..model.problem import Problem
from ..model.units import Gas
from .canvas import axes_for, new_figure
from .figures import share_scale
from .framing import Plane, check_plane, checked_ranges
from .measures import AXES, Units, units_of
from .scales import Colours, Heights, Scale
from .subject import THINNEST, Look
from .text import PLAIN, add_heading, add_legend, check_title

_POINTS = {1: 2001, 2: 300}
# A steep wall would leave no colours for the floor. So the scale ends at so many times the rise
# within the lowest third of the window, or at so many times ħ²/m over its squared length.
_RISES, _KINETIC = 30, 1000
# Fewer samples than this below a jump may be the tip of a pole, and are no floor.
_FLOOR = 20
# The bottom of a 3D trap is looked for at so many points on each axis. One lies in the middle.
_SURVEY = 25


class _View(NamedTuple):
    """Where a potential is shown. Only the `window` is in the `units` of the figure."""

    space: HpSpace
    look: Look
    units: Units
    plane: Plane | None
    axes: list[int]
    window: np.ndarray

    @property
    def shape(self) -> float:
        width, height = np.ptp(self.window, axis=1)
        return float(np.clip(height / width, 1 / THINNEST, THINNEST))

    @property
    def centres(self) -> list[np.ndarray]:
        count = _POINTS[len(self.axes)]
        return [low + (high - low) * (np.arange(count) + 0.5) / count for low, high in self.window]

    def sample(self, potential: Field) -> np.ndarray:
        """The potential at the `centres`; NaN outside the domain."""
        points = np.stack(np.meshgrid(*self.centres, indexing="ij"), axis=-1) / self.units.length
        if self.plane is not None:
            points = np.insert(points, self.plane.axis, self.plane.offset, axis=-1)
        values = self.space.field_at("potential", potential, points.reshape(-1, self.space.dim))
        return self.units.hertz * values.reshape(points.shape[:-1])

    def limits(self, values: np.ndarray) -> tuple[float, float]:
        """The ends of the scale, which leave out the top of steep walls."""
        if not (known := values[np.isfinite(values)]).size:
            raise ValueError("the window misses the domain")
        hard = self.units.hertz * hard_wall(np.ptp(self.space.bounds, axis=1).max())
        if not (known := np.sort(known[known < hard / 2])).size:
            raise ValueError("the potential is infinite throughout the window")
        length = np.ptp(self.window, axis=1).min() / self.units.length
        kinetic = self.units.hertz / length**2
        # A wall may fill most of the window. A sharp one shows as a gap above the floor's values,
        # and a steep one as a rise that no power below the tenth has.
        rises = known[_FLOOR:-1] - known[0]
        gaps = np.flatnonzero((np.diff(known[_FLOOR:]) > _RISES * rises) & (rises > kinetic))
        known = known[: _FLOOR + gaps[0] + 1] if gaps.size else known
        low, sixth, third, high = np.quantile(known, [0, 1 / 6, 1 / 3, 1], method="lower")
        steep = third - low > 2**10 * (sixth - low)
        rise = max(0 if steep else _RISES * (third - low), _KINETIC * kinetic)
        return float(low), float(min(high, low + rise) if high > low else low + max(1, abs(low)))


def plot_trap(problem: Problem, ax: Any, look: Look, gas: Gas | None, title: str | None) -> Any:
    """See `Problem.plot`."""
    check_title(title)
    view, potentials = _find_view(problem, look, units_of(gas)), problem.model.potentials
    values = np.array([view.sample(potential) for potential in potentials])
    if problem.dim == 1 or len(values) == 1:
        shape = view.shape if problem.dim > 1 else None
        with axes_for(ax, shape) as axes:
            scale = _curves(axes, view, values) if shape is None else _map(axes, view, values[0])
            add_heading(axes, _note(view), title, centred=False)
            _share([scale], view, values, [axes], shape)
        return axes
    if ax is not None:
        if np.shape(ax) != (len(values),) or not all(isinstance(own, Axes) for own in ax):
            raise TypeError(f"ax must hold matplotlib Axes for the {len(values)} components")
        return _panels(list(ax), view, values, title)
    with new_figure(
        (1.2 + 3.3 * len(values) / view.shape**0.5, 1 + 2.8 * view.shape**0.5)
    ) as figure:
        return _panels(list(figure.subplots(1, len(values))), view, values, title)


def _find_view(problem: Problem, look: Look, units: Units) -> _View:
    space = HpSpace(problem.domain)  # type: ignore[abstract]
    axes, plane = list(range(problem.dim)), None
    if problem.dim == 3:
        axis, offset = check_plane(look.plane)
        low, high = space.bounds[axis]
        # The bounds of a curved domain are sampled, so its middle is known only roughly.
        middle = 0.0 if abs(low + high) < 0.01 * (high - low) else (low + high) / 2
        if offset is None:
            plane = Plane(axis, _through_the_trap(problem, space, axis, middle))
        else:
            plane = Plane(axis, offset / units.length)
        if not low <= plane.offset <= high:
            raise ValueError(f"the plane {plane.text(units)} misses the domain")
        axes = plane.others
    elif look.plane is not None:
        raise ValueError(f"only a 3D problem has planes, and this one is {problem.dim}D")
    if look.window is None or (isinstance(look.window, str) and look.window == "domain"):
        window = units.length * space.bounds[axes]
    else:
        window = checked_ranges(look.window, len(axes), '"domain"')
    return _View(space, look, units, plane, axes, window)


def _through_the_trap(problem: Problem, space: HpSpace, axis: int, middle: float) -> float:
    """The `middle`, unless the potential is far lower on other planes across `axis`."""
    lines = [np.linspace(low, high, _SURVEY + 2)[1:-1] for low, high in space.bounds]
    points = np.stack(np.meshgrid(*lines, indexing="ij"), axis=-1).reshape(-1, 3)
    values = space.field_at("potential", problem.model.potentials[0], points)
    planes = np.moveaxis(values.reshape([_SURVEY] * 3), axis, 0).reshape(_SURVEY, -1)
    floors = np.nanmin(planes, axis=1, initial=np.inf)
    if floors[_SURVEY // 2] <= floors.min() + _KINETIC / np.ptp(space.bounds[axis]) ** 2:
        return middle
    lowest = lines[axis][floors == floors.min()]
    return float(lowest[len(lowest) // 2])


def _curves(ax: Axes, view: _View, values: np.ndarray) -> Scale:
    for place, curve in enumerate(values):
        label = f"component {place}" if len(values) > 1 else None
        ax.plot(view.centres[0], curve, ("-", "--", ":", "-.")[place % 4], label=label)
    ax.set(xlim=view.window[0], xlabel=view.units.axis_label(0), ylabel=_label(view.units))
    if len(values) > 1 and view.look.colorbar:
        add_legend(ax)
    low, high = view.limits(values)
    return Heights(ax, low - 0.04 * (high - low), high + 0.04 * (high - low))


def _map(ax: Axes, view: _View, values: np.ndarray) -> Scale:
    (left, right), (bottom, top) = view.window
    limits = view.limits(values)
    low, high = view.look.limits(*limits)
    cmap = view.look.colours(colormaps["viridis"])
    image = ax.imshow(values.T, origin="lower", extent=(left, right, bottom, top), cmap=cmap)
    if np.nanmax(values) > np.nanmin(values):
        levels = MaxNLocator(8).tick_values(low, high)
        ax.contour(*view.centres, values.T, levels, colors="white", linewidths=0.5, alpha=0.5)
    across, upwards = map(view.units.axis_label, view.axes)
    ax.set(xlabel=across, ylabel=upwards, aspect=view.shape * (right - left) / (top - bottom))
    return Colours(image, _label(view.units), *limits)


def _panels(axes: list[Axes], view: _View, values: np.ndarray, title: str | None) -> list[Axes]:
    scales = [_map(ax, view, own) for ax, own in zip(axes, values, strict=True)]
    for place, ax in enumerate(axes):
        add_heading(ax, _note(view), f"component {place}", centred=False)
    if title is not None:
        axes[0].figure.suptitle(title, **PLAIN)
    _share(scales, view, values, axes, view.shape / len(axes))
    return axes


def _share(
    scales: list[Scale], view: _View, values: np.ndarray, axes: Sequence[Axes], shape: float | None
) -> None:
    """One scale for all, whose bar shows if the walls rise beyond it."""
    low, high = view.look.limits(min(s.low for s in scales), max(s.high for s in scales))
    for scale in scales:
        scale.high = max(scale.high, float(np.nanmax(values)))
    share_scale(scales, Look(vmin=low, vmax=high, colorbar=view.look.colorbar), axes, shape)


def _note(view: _View) -> str:
    parts = [] if view.plane is None else [view.plane.text(view.units)]
    if len(view.axes) == 2:
        width, height = np.ptp(view.window, axis=1)
        if (factor := max(width / height, height / width) / THINNEST) > 1.005:
            parts.append(f"{AXES[view.axes[int(width > height)]]} stretched ×{factor:.3g}")
    return ", ".join(parts)


def _label(units: Units) -> str:
    return "potential $V/h$ (Hz)" if units.name else "potential $V$"
