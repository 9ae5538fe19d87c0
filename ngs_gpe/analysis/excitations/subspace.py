"""An orthonormal basis of tangent vectors, with the Hessian on each and on i times each."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...clock import Clock
from ...energy.functional import Point
from ...parallel.threads import batches
from .ritz import Ritz, ritz

# A unit vector that has less than this outside the span of the others adds only round-off.
_DEPENDENT = 1e-5
# The same for coefficients, whose singular values are known more closely.
_DEPENDENT_COEFFICIENTS = 1e-10
# The basis is turned in place, in pieces of so many dofs.
_PIECE = 2048


class ModeEquation(NamedTuple):
    """Hessian `w` = M `target`, up to the phase modes. See `Point.hessian` for `frozen`."""

    w: np.ndarray
    target: np.ndarray
    frozen: bool


def equations(
    point: Point,
    frequency: complex,
    a: np.ndarray,
    b: np.ndarray,
    partner: np.ndarray | None = None,
) -> list[ModeEquation]:
    """What a mode satisfies, in the arithmetic of `point`: for a real one, with L₊ and with L₋.

    A growing mode's left eigenvector is its decaying `partner`, without which its error would be of
    first order. A real basis holds that anyway.
    """
    if partner is not None and point.is_complex and frequency.imag:
        return equations(point, frequency, a, b) + equations(point, frequency.conjugate(), *partner)
    first, second = frequency * a, np.conj(frequency) * b
    pairs = (a + b, first - second), (1j * (a - b), 1j * (first + second))
    if point.is_complex:
        return [ModeEquation(w, target, False) for w, target in pairs]
    parts = [ModeEquation(w.real.copy(), target.real.copy(), False) for w, target in pairs]
    parts += [ModeEquation(w.imag.copy(), target.imag.copy(), True) for w, target in pairs]
    return [part for part in parts if part.w.any()]


class Subspace:
    """Closed under multiplying by i, so that the small problem has the structure of the large one.

    At a real point the basis is real.
    """

    def __init__(self, point: Point) -> None:
        self._point, self.size = point, 0
        # The vectors z, and then Mz, Hessian z and −i Hessian iz.
        self._rows = np.empty((4, 0, point.u.size), point.u.dtype)
        self._small = np.empty((3, 0, 0), point.u.dtype)

    @property
    def capacity(self) -> int:
        """How many vectors there is room for."""
        return self._rows.shape[1]

    def reserve(self, capacity: int) -> None:
        """Make room for so many vectors."""
        if capacity > self.capacity:
            rows = np.empty((4, capacity, self._rows.shape[2]), self._rows.dtype)
            rows[:, : self.size], self._rows = self._rows[:, : self.size], rows

    def extend(self, vectors: Sequence[np.ndarray], clock: Clock) -> int:
        """Add what is new in `vectors`, as far as the clock allows. Tells how much that was."""
        point, old = self._point, self.size
        self.reserve(old + len(vectors))
        known, fresh = self._rows[:, :old], self._rows[:, old : old + len(vectors)]
        for row, vector in zip(fresh[0], vectors, strict=True):
            row[:] = point.tangent(vector).ravel()
        before = np.linalg.norm(fresh[0], axis=1)
        fresh[0] -= _products(known[1], fresh[0]).T @ known[0]
        sizes, count = np.linalg.norm(fresh[0], axis=1), 0
        for place in np.flatnonzero(sizes > _DEPENDENT**2 * before):
            self._apply(fresh[0, place] / sizes[place], fresh[:, count])
            count += 1
            if old and clock.expired:
                break
        if not count:
            return 0
        self._border(count)
        self._orthonormalise(old)
        return self.size - old

    def ritz(self) -> Ritz:
        """The best modes in the subspace."""
        frame = np.linalg.inv(np.linalg.cholesky(self._small[0])).conj().T
        p, q = frame.conj().T @ self._small[1] @ frame, frame.conj().T @ self._small[2]
        found = ritz(p, q @ frame.conj())
        a, b, partners = (part @ frame.T for part in (found.a, found.b, found.partners))
        return found._replace(a=a, b=b, partners=partners)

    def residuals(self, wanted: Sequence[ModeEquation]) -> np.ndarray:
        """(equations, k, ndof), for equations between coefficients."""
        _, mass, plain, turned = self._rows[:, : self.size]
        w, targets, frozen = (np.array(part) for part in zip(*wanted, strict=True))
        result = -targets @ mass
        if self._point.is_complex:
            result += w.real.astype(complex) @ plain
            result += (1j * w.imag) @ turned
        else:
            result[~frozen] += w[~frozen] @ plain
            result[frozen] += w[frozen] @ turned
        return result.reshape(-1, *self._point.u.shape)

    def functions(self, coefficients: np.ndarray) -> np.ndarray:
        """(m, k, ndof): those with the `coefficients` (m, size)."""
        basis = self._rows[0, : self.size]
        if self._point.is_complex:
            result = coefficients @ basis
        else:
            result = coefficients.real.copy() @ basis
            if coefficients.imag.any():
                result = result + 1j * (coefficients.imag.copy() @ basis)
        return result.reshape(-1, *self._point.u.shape)

    def restrict(self, coefficients: Sequence[np.ndarray]) -> np.ndarray:
        """Keep the span of these. Returns the matrix from old rows of coefficients to new ones."""
        columns = np.array([np.pad(row, (0, self.size - len(row))) for row in coefficients]).T
        frame, weights, _ = np.linalg.svd(columns, full_matrices=False)
        frame = frame[:, weights > _DEPENDENT_COEFFICIENTS]
        self._turn(0, frame)
        return frame.conj()

    def _apply(self, vector: np.ndarray, out: np.ndarray) -> None:
        point = self._point
        z = point.tangent(vector.reshape(point.u.shape))
        plain, mass = point.hessian(z)
        turned = -1j * point.hessian(1j * z)[0] if point.is_complex else point.hessian(z, True)[0]
        for row, part in zip(out, (z, mass, *map(point.cotangent, (plain, turned))), strict=True):
            row[:] = part.ravel()

    def _border(self, count: int) -> None:
        """Take `count` more rows into the small matrices: the Gram matrix, P and Q."""
        old, self.size = self.size, self.size + count
        basis = self._rows[0, : self.size]
        gram, plain, turned = (_products(basis, rows[old : self.size]) for rows in self._rows[1:])
        small = np.pad(self._small, ((0, 0), (0, count), (0, count)))
        small[:, :, old:] = gram, (plain + turned) / 2, (plain - turned) / 2
        small[:, old:, :old] = small[:, :old, old:].swapaxes(1, 2)
        small[:2, old:, :old] = small[:2, old:, :old].conj()
        self._small = small

    def _orthonormalise(self, old: int) -> None:
        """Make the rows after the `old` ones orthonormal, and drop those that are dependent."""
        gram = self._small[0, old:, old:]
        scales = 1 / np.sqrt(np.diag(gram).real)
        weights, frame = np.linalg.eigh(gram * scales * scales[:, None])
        kept = weights > _DEPENDENT**2
        self._turn(old, scales[:, None] * frame[:, kept] / np.sqrt(weights[kept]))

    def _turn(self, first: int, frame: np.ndarray) -> None:
        """Replace the rows from `first` on by their combinations in the columns of `frame`."""
        size = first + frame.shape[1]
        left = np.ascontiguousarray(frame.T)
        for piece in batches(self._rows.shape[2], _PIECE):
            rows = self._rows[:, first : self.size, piece]
            turned = left @ rows
            if self._point.is_complex:
                # The Hessian's part (plain − turned) / 2 takes conjugate coefficients.
                extra = (left.conj() - left) @ (rows[2] - rows[3]) / 2
                turned[2] += extra
                turned[3] -= extra
            self._rows[:, first:size, piece] = turned
        whole = np.eye(self.size, size, dtype=frame.dtype)
        whole[first:, first:] = frame
        gram, p, q = whole.conj().T @ self._small
        self._small, self.size = np.array([gram @ whole, p @ whole, q @ whole.conj()]), size


def _products(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """The matrix of all aᴴb, for rows a of `left` and b of `right`."""
    return (left @ right.conj().T).conj() if np.iscomplexobj(left) else left @ right.T
