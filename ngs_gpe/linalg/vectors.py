"""Sums and products of long vectors, in pieces that stay in the cache and share the threads.

The pieces do not depend on the number of threads, and so neither does the round-off.
"""

from collections.abc import Callable, Sequence
from typing import Any, Protocol, TypeAlias

import numpy as np

from ..parallel.threads import CACHE_SIZE, batches, each

# One number, or a column (k, 1) with one for each row.
Factor: TypeAlias = complex | np.ndarray

# A shorter vector is done before another thread has woken up.
_LONG = 2 * CACHE_SIZE


class Solver(Protocol):
    """The inverse of a positive operator, or an approximation of it."""

    def solve(self, right: np.ndarray) -> np.ndarray:
        """Apply it to `right`."""


class Constrained:
    """The inverse of the same operator, on the v with Re⟨c, v⟩ = 0 for all `constraints`."""

    def __init__(self, solver: Solver, constraints: Sequence[np.ndarray]) -> None:
        self._solver, self._constraints = solver, constraints
        self._solved = [solver.solve(constraint) for constraint in constraints]
        self._inverse = np.linalg.pinv([[inner(c, s) for s in self._solved] for c in constraints])

    def solve(self, right: np.ndarray) -> np.ndarray:
        """Apply it to `right`."""
        result = self._solver.solve(right)
        factors = -self._inverse @ [inner(constraint, result) for constraint in self._constraints]
        return combination(
            (1, result), *zip(factors.tolist(), self._solved, strict=True), out=result
        )


def inner(a: np.ndarray, b: np.ndarray) -> float:
    """Re(aᴴb)"""
    return float(np.vdot(a, b).real) if a.size < 2 * _LONG else overlap(a, b).real


def overlap(a: np.ndarray, b: np.ndarray) -> complex:
    """aᴴb"""
    if a.size < 2 * _LONG:
        return np.vdot(a, b).item()
    a, b = a.reshape(-1), b.reshape(-1)
    return sum(each(lambda part: np.vdot(a[part], b[part]).item(), batches(len(a), _LONG)))


def combination(*terms: tuple[Factor, np.ndarray], out: np.ndarray | None = None) -> np.ndarray:
    """Σ factor × array, in the type of the first array. `out` may be that array."""
    first = terms[0][1]
    result = np.empty_like(first) if out is None else out
    plain = [(_plain(factor, first), array) for factor, array in terms]
    if first.shape[-1] < _LONG:
        _add(plain, result)
    else:
        in_pieces(
            lambda part: _add([(f, array[..., part]) for f, array in plain], result[..., part]),
            first.shape[-1],
        )
    return result


def summed(parts: Sequence[Any]) -> Any:
    """The sum of one or more numbers or arrays, such as the results of all blocks."""
    return sum(parts[1:], parts[0])


def in_pieces(work: Callable[[slice], None], length: int) -> None:
    """Call `work` with slices that cover range(length)."""
    if length < _LONG:
        work(slice(None))
    else:
        each(work, batches(length, CACHE_SIZE))


def _plain(factor: Factor, like: np.ndarray) -> Factor:
    """A factor that does not raise the precision of a product."""
    if not isinstance(factor, np.ndarray):
        return factor
    if factor.size == 1:
        return factor.item()
    return factor.astype(like.real.dtype if factor.dtype.kind == "f" else like.dtype)


def _add(terms: list[tuple[Any, np.ndarray]], out: np.ndarray) -> None:
    """The whole numbers 1 and −1 as factors take no product."""
    factor, total = terms[0]
    if type(factor) is not int or factor != 1 or len(terms) == 1:
        total = np.multiply(total, factor, out=out)
    for factor, array in terms[1:]:
        if type(factor) is int and abs(factor) == 1:
            total = (np.add if factor > 0 else np.subtract)(total, array, out=out)
        else:
            total = np.add(total, factor * array, out=out)
