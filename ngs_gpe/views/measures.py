"""The units in which a picture shows lengths and densities."""

import math
from typing import NamedTuple

from ..model.units import Gas

AXES = "xyz"


class Units(NamedTuple):
    """Those of the problem by default, or micrometres and atoms."""

    length: float = 1.0  # what a length of 1 in the problem is shown as
    atoms: float = 1.0
    name: str = ""  # of the unit of length
    hertz: float = 1.0  # what a potential of 1 is shown as

    @property
    def speed(self) -> float:
        """What a velocity of 1 is shown as: ℓω, in µm/ms, which is mm/s."""
        return self.length * 2 * math.pi * self.hertz / 1000 if self.name else 1.0

    def speed_label(self, name: str) -> str:
        """The `name` of a velocity, with its unit."""
        return f"{name} (mm/s)" if self.name else name

    def density(self, dim: int) -> float:
        """What a density of 1 over `dim` dimensions is shown as."""
        return self.atoms / self.length**dim

    def density_label(self, dim: int) -> str:
        """The name of a density over `dim` dimensions, as plain text."""
        if not self.name:
            return "density |u|²"
        return f"density (atoms/{self.name}{('', '²', '³')[dim - 1]})"

    def axis_label(self, axis: int) -> str:
        """The name of a coordinate, for matplotlib."""
        return f"${AXES[axis]}$" + (f" ({self.name})" if self.name else "")

    def text(self, length: float) -> str:
        """A length of the problem, with its unit."""
        return f"{length * self.length:.4g} {self.name}".strip()


def units_of(gas: Gas | None) -> Units:
    """The units that the argument `units=gas` asks for."""
    if gas is None:
        return Units()
    if not isinstance(gas, Gas):
        raise TypeError(f"units must be the Condensate that made the problem, not {gas!r}")
    return Units(gas.micrometres(1.0), gas.total_atoms, "µm", gas.hertz(1.0))
