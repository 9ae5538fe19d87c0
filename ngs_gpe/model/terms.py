"""The terms of the energy that depend on the densities alone.

Densities have one row for each component, (k, ...), and any shape after that.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from .. import checks


class Interaction(ABC):
    """A term of the energy, local or not.

    Attributes:
        name: The entry of `energy_parts` that holds this term.
        power: The s for which the term grows by tˢ with tρ, if there is one. It lets the solver
            tell collapse, and for s = 2 makes its line search exact.
    """

    name: str = "other"
    power: float | None = None

    @property
    @abstractmethod
    def convex(self) -> bool:
        """Whether it is convex in the densities. If in doubt, say no: that only costs a search."""


class Term(Interaction):
    """A local term ∫ e(ρ) of the energy. Pass instances to `Problem(..., interactions=[...])`.

    A subclass gives `convex`, `energy`, `field` and `response`. Each method takes densities of
    shape (k, ...), with a row for each component, and must not change them. It may also
    set `name`, its entry in `energy_parts`, and `power`, the s for which e(tρ) = tˢ e(ρ).
    """

    @abstractmethod
    def energy(self, density: np.ndarray) -> np.ndarray:
        """(...): the energy density e(ρ)."""

    @abstractmethod
    def field(self, density: np.ndarray) -> np.ndarray:
        """(k, ...): the mean field ∂e/∂ρᵢ."""

    @abstractmethod
    def response(self, density: np.ndarray, change: np.ndarray) -> np.ndarray:
        """(k, ...): Σⱼ ∂²e/∂ρᵢ∂ρⱼ changeⱼ, the change of the field to first order."""


@dataclass(frozen=True, eq=False)
class Contact(Term):
    """½ Σᵢⱼ βᵢⱼ ∫ ρᵢ ρⱼ, for the symmetric matrix `beta`."""

    beta: np.ndarray
    name = "interaction"
    power = 2.0

    @property
    def convex(self) -> bool:
        noise = 4 * np.finfo(float).eps * (len(self.beta) - 1) * np.abs(self.beta).sum()
        return bool(np.linalg.eigvalsh(self.beta)[0] >= -noise)

    def energy(self, density: np.ndarray) -> np.ndarray:
        return (density * self.field(density)).sum(axis=0) / 2

    def field(self, density: np.ndarray) -> np.ndarray:
        if len(density) == 1:
            return float(self.beta[0, 0]) * density
        rows = self.beta.astype(density.dtype) @ density.reshape(len(density), -1)
        return rows.reshape(density.shape)

    def response(self, density: np.ndarray, change: np.ndarray) -> np.ndarray:
        return self.field(change)


@dataclass(frozen=True)
class PowerLaw(Term):
    """c ∫ ρˢ, for s > 1. The Lee–Huang–Yang term has s = 5/2, and three-body repulsion s = 3."""

    c: float
    s: float
    name = "power_law"

    def __post_init__(self) -> None:
        object.__setattr__(self, "c", checks.finite("c", self.c))
        object.__setattr__(self, "s", checks.finite("the exponent s", self.s))
        if self.s <= 1:
            raise ValueError(f"the exponent s of a PowerLaw must exceed 1, not {self.s:g}")

    @property
    def power(self) -> float:  # type: ignore[override]
        return self.s

    @property
    def convex(self) -> bool:
        return self.c >= 0

    def energy(self, density: np.ndarray) -> np.ndarray:
        return self.c * _power(density[0], self.s)

    def field(self, density: np.ndarray) -> np.ndarray:
        return self.c * self.s * _power(density, self.s - 1)

    def response(self, density: np.ndarray, change: np.ndarray) -> np.ndarray:
        # For s < 2 the factor is unbounded, but the change vanishes with the density.
        density = density + np.finfo(density.dtype).tiny ** 0.5 if self.s < 2 else density
        return self.c * self.s * (self.s - 1) * _power(density, self.s - 2) * change


@dataclass(frozen=True)
class Dipolar(Interaction):
    """½λ ∫ (U∗ρ) ρ in a 3D box, in free space. U has the transform 3cos²θ − 1, with θ to `axis`.

    In laboratory units, the `strength` λ is 4πN a_dd / ℓ.
    """

    strength: float
    axis: tuple[float, float, float] = (0.0, 0.0, 1.0)
    name = "dipolar"
    power = 2.0

    def __post_init__(self) -> None:
        object.__setattr__(self, "strength", checks.finite("strength", self.strength))
        if np.shape(self.axis) != (3,):
            raise ValueError(f"the dipoles' axis must be three numbers, not {self.axis!r}")
        object.__setattr__(self, "axis", tuple(checks.finite("the axis", a) for a in self.axis))
        if not any(self.axis):
            raise ValueError("the dipoles' axis is zero, and so has no direction")

    @property
    def convex(self) -> bool:
        return not self.strength

    @property
    def matrix(self) -> np.ndarray:
        """The A for which the transform of λU is kᵀAk / k²."""
        direction = np.array(self.axis) / np.abs(self.axis).max()
        direction /= np.linalg.norm(direction)
        return self.strength * (3 * np.outer(direction, direction) - np.eye(3))


def _power(base: np.ndarray, exponent: float) -> np.ndarray:
    """Several times quicker for the usual exponents, which are halves."""
    whole, rest = divmod(exponent, 1)
    if rest == 0.5 and 1 <= whole <= 2:
        return np.sqrt(base) * (base if whole == 1 else base * base)
    return base**exponent
