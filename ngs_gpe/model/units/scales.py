"""The units of a problem, and the way back from them."""

import math
from abc import ABC, abstractmethod
from typing import Any, TypeVar

import numpy as np
from scipy import constants

Values = TypeVar("Values", float, np.ndarray)


class Gas(ABC):
    """Atoms in laboratory units. Their problems have ħ = m = ωₓ = 1 for the first species."""

    @property
    @abstractmethod
    def total_atoms(self) -> float:
        """N, by which |u|² is multiplied to count atoms."""

    @property
    @abstractmethod
    def _unit_mass_u(self) -> float:
        """m in atomic mass units."""

    @property
    @abstractmethod
    def _unit_hz(self) -> float:
        """ωₓ / 2π in hertz."""

    def micrometres(self, length: Values) -> Values:
        """A length or position of the problem in µm. `micrometres(1)` is ℓ."""
        return _scaled(length, self._length / constants.micro)

    def hertz(self, energy: Values) -> Values:
        """An energy for each atom, or a chemical potential, as E / h in Hz."""
        return _scaled(energy, self._unit_hz)

    def nanokelvin(self, energy: Values) -> Values:
        """An energy for each atom, or a chemical potential, as E / k_B in nK."""
        return _scaled(energy, constants.h * self._unit_hz / constants.k / constants.nano)

    def milliseconds(self, time: Values) -> Values:
        """A time of the problem in ms. `milliseconds(1)` is 1 / ωₓ."""
        return _scaled(time, 1 / (2 * math.pi * self._unit_hz * constants.milli))

    def from_milliseconds(self, milliseconds: Values) -> Values:
        """A time in ms as one of the problem, for `evolve` and `release`."""
        return _scaled(milliseconds, 1 / self.milliseconds(1.0))

    @property
    def _length(self) -> float:
        """ℓ in metres."""
        mass = self._unit_mass_u * constants.atomic_mass
        return math.sqrt(constants.hbar / (mass * 2 * math.pi * self._unit_hz))

    @property
    def _bohr(self) -> float:
        """The Bohr radius over ℓ."""
        return constants.value("Bohr radius") / self._length


def _scaled(values: Any, unit: float) -> Any:
    array = np.asarray(values)
    if array.dtype.kind not in "iuf":
        raise TypeError(f"only real numbers and arrays of them have units, not {values!r}")
    return array * unit if array.ndim else float(array) * unit
