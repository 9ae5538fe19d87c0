"""What the solver knows of a problem's energy."""

import itertools
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from ..geometry.fields import Field
from ..lazy import cached_property
from .terms import Contact, Dipolar, Term

# In 2D no minimiser exists at or below this β: minus half the squared norm of the Townes soliton.
CRITICAL_BETA = -5.85044826
# A cloud collapses if its energy keeps falling while it shrinks by each of these factors.
_SHRINKINGS = np.geomspace(1, 1e6, 61)


@dataclass(frozen=True, eq=False)
class Model:
    """E = Σᵢ ∫ |∇uᵢ|²/2mᵢ + Vᵢρᵢ − ω ūᵢLuᵢ + Σᵢⱼ Cᵢⱼ ∫ ūᵢuⱼ + the terms, for k components.

    Attributes:
        masses: (k,)
        fractions: (k,) the fixed ‖uᵢ‖²; None if only their sum is fixed, at 1.
        coupling: (k, k) the Hermitian matrix C, or None.
        dipoles: (3, 3) the matrix A of the one nonlocal term, whose kernel has the transform
            kᵀAk / k²; or None. Its energy comes after those of the local `terms`.
    """

    dim: int
    potentials: tuple[Field, ...]
    omega: float
    terms: tuple[Term, ...]
    masses: np.ndarray
    fractions: np.ndarray | None = None
    coupling: np.ndarray | None = None
    dipoles: np.ndarray | None = None

    @property
    def components(self) -> int:
        """k"""
        return len(self.potentials)

    @cached_property
    def convex(self) -> bool:
        """Whether the terms are convex in the densities, which all proofs of a minimum need."""
        if self.dipoles is None:
            return all(term.convex for term in self.terms)
        others = all(term.convex for term in self.terms if not isinstance(term, Contact))
        return others and self._softest_quadratic >= 0

    @property
    def _softest_quadratic(self) -> float:
        """The least strength that contact and dipoles together have for any wave."""
        contact = sum(term.beta[0, 0] for term in self.terms if isinstance(term, Contact))
        return float(contact + self._softest_dipolar)

    @property
    def _softest_dipolar(self) -> float:
        """That of the dipoles alone, less its round-off."""
        assert self.dipoles is not None
        return float(np.linalg.eigvalsh(self.dipoles)[0] * (1 - 4 * np.finfo(float).eps))

    @property
    def attracts(self) -> bool:
        """Whether the cloud as a whole may gain from gathering, beyond parting its components."""
        contact = [term.beta for term in self.terms if isinstance(term, Contact)]
        others = (term.convex for term in self.terms if not isinstance(term, Contact))
        return (
            any(beta.min() < 0 for beta in contact) or not all(others) or self.dipoles is not None
        )

    @property
    def interacting(self) -> bool:
        """Whether there is any term."""
        return bool(self.terms) or self.dipoles is not None

    @property
    def names(self) -> list[str]:
        """That of each term, the dipoles included."""
        return [term.name for term in self.terms] + [Dipolar.name] * (self.dipoles is not None)

    @property
    def powers(self) -> list[float | None]:
        """That of each term, the dipoles included."""
        return [term.power for term in self.terms] + [Dipolar.power] * (self.dipoles is not None)

    @property
    def is_quartic(self) -> bool:
        """Whether a rule for |u|⁴ integrates all local terms."""
        return all(isinstance(term, Contact) for term in self.terms)

    @property
    def is_complex(self) -> bool:
        """Whether real functions do not suffice."""
        return bool(self.omega) or (self.coupling is not None and np.iscomplexobj(self.coupling))

    @property
    def has_one_minimum(self) -> bool:
        """Whether every local minimum is the ground state, so that no search is needed."""
        unfrustrated = self.coupling is None or self.components <= 2
        return self.convex and not self.is_complex and unfrustrated

    @cached_property
    def shares(self) -> np.ndarray:
        """(k,): the fractions, or a first guess of them."""
        if self.fractions is not None:
            return self.fractions
        return np.full(self.components, 1 / self.components)

    def field(self, density: np.ndarray) -> np.ndarray:
        """(k, ...): the mean field of all terms."""
        return _total((term.field(density) for term in self.terms), density)

    def response(self, density: np.ndarray, change: np.ndarray) -> np.ndarray:
        """(k, ...): the change of that field, to first order in the `change` of the density."""
        return _total((term.response(density, change) for term in self.terms), change)

    def stiffness(self, density: np.ndarray) -> np.ndarray:
        """(k, ...): ρᵢ ∂²e/∂ρᵢ², with which each component resists compression; βρ for contact."""
        if self.components == 1:
            return self.response(density, density)
        masks = np.eye(self.components, dtype=density.dtype)
        masks = masks.reshape(*masks.shape, *[1] * (density.ndim - 1))
        return np.array([self.response(density, density * m)[i] for i, m in enumerate(masks)])

    def repulsion(self, density: float) -> float:
        """The strength of the contact repulsion with the same mean field at this total density."""
        field = self.field(density * self.shares[:, None])[:, 0]
        return max(float(self.shares @ field) / density, 0.0)

    @cached_property
    def has_no_minimum(self) -> bool:
        """Whether it is known beforehand that every state collapses."""
        if self.dim != 2 or len(self.terms) != 1 or not isinstance(self.terms[0], Contact):
            return False
        largest = np.ones(self.components) if self.fractions is None else self.fractions
        return bool((np.diag(self.terms[0].beta) * self.masses * largest <= CRITICAL_BETA).any())

    @property
    def collapse_advice(self) -> str:
        """What to add to the message that the cloud collapses."""
        single = self.has_no_minimum and self.components == 1
        return f" (in 2D, beta must exceed {CRITICAL_BETA:.4f})" if single else ""

    def collapses(self, kinetic: float, energies: Sequence[float]) -> bool:
        """Whether a state with these `energies` of the terms gains from shrinking, without end.

        Shrinking by λ scales the kinetic energy by λ², and a term of power s by λ^(d(s − 1)).
        """
        if self.convex or self.has_no_minimum:
            return self.has_no_minimum
        slope = np.full(len(_SHRINKINGS), 2 * kinetic)
        for power, energy in zip(self.powers, energies, strict=True):
            if power is None:
                return False
            exponent = self.dim * (power - 1)
            slope += exponent * energy * _SHRINKINGS ** min(exponent - 2, 20)
        return bool((slope < 0).all())

    @property
    def metastable(self) -> bool:
        """Whether the energy has no lower bound, so that a minimum is only a local one."""
        powers = {power for power in self.powers if power is not None}
        if None in self.powers:
            return False
        if self.components > 1:
            return self.dim == 3 and any(map(self._some_blend_attracts, self.terms))
        for power in sorted(powers, reverse=True):
            own = [term for term in self.terms if term.power == power]
            strength = sum(float(term.energy(np.ones((1, 1)))[0]) for term in own)
            if self.dipoles is not None and power == Dipolar.power:
                strength += self._softest_dipolar / 2
            if strength:
                return bool(strength < 0 and self.dim * (power - 1) > 2)
        return False

    def _some_blend_attracts(self, term: Term) -> bool:
        """Whether contact interaction attracts for some ratios of the densities.

        A small part of each component can collapse, so the ratios are free. By Kaplan's test, a
        principal submatrix of β then has a negative eigenvalue with an eigenvector of one sign.
        """
        assert isinstance(term, Contact)
        if term.convex:
            return False
        involved = np.flatnonzero((term.beta < 0).any(axis=1)).tolist()
        for count in range(1, len(involved) + 1):
            for rows in itertools.combinations(involved, count):
                values, vectors = np.linalg.eigh(term.beta[np.ix_(rows, rows)])
                if ((values < 0) & (np.abs(np.sign(vectors).sum(axis=0)) == count)).any():
                    return True
        return False


def _total(parts: Iterable[np.ndarray], like: np.ndarray) -> np.ndarray:
    total = None
    for part in parts:
        total = part if total is None else total + part
    return np.zeros_like(like) if total is None else total
