"""The energy of a model on a space, with its first and second derivative.

With H = −Δ/2m − ωL + V + C + the mean field of the terms, the derivative of E at u in the
direction v is 2 Re⟨v, Hu⟩.
"""

import copy
from dataclasses import dataclass, replace

import numpy as np

from ..fem.discretisation import Discretisation, Rule, Sampled, real_product
from ..fem.space import HpSpace, Space
from ..lazy import cached_property
from ..linalg.vectors import Factor, combination, inner
from ..model.model import Model
from ..records import EnergyParts, energy_parts
from .sphere import Sphere

# The round-off of the energy, as a share of its parts; and of the kinetic energy on Netgen's
# curved maps. Both are about twice the largest that was seen against exact solutions.
_ROUND_OFF, _CURVED_ROUND_OFF = 4e-14, 6e-13


@dataclass(frozen=True, eq=False)
class Measured:
    """A function on the sphere, with its energy. It keeps no large table."""

    space: HpSpace
    u: np.ndarray
    energy: float
    parts: EnergyParts
    chemical_potentials: tuple[float, ...]


@dataclass(frozen=True, eq=False)
class Point(Sampled):
    """A function on the sphere, with its energy and gradient."""

    functional: "Functional"
    densities: list[np.ndarray]  # for each block, |u|² (k, m, n)
    potentials: list[np.ndarray]  # for each block, V plus the mean field (k, m, n)
    residual: np.ndarray  # (H − μ) u, tested with each shape function
    energy: float
    mu: np.ndarray  # (groups, 1) the chemical potentials
    term_energies: np.ndarray  # (terms,)

    @property
    def model(self) -> Model:
        """What the energy is."""
        return self.functional.model

    @property
    def space(self) -> Space:
        """Where u lies."""
        return self.functional.space

    @property
    def is_complex(self) -> bool:
        """Whether the arithmetic is complex."""
        return self.u.dtype.kind == "c"

    @cached_property
    def parts(self) -> EnergyParts:
        """The terms of the energy."""
        pairs = zip(self.functional.rules, self.densities, strict=True)
        potential = sum(inner(rule.weights * density, rule.potential) for rule, density in pairs)
        return self.functional.parts(self, potential, self.term_energies)

    @property
    def measured(self) -> Measured:
        """What is reported of this point."""
        mu = np.broadcast_to(self.mu[:, 0], len(self.u))
        assert isinstance(self.space, HpSpace)
        return Measured(self.space, self.u, self.energy, self.parts, tuple(mu.tolist()))

    @property
    def round_off(self) -> float:
        """A bound on the round-off of the energy."""
        curved = self.functional.discretisation.curved * _CURVED_ROUND_OFF * self.parts.kinetic
        return _ROUND_OFF * sum(abs(part) for part in self.parts) + curved

    @property
    def collapses(self) -> bool:
        """Whether attraction wins over the kinetic energy at every smaller scale."""
        if self.model.convex:
            return False
        # A cloud that is spread along a periodic axis must get edges before it can shrink.
        periods = self.space.periods[self.space.periods > 0]
        edges = np.sum((np.pi / periods) ** 2) / (2 * self.model.masses.min())
        return self.model.collapses(self.parts.kinetic + edges, list(self.term_energies))

    @cached_property
    def energy_scale(self) -> float:
        """The kinetic energy in the rotating frame, ‖∇u + imωAu‖²/2m: the scale of small gaps."""
        functional, scale = self.functional, inner(self.u, self.kinetic)
        if self.model.omega:
            for rule, density in zip(functional.rules, self.densities, strict=True):
                scale += inner(rule.weights * density, functional.centrifugal(rule))
        return max(abs(scale), functional.discretisation.least_energy)

    def tangent(self, v: np.ndarray) -> np.ndarray:
        """`v` less its parts along u and iu, which change only the norms and the phases."""
        sphere = self.functional.sphere
        return combination((1, v), (-sphere.overlaps(self.mass, v) / sphere.norms, self.u))

    def cotangent(self, residual: np.ndarray) -> np.ndarray:
        """The transpose of `tangent`."""
        sphere = self.functional.sphere
        along = sphere.overlaps(self.u, residual) / sphere.norms
        return combination((1, residual), (-along, self.mass))

    def holding(self, directions: list[np.ndarray]) -> "Point":
        """The same point, from which no metric leads along the `directions`."""
        if not (directions or self.functional.held):
            return self
        functional = copy.copy(self.functional)
        functional.held = [functional.sample(direction).mass for direction in directions]
        return replace(self, functional=functional)

    def distance(self, other: "Point") -> float:
        """The L² distance to another point of the same space."""
        return float(np.sqrt(max(inner(self.u - other.u, self.mass - other.mass), 0)))

    def hessian(self, v: np.ndarray, frozen: bool = False) -> tuple[np.ndarray, np.ndarray]:
        """(H − μ) v plus what the change of the mean field adds, and v, each tested.

        For a tangent v, Re⟨v, first⟩ is half the second derivative of E on the sphere.

        Args:
            frozen: Leave the mean field as it is.
        """
        functional = self.functional
        sampled, far = functional.discretisation.sample(v), None
        if (convolution := functional.discretisation.convolution) and not frozen:
            far = convolution.field(
                convolution.of(lambda i: real_product(self.values[i], sampled.values[i]))
            )

        def weighted(place: int) -> np.ndarray:
            own, values = self.values[place], sampled.values[place]
            weights = functional.rules[place].weights
            result = (self.potentials[place] * weights)[:, None] * values
            if self.model.interacting and not frozen:
                change = self.model.response(self.densities[place], real_product(own, values))
                change = change + far[place] if far else change
                result += (change * (2 * weights))[:, None] * own
            return result

        applied = functional.applied(sampled, functional.discretisation.moments(weighted))
        return combination((1, applied), (-self.mu, sampled.mass), out=applied), sampled.mass


