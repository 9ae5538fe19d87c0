"""The default titles of states that stand side by side."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..model.units import Gas
from ..snapshot import Snapshot
from ..state import State
from ..studies.results import symbol
from .components import varied_numbers

# How the arguments of a gas are shown. The others go by their names.
_FORMS = {
    "atoms": "N = {}",
    "scattering_length_bohr": "a = {} a₀",
    "trap_hz": "trap {} Hz",
    "rotation_hz": "Ω/2π = {} Hz",
    "mass_u": "m = {} u",
}


def default_titles(states: Sequence[State | None], gases: Sequence[Gas | None]) -> list[str]:
    """The time of a snapshot, and that in which the gases differ, or else the states."""
    given = [vars(gas) for gas in gases if gas is not None and dataclasses.is_dataclass(gas)]
    differing = [
        name
        for name in (given[0] if given else ())
        if not all(np.array_equal(own.get(name, ()), given[0][name]) for own in given)
    ]
    varied = [] if differing else varied_numbers([state for state in states if state])
    titles = []
    for state, gas in zip(states, gases, strict=True):
        parts = [_argument(name, getattr(gas, name, None)) for name in differing]
        parts += [parameter_title(name, getattr(state, name), gas) for name in varied if state]
        if isinstance(state, Snapshot):
            time = f"{gas.milliseconds(state.time):.4g} ms" if gas else f"{state.time:.4g}"
            parts.append(f"t = {time}")
        titles.append(", ".join(parts))
    return titles


def parameter_title(name: str, value: float, gas: Gas | None) -> str:
    """A number of the problem. With a gas, the rotation is in hertz."""
    if gas and name == "omega":
        return _argument("rotation_hz", gas.hertz(value))
    return f"{symbol(name)} = {value:g}"


def _argument(name: str, value: Any) -> str:
    text = str(value)
    if not isinstance(value, bool | None):
        numbers = ", ".join(f"{number:g}" for number in np.ravel(value))
        text = f"({numbers})" if np.ndim(value) else numbers
    return _FORMS.get(name, name + " = {}").format(text)
