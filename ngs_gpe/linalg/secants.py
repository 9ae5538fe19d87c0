"""The inverse Hessian of L-BFGS, in the compact form of Byrd, Nocedal and Schnabel."""

import numpy as np
from scipy.linalg.lapack import dtrtrs

from ..parallel.threads import batches, each
from .vectors import combination, in_pieces, inner

# The products with the memory go in pieces of this many columns, which threads can share. Below
# the second number, one call is quicker than one for each row.
_COLUMNS, _SHORT = 100_000, 20_000


class Secants:
    """The last steps s, and for the changes y of the residual, P⁻¹y.

    It takes two passes over them for a direction, and needs P⁻¹ of each residual alone.

    Attributes:
        solved: P⁻¹ of the latest residual.
    """

    def __init__(self, memory: int, residual: np.ndarray, solved: np.ndarray) -> None:
        self._memory, self._residual, self.solved = memory, residual, solved
        self._rows = np.empty((memory, 2, *residual.shape), residual.dtype)
        self._flat = self._rows.reshape(2 * memory, -1).view(residual.real.dtype)
        # By the slots of the ring: ⟨sᵢ, yⱼ⟩ for i no later than j, and ⟨P⁻¹yᵢ, yⱼ⟩.
        self._products = np.zeros((2, memory, memory))
        self.clear()

    def clear(self) -> None:
        """Forget all steps."""
        self._order: list[int] = []
        self._scale, self._with_residual = 1.0, np.zeros((0, 2))

    def update(
        self, before: np.ndarray, after: np.ndarray, residual: np.ndarray, solved: np.ndarray
    ) -> None:
        """Learn from the step between two points; the second has this `residual`."""
        full = len(self._order) == self._memory
        slot = self._order.pop(0) if full else len(self._order)
        rows, old = self._rows[slot], self._with_residual
        combination((1, after), (-1, before), out=rows[0])
        combination((1, solved), (-1, self.solved), out=rows[1])
        change = combination((1, residual), (-1, self._residual))
        curvature, size = inner(rows[0], change), inner(rows[1], change)
        self._residual, self.solved = residual, solved
        if not (curvature > 0 and size > 0):
            self.clear()
            return
        self._order.append(slot)
        flat, right = (
            self._flat[: 2 * len(self._order)],
            residual.reshape(-1).view(self._flat.dtype),
        )

        def products(part: slice) -> list[float]:
            # A matrix product with so short a result would keep Python's interpreter lock.
            return [np.dot(row[part], right[part]) for row in flat]

        short = len(right) < _SHORT
        pieces = [flat @ right] if short else each(products, batches(len(right), _COLUMNS))
        self._with_residual = np.sum(pieces, axis=0, dtype=float).reshape(-1, 2)
        columns = self._with_residual[: len(old)] - old
        self._products[0, slot], self._products[:, : len(old), slot] = 0, columns.T
        self._products[1, slot, : len(old)] = columns[:, 1]
        self._products[:, slot, slot], self._scale = (curvature, size), curvature / size

    def direction(self) -> np.ndarray:
        """The step that the quadratic model takes from the latest point."""
        if not self._order:
            return -self.solved
        order, scale = np.array(self._order), self._scale
        upper, gram = self._products[:, order[:, None], order]
        with_steps, with_changes = self._with_residual[order].T
        first = dtrtrs(upper, with_steps)[0]
        right = upper.diagonal() * first + scale * (gram @ first - with_changes)
        factors = np.empty((len(order), 2), self._flat.dtype)
        factors[order, 0], factors[order, 1] = -dtrtrs(upper, right, trans=1)[0], scale * first
        result = np.empty_like(self.solved)
        target, solved = (a.reshape(-1).view(factors.dtype) for a in (result, self.solved))

        def combine(part: slice) -> None:
            np.matmul(factors.reshape(-1), self._flat[: factors.size, part], out=target[part])
            target[part] -= scale * solved[part]

        in_pieces(combine, len(target))
        return result
