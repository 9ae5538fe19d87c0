"""Sums and products of long vectors, in pieces that stay in the cache and share the threads.

The pieces do not depend on the number of threads, and so neither does the round-off.
"""

from collections.abc import Callable
from typing import Protocol, TypeAlias

import numpy as np

from ..parallel.threads import CACHE_SIZE, batches, each

# One number, or a column (k, 1) with one for each row.
Factor: TypeAlias = complex | np.ndarray

_PIECE = CACHE_SIZE // 2
# A shorter vector is done before another thread has woken up.
_LONG = 3 * _PIECE


class Solver(Protocol):
    """The inverse of a positive operator, or an approximation of it."""

    def solve(self, right: np.ndarray) -> np.ndarray:
        """Apply it to `right`."""


def inner(a: np.ndarray, b: np.ndarray) -> float:
    """Re(aᴴb)"""
    return overlap(a, b).real


def overlap(a: np.ndarray, b: np.ndarray) -> complex:
    """aᴴb"""
    if a.size < 2 * _LONG:
        return np.vdot(a, b).item()
    a, b = a.reshape(-1), b.reshape(-1)
    return sum(each(lambda part: np.vdot(a[part], b[part]).item(), batches(len(a), _LONG)))


def combination(*terms: tuple[Factor, np.ndarray], out: np.ndarray | None = None) -> np.ndarray:
    """Σ factor × array, in the type of the first array. `out` may be that array."""
    first = terms[0][1]
    factors = [
        f.astype(first.real.dtype if f.dtype.kind == "f" else first.dtype)
        if isinstance(f, np.ndarray)
        else f
        for f, _ in terms
    ]
    result = np.empty_like(first) if out is None else out
    unit = isinstance(factors[0], int) and factors[0] == 1 and len(terms) > 1

    def add(part: slice) -> None:
        total = result[..., part]
        left = first[..., part] if unit else np.multiply(first[..., part], factors[0], out=total)
        for factor, (_, array) in zip(factors[1:], terms[1:], strict=True):
            left = np.add(left, factor * array[..., part], out=total)

    in_pieces(add, first.shape[-1])
    return result


def in_pieces(work: Callable[[slice], None], length: int) -> None:
    """Call `work` with slices that cover range(length)."""
    if length < _LONG:
        work(slice(None))
    else:
        each(work, batches(length, _PIECE))
