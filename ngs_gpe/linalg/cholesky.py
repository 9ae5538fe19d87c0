"""A multifrontal Cholesky factorisation, straight from element matrices.

It stands in for NGSolve's `sparsecholesky`, which is wrong for complex Hermitian matrices and
does not tell whether a matrix is positive definite. The minimisers need both.
"""

from collections.abc import Callable

import numpy as np
from scipy.linalg import get_lapack_funcs

from ..parallel.memory import require
from ..parallel.threads import CACHE_SIZE, batches, each
from .dissection import Dissection, Front

# Fronts above this size are split in two, so that nearly all work is matrix products.
_DIRECT_SIZE = 96
_BATCHED_SIZE = 20
# Below these sizes a second thread mostly waits for the interpreter lock: the operations of an
# average front, and the dofs of a condensation and of a solve.
_THREADED_FRONT, _THREADED_CONDENSATION, _THREADED_SOLVE = 5e6, 2_000, 25_000


class Cholesky:
    """The factor of a Hermitian positive definite finite element matrix.

    Args:
        matrices: Gives the element matrices (k, n, n) of the block at a place in the dissection.
        unknowns: How many each dof has, one after the other. With r of them, the element
            matrices are (k, rn, rn).

    Raises:
        numpy.linalg.LinAlgError: The matrix is not positive definite.
        MemoryError: The factor would not fit.
    """

    def __init__(
        self, dissection: Dissection, matrices: Callable[[int], np.ndarray], unknowns: int = 1
    ) -> None:
        self._ndof, self._unknowns = dissection.ndof, unknowns
        self._elements: list[tuple[np.ndarray, np.ndarray, np.ndarray]] = []
        remainders = self._condense(dissection, matrices)
        self._dtype = np.result_type(*remainders)
        require(dissection.entries * unknowns**2 * self._dtype.itemsize)
        pending: dict[int, np.ndarray] = {}
        fronts = dissection.fronts
        steps: dict[int, np.ndarray] = {}

        def factor(place: int) -> None:
            front = fronts[place]
            if front.children:
                matrix = self._merge(front, pending)
            else:
                matrix = self._assemble(front, dissection.members[place], remainders)
            steps[place], pending[place] = _eliminate(matrix, front.eliminated * unknowns)

        def factor_all(places: range) -> None:
            each(factor, places, parallel=False)

        # The subtrees two levels down are independent; the few fronts above them are large.
        tops = [place for place, front in enumerate(fronts) if front.depth <= 2]
        below = [range(a + 1, b + 1) for a, b in zip([-1, *tops], tops, strict=False)]
        large = dissection.operations * unknowns**3 > _THREADED_FRONT * len(fronts)
        each(factor_all, [r for r in below if fronts[r[-1]].depth == 2], large)
        for depth in (1, 0):
            each(factor, [place for place in tops if fronts[place].depth == depth], large)
        self._fronts = []
        for place, front in enumerate(fronts):
            if front.eliminated:
                dofs, count = self._spread(front.dofs), steps[place].shape[1]
                self._fronts.append((dofs[:count], dofs[count:], dofs, steps[place]))

    def solve(self, right: np.ndarray) -> np.ndarray:
        """The solution for the real or complex vector `right`, in the precision of the factor."""
        if np.iscomplexobj(right) and self._dtype.kind != "c":
            return self.solve(right.real) + 1j * self.solve(right.imag)
        x = np.zeros(len(right) + self._unknowns, self._dtype)
        x[: len(right)] = right
        self._sweep(x)
        return x[: len(right)]

    def _sweep(self, x: np.ndarray) -> None:
        """Solve in place. The last dof of `x` takes what belongs to missing dofs."""

        def forward(element: tuple[np.ndarray, np.ndarray, np.ndarray]) -> np.ndarray:
            inner, outer, step = element
            y = (step @ x[inner][..., None])[..., 0]
            x[inner] = y[:, outer.shape[1] :]
            return y[:, : outer.shape[1]].ravel()

        def backward(element: tuple[np.ndarray, np.ndarray, np.ndarray]) -> None:
            inner, outer, step = element
            x[inner] = (np.hstack([x[outer], x[inner]])[:, None] @ step)[:, 0]

        large = self._ndof > _THREADED_SOLVE
        for (_, outer, _), y in zip(
            self._elements, each(forward, self._elements, large), strict=True
        ):
            np.add.at(x, outer.ravel(), y)
        for inner, outer, _, step in self._fronts:
            y = step @ x[inner]
            x[inner] = y[: len(inner)]
            x[outer] += y[len(inner) :]
        x[self._ndof * self._unknowns :] = 0
        if np.iscomplexobj(x):
            np.conjugate(x, out=x)
        for inner, _, dofs, step in reversed(self._fronts):
            x[inner] = x[dofs] @ step
        each(backward, self._elements, large)
        if np.iscomplexobj(x):
            np.conjugate(x, out=x)

    def _spread(self, dofs: np.ndarray) -> np.ndarray:
        if self._unknowns == 1:
            return dofs
        spread = self._unknowns * dofs[..., None] + np.arange(self._unknowns)
        return spread.reshape(*dofs.shape[:-1], -1)

    def _condense(
        self, dissection: Dissection, matrices: Callable[[int], np.ndarray]
    ) -> list[np.ndarray]:
        """Eliminate the interior of each element; return what remains of its matrix."""

        def condense(place: int) -> tuple[np.ndarray | None, np.ndarray]:
            matrix = matrices(place)
            cut = dissection.blocks[place][2] * self._unknowns
            if cut == matrix.shape[1]:
                return None, matrix
            inverse = inverse_factor(matrix[:, cut:, cut:])
            coupling = inverse @ matrix[:, cut:, :cut]
            adjoint = -_adjoint(coupling)
            step = np.concatenate([adjoint @ inverse, inverse], axis=1)
            return step, matrix[:, :cut, :cut] + adjoint @ coupling

        results = each(condense, range(len(dissection.blocks)), self._ndof > _THREADED_CONDENSATION)
        for (_, dofs, _), (step, remainder) in zip(dissection.blocks, results, strict=True):
            if step is not None:
                dofs, cut = self._spread(dofs), remainder.shape[1]
                self._elements.append((dofs[:, cut:].copy(), dofs[:, :cut].copy(), step))
        return [remainder for _, remainder in results]

    def _assemble(
        self,
        front: Front,
        members: list[tuple[int, np.ndarray, np.ndarray]],
        blocks: list[np.ndarray],
    ) -> np.ndarray:
        spare = self._unknowns
        size = (len(front.dofs) + 1) * spare
        matrix = np.zeros(size * size, self._dtype)
        for block, rows, slots in members:
            slots = self._spread(slots)
            np.add.at(
                matrix,
                (size * slots[:, :, None] + slots[:, None]).ravel(),
                blocks[block][rows].ravel(),
            )
        return matrix.reshape(size, size)[:-spare, :-spare]

    def _merge(self, front: Front, pending: dict[int, np.ndarray]) -> np.ndarray:
        size = len(front.dofs) * self._unknowns
        matrix = np.zeros((size, size), self._dtype)
        for child, slots in zip(front.children, map(self._spread, front.slots), strict=True):
            # Gathering columns is several times faster than scattering them.
            remainder, columns = pending.pop(child), np.full(size, len(slots))
            columns[slots] = np.arange(len(slots))
            for rows in batches(len(slots), CACHE_SIZE / max(size, 1)):
                padded = np.zeros((rows.stop - rows.start, len(slots) + 1), self._dtype)
                padded[:, :-1] = remainder[rows]
                matrix[slots[rows]] += padded.take(columns, axis=1, mode="clip")
        return matrix


