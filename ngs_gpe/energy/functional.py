"""The Gross–Pitaevskii energy on an hp space, as batched matrix products.

With H = −½Δ − ωL + V + β|u|², the derivative of E at u in the direction v is 2 Re⟨v, Hu⟩.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from ..fem.simplex import polynomials
from ..fem.simplex.forms import join, product, split
from ..fem.simplex.potential import Potential
from ..fem.simplex.projection import Projector
from ..fem.simplex.space import Block, HpSpace
from ..geometry import fields
from ..geometry.fields import Field
from ..lazy import cached_property
from ..model.problem import Problem
from ..parallel.threads import each
from ..records import EnergyParts

Result = TypeVar("Result")


@dataclass(frozen=True, eq=False)
class Quadrature:
    """The rule on one block of k elements, with q points each."""

    block: Block
    width: int
    table: np.ndarray  # (n, q) the shape functions
    weights: np.ndarray  # (k, q)
    potential: np.ndarray  # (k, q)

    @cached_property
    def radii(self) -> np.ndarray:
        """(k, q): x² + y²."""
        return (self.block.cells.coordinates(self.width)[:2] ** 2).sum(axis=0)


@dataclass(frozen=True, eq=False)
class Sampled:
    """A function with what depends linearly on it, so that combinations come cheaply."""

    u: np.ndarray  # (ndof,)
    motion: np.ndarray  # (ndof,) (−½Δ − ωL) u, tested with each shape function
    mass: np.ndarray  # (ndof,) u, tested likewise
    values: list[np.ndarray]  # for each block, the split values (parts, k, q)


@dataclass(frozen=True, eq=False)
class Point(Sampled):
    """A function of unit norm, with its energy and gradient."""

    functional: "Energy"
    densities: list[np.ndarray]  # for each block, |u|² (k, q)
    residual: np.ndarray  # (ndof,) (H − μ) u, tested with each shape function
    energy: float
    mu: float
    quartic: float  # ∫ |u|⁴

    @property
    def is_complex(self) -> bool:
        """Whether the arithmetic is complex."""
        return np.iscomplexobj(self.u)

    @cached_property
    def parts(self) -> EnergyParts:
        """The terms of the energy."""
        functional, omega = self.functional, self.functional.omega
        pairs = zip(functional.rules, self.densities, strict=True)
        potential = sum(float(np.sum(r.weights * r.potential * density)) for r, density in pairs)
        rotation = -omega * functional.space.angular_momentum(self.u) if omega else 0.0
        kinetic = inner(self.u, self.motion) - rotation
        return EnergyParts(kinetic, potential, functional.beta / 2 * self.quartic, rotation)

    @property
    def round_off(self) -> float:
        """A bound on the round-off of the energy, from the basis and from Netgen's curved maps."""
        curved = self.functional.space.triangulation.curved.any()
        return 4e-14 * sum(abs(part) for part in self.parts) + curved * 6e-13 * self.parts.kinetic

    @property
    def matrix_round_off(self) -> float:
        """The round-off of ⟨u, Hu⟩ from assembled matrices, which grows as elements shrink."""
        grid = self.functional.space.triangulation
        slopes = np.abs(np.linalg.inv(np.diff(grid.points[grid.vertices], axis=1))).max(axis=(1, 2))
        return self.round_off + 2e-15 * float(np.sum(self.peaks * grid.volumes * slopes**2))

    @cached_property
    def peaks(self) -> np.ndarray:
        """(elements,): the largest |u|² on each element."""
        return self.functional.by_element([density.max(axis=1) for density in self.densities])

    @cached_property
    def unit(self) -> float:
        """The kinetic energy in the rotating frame, ½‖∇u + iωAu‖²: the scale of small gaps."""
        functional, unit = self.functional, inner(self.u, self.motion)
        if functional.omega:
            pairs = zip(functional.rules, self.densities, strict=True)
            unit += functional.omega**2 / 2 * sum(inner(r.weights * r.radii, d) for r, d in pairs)
        return abs(unit)

    def tangent(self, v: np.ndarray) -> np.ndarray:
        """`v` less its parts along u and iu, which change only the norm and the phase."""
        return v - np.vdot(self.mass, v) * self.u

    def hessian(self, v: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """(H − μ) v + 2β Re(ūv) u, and v itself, each tested with the shape functions.

        For a tangent v, Re⟨v, first⟩ is half the second derivative of E on the sphere.
        """
        functional = self.functional
        beta, locals_ = functional.beta, functional.space.gather(v)

        def apply(place: int) -> tuple[np.ndarray, np.ndarray]:
            rule, parts, own = functional.rules[place], split(locals_[place]), self.values[place]
            values = product(parts, rule.table)
            change = (2 * beta * pointwise_inner(own, values)) * own
            values *= rule.potential + beta * self.densities[place]
            values += change
            values *= rule.weights
            forms = rule.block.forms
            result = product(values, rule.table.T) + forms.motion(functional.omega, parts)
            return join(result), join(forms.mass.after(parts))

        results, masses = zip(*functional.each_block(apply), strict=True)
        mass = functional.space.scatter(masses)
        return functional.space.scatter(results) - self.mu * mass, mass


class Energy:
    """The energy of a problem on an hp space.

    `energy(u)` is E(u / ‖u‖) for a coefficient vector u. |u|⁴ is integrated exactly, and the
    potential adaptively. Real vectors are computed on in real arithmetic if nothing rotates.

    Args:
        potential: The potential, if it was prepared for this space already.
        rough: Integrate only to degree 3p, which is faster but gives no upper bound.
    """

    def __init__(
        self,
        problem: Problem,
        space: HpSpace,
        potential: Potential | None = None,
        rough: bool = False,
    ) -> None:
        if problem.dim != space.dim:
            raise ValueError(f"the problem is {problem.dim}D, but the space is {space.dim}D")
        self.problem, self.space = problem, space
        self.beta, self.omega = problem.beta, problem.omega
        self.potential = potential or Potential(problem.potential, space)
        self._large = space.ndof > 8_000

        def rule(block: Block) -> Quadrature:
            return self._rule(block, 3 * block.shapes.order // 2 + 1 if rough else block.width)

        self.rules = each(rule, space.blocks, self._large)

    @cached_property
    def coarse_rules(self) -> list[Quadrature]:
        """Rules with a third of the points or fewer, which are good enough for preconditioners."""

        def coarsen(place: int) -> Quadrature:
            rule = self.rules[place]
            block, dim = rule.block, self.space.dim
            width = max(block.shapes.order + 2, block.cells.width(block.shapes.order))
            degree = min(width, rule.width) - 1
            modes = polynomials.project(rule.potential, dim, degree, rule.width)
            values = modes @ polynomials.tabulated(dim, degree, width).T
            table, weights = block.shapes.values(width), block.cells.weights(width)
            return Quadrature(block, width, table, weights, values)

        return self.each_block(coarsen)

    def _rule(self, block: Block, width: int) -> Quadrature:
        order = block.shapes.order
        width = max(width, block.cells.width(order))
        values = self.potential.values(block.elements, min(order, (width - 1) // 2), width)
        table, weights = block.shapes.values(width), block.cells.weights(width)
        return Quadrature(block, width, table, weights, values)

    def __call__(self, u: np.ndarray) -> float:
        return self.at(u).energy

    def gradient(self, u: np.ndarray) -> np.ndarray:
        """The vector g for which Re(gᴴv) is the derivative of `self` at `u` in the direction v."""
        point = self.at(u)
        return 2 * point.residual / inner(u, point.mass)

    def project(self, function: Field) -> np.ndarray:
        """The L² projection of a function, given like a potential, scaled to unit norm."""
        fields.check("the function", function)
        projector, grid = Projector(self.space), self.space.triangulation
        places = [(block.elements, projector.points(block)) for block in self.space.blocks]
        return self.at(projector(grid.sample("the function", function, *at) for at in places)).u

    def parts(self, u: np.ndarray) -> EnergyParts:
        """The terms of E(u / ‖u‖)."""
        return self.at(u).parts

    def at(self, u: np.ndarray) -> Point:
        """Evaluate everything at u / ‖u‖."""
        sampled = self.sample(u)
        square = inner(sampled.u, sampled.mass)
        if not 0 < square < np.inf:
            raise ValueError("the function is zero or not finite, and cannot be normalised")
        return self.combine((1 / np.sqrt(square), sampled))

    def sample(self, u: np.ndarray) -> Sampled:
        """Apply the linear operators to `u`, and evaluate it at the quadrature points."""
        u = np.asarray(u, complex if self.omega or np.iscomplexobj(u) else float)
        locals_ = self.space.gather(u)

        def apply(place: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
            rule, parts = self.rules[place], split(locals_[place])
            motion = rule.block.forms.motion(self.omega, parts)
            mass = rule.block.forms.mass.after(parts)
            return join(motion), join(mass), product(parts, rule.table)

        motions, masses, values = zip(*self.each_block(apply), strict=True)
        return Sampled(u, self.space.scatter(motions), self.space.scatter(masses), list(values))

    def combine(self, *terms: tuple[float, Sampled]) -> Point:
        """The point at a combination of functions, which must have unit norm."""

        def total(part: Callable[[Sampled], np.ndarray]) -> np.ndarray:
            result = terms[0][0] * part(terms[0][1])
            for factor, term in terms[1:]:
                result += factor * part(term)
            return result

        def apply(place: int) -> tuple[np.ndarray, np.ndarray, np.ndarray, float]:
            rule, values = self.rules[place], total(lambda term: term.values[place])
            density = pointwise_inner(values, values)
            field = self.beta * density
            field += rule.potential
            field *= rule.weights
            moments = join(product(field * values, rule.table.T))
            return values, density, moments, inner(rule.weights * density, density)

        values, densities, moments, quartics = zip(*self.each_block(apply), strict=True)
        u, motion, mass = total(lambda t: t.u), total(lambda t: t.motion), total(lambda t: t.mass)
        applied = motion + self.space.scatter(moments)
        mu, quartic = inner(u, applied) / inner(u, mass), float(sum(quartics))
        energy = mu - self.beta / 2 * quartic
        residual = applied - mu * mass
        return Point(
            u, motion, mass, list(values), self, list(densities), residual, energy, mu, quartic
        )

    def each_block(self, function: Callable[[int], Result]) -> list[Result]:
        """Call `function` with the place of each block."""
        return each(function, range(len(self.rules)), self._large)

    def by_element(self, parts: list[np.ndarray]) -> np.ndarray:
        """Put results (k,) for each block into the order of the elements."""
        table = np.empty(len(self.space.orders))
        for rule, part in zip(self.rules, parts, strict=True):
            table[rule.block.elements] = part
        return table


def inner(a: np.ndarray, b: np.ndarray) -> float:
    """Re(aᴴb)"""
    return float(np.vdot(a, b).real)


def pointwise_inner(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Re(āb) for split values."""
    result = a[0] * b[0]
    if len(a) == 2:
        result += a[1] * b[1]
    return result
