"""The paper's discrete gradient flow iteration (GFI)."""

import numpy as np

from .. import checks
from ..energy.arc import Arc
from ..energy.functional import Energy, Point, inner
from ..energy.metrics import hamiltonian
from ..fem.simplex.forms import join, product, split
from ..linalg.cholesky import Cholesky

# Factor anew once a correction is more than this share of the one before.
_DRIFT = 0.03


class GradientFlow:
    """Steps û = (1 − τ) u + τ G / ⟨G, u⟩, normalised, where a_u(G, v) = ⟨u, v⟩ for all v.

    τ is the first of 1, ½, ¼, … that lowers the energy. G comes from defect correction
    with the factor of an earlier a_u, to the relative `accuracy`.
    """

    def __init__(self, energy: Energy, accuracy: float = 1e-8) -> None:
        self._energy, self._accuracy = energy, checks.positive("accuracy", accuracy)
        self._factor: Cholesky | None = None
        self._densities: list[np.ndarray] = []

    def step(self, u: np.ndarray) -> tuple[np.ndarray, float]:
        """One step from `u`. Returns the new function and the paper's `inc`, the energy gained."""
        point, gained = self.advance(self._energy.at(u))
        return point.u, gained

    def advance(self, point: Point) -> tuple[Point, float]:
        """`step`, for a function that is evaluated already."""
        # With r the residual and z = a_u⁻¹ r, G is a multiple of u − z; z has no cancellation.
        z = self._solve(point)
        overlap = np.vdot(point.mass, z)
        arc = Arc(point, (overlap * point.u - z) / (1 - overlap))
        for halvings in range(40):
            angle = float(np.arctan(arc.length / 2**halvings))
            if (change := arc.change(angle)) < 0:
                return arc.point(angle), -change
        return point, 0.0

    def _solve(self, point: Point) -> np.ndarray:
        if self._factor is not None:
            z = change = self._factor.solve(point.residual)
            size = first = inner(point.residual, z)
            while size > 0:
                defect = self._defect(point, change)
                change, before = self._factor.solve(defect), size
                z, size = z + change, inner(defect, change)
                if size > _DRIFT**2 * before:
                    break
                if size * size <= self._accuracy**2 * first * before:
                    return z
        shift = coercive_shift(point)
        while (factor := hamiltonian(point, shift)) is None:
            shift += abs(shift) + point.unit
        self._factor, self._densities = factor, point.densities
        return factor.solve(point.residual)

    def _defect(self, point: Point, v: np.ndarray) -> np.ndarray:
        """The factored operator less the present one, applied to `v`. Only βρ differs."""
        energy, locals_ = self._energy, self._energy.space.gather(v)

        def apply(place: int) -> np.ndarray:
            rule, change = energy.rules[place], self._densities[place] - point.densities[place]
            values = product(split(locals_[place]), rule.table) * (rule.weights * change)
            return join(product(values, rule.table.T))

        return energy.beta * energy.space.scatter(energy.each_block(apply))


def coercive_shift(point: Point) -> float:
    """What to add to V in the metric a_u so that it is positive: 0 if V + βρ ≥ ½ω²r² already."""
    functional, lowest = point.functional, np.inf
    for rule, density in zip(functional.rules, point.densities, strict=True):
        centrifugal = functional.omega**2 / 2 * rule.radii if functional.omega else 0
        lowest = min(lowest, (rule.potential + functional.beta * density - centrifugal).min())
    # A singular potential has no lowest value, but H is still bounded below, near μ.
    return float(max(0, min(-lowest, 2 * point.unit - point.mu)))
