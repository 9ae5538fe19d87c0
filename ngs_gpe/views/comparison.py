"""Several states side by side."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.colors import Colormap
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from .. import checks
from ..model.units import Gas
from ..state import State
from ..studies.results import Sweep
from .canvas import WIDE, new_figure
from .components import chosen, is_mixture, label
from .figures import draw_panel, share_scale
from .kinds import Kind, find_kind
from .measures import Units, units_of
from .subject import Look, Subject
from .text import PLAIN, check_title
from .titles import default_titles, parameter_title

# In inches: the side of a square panel, what its labels add, and the most for a row of panels.
_SIDE, _MARGIN, _ROW = 2.5, 0.6, 12.5
# Up to so many mixtures stand in one row for each component, however wide that makes the figure.
_MOST_ACROSS = 6


def plot_states(
    states: Iterable[State | None] | Mapping[str, State],
    kind: str = "density",
    *,
    titles: Sequence[str] | None = None,
    columns: int | None = None,
    window: str | ArrayLike | None = None,
    plane: str | tuple[str, float] | None = None,
    axis: str | None = None,
    line: str | ArrayLike | None = None,
    vortices: bool = True,
    units: Gas | Sequence[Gas] | None = None,
    cmap: str | Colormap | None = None,
    vmin: float | None = None,
    vmax: float | None = None,
    colorbar: bool = True,
    title: str | Sequence[str] | None = None,
    component: int | None = None,
) -> Figure:
    """Plot states side by side, through one window and on one colour scale. Returns the figure.

    The arguments that are not listed here are those of `State.plot`.

    Args:
        states: States of one dimension, a `Sweep`, or a mapping from titles to states.
        titles: Plain text above each panel; by default the time of a snapshot, and the numbers
            in which the states, or their `units`, differ.
        columns: The panels in a row; by default as many as fit on a page.
        units: A `Condensate`, or one for each state.
        title: Plain text above the whole figure. A list is taken as `titles`.
        component: The one to show of mixtures. By default each has a row of panels, or a curve.
    """
    if isinstance(title, list | tuple) and titles is None:
        title, titles = None, title
    check_title(title)
    look = Look(window, plane, vortices, cmap, vmin, vmax, colorbar, axis, line)
    drawing, members = find_kind(kind, look), _members(states)
    gases = _gases(units, len(members))
    each = _units(gases)
    names = (
        _titles(states, members, gases)
        if titles is None
        else _one_each("titles", titles, len(members))
    )
    for name in names:
        check_title(name, "each of the titles")
    members = [state and chosen(state, component) for state in members]
    if any(s and needs_panels(s, drawing, look, own) for s, own in zip(members, each, strict=True)):
        columns = len(members) if columns is None and 1 < len(members) <= _MOST_ACROSS else columns
        members, names, each = _by_component(members, names, each)
    subjects = common_subjects(members, look, each, drawing)
    shape = next(filter(None, subjects)).shape if drawing.window else None
    rows, columns, size = _layout(len(members), columns, shape)

    with new_figure(size) as figure:
        axes = [figure.add_subplot(rows, columns, place + 1) for place in range(len(members))]
        scales = []
        for place, (ax, subject, name) in enumerate(zip(axes, subjects, names, strict=True)):
            if subject is None:
                ax.set(xticks=[], yticks=[], box_aspect=shape)
                ax.set_title(name, **PLAIN)
                ax.text(0.5, 0.5, "no state", ha="center", va="center", transform=ax.transAxes)
                continue
            scales.append(draw_panel(ax, drawing, subject, name or None))
            if place % columns and subjects[place - 1]:
                ax.set_ylabel("")
            if any(subjects[place + columns :][:1]):
                ax.set_xlabel("")
        share_scale(scales, look, axes, shape and shape * rows / columns)
        if isinstance(title, str):
            figure.suptitle(title, **PLAIN)
    return figure


def needs_panels(state: State, kind: Kind, look: Look, units: Units) -> bool:
    """Whether this is a map of a mixture's function. Curves and meshes need only one panel."""
    if not (is_mixture(state) and kind.window == "cloud"):
        return False
    (subject,) = common_subjects([state.components[0]], look, [units], kind)
    return subject is not None and subject.shape is not None


def _by_component(
    states: list[State | None], names: list[str], units: list[Units]
) -> tuple[list[State | None], list[str], list[Units]]:
    """The first component of each state, then the second, and so on."""
    groups = [() if state is None else state.components for state in states]
    places = range(max(map(len, groups)))
    return (
        [group[place] if place < len(group) else None for place in places for group in groups],
        [f"{name}, {label(place)}" if name else label(place) for place in places for name in names],
        units * len(places),
    )


def _members(states: Any) -> list[State | None]:
    if isinstance(states, Mapping):
        members = list(states.values())
    else:
        members = list(states) if isinstance(states, Iterable) else [states]
    for state in members:
        if not isinstance(state, State | None):
            raise TypeError(f"states must be states, not {type(state).__name__}")
    found = [state for state in members if state is not None]
    if not found:
        raise ValueError("states holds no state")
    if len(dims := sorted({state.dim for state in found})) > 1:
        raise ValueError(f"states must have one dimension, but they have {dims}")
    return members


def _titles(states: Any, members: list[State | None], gases: list[Gas | None]) -> list[str]:
    if isinstance(states, Mapping):
        return [str(name) for name in states]
    if isinstance(states, Sweep):
        pairs = zip(states.values, gases, strict=True)
        return [parameter_title(states.parameter, value, gas) for value, gas in pairs]
    return default_titles(members, gases)


def _one_each(name: str, values: Any, count: int) -> list[Any]:
    if isinstance(values, str) or not isinstance(values, Iterable):
        raise TypeError(f"{name} must be a list, with an entry for each state, not {values!r}")
    if len(entries := list(values)) != count:
        raise ValueError(f"there are {count} states, but {len(entries)} {name}")
    return entries


def _gases(units: Any, count: int) -> list[Gas | None]:
    return _one_each("units", units, count) if isinstance(units, list | tuple) else [units] * count


def _units(gases: list[Gas | None]) -> list[Units]:
    each = [units_of(gas) for gas in gases]
    if len({units.name for units in each}) > 1:
        raise ValueError("units must have a Condensate for every state, to share one scale")
    return each


def common_subjects(
    states: list[State | None], look: Look, units: list[Units], kind: Kind
) -> list[Subject | None]:
    """Each state through the smallest window that holds the windows of all."""
    subjects = [
        None if state is None else kind.find(state, look, own, kind.window or "domain")
        for state, own in zip(states, units, strict=True)
    ]
    windows = np.array([subject.window for subject in subjects if subject])
    window = np.column_stack([windows[..., 0].min(axis=0), windows[..., 1].max(axis=0)])
    return [subject and dataclasses.replace(subject, window=window) for subject in subjects]


def _layout(
    count: int, columns: int | None, shape: float | None
) -> tuple[int, int, tuple[float, float]]:
    """The rows and columns of panels, and the size of the figure."""
    width, height = (3.3, 2.5) if shape is None else (_SIDE / shape**0.5, _SIDE * shape**0.5)
    if columns is None:
        most = 1 if (shape or 1) < WIDE and count <= 4 else int(_ROW / (width + _MARGIN))
        columns = math.ceil(count / math.ceil(count / most))
    columns = min(checks.whole("columns", columns, 1), count)
    rows = math.ceil(count / columns)
    return rows, columns, (columns * (width + _MARGIN) + 1, rows * (height + _MARGIN) + 0.5)
