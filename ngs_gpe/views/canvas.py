"""The axes that a figure is drawn on."""

from matplotlib.axes import Axes


def axes_for(ax: Axes | None) -> Axes:
    """`ax`, or the axes of a new pyplot figure."""
    if ax is None:
        # Importing pyplot chooses a backend, which callers with their own axes do not need.
        from matplotlib import pyplot

        return pyplot.subplots(figsize=(5.4, 4.3), layout="compressed")[1]
    if not isinstance(ax, Axes):
        raise TypeError(f"ax must be one matplotlib Axes, not {type(ax).__name__}")
    return ax
