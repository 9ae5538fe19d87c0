"""Pictures of a run in time: its observables, and an animation."""

import dataclasses
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

from .. import checks
from ..model.units import Gas
from ..snapshot import Snapshot
from ..storage.atomic import PathLike, replacing, writable
from .canvas import figure_size, layout, new_figure
from .figures import draw_panel, share_scale
from .kinds import Kind, find_kind
from .measures import AXES, units_of
from .subject import Look, Subject

# A panel spans at least this many times the tolerance, rather than magnify the error.
_LEAST_SPAN = 20
# Up to so many times are marked with dots.
_MARKED = 40
# Browsers play no faster GIF than this.
_MOST_FPS = 50


def plot_observables(table: np.ndarray, tol: float, gas: Gas | None) -> Figure:
    """See `Evolution.plot`."""
    units, names = units_of(gas), table.dtype.names or ()
    length = f" ({units.name})" if gas else ""
    panels = [
        ("energy", "energy (Hz)" if gas else "energy", gas.hertz(1.0) if gas else 1),
        ("centre_", f"centre{length}", units.length),
        ("width_", f"width{length}", units.length),
        ("angular_momentum", "angular momentum", 1),
        ("fraction_", "fraction", 1),
    ]
    panels = [panel for panel in panels if any(name.startswith(panel[0]) for name in names)]
    times = gas.milliseconds(table["time"]) if gas else table["time"]
    with new_figure((6.4, 0.7 + 1.6 * len(panels))) as figure:
        axes = figure.subplots(len(panels), sharex=True)
        for ax, (prefix, label, unit) in zip(axes, panels, strict=True):
            columns = [name for name in names if name.startswith(prefix)]
            for name, dashes in zip(columns, ["-", "--", ":"] * len(columns), strict=False):
                own = name.removeprefix(prefix)
                look = {"linestyle": dashes, "marker": "." * (len(table) <= _MARKED)}
                ax.plot(times, unit * table[name], label=f"${own}$" if own in AXES else own, **look)
            if len(columns) > 1:
                ax.legend(frameon=False, loc="center left", bbox_to_anchor=(1, 0.5))
            low, high = ax.get_ylim()
            middle = (low + high) / 2
            half = max(high - low, min(_LEAST_SPAN * tol, 0.1) * max(unit, abs(middle))) / 2
            ax.set(ylabel=label, ylim=(middle - half, middle + half))
            ax.ticklabel_format(axis="y", useOffset=False)
            ax.grid(alpha=0.3)
        axes[-1].set_xlabel("time (ms)" if gas else "time")
        figure.align_ylabels()
    return figure


def write_animation(
    snapshots: Sequence[Snapshot],
    filename: PathLike,
    kind: str,
    fps: float,
    gas: Gas | None,
    settings: dict[str, Any],
) -> Path:
    """See `Evolution.animate`. It holds one snapshot at a time."""
    target, units, look = writable(filename), units_of(gas), Look(**settings)
    if target.suffix.lower() != ".gif":
        raise ValueError(f"an animation's name must end in .gif, not {target.name!r}")
    if checks.positive("fps", fps) > _MOST_FPS:
        raise ValueError(f"fps must be at most {_MOST_FPS}, not {fps:g}")
    drawing = find_kind(checks.one_of("kind", kind, ("density", "phase", "column")), look)

    def subjects(look: Look) -> Iterator[Subject]:
        return (Subject.find(own, look, units, drawing.window or "cloud") for own in snapshots)

    windows = np.array([subject.window for subject in subjects(look)])
    window = np.column_stack([windows[..., 0].min(axis=0), windows[..., 1].max(axis=0)])
    look = dataclasses.replace(look, window=window)
    if kind != "phase" and look.vmax is None:
        scales = (draw_panel(Figure().subplots(), drawing, own, None) for own in subjects(look))
        look = dataclasses.replace(look, vmax=max(scale.high for scale in scales if scale))
    places: list[Any] = []
    first, *rest = (_frame(subject, drawing, gas, places) for subject in subjects(look))
    with replacing(target) as draft:
        first.save(draft, "GIF", save_all=True, append_images=rest, duration=1000 / fps, loop=0)
    return target


def _frame(subject: Subject, kind: Kind, gas: Gas | None, places: list[Any]) -> Image.Image:
    """One picture. Its axes take the `places` that the first one found, so that they stay put."""
    assert isinstance(subject.state, Snapshot)
    time = subject.state.time
    title = f"t = {gas.milliseconds(time):.4g} ms" if gas else f"t = {time:.4g}"
    figure = Figure(figure_size(subject.shape), 90, facecolor="white", layout=layout())
    canvas, ax = FigureCanvasAgg(figure), figure.subplots()
    share_scale([draw_panel(ax, kind, subject, title)], subject.look, [ax], subject.shape)
    if len(places) == len(figure.axes):
        figure.set_layout_engine("none")
        for own, place in zip(figure.axes, places, strict=True):
            own.set_position(place)
    canvas.draw()
    places[:] = places or [own.get_position(original=True) for own in figure.axes]
    # The default palette drops the colours that only the bar has, which then flickers.
    image = Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")
    return image.quantize(method=Image.Quantize.MAXCOVERAGE)