def inverse_factor(matrix: np.ndarray) -> np.ndarray:
    """L⁻¹ for each Hermitian positive definite matrix L Lᴴ in (..., n, n)."""
    size = matrix.shape[-1]
    if size > (_DIRECT_SIZE if matrix.ndim == 2 else _BATCHED_SIZE):
        half, inverse = size // 2, np.zeros_like(matrix)
        first = inverse[..., :half, :half] = inverse_factor(matrix[..., :half, :half])
        below = matrix[..., half:, :half] @ _adjoint(first)
        rest = matrix[..., half:, half:] - below @ _adjoint(below)
        second = inverse[..., half:, half:] = inverse_factor(rest)
        inverse[..., half:, :half] = -second @ (below @ first)
        return inverse
    lower = np.linalg.cholesky(matrix)
    if matrix.ndim == 3:
        return np.linalg.inv(lower)
    return get_lapack_funcs("trtri", (lower,))(lower.T, overwrite_c=True)[0].T


def _eliminate(matrix: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Eliminate the first `count` unknowns. Returns the forward step and the Schur complement."""
    step = np.empty((len(matrix), count), matrix.dtype)
    if not count:
        return step, matrix
    inverse = step[:count] = inverse_factor(matrix[:count, :count])
    below = matrix[count:, :count] @ _adjoint(inverse)
    np.matmul(below, -inverse, out=step[count:])
    product = below @ _adjoint(below)
    return step, np.subtract(matrix[count:, count:], product, out=product)


def _adjoint(matrix: np.ndarray) -> np.ndarray:
    return (matrix.conj() if np.iscomplexobj(matrix) else matrix).swapaxes(-1, -2)
