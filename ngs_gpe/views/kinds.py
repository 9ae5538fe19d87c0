"""The kinds of figure. A new kind is a function that draws a `Subject`, and a row of `KINDS`."""

from collections.abc import Callable
from typing import NamedTuple

from matplotlib.axes import Axes

from .. import checks
from ..state import State
from . import absorption, curves, flow, maps, profiles
from .charts import plot_convergence
from .decays import draw_decays
from .measures import Units
from .scales import Scale
from .subject import Look, Subject

Drawing = Callable[[Axes, Subject], Scale | None]


class Kind(NamedTuple):
    """How to draw one kind of figure. The caller adds the limits, colour bar and title."""

    curve: Drawing  # for a 1D state
    map: Drawing  # for a 2D state, or a plane through a 3D one
    window: str | None  # the default; None if the figure does not show space
    takes: tuple[str, ...] = ()  # which of cmap, vmin, vmax, axis and line apply
    find: Callable[[State, Look, Units, str], Subject] = Subject.find  # given the default window
    note: Callable[[Subject], str] = maps.note  # what the axes do not tell


def _decays(ax: Axes, subject: Subject) -> None:
    draw_decays(ax, subject.state)


def _convergence(ax: Axes, subject: Subject) -> None:
    plot_convergence(subject.state, ax=ax)


_SCALE = "cmap", "vmin", "vmax"
KINDS = {
    "density": Kind(curves.density, maps.density, "cloud", _SCALE),
    "phase": Kind(curves.phase, maps.phase, "cloud", ("cmap",)),
    "column": Kind(
        absorption.column,
        absorption.column,
        "cloud",
        (*_SCALE, "axis"),
        absorption.find_column,
        absorption.note,
    ),
    "cut": Kind(
        profiles.cut, profiles.cut, "cloud", (*_SCALE, "line"), profiles.find_cut, profiles.note
    ),
    "velocity": Kind(flow.curve, flow.arrows, "cloud", _SCALE),
    "mesh": Kind(curves.mesh, maps.mesh, "domain", _SCALE),
    "choices": Kind(curves.choices, maps.choices, "domain"),
    "decays": Kind(_decays, _decays, None),
    "convergence": Kind(_convergence, _convergence, None),
}


def find_kind(name: str, look: Look) -> Kind:
    """The kind of that name, if it has a use for all that `look` asks for."""
    kind = KINDS[checks.one_of("kind", name, tuple(KINDS))]
    if kind.window is None and (look.window is not None or look.plane is not None):
        raise ValueError(f"a plot of the {name} has no window and no plane")
    for option in (*_SCALE, "axis", "line"):
        if option not in kind.takes and getattr(look, option) is not None:
            raise ValueError(f"a plot of the {name} takes no {option}")
    return kind
