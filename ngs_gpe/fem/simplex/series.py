"""The values of piecewise polynomials at scattered points."""

from functools import cache

import numpy as np

from ...parallel.threads import CACHE_SIZE, batches
from . import polynomials

# With this many points to an element, a matrix product for each element is the quicker way.
_CROWDED = 12


def evaluate(
    modes: np.ndarray, order: int, which: np.ndarray, barycentric: np.ndarray
) -> np.ndarray:
    """(n, c): the c polynomials `modes` (elements, c, size) of element `which[i]` at point i."""
    size = polynomials.size(barycentric.shape[1] - 1, order)
    values = np.empty((len(which), modes.shape[1]), modes.dtype)
    used = np.flatnonzero(np.bincount(which))
    if len(which) < _CROWDED * len(used):
        for batch in batches(len(which), CACHE_SIZE / size):
            table = polynomials.orthonormal(order, barycentric[batch])
            values[batch] = np.einsum("kcn,kn->kc", modes[which[batch], :, :size], table)
        return values

    # Products of powers are ten times quicker to tabulate, but too ill-conditioned for the high
    # orders that 1D and 2D allow.
    solid, local = barycentric.shape[1] == 4, modes[used, :, :size]
    local = local @ _to_powers(order) if solid else local
    local = np.ascontiguousarray(local.swapaxes(1, 2)).view(float)
    ranked, parts = np.argsort(which, kind="stable"), values.view(float)
    for batch in batches(len(which), 2 * CACHE_SIZE / size):
        some = ranked[batch]
        table = (_powers if solid else polynomials.orthonormal)(order, barycentric[some])
        places, starts = np.unique(np.searchsorted(used, which[some]), return_index=True)
        pieces = zip(places, starts, [*starts[1:], len(some)], strict=True)
        parts[some] = np.concatenate([table[a:b] @ local[place] for place, a, b in pieces])
    return values


def _powers(order: int, barycentric: np.ndarray) -> np.ndarray:
    """(n, size): the products of the four coordinates that have the total degree `order`."""
    x, last = np.ascontiguousarray(barycentric.T), np.ones(len(barycentric))
    table = np.empty((polynomials.size(3, order), len(barycentric)))
    table[0] = 1
    # The products of three coordinates, degree by degree, each from those of the degree before.
    starts = [polynomials.size(3, degree - 1) for degree in range(order + 2)]
    for degree in range(1, order + 1):
        before, start, end = starts[degree - 1 : degree + 2]
        np.multiply(table[before:start], x[0], out=table[start : end - degree - 1])
        np.multiply(table[start - degree : start], x[1], out=table[end - degree - 1 : end - 1])
        np.multiply(table[start - 1], x[2], out=table[end - 1])
    for degree in reversed(range(order)):
        last *= x[3]
        table[starts[degree] : starts[degree + 1]] *= last
    return table.T


@cache
def _to_powers(order: int) -> np.ndarray:
    """`modes @ this` are the coefficients of `_powers`."""
    table = _powers(order, polynomials.gauss(3, order + 1).points)
    modes = polynomials.project(table.T, 3, order, order + 1)
    return np.linalg.inv(modes.T).T
