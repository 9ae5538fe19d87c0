"""Which components of a mixture a picture shows, and what it calls them."""

from typing import Any

import numpy as np

from .. import checks
from ..state import State


def is_mixture(state: State) -> bool:
    """Whether it has a row for each component."""
    return state.coefficients.ndim == 2


def chosen(state: State, component: Any) -> State:
    """The component of that number, or the whole state for None."""
    if component is None:
        return state
    return state.components[checks.whole("component", component, 0, len(state.components) - 1)]


def label(place: int) -> str:
    """The name of a component."""
    return f"component {place}"


def varied_numbers(states: list[State]) -> list[str]:
    """Those of "beta" and "omega" in which the states differ. A matrix is too long for a label."""
    names = [n for n in ("beta", "omega") if not any(np.ndim(getattr(s, n)) for s in states)]
    return [name for name in names if len({getattr(state, name) for state in states}) > 1]
