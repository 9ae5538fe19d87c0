"""Pictures of excitations: the spectrum, one mode, and its animation."""

import os
import tempfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from PIL import Image

from .. import checks
from ..model.units import Gas
from ..modes import Excitations, Mode, describe
from ..progress import in_notebook
from ..storage.atomic import PathLike, replacing, writable
from . import colours
from .canvas import axes_for, figure_size, layout
from .measures import AXES, units_of
from .subject import THINNEST

_MARKERS: dict[str, dict[str, Any]] = {
    "normal": {"marker": "o", "color": colours.RAISED},
    "anomalous": {"marker": "v", "color": colours.BOTH},
    "unstable": {"marker": "X", "color": colours.SPLIT, "s": 70},
    "zero": {"marker": "s", "color": colours.INK, "facecolors": "none"},
}
# The legend stands in a margin of this share of the frequencies' range, where it covers no point.
_LEGEND_ROOM = 0.2
_PIXELS, _FRAME_MS, _MOST_FRAMES = 240, 80, 500
# The window holds all points where the density or its change exceeds this share of its peak, and
# is wider by the second share on each side.
_VISIBLE, _MARGIN = 3e-3, 0.08
# A plane through the centre serves if the change on it reaches this share of its peak. Of those,
# the plane of x and y is kept unless another shows more by the second factor.
_SHOWN, _BETTER = 0.3, 1.3
# An animation changes the density by this share of its peak, and grows by at most e to this power.
_SWING, _GROWTH = 0.3, 3.0


def plot_spectrum(spectrum: Excitations, ax: Axes | None, gas: Gas | None) -> Axes:
    """See `Excitations.plot`."""
    across = np.array([mode.angular_momentum for mode in spectrum])
    if numbered := bool(np.isnan(across).any()):
        across = np.arange(len(spectrum))
    frequencies = units_of(gas).hertz * spectrum.frequencies
    label = "frequency Re ν" if gas is None else "frequency Re ν / 2π (Hz)"
    kinds = np.array([mode.kind for mode in spectrum])
    with axes_for(ax) as axes:
        axes.axhline(0, color="0.7", linewidth=0.8, zorder=0)
        for kind, style in _MARKERS.items():
            if (own := kinds == kind).any():
                axes.scatter(across[own], frequencies.real[own], label=kind, **style)
        for place in np.flatnonzero(kinds == "unstable"):
            axes.annotate(
                f"+{frequencies[place].imag:.3g}i",
                (across[place], frequencies[place].real),
                xytext=(6, -16),
                textcoords="offset points",
                horizontalalignment="right",
                color=colours.SPLIT,
            )
        axes.set(xlabel="mode" if numbered else "angular momentum m", ylabel=label)
        axes.set_xlim(across.min() - 0.7, across.max() + 0.7)
        axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
        if (kinds != "normal").any():
            axes.margins(y=_LEGEND_ROOM)
            axes.legend(loc="lower center", ncols=len(_MARKERS), fontsize="small")
    return axes


def plot_mode(mode: Mode, ax: Axes | None, plane: Any, component: int | None) -> Axes:
    """See `Mode.plot`."""
    cut = _Cut.find(mode, plane, component)
    with axes_for(ax, cut.shape) as axes:
        cut.draw(axes, cut.change.real, signed=True)
        axes.set_title(cut.title, fontsize="medium")
    return axes


def animate_mode(
    mode: Mode, filename: PathLike | None, plane: Any, component: int | None, frames: int
) -> Path | None:
    """See `Mode.animate`."""
    frames = checks.whole("frames", frames, 2, _MOST_FRAMES)
    target = None if filename is None else writable(filename)
    if target is not None and target.suffix.lower() != ".gif":
        raise ValueError(f"an animation's name must end in .gif, not {target.name!r}")
    cut = _Cut.find(mode, plane, component)
    if target is not None:
        with replacing(target) as draft:
            _write(cut, _course(mode, frames), draft)
        return target
    handle, name = tempfile.mkstemp(".gif", "ngs-gpe-mode-")
    os.close(handle)
    _write(cut, _course(mode, frames), path := Path(name))
    if not in_notebook():
        print(f"The animation is at {path.as_uri()}")
        return path
    from IPython import display

    display.display(display.Image(path.read_bytes(), format="gif"))
    path.unlink()
    return None


