"""`State.plot`, and the overview that the command line saves."""

from pathlib import Path
from typing import Any

from matplotlib.axes import Axes
from matplotlib.backend_bases import FigureCanvasBase
from matplotlib.figure import Figure

from .. import checks
from ..state import State
from ..storage.atomic import PathLike, replacing, writable
from ..summaries import caption
from .canvas import axes_for
from .charts import draw_decays, plot_convergence
from .curves import draw_curve
from .framing import find_cloud, find_plane, find_window
from .maps import Map

KINDS = ("density", "phase", "mesh", "choices", "decays", "convergence")

# The other formats of matplotlib need programs, such as TeX, that may be missing.
_FORMATS = sorted(
    {"eps", "jpeg", "jpg", "pdf", "png", "svg", "tif", "tiff", "webp"}
    & set(FigureCanvasBase.get_supported_filetypes())
)


def plot(
    state: State,
    kind: str = "density",
    ax: Axes | None = None,
    window: Any = None,
    plane: Any = None,
    vortices: bool = True,
) -> Axes:
    """See `State.plot`."""
    if checks.one_of("kind", kind, KINDS) in ("decays", "convergence"):
        if window is not None or plane is not None:
            raise ValueError(f"a plot of the {kind} has no window and no plane")
        if kind == "convergence":
            return plot_convergence(state, ax=ax)
        draw_decays(ax := axes_for(ax), state)
        return ax

    cloud = find_cloud(state)
    cut = find_plane(state, plane, cloud)
    if window is None:
        window = "cloud" if kind in ("density", "phase") else "domain"
    ranges, ax = find_window(state, window, cloud, cut), axes_for(ax)
    if state.dim == 1:
        draw_curve(ax, state, kind, cloud, ranges)
        return ax
    picture = Map(ax, state, cloud, ranges, cut)
    if kind == "density":
        picture.density(vortices)
    elif kind == "phase":
        picture.phase(vortices)
    elif kind == "mesh":
        picture.mesh()
    else:
        picture.choices()
    return ax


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
        plot(state, kind, ax, vortices=kind == "density")
    figure.suptitle(f"{title}\n{caption(state)}", parse_math=False)
    with replacing(target) as draft:
        figure.savefig(draft, format=target.suffix[1:].lower(), dpi=150, bbox_inches="tight")
