"""The figures and axes that pictures are drawn on."""

from collections.abc import Iterator
from contextlib import contextmanager

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine

# Heights over widths beyond which a panel is laid out as a strip.
WIDE, TALL = 0.5, 2.0


def figure_size(shape: float | None) -> tuple[float, float]:
    """The inches that suit one panel whose height over its width is `shape`."""
    if shape is not None and shape < WIDE:
        return 6.6, 1.9 + 5.8 * shape
    if shape is not None and shape > TALL:
        return 2.6 + 4.3 / shape, 5.2
    return 5.4, 4.3


def layout() -> ConstrainedLayoutEngine:
    """A layout for axes of a fixed shape, with a margin for what it misjudges about them."""
    return ConstrainedLayoutEngine(compress=True, rect=(0.015, 0.015, 0.97, 0.97))


@contextmanager
def new_figure(size: tuple[float, float]) -> Iterator[Figure]:
    """A pyplot figure, which is closed again if drawing on it fails."""
    # Importing pyplot chooses a backend, which callers with their own axes do not need.
    from matplotlib import pyplot

    figure = pyplot.figure(figsize=size, layout=layout())
    try:
        yield figure
    except BaseException:
        pyplot.close(figure)
        raise


@contextmanager
def axes_for(ax: Axes | None, shape: float | None = None) -> Iterator[Axes]:
    """`ax`, or the axes of a `new_figure`."""
    if ax is None:
        with new_figure(figure_size(shape)) as figure:
            yield figure.subplots()
    elif isinstance(ax, Axes):
        yield ax
    else:
        raise TypeError(f"ax must be one matplotlib Axes, not {type(ax).__name__}")
