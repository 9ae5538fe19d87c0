"""The paper's discrete gradient flow iteration (GFI)."""

import math
from typing import Any

import numpy as np
from scipy.sparse.linalg import LinearOperator, cg

from .. import checks
from ..clock import Clock
from ..energy.arc import Arc
from ..energy.certificates import hamiltonian
from ..energy.energy import Energy
from ..energy.functional import Point
from ..energy.metrics import plain_metric
from ..linalg.vectors import Solver, inner
from .minimiser import Minimiser, Outcome

# Factor anew once a correction is more than this share of the one before.
_DRIFT = 0.03
# Conjugate gradients need a few dozen steps; after so many, round-off has stopped them.
_MOST_STEPS = 500


class Flow(Minimiser):
    """See `GradientFlow`. It stays on one space, and what is left to gain is its last gain."""

    def __init__(self, accuracy: float) -> None:
        self.accuracy = accuracy
        self._factor: Solver | None = None
        self._potentials: list[np.ndarray] = []

    def minimise(self, point: Point, target: float, steps: int, clock: Clock) -> Outcome:
        step, gained = 0, math.inf
        while step < steps and gained > target and not clock.expired:
            (point, gained), step = self.advance(point), step + 1
        return Outcome(point, step, gained)

    def advance(self, point: Point) -> tuple[Point, float]:
        """One step, and the energy gained."""
        # With r the residual and z = a_u⁻¹ r, G is a multiple of u − z; z has no cancellation.
        z, sphere = self._solve(point), point.functional.sphere
        overlaps = sphere.overlaps(point.mass, z) / sphere.norms
        arc = Arc(point, (overlaps * point.u - z) / (1 - overlaps))
        for halvings in range(40):
            angle = math.atan(arc.length / 2**halvings)
            if (change := arc.change(angle)) < 0:
                return arc.point(angle), -change
        return point, 0.0

    def _solve(self, point: Point) -> np.ndarray:
        if not point.functional.discretisation.factors:
            return self._iterate(point)
        if self._factor is not None:
            z = change = self._factor.solve(point.residual)
            size = first = inner(point.residual, z)
            while size > 0:
                defect = self._defect(point, change)
                change, before = self._factor.solve(defect), size
                z, size = z + change, inner(defect, change)
                if size > _DRIFT**2 * before:
                    break
                if size * size <= self.accuracy**2 * first * before:
                    return z
        level, shift = float(point.mu.max()), coercive_shift(point)
        while (factor := hamiltonian(point, level + shift)) is None:
            shift += abs(shift) + point.energy_scale
        self._factor, self._potentials = factor, point.potentials
        return factor.solve(point.residual)

    def _iterate(self, point: Point) -> np.ndarray:
        """By conjugate gradients, on a space that factors nothing."""
        shape, dtype, solver = point.u.shape, point.u.dtype, plain_metric(point).solver
        level = point.mu.max() + coercive_shift(point)

        def metric(flat: np.ndarray) -> np.ndarray:
            applied, mass = point.hessian(flat.reshape(shape), frozen=True)
            return (applied + level * mass).ravel()

        def precondition(flat: np.ndarray) -> np.ndarray:
            return solver.solve(flat.reshape(shape)).ravel()

        size = (point.u.size,) * 2
        operator, inverse = (LinearOperator(size, f, dtype=dtype) for f in (metric, precondition))
        solved, _ = cg(
            operator, point.residual.ravel(), rtol=self.accuracy, maxiter=_MOST_STEPS, M=inverse
        )
        return solved.reshape(shape)

    def _defect(self, point: Point, v: np.ndarray) -> np.ndarray:
        """The factored operator less the present one, applied to `v`. Only the field differs."""
        discretisation = point.functional.discretisation
        values = discretisation.values(v)

        def weighted(place: int) -> np.ndarray:
            change = self._potentials[place] - point.potentials[place]
            return (change * discretisation.rules[place].weights)[:, None] * values[place]

        return discretisation.moments(weighted)


class GradientFlow:
    """Steps û = (1 − τ) u + τ G / ⟨G, u⟩, normalised, where a_u(G, v) = ⟨u, v⟩ for all v.

    τ is the first of 1, ½, ¼, … that lowers the energy. G is solved for to the relative `accuracy`.
    """

    def __init__(self, energy: Energy, accuracy: float = 1e-8) -> None:
        self._energy, self._accuracy = energy, checks.positive("accuracy", accuracy)
        self._flow = Flow(self._accuracy)

    def __getstate__(self) -> dict[str, Any]:
        return {"_energy": self._energy, "_accuracy": self._accuracy}

    def __setstate__(self, state: dict[str, Any]) -> None:
        GradientFlow.__init__(self, state["_energy"], state["_accuracy"])

    def step(self, u: np.ndarray) -> tuple[np.ndarray, float]:
        """One step from `u`. Returns the new function and the paper's `inc`, the energy gained."""
        point, gained = self._flow.advance(self._energy.at(u))
        return self._energy.vector(point.u), gained


def coercive_shift(point: Point) -> float:
    """What to add to V in the metric a_u so that it is positive: 0 if V + βρ ≥ ½ω²r² already."""
    functional = point.functional
    pairs = zip(functional.rules, point.potentials, strict=True)
    lowest = min((potential - functional.centrifugal(rule)).min() for rule, potential in pairs)
    # A singular potential has no lowest value, but H is still bounded below, near μ.
    return float(max(0, min(-lowest, 2 * point.energy_scale - point.mu.max())))