class Functional:
    """The energy on `space`, by the quadrature of `discretisation`.

    Real functions are computed on in real arithmetic, if the model allows that.

    Attributes:
        held: The mass operator on each direction that steps keep clear of.
    """

    def __init__(self, space: Space, discretisation: Discretisation) -> None:
        self.space, self.discretisation = space, discretisation
        self.model, self.rules = discretisation.model, discretisation.rules
        self.sphere = Sphere(self.model)
        self.held: list[np.ndarray] = []

    def at(self, u: np.ndarray) -> Point:
        """Evaluate everything at `u`, scaled to the sphere."""
        sampled = self.sample(u)
        squares = self.sphere.inners(sampled.u, sampled.mass)
        if not ((squares > 0) & (squares < np.inf)).all():
            raise ValueError("the function is zero or not finite, and cannot be normalised")
        return self.combine((np.sqrt(self.sphere.norms / squares), sampled))

    def sample(self, u: np.ndarray) -> Sampled:
        """Apply the linear operators to `u`, and evaluate it at the quadrature points."""
        kind = np.complex64 if self.model.is_complex or np.iscomplexobj(u) else np.float32
        dtype = np.result_type(kind, self.discretisation.precision)
        return self.discretisation.sample(np.ascontiguousarray(u, dtype))

    def combine(self, *terms: tuple[Factor, Sampled]) -> Point:
        """The point at a combination of functions, which must lie on the sphere."""
        u = combination(*((factor, term.u) for factor, term in terms))
        kinetic = combination(*((factor, term.kinetic) for factor, term in terms))
        mass = combination(*((factor, term.mass) for factor, term in terms))

        def values_on(place: int) -> np.ndarray:
            rows = ((factor, term.values[place].reshape(len(u), -1)) for factor, term in terms)
            return combination(*rows).reshape(terms[0][1].values[place].shape)

        views, found, far = self.discretisation.values_in(u), {}, None
        if convolution := self.discretisation.convolution:
            views = known = views or self.discretisation.each_block(values_on)
            far = convolution.field(convolution.of(lambda i: real_product(known[i], known[i])))

        def weighted(place: int) -> np.ndarray:
            rule, values = self.rules[place], views[place] if views else values_on(place)
            density = real_product(values, values)
            potential, integrals = self.mean_field(rule, density, far[place] if far else None)
            found[place] = values, density, potential, integrals
            return (potential * rule.weights)[:, None] * values

        applied = self.applied(Sampled(u, kinetic, mass, []), self.discretisation.moments(weighted))
        values, densities, potentials, integrals = zip(*map(found.get, sorted(found)), strict=True)
        energies, works = np.sum(integrals, axis=0)
        mu = self.sphere.inners(u, applied) / self.sphere.inners(u, mass)
        energy = float(np.vdot(self.sphere.norms, mu) - (works - energies).sum())
        residual = combination((1, applied), (-mu, mass), out=applied)
        tables = [*densities], [*potentials]
        return Point(u, kinetic, mass, [*values], self, *tables, residual, energy, mu, energies)

    def mean_field(
        self, rule: Rule, density: np.ndarray, far: np.ndarray | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """V plus the mean field on one block; and (2, terms): ∫ e and ∫ ρ · field of each term.

        `far` is the field of the dipoles.
        """
        potential, masses = rule.potential, rule.weights * density
        integrals = np.empty((2, len(self.model.terms) + (far is not None)))
        for place, term in enumerate(self.model.terms):
            field = term.field(density)
            work = inner(masses, field)
            energy = (
                work / term.power if term.power else (rule.weights * term.energy(density)).sum()
            )
            potential, integrals[:, place] = potential + field, (energy, work)
        if far is not None:
            potential, integrals[:, -1] = potential + far, inner(masses, far) * np.array([0.5, 1])
        return potential, integrals

    def applied(self, sampled: Sampled, moments: np.ndarray) -> np.ndarray:
        """Add the kinetic energy and the coupling of `sampled` to `moments`, in place."""
        terms: list[tuple[Factor, np.ndarray]] = [(1, moments), (1, sampled.kinetic)]
        if self.model.coupling is not None:
            terms.append((1, self.model.coupling @ sampled.mass))
        return combination(*terms, out=moments)

    def parts(self, u: Sampled, potential: float, term_energies: np.ndarray) -> EnergyParts:
        """The terms of the energy, given those that need quadrature."""
        model, named = self.model, {"interaction": 0.0}
        for name, energy in zip(model.names, term_energies.tolist(), strict=True):
            named[name] = named.get(name, 0.0) + energy
        if model.coupling is not None:
            named["coupling"] = inner(u.u, model.coupling @ u.mass)
        rotation = -model.omega * self.discretisation.angular_momentum(u.u) if model.omega else 0.0
        kinetic = inner(u.u, u.kinetic) - rotation
        return energy_parts(kinetic=kinetic, potential=potential, rotation=rotation, **named)

    def centrifugal(self, rule: Rule) -> np.ndarray:
        """(k, m, n): ½mω²(x² + y²), by which −Δ/2m − ωL falls short of being positive."""
        if not self.model.omega:
            return np.zeros((), rule.potential.dtype)
        factors = self.model.omega**2 / 2 * self.model.masses
        return factors.astype(rule.radii.dtype)[:, None, None] * rule.radii
