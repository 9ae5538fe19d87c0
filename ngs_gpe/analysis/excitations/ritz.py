"""The Bogoliubov–de Gennes equations on a small orthonormal basis.

The Hessian maps the coefficients c to Pc + Qc̄, with a Hermitian P and a symmetric Q. For
z = (a, b̄) the equations read Bz = νσz, with B = [[P, Q], [Q̄, P̄]] and σ = diag(1, −1).
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg

# Eigenvalues that agree to this share of the matrix's size differ by round-off alone. At a Jordan
# block the round-off of an eigenvalue is the second share.
_SAME, _SAME_AT_ZERO = 1e-12, 1e-8


class Ritz(NamedTuple):
    """One frequency of each symmetric set, by rising modulus. Each has ‖a‖² + ‖b‖² = 1."""

    frequencies: np.ndarray  # (m,)
    a: np.ndarray  # (m, n)
    b: np.ndarray  # (m, n)
    conditions: np.ndarray  # (m,) by how much each magnifies a change of the Hessian
    partners: np.ndarray  # (m, 2, n) a and b of the mode that decays as this one grows; or zeros


def ritz(p: np.ndarray, q: np.ndarray) -> Ritz:
    """Solve the small problem."""
    size = len(p)
    matrix, signs = np.block([[p, q], [q.conj(), p.conj()]]), np.repeat([1.0, -1.0], size)
    matrix = (matrix + matrix.conj().T) / 2
    try:
        values, vectors, conditions = _definite(matrix, signs)
        partners = np.zeros_like(vectors)
    except linalg.LinAlgError:
        values, vectors, conditions, partners = _indefinite(matrix, signs)
    order = np.argsort(np.abs(values), kind="stable")
    rows = np.array([vectors.T[order], partners.T[order]]).reshape(2, len(order), 2, size)
    rows[:, :, 1] = rows[:, :, 1].conj()
    return Ritz(values[order] + 0j, rows[0, :, 0], rows[0, :, 1], conditions[order], rows[1])


def shift(frequencies: np.ndarray, conditions: np.ndarray, change: np.ndarray) -> np.ndarray:
    """How far a `change` of the Hessian moves each frequency; near zero that is like its root."""
    size, linear = np.abs(frequencies) + 1e-300, conditions * change
    return np.maximum(2 * linear * size / (size + np.sqrt(size**2 + 2 * linear * size)), change)


def _definite(matrix: np.ndarray, signs: np.ndarray) -> tuple[np.ndarray, ...]:
    """At a minimum B = RᴴR, and the frequencies are the eigenvalues of the Hermitian RσRᴴ."""
    factor = linalg.cholesky(matrix)
    values, turned = np.linalg.eigh(factor * signs @ factor.conj().T)
    vectors = linalg.solve_triangular(factor, turned[:, len(values) // 2 :])
    vectors /= np.linalg.norm(vectors, axis=0)
    norms = np.abs(signs @ np.abs(vectors) ** 2)
    return values[len(values) // 2 :], vectors, 1 / np.maximum(norms, np.finfo(float).eps)


def _indefinite(matrix: np.ndarray, signs: np.ndarray) -> tuple[np.ndarray, ...]:
    values, vectors = _eigenpairs(signs[:, None] * matrix)
    scale = np.median(np.abs(values))
    noise = _SAME * np.abs(matrix).max()
    mirrored = (values.real < -noise) & (np.abs(values) > _SAME_AT_ZERO * scale)
    growing = np.flatnonzero((values.imag > noise) & ~mirrored)
    left = np.linalg.solve(vectors.T, np.eye(len(values))[:, growing])
    rates = values[growing]
    rates = np.where(rates.real > noise, rates, 1j * rates.imag)
    conditions = np.linalg.norm(left, axis=0)
    found = [(rates, vectors[:, growing], conditions, signs[:, None] * left.conj() / conditions)]

    real = np.flatnonzero(np.abs(values.imag) <= noise)
    real = real[np.argsort(values.real[real])]
    for same in np.split(real, np.flatnonzero(np.diff(values.real[real]) > noise) + 1):
        if same.size:
            span = vectors[:, same]
            span = span if np.iscomplexobj(matrix) else np.hstack([span.real, span.imag])
            frame = np.linalg.svd(span, full_matrices=False)[0][:, : len(same)]
            norms, turn = np.linalg.eigh(frame.conj().T * signs @ frame)
            kept = norms > 0
            value = np.full(kept.sum(), values.real[same].mean())
            own = frame @ turn[:, kept]
            found.append((value, own, 1 / norms[kept], np.zeros_like(own)))
    return tuple(np.concatenate(part, axis=-1) for part in zip(*found, strict=True))


def _eigenpairs(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Those of σB, in real arithmetic, which keeps a symmetry of the spectrum exact."""
    if not np.iscomplexobj(matrix):
        return linalg.eig(matrix)
    # From the real and imaginary parts of δu to (δu, its conjugate).
    turn = np.kron(np.array([[1, 1j], [1, -1j]]) / np.sqrt(2), np.eye(len(matrix) // 2))
    rates, vectors = linalg.eig((turn.conj().T @ matrix @ turn).imag)
    return 1j * rates, turn @ vectors