@dataclass(frozen=True)
class _Cut:
    """One component on a line or a plane. Its density changes by Re(change · exp(−iνt))."""

    axes: dict[str, np.ndarray]
    density: np.ndarray
    change: np.ndarray
    title: str

    @classmethod
    def find(cls, mode: Mode, plane: Any, component: int | None) -> "_Cut":
        state, space = mode.state, mode.state.space
        assert state.problem is not None
        rows = np.array([np.atleast_2d(c) for c in (state.coefficients, *mode.coefficients)])
        samples = space.samples(state.problem.model, rows.reshape(-1, space.ndof))
        density, change = _fields(samples.values.reshape(*rows.shape[:2], -1))
        if component is None:
            component = int(np.argmax(np.abs(change) ** 2 @ samples.weights))
        row = checks.whole("component", component, 0, len(density) - 1)
        density, size = density[row], np.abs(change[row])
        seen = (density >= _VISIBLE * density.max()) | (size > _VISIBLE * size.max())
        lines = list(map(_line, samples.points[:, seen], space.bounds))
        notes = [describe(mode, with_error=False)] + [f"component {row}"] * (rows.shape[1] > 1)

        def on(axis: int | None = None, offset: float = 0.0) -> _Cut:
            grid = [np.array([offset]) if i == axis else line for i, line in enumerate(lines)]
            axes = {AXES[i]: line for i, line in enumerate(lines) if i != axis}
            values = space.on_grid(rows[:, row], grid).reshape(3, *map(len, axes.values()))
            where = [] if axis is None else [f"{AXES[axis]} = {round(offset, 3) + 0.0:g}"]
            return cls(axes, *_fields(values), ", ".join(notes + where))

        if state.dim < 3:
            if plane is not None:
                raise ValueError(f"plane is for 3D modes, but this one is {state.dim}D")
            return on()
        centre = samples.points @ (density * samples.weights) / (density @ samples.weights)
        if plane is not None:
            return on(*_plane(plane, centre, space.bounds))
        cuts = [on(axis, centre[axis]) for axis in (2, 1, 0)]
        best = max(cuts, key=lambda cut: cut.contrast * (_BETTER if cut is cuts[0] else 1))
        return best if best.peak >= _SHOWN * size.max() else on(2, samples.points[2, size.argmax()])

    @property
    def peak(self) -> float:
        """The largest change."""
        return float(np.nanmax(np.abs(self.change), initial=1e-300))

    @property
    def contrast(self) -> float:
        """How much of the change cancels over the plane, which shows where the atoms flow."""
        area = np.prod([np.ptp(line) for line in self.axes.values()])
        return float(area * (np.nansum(np.abs(self.change)) - abs(np.nansum(self.change))))

    @property
    def shape(self) -> float | None:
        """See `Subject.shape`."""
        sides = [np.ptp(line) for line in self.axes.values()]
        return float(np.clip(sides[1] / sides[0], 1 / THINNEST, THINNEST)) if sides[1:] else None

    def draw(self, ax: Axes, values: np.ndarray, signed: bool, top: float | None = None) -> Artist:
        """Show `values` up to `top`: a `signed` change of the density, or the density."""
        top, (names, lines) = top or self.peak, zip(*self.axes.items(), strict=True)
        label = "change of the density" if signed else "density"
        if len(lines) == 1:
            ax.set(xlabel="x", ylabel=label, ylim=(-1.05 * top * signed, 1.05 * top))
            return ax.plot(lines[0], values, color=colours.RAISED)[0]
        image = ax.imshow(
            values.T,
            origin="lower",
            extent=(lines[0][0], lines[0][-1], lines[1][0], lines[1][-1]),
            cmap="RdBu_r" if signed else colours.DENSITY,
            vmin=-top * signed,
            vmax=top,
            interpolation="bilinear",
            aspect=(self.shape or 1) * np.ptp(lines[0]) / np.ptp(lines[1]),
        )
        ax.set(xlabel=names[0], ylabel=names[1])
        ax.figure.colorbar(image, ax=ax, label=label)
        return image


def _fields(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The density and its complex change, from the values of the state, u and v."""
    own, u, v = values
    return np.abs(own) ** 2, 2 * (own.conj() * u + own * v)


def _line(coordinates: np.ndarray, bounds: np.ndarray) -> np.ndarray:
    margin = _MARGIN * (np.ptp(coordinates) or np.ptp(bounds))
    low, high = np.clip([coordinates.min() - margin, coordinates.max() + margin], *bounds)
    return np.linspace(low, high, _PIXELS)


def _plane(plane: Any, centre: np.ndarray, bounds: np.ndarray) -> tuple[int, float]:
    pair = isinstance(plane, tuple | list) and len(plane) == 2
    axis = AXES.index(checks.one_of("plane", plane[0] if pair else plane, tuple(AXES)))
    offset = checks.finite("the plane's offset", plane[1]) if pair else float(centre[axis])
    if not bounds[axis, 0] < offset < bounds[axis, 1]:
        raise ValueError(f"the plane {AXES[axis]} = {offset:g} misses the domain")
    return axis, offset


def _course(mode: Mode, frames: int) -> np.ndarray:
    """exp(−iνt) over a period, or while it grows, with 1 as its largest modulus."""
    steps = np.arange(frames) / frames
    if mode.kind != "unstable":
        return np.exp(-2j * np.pi * steps * (-1 if mode.frequency.real < 0 else 1))
    duration = 1 / max(mode.frequency.real / (2 * np.pi), mode.frequency.imag / _GROWTH)
    course = np.exp(-1j * mode.frequency * duration * steps)
    return course / abs(course[-1])


def _write(cut: _Cut, course: np.ndarray, path: Path) -> None:
    width, height = figure_size(cut.shape)
    figure = Figure(figsize=(1.8 * width, 0.9 * height), dpi=80, layout=layout())
    canvas = FigureCanvasAgg(figure)
    figure.suptitle(cut.title)
    peak = float(np.nanmax(cut.density, initial=1e-300))
    left, right = figure.subplots(1, 2)
    artists: tuple[Any, Any] = (
        cut.draw(left, cut.density, False, (1 + _SWING) * peak),
        cut.draw(right, cut.change.real, True, _SWING * peak),
    )
    canvas.draw()
    figure.set_layout_engine("none")
    pictures = []
    for factor in course * _SWING * peak / cut.peak:
        change = (factor * cut.change).real
        for artist, values in zip(artists, ((cut.density + change).clip(0), change), strict=True):
            (artist.set_ydata if values.ndim == 1 else artist.set_data)(values.T)
        canvas.draw()
        pictures.append(Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB"))
    first, *rest = pictures
    first.save(path, "GIF", save_all=True, append_images=rest, duration=_FRAME_MS, loop=0)
