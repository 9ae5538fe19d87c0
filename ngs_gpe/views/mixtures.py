"""`State.plot`: a panel for each component of a mixture, where one panel cannot show them all."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from ..model.units import Gas
from ..state import State
from . import figures
from .comparison import common_subjects, needs_panels, plot_states
from .components import chosen, is_mixture, label
from .kinds import find_kind
from .measures import units_of
from .subject import Look
from .text import check_title


def plot(
    state: State,
    kind: str,
    ax: Any,
    look: Look,
    gas: Gas | None = None,
    title: str | None = None,
    component: int | None = None,
) -> Axes:
    """See `State.plot`."""
    state = chosen(state, component)
    if is_mixture(state) and isinstance(ax, list | tuple | np.ndarray):
        return _on_each(state, kind, list(np.ravel(ax)), look, gas, title)
    if needs_panels(state, find_kind(kind, look), look, units_of(gas)):
        if ax is None:
            check_title(title)
            return plot_states([state], kind, units=gas, title=title, **vars(look)).axes[0]
        if kind != "density":
            raise ValueError(
                f"one pair of axes cannot show the {kind} of a mixture; choose a component, "
                f"or pass a list of {len(state.components)} axes"
            )
        title = "total density" if title is None else title
    return figures.plot(state, kind, ax, look, gas, title)


def _on_each(
    state: State, kind: str, axes: list[Axes], look: Look, gas: Gas | None, title: str | None
) -> Axes:
    """Draw each component on its own axes, through one window and on one scale."""
    check_title(title)
    count, drawing = len(state.components), find_kind(kind, look)
    if len(axes) != count or not all(isinstance(ax, Axes) for ax in axes):
        raise ValueError(f"ax must be one matplotlib Axes, or one for each of {count} components")
    subjects = common_subjects(list(state.components), look, [units_of(gas)] * count, drawing)
    scales, shape = [], None
    for place, (ax, subject) in enumerate(zip(axes, filter(None, subjects), strict=True)):
        heading = label(place) if title is None else f"{title}, {label(place)}"
        scales.append(figures.draw_panel(ax, drawing, subject, heading))
        shape = subject.shape
    figures.share_scale(scales, look, axes, shape)
    return axes[0]
