"""The LU factor of a sum of element matrices, with each element's own unknowns eliminated first."""

from collections.abc import Iterable

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.linalg import splu


class CondensedLU:
    """For complex matrices that need not be Hermitian.

    Args:
        blocks: Each has the dofs (m, n) of its elements, how many of them come first and are
            shared, and the matrices (m, n, n). The dof `size` stands for none.
    """

    def __init__(self, blocks: Iterable[tuple[np.ndarray, int, np.ndarray]], size: int) -> None:
        self._blocks, triples = [], []
        for dofs, cut, matrices in blocks:
            inverse = np.linalg.inv(matrices[:, cut:, cut:])
            inward, outward = inverse @ matrices[:, cut:, :cut], matrices[:, :cut, cut:] @ inverse
            schur = matrices[:, :cut, :cut] - matrices[:, :cut, cut:] @ inward
            self._blocks.append((dofs[:, :cut], dofs[:, cut:], inverse, inward, outward))
            triples.append(np.broadcast_arrays(schur, dofs[:, :cut, None], dofs[:, None, :cut]))
        entries, rows, columns = (
            np.concatenate([part.ravel() for part in own]) for own in zip(*triples, strict=True)
        )
        self._shared = np.unique(rows[rows < size])
        matrix = coo_array((entries, (rows, columns)), (size + 1, size + 1)).tocsc()
        self._factor = splu(
            matrix[self._shared][:, self._shared],
            "MMD_AT_PLUS_A",
            diag_pivot_thresh=0.001,
            options={"SymmetricMode": True},
        )

    def solve(self, right: np.ndarray) -> np.ndarray:
        """The solution for one vector."""
        right, result = np.append(right, 0), np.zeros(len(right) + 1, complex)
        for shared, own, _, _, outward in self._blocks:
            np.subtract.at(right, shared.ravel(), (outward @ right[own][..., None]).ravel())
        result[self._shared] = self._factor.solve(right[self._shared])
        for shared, own, inverse, inward, _ in self._blocks:
            result[own] = (inverse @ right[own][..., None] - inward @ result[shared][..., None])[
                ..., 0
            ]
        return result[:-1]
