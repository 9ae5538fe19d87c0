"""The lowest eigenvalues of a symmetric pencil, by LOBPCG.

SciPy's LOBPCG cannot be stopped by a clock, and applies the two operators separately, while here
one pass gives both.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

# The preconditioned residual understates the error of an eigenvalue by up to this factor.
_SAFETY = 10
# Directions whose Gram matrix has eigenvalues below this are dependent, up to round-off.
_DEPENDENT = 1e-10


class Eigenpairs(NamedTuple):
    """Eigenvalues, rising, and their vectors, orthonormal in the second operator."""

    values: np.ndarray  # (count,)
    vectors: np.ndarray  # (count, ...)
    converged: bool


def lobpcg(
    expand: Callable[[np.ndarray], np.ndarray],
    start: np.ndarray,
    accept: Callable[[np.ndarray, np.ndarray], bool],
    steps: int,
    expired: Callable[[], bool],
) -> Eigenpairs:
    """Iterate on a block of real vectors until `accept(values, errors)` holds.

    Args:
        expand: Takes residuals (m, n), and gives (3, m, n): the preconditioned vectors, the first
            operator on them, and the second.
        start: (m, n) residuals to begin with.
    """
    size, basis = len(start), expand(start)
    for _ in range(steps):
        values, rotation = _ritz(basis, size)
        block = rotation.T @ basis
        fresh = expand(residuals := block[1] - values[:, None] * block[2])
        converged = accept(values, _SAFETY * np.abs(np.einsum("ij,ij->i", fresh[0], residuals)))
        if converged or expired():
            break
        history = rotation[size:].T @ basis[:, size:]
        basis = np.concatenate([block, fresh, history], axis=1)
    return Eigenpairs(values, block[0], converged)


def _ritz(basis: np.ndarray, size: int) -> tuple[np.ndarray, np.ndarray]:
    """The lowest Ritz values and their coefficients, leaving out dependent directions."""
    gram = basis[0] @ basis[2].T
    scale = 1 / np.sqrt(np.maximum(np.diag(gram), 1e-300))
    weights, frame = np.linalg.eigh(gram * scale * scale[:, None])
    kept = weights > _DEPENDENT
    frame = scale[:, None] * frame[:, kept] / np.sqrt(weights[kept])
    values, vectors = np.linalg.eigh(frame.T @ (basis[0] @ basis[1].T) @ frame)
    return values[:size], frame @ vectors[:, :size]
