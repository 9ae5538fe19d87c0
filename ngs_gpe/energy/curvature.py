"""The lowest eigenvalues of the Hessian on the unit sphere, without the phase mode."""

from typing import NamedTuple

import numpy as np

from ..clock import Clock
from .functional import Point
from .metrics import hessian_metric


class Modes(NamedTuple):
    """Unit tangents v with E(cos t · u + sin t · v) = E(u) + λ t² + ..."""

    values: np.ndarray  # (count,) λ, rising
    vectors: np.ndarray  # (count, ndof)
    converged: bool


def lowest_modes(point: Point, count: int, accuracy: float, steps: int, clock: Clock) -> Modes:
    """Find `count` modes by LOBPCG, each λ to `accuracy` or to four digits.

    SciPy's LOBPCG cannot be stopped by a clock, and applies the mass matrix and the Hessian
    separately, while here one pass gives both.
    """
    metric = hessian_metric(point, 0.02 * point.unit)
    ndof, dtype = len(point.u), point.u.dtype
    room = (ndof - 1) * (1 + point.is_complex)
    count, size = min(count, room), min(count + 1 + count // 3, room)
    noise = np.random.default_rng(0).standard_normal((size, ndof * (1 + point.is_complex)))

    def directions(residuals: np.ndarray) -> np.ndarray:
        """(3, m, unknowns): preconditioned vectors, the Hessian on them, the mass on them."""
        vectors = [metric.gradient(point, residual) for residual in residuals.view(dtype)]
        bent, masses = zip(*(point.hessian(vector) for vector in vectors), strict=True)
        projected = [b - np.vdot(point.u, b) * point.mass for b in bent]
        return np.array([vectors, projected, masses]).view(float)

    # Two rounds of smoothing leave little of the noise but its soft part.
    basis = directions(directions(noise)[2])
    for _ in range(steps):
        values, rotation = _ritz(basis, size)
        block = rotation.T @ basis
        fresh = directions(residuals := block[1] - values[:, None] * block[2])
        errors = 10 * np.abs(np.einsum("ij,ij->i", fresh[0], residuals))
        converged = bool((errors <= np.maximum(accuracy, 1e-4 * np.abs(values)))[:count].all())
        if converged or clock.expired:
            break
        history = rotation[size:].T @ basis[:, size:]
        basis = np.concatenate([block, fresh, history], axis=1)
    return Modes(values[:count], block[0, :count].view(dtype), converged)


def _ritz(basis: np.ndarray, size: int) -> tuple[np.ndarray, np.ndarray]:
    """The lowest Ritz values and their coefficients, leaving out dependent directions."""
    gram = basis[0] @ basis[2].T
    scale = 1 / np.sqrt(np.maximum(np.diag(gram), 1e-300))
    weights, frame = np.linalg.eigh(gram * scale * scale[:, None])
    frame = scale[:, None] * frame[:, weights > 1e-10] / np.sqrt(weights[weights > 1e-10])
    values, vectors = np.linalg.eigh(frame.T @ (basis[0] @ basis[1].T) @ frame)
    return values[:size], frame @ vectors[:, :size]
