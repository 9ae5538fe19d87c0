"""The figure of the column density."""

import dataclasses

import numpy as np
from matplotlib.axes import Axes

from ..analysis.observables import line_of_sight
from ..state import State
from . import colours, maps, profiles
from .measures import AXES, Units
from .profiles import Profile
from .scales import Colours, Scale
from .subject import Look, Subject


def find_column(state: State, look: Look, units: Units, default_window: str) -> Subject:
    """What is seen along the `axis`, which the name of a `plane` may give too."""
    if look.plane is not None and (look.axis is not None or not isinstance(look.plane, str)):
        raise ValueError('a column runs through all planes; give only its axis, as axis="z"')
    name = look.plane if look.axis is None else look.axis
    axis = line_of_sight(AXES[state.dim - 1] if name is None else name, state.dim)
    if state.dim == 2:
        return Profile.along(state, look, units, 1 - axis, f"integrated along {AXES[axis]}")
    return Subject.find(state, dataclasses.replace(look, plane=AXES[axis]), units, default_window)


def column(ax: Axes, subject: Subject) -> Scale:
    """∫ |u|² along the line of sight: an image, or a curve for a 2D state."""
    state, units = subject.state, subject.units
    if isinstance(subject, Profile):
        axis = AXES[int(subject.direction.argmin())]
        found = state.column_density(axis, profiles.POINTS, subject.steps[[0, -1]])
        return profiles.draw_profile(ax, subject, units.density(1) * found.values, _label(units, 1))
    assert subject.plane is not None
    centres = maps.pixel_centres(subject)
    shape, bounds = [len(x) for x in centres], np.array([x[[0, -1]] for x in centres])
    values = units.density(2) * state.column_density(AXES[subject.plane.axis], shape, bounds).values
    image = maps.show_image(ax, subject, values.T, cmap=subject.look.colours(colours.DENSITY))
    return Colours(image, _label(units, 2), 0, float(values.max()) or 1)


def note(subject: Subject) -> str:
    """The line of sight, and that a thin window is stretched."""
    if subject.plane is None:
        return profiles.note(subject)
    seen = f"integrated along {AXES[subject.plane.axis]}"
    return maps.note(subject).replace(subject.plane.text(subject.units), seen)


def _label(units: Units, dim: int) -> str:
    kind = ("line", "column")[dim - 1]
    return f"{kind} {units.density_label(dim) if units.name else 'density'}"
