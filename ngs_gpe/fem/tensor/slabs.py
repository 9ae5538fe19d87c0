"""Blocks of quadrature points on a product of axes: slabs across the first one."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from ...lazy import cached_property
from ...parallel.threads import CACHE_SIZE, batches
from .product import outer


class Slab:
    """Some `rows` of the first axis, and all points of the others as its columns.

    Args:
        potential: Gives its potentials (k, ...), when they are first needed.
    """

    def __init__(
        self,
        rows: slice,
        first: tuple[np.ndarray, np.ndarray],
        others: tuple[list[np.ndarray], np.ndarray],
        potential: Callable[[slice], np.ndarray],
    ) -> None:
        self.rows, self._potential = rows, potential
        self.coordinates = [first[0][rows, None], *others[0]]
        self._weights = first[1][rows, None], others[1]

    @cached_property
    def weights(self) -> np.ndarray:
        """(m, n)"""
        return self._weights[0] * self._weights[1]

    @cached_property
    def potential(self) -> np.ndarray:
        """(k, m, n)"""
        values = self._potential(self.rows).astype(self._weights[0].dtype, copy=False)
        return values.reshape(len(values), len(self._weights[0]), -1)

    @cached_property
    def radii(self) -> np.ndarray:
        """(m, n): x² + y²."""
        return self.coordinates[0] ** 2 + self.coordinates[1] ** 2

    def forget(self) -> None:
        """Free the tables of this slab, after a pass that is not repeated."""
        for name in ("weights", "potential", "radii"):
            vars(self).pop(name, None)


def slabs(
    points: Sequence[np.ndarray],
    weights: Sequence[np.ndarray],
    potential: Callable[[slice], np.ndarray],
    precision: type = np.float64,
) -> list[Slab]:
    """Cut the product of the rules into slabs that stay in the cache."""
    first: tuple[np.ndarray, np.ndarray] = points[0].astype(precision), weights[0].astype(precision)
    grid = np.meshgrid(*points[1:], indexing="ij")
    others = [x.reshape(1, -1).astype(precision) for x in grid]
    columns: tuple[list[np.ndarray], np.ndarray] = (
        others,
        outer(weights[1:]).reshape(1, -1).astype(precision),
    )
    rows = batches(len(points[0]), CACHE_SIZE / math.prod(map(len, points[1:])))
    return [Slab(some, first, columns, potential) for some in rows]
