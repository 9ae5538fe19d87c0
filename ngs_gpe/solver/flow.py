"""The paper's discrete gradient flow iteration (GFI)."""

import numpy as np

from ..fem.cholesky import Cholesky
from .arc import Arc
from .energy import Energy, Point, inner
from .metrics import hamiltonian


class GradientFlow:
    """Steps û = (1 − τ) u + τ G / ⟨G, u⟩, normalised, where a_u(G, v) = ⟨u, v⟩ for all v.

    τ is the first of 1, ½, ¼, … that lowers the energy. G comes from conjugate gradients, with the
    factor of an earlier a_u as the preconditioner.
    """

    def __init__(self, energy: Energy) -> None:
        self._energy = energy
        self._factor: Cholesky | None = None
        self._shift = 0.0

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
            z, residual = np.zeros_like(point.u), point.residual
            way = self._factor.solve(residual)
            size = first = inner(residual, way)
            for _ in range(8):
                if size <= 1e-14 * first:
                    return z
                applied, mass = point.hessian(way, frozen=True)
                applied += (point.mu + self._shift) * mass
                if (curvature := inner(way, applied)) <= 0:
                    break
                z, residual = z + size / curvature * way, residual - size / curvature * applied
                solved = self._factor.solve(residual)
                size, before = inner(residual, solved), size
                way = solved + size / before * way
        self._shift = coercive_shift(point)
        while (factor := hamiltonian(point, self._shift)) is None:
            self._shift += abs(self._shift) + point.unit
        self._factor = factor
        return factor.solve(point.residual)


def coercive_shift(point: Point) -> float:
    """What to add to V in the metric a_u so that it is positive: 0 if V + βρ ≥ ½ω²r² already."""
    functional, lowest = point.functional, np.inf
    for rule, density in zip(functional.rules, point.densities, strict=True):
        centrifugal = functional.omega**2 / 2 * rule.radii if functional.omega else 0
        lowest = min(lowest, (rule.potential + functional.beta * density - centrifugal).min())
    # A singular potential has no lowest value, but H is still bounded below, near μ.
    return float(max(0, min(-lowest, 2 * point.unit - point.mu)))
