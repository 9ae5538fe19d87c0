"""Apply a real matrix along one axis of an array: the step of sum factorisation."""

import math

import numpy as np

from ..parallel.threads import CACHE_SIZE, batches, each

# Matrix products of fewer rows than this run far below the processor's speed.
_ROWS = 40
# Blocks must save this share of the operations to make up for their number.
_SAVING = 0.25


class Banded:
    """A matrix, as blocks of rows that each keep only their nonzero range of columns."""

    def __init__(self, matrix: np.ndarray, precision: type = np.float64) -> None:
        self.shape, self._matrix = matrix.shape, np.ascontiguousarray(matrix, precision)
        self._blocks = [self._block(rows) for rows in batches(len(matrix), _ROWS)]
        if sum(block.size for *_, block in self._blocks) > (1 - _SAVING) * matrix.size:
            self._blocks = [self._block(slice(0, len(matrix)))]
        self._last: dict[int, list[np.ndarray]] = {}

    def along(self, array: np.ndarray, axis: int) -> np.ndarray:
        """The product with a real or complex `array` of the matrix's precision."""
        before, after = array.shape[:axis], array.shape[axis + 1 :]
        result = np.empty((*before, self.shape[0], *after), array.dtype)
        if not result.size:
            return result
        source, target = (
            np.ascontiguousarray(a).reshape(math.prod(before), a.shape[axis], -1)
            for a in (array, result)
        )
        source, target = source.view(self._matrix.dtype), target.view(self._matrix.dtype)
        pieces = max(array.size, result.size) / (2 * CACHE_SIZE)
        if pieces < 2:
            self._apply(source, target)
        elif len(source) >= pieces:
            parts = batches(len(source), len(source) / pieces)
            each(lambda part: self._apply(source[part], target[part]), parts)
        else:
            parts = batches(source.shape[2], max(source.shape[2] / pieces, 64))
            each(lambda part: self._apply(source[..., part], target[..., part]), parts)
        return result

    def rows_along(self, rows: slice, array: np.ndarray) -> np.ndarray:
        """Some `rows` of the product along the second axis of `array` (k, n, ...)."""
        _, columns, block = self._block(rows)
        flat = array.reshape(*array.shape[:2], -1).view(block.dtype)
        product = (block @ flat[:, columns]).view(array.dtype)
        return product.reshape(len(array), -1, *array.shape[2:])

    def _block(self, rows: slice) -> tuple[slice, slice, np.ndarray]:
        used = np.flatnonzero(self._matrix[rows].any(axis=0))
        columns = slice(used[0], used[-1] + 1) if used.size else slice(0, 1)
        return rows, columns, self._matrix[rows, columns]

    def _apply(self, source: np.ndarray, target: np.ndarray) -> None:
        parts = source.shape[2]
        if parts > 2:
            for rows, columns, block in self._blocks:
                np.matmul(block, source[:, columns], out=target[:, rows])
            return
        # Along the last axis, a complex array takes the matrix on each of its interleaved parts.
        if parts not in self._last:
            self._last[parts] = [_interleaved(block.T, parts) for *_, block in self._blocks]
        source, target = source.reshape(len(source), -1), target.reshape(len(target), -1)
        for (rows, columns, _), block in zip(self._blocks, self._last[parts], strict=True):
            np.matmul(
                source[:, parts * columns.start : parts * columns.stop],
                block,
                out=target[:, parts * rows.start : parts * rows.stop],
            )


def along(matrix: np.ndarray, array: np.ndarray, axis: int) -> np.ndarray:
    """The product with a matrix that is used once, in double precision."""
    array = array.astype(np.result_type(array, float), copy=False)
    if np.iscomplexobj(matrix):
        return np.moveaxis(np.tensordot(matrix, array, (1, axis)), 0, axis)
    return Banded(matrix).along(array, axis % array.ndim)


def _interleaved(matrix: np.ndarray, parts: int) -> np.ndarray:
    result = np.zeros((parts * matrix.shape[0], parts * matrix.shape[1]), matrix.dtype)
    for part in range(parts):
        result[part::parts, part::parts] = matrix
    return result
