"""The terms of the energy that depend on the densities alone.

Densities have one row for each component, (k, ...), and any shape after that.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np


class Term(ABC):
    """A local term ∫ e(ρ) of the energy. Pass instances to `Problem(..., interactions=[...])`.

    A subclass gives `convex`, `energy`, `field` and `response`. Each method takes densities of
    shape (k, ...), with a row for each component, and must not change them.

    Attributes:
        name: The entry of `energy_parts` that holds this term.
        power: The s for which e(tρ) = tˢ e(ρ), if there is one. It lets the solver tell collapse,
            and for s = 2 makes its line search exact.
    """

    name: str = "other"
    power: float | None = None

    @property
    @abstractmethod
    def convex(self) -> bool:
        """Whether e is convex in the densities. If in doubt, say no: that only costs a search."""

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
