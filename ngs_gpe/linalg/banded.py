"""Apply a real matrix along one axis of an array: the step of sum factorisation."""

import itertools
import math
from typing import Any, NamedTuple

import numpy as np

from ..parallel.threads import CACHE_SIZE, batches, each

# A product with a block costs as much as this many more rows and columns would.
_MARGIN = 10
# Rows with no like neighbours go in blocks of so many.
_ROWS = 40
# So many multiplications take less time than looking for a matrix's zeros.
_SMALL_PRODUCT = 2_000_000


class _Block(NamedTuple):
    rows: slice | np.ndarray
    columns: slice
    entries: np.ndarray


class Banded:
    """A matrix, as blocks of rows that each keep only their nonzero range of columns."""

    def __init__(
        self, matrix: np.ndarray, precision: type = np.float64, dense: bool = False
    ) -> None:
        self.shape = matrix.shape
        self._matrix: np.ndarray = np.ascontiguousarray(matrix, precision)
        self._blocks = _blocks(self._matrix, dense)
        self._last: dict[int, list[_Block]] = {}
        self._parts: dict[tuple[int, int], Banded] = {}

    def along(self, array: np.ndarray, axis: int) -> np.ndarray:
        """The product with a real or complex `array` of the matrix's precision."""
        before, after = array.shape[:axis], array.shape[axis + 1 :]
        result = np.empty((*before, self.shape[0], *after), array.dtype)
        if not result.size:
            return result
        count, real = math.prod(before), self._matrix.dtype
        source = np.ascontiguousarray(array).reshape(count, array.shape[axis], -1).view(real)
        target = result.reshape(count, self.shape[0], -1).view(real)
        pieces = max(array.size, result.size) / (2 * CACHE_SIZE)
        if pieces < 2:
            self._apply(source, target)
        elif count >= pieces:
            parts = batches(count, count / pieces)
            each(lambda part: self._apply(source[part], target[part]), parts)
        elif source.shape[2] > 2:
            parts = batches(source.shape[2], max(source.shape[2] / pieces, 64))
            each(lambda part: self._apply(source[..., part], target[..., part]), parts)
        else:
            self._apply(source, target)
        return result

    def rows_along(self, rows: slice, array: np.ndarray) -> np.ndarray:
        """Some `rows` of the product along the second axis of `array` (k, n, ...)."""
        if (key := (rows.start, rows.stop)) not in self._parts:
            self._parts[key] = Banded(self._matrix[rows], self._matrix.dtype.type)
        part, real = self._parts[key], self._matrix.dtype
        result = np.empty((len(array), part.shape[0], *array.shape[2:]), array.dtype)
        part._apply(*(a.reshape(*a.shape[:2], -1).view(real) for a in (array, result)))
        return result

    def _apply(self, source: np.ndarray, target: np.ndarray) -> None:
        parts = source.shape[2]
        if parts > 2:
            for rows, columns, entries in self._blocks:
                if isinstance(rows, slice):
                    np.matmul(entries, source[:, columns], out=target[:, rows])
                else:
                    target[:, rows] = entries @ source[:, columns]
            return
        # Along the last axis, a complex array takes the matrix on each of its interleaved parts.
        if parts not in self._last:
            self._last[parts] = [_interleaved(block, parts) for block in self._blocks]
        source, target = source.reshape(len(source), -1), target.reshape(len(target), -1)
        for rows, columns, entries in self._last[parts]:
            if isinstance(rows, slice):
                np.matmul(source[:, columns], entries, out=target[:, rows])
            else:
                target[:, rows] = source[:, columns] @ entries


def along(matrix: np.ndarray, array: np.ndarray, axis: int) -> np.ndarray:
    """The product with a matrix that is used once, in double precision."""
    array = array.astype(np.result_type(array, float), copy=False)
    if np.iscomplexobj(matrix):
        return np.moveaxis(np.tensordot(matrix, array, (1, axis)), 0, axis)
    small = len(matrix) * array.size < _SMALL_PRODUCT
    return Banded(matrix, dense=small).along(array, axis % array.ndim)


def _blocks(matrix: np.ndarray, dense: bool) -> list[_Block]:
    """The cheapest of: one block; even ones; runs of rows with one range, and one for the rest."""
    count, width = matrix.shape
    if dense or matrix.size < _ROWS**2:
        return [_Block(slice(0, count), slice(0, width), matrix)]
    used = matrix != 0
    ends = np.column_stack([used.argmax(axis=1), width - used[:, ::-1].argmax(axis=1)])

    def block(rows: slice | np.ndarray) -> _Block:
        columns = slice(int(ends[rows, 0].min()), int(ends[rows, 1].max()))
        return _Block(rows, columns, matrix[rows, columns])

    cuts = [0, *(np.flatnonzero(np.diff(ends, axis=0).any(axis=1)) + 1).tolist(), count]
    runs = [slice(start, stop) for start, stop in itertools.pairwise(cuts) if stop - start > 1]
    single = np.array([start for start, stop in itertools.pairwise(cuts) if stop - start == 1], int)
    options: list[list[Any]] = [
        [slice(0, count)],
        batches(count, _ROWS),
        [*runs, *[single] * bool(single.size)],
    ]
    return min(
        ([block(rows) for rows in option] for option in options),
        key=lambda blocks: sum(math.prod(n + _MARGIN for n in b.entries.shape) for b in blocks),
    )


def _interleaved(block: _Block, parts: int) -> _Block:
    """The transposed block, for `parts` numbers in the place of each."""
    rows, columns, entries = block
    spread = np.zeros((parts * entries.shape[1], parts * entries.shape[0]), entries.dtype)
    for part in range(parts):
        spread[part::parts, part::parts] = entries.T
    if isinstance(rows, slice):
        rows = slice(parts * rows.start, parts * rows.stop)
    else:
        rows = (parts * rows[:, None] + np.arange(parts)).ravel()
    return _Block(rows, slice(parts * columns.start, parts * columns.stop), spread)
