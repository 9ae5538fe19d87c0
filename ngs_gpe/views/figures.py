"""`State.plot`, and the overview that the command line saves."""

from collections.abc import Sequence
from pathlib import Path

from matplotlib.axes import Axes
from matplotlib.backend_bases import FigureCanvasBase
from matplotlib.figure import Figure

from ..model.units import Gas
from ..state import State
from ..storage.atomic import PathLike, replacing, writable
from ..summaries import caption
from .canvas import TALL, axes_for
from .kinds import Kind, find_kind
from .measures import units_of
from .scales import Scale
from .subject import Look, Subject
from .text import PLAIN, add_heading, check_title

# The other formats of matplotlib need programs, such as TeX, that may be missing.
_FORMATS = sorted(
    {"eps", "jpeg", "jpg", "pdf", "png", "svg", "tif", "tiff", "webp"}
    & set(FigureCanvasBase.get_supported_filetypes())
)


def plot(
    state: State,
    kind: str,
    ax: Axes | None,
    look: Look,
    gas: Gas | None = None,
    title: str | None = None,
) -> Axes:
    """A figure of one panel."""
    check_title(title)
    drawing = find_kind(kind, look)
    subject = drawing.find(state, look, units_of(gas), drawing.window or "domain")
    with axes_for(ax, subject.shape if drawing.window else None) as axes:
        scale = draw_panel(axes, drawing, subject, title)
        share_scale([scale], look, [axes], subject.shape)
    return axes


def draw_panel(ax: Axes, kind: Kind, subject: Subject, title: str | None) -> Scale | None:
    """Draw on one pair of axes, all but the colour bar."""
    scale = (kind.curve if subject.state.dim == 1 else kind.map)(ax, subject)
    note = kind.note(subject) if kind.window and subject.state.dim > 1 else ""
    add_heading(ax, note, title, centred=(subject.shape or 1) > TALL)
    return scale


def share_scale(
    scales: Sequence[Scale | None], look: Look, axes: Sequence[Axes], shape: float | None
) -> None:
    """Give the panels the same limits, and one colour bar for the `axes` of that `shape`."""
    if not (shared := [scale for scale in scales if scale is not None]):
        return
    least, most = min(scale.low for scale in shared), max(scale.high for scale in shared)
    low, high = look.limits(least, most)
    for scale in shared:
        scale.set_limits(low, high)
    if look.colorbar:
        below, above = low > least + shared[0].slack, high < most - shared[0].slack
        shared[0].add_bar(axes, shape, ("neither", "min", "max", "both")[below + 2 * above])


def figure_path(path: PathLike) -> Path:
    """The absolute path, if a figure can be saved there."""
    target = writable(path)
    if target.suffix[1:].lower() not in _FORMATS:
        suffixes = ", ".join(f".{name}" for name in _FORMATS)
        raise ValueError(f"a figure's name must end in one of {suffixes}, not {target.name!r}")
    return target


def save_overview(state: State, path: PathLike, title: str) -> None:
    """Save the density, phase, mesh and convergence as one figure."""
    target, figure = figure_path(path), Figure(figsize=(10.5, 8.6), layout="constrained")
    kinds = ("density", "phase", "mesh", "convergence")
    for ax, kind in zip(figure.subplots(2, 2).flat, kinds, strict=True):
        plot(state, kind, ax, Look(vortices=kind == "density"))
    figure.suptitle(f"{title}\n{caption(state)}", **PLAIN)
    with replacing(target) as draft:
        figure.savefig(draft, format=target.suffix[1:].lower(), dpi=150, bbox_inches="tight")
