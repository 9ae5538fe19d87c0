"""The lowest eigenvalues of a symmetric pencil, by LOBPCG.

SciPy's LOBPCG cannot be stopped by a clock, and applies the two operators separately, while here
one pass gives both.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

# The preconditioned residual understates the error of an eigenvalue by up to this factor.
_SAFETY = 10
# Directions whose Gram matrix has eigenvalues below this power of the round-off are dependent.
_DEPENDENT = 0.64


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
    field: np.dtype | None = None,
) -> Eigenpairs:
    """Iterate on a block of real vectors until `accept(values, errors)` holds.

    Args:
        expand: Takes residuals (m, n), and gives (3, m, n): the preconditioned vectors, the first
            operator on them, and the second.
        start: (3, m, n) the same for the first vectors.
        field: The complex type of the vectors, if the operators are linear over that too.
    """
    size, basis, real = start.shape[1], start, start.dtype
    field = field or real
    for _ in range(steps):
        values, rotation = _ritz(basis.view(field), size)
        block = (rotation.T @ basis.view(field)).view(real)
        fresh = expand(residuals := block[1] - values.astype(real)[:, None] * block[2])
        converged = accept(values, _SAFETY * np.abs(np.einsum("ij,ij->i", fresh[0], residuals)))
        if converged or expired():
            break
        history = (rotation[size:].T @ basis[:, size:].view(field)).view(real)
        basis = np.concatenate([block, fresh, history], axis=1)
    return Eigenpairs(values, block[0], converged)


def _ritz(basis: np.ndarray, size: int) -> tuple[np.ndarray, np.ndarray]:
    """The lowest Ritz values and their coefficients, leaving out dependent directions."""
    left = basis[0].conj() if np.iscomplexobj(basis) else basis[0]
    gram, first = ((left @ basis[i].T).astype(np.result_type(basis, float)) for i in (2, 1))
    scale = 1 / np.sqrt(np.maximum(np.diag(gram).real, 1e-300))
    weights, frame = np.linalg.eigh(gram * scale * scale[:, None])
    kept = weights > np.finfo(basis.dtype).eps ** _DEPENDENT
    frame = scale[:, None] * frame[:, kept] / np.sqrt(weights[kept])
    values, vectors = np.linalg.eigh(frame.conj().T @ first @ frame)
    return values[:size], (frame @ vectors[:, :size]).astype(basis.dtype)
