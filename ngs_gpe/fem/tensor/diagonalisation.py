"""Fast diagonalisation: invert a sum of one operator for each axis, by their eigenvectors."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import cholesky, lapack

from ...linalg.banded import Banded
from ...linalg.vectors import in_pieces
from .axis import Axis

# Beyond this ratio on the diagonal, as in the thin layers of a high wall, the low eigenvalues
# drown in the round-off of the high ones. Jacobi's method then finds each to full accuracy.
_GRADED = 1e9
# The rows of a thin interval sum to less than this share of the diagonal, but maybe to below zero.
_ROW_ROUND_OFF = 4 * np.finfo(float).eps
# Single precision serves a preconditioner below this ratio.
_SINGLE = 1e7
# An interval is stiff where its squared length times the coefficient is below this. A scaling that
# changed across it would cost far more kinetic energy than the coefficient that it stands for.
_STIFF = 1e-4
# Entries of eigenvectors below this would only make subnormal numbers, which are slow.
_NEGLIGIBLE = 1e-15
# The coefficient dips in the cores of vortices, which are too small to lower any mode that far.
# So it counts as this share of its mean at least.
FLOOR = 0.5


class Eigenbasis(NamedTuple):
    """Of K/2m + v on one axis, orthonormal with the weights."""

    values: np.ndarray
    vectors: np.ndarray  # in its columns
    potential: np.ndarray  # v at the nodes


def eigenbasis(
    axis: Axis, mass: float, potential: np.ndarray, nodes: slice = slice(None)
) -> Eigenbasis:
    """That of the functions on some `nodes`, with the `potential` there."""
    roots = np.sqrt(axis.weights[nodes])
    matrix = axis.stiffness[nodes, nodes] / (2 * mass * roots * roots[:, None]) + np.diag(potential)
    diagonal = np.diag(matrix)
    if diagonal.max() <= _GRADED * diagonal.min():
        values, vectors = np.linalg.eigh(matrix)
    else:
        shift = diagonal.min() / len(matrix) ** 2
        factor = cholesky(matrix + np.diag(shift + _ROW_ROUND_OFF * diagonal))
        singular, _, vectors, work, _, _ = lapack.dgejsv(factor, joba=0, jobu=3, jobv=0)
        values = (singular * work[0] / work[1]) ** 2 - shift
    vectors[np.abs(vectors) < _NEGLIGIBLE] = 0
    return Eigenbasis(np.maximum(values, 0), vectors / roots[:, None], potential)


class Eigenbases:
    """The eigenbases of each component. They take the walls from the first coefficient seen."""

    def __init__(self, axes: Sequence[Axis], masses: np.ndarray) -> None:
        self.axes, self._masses = axes, masses
        self._made: dict[int, tuple[list[Eigenbasis], list[Banded], list[Banded], type]] = {}

    def get(
        self, row: int, coefficient: np.ndarray
    ) -> tuple[list[Eigenbasis], list[Banded], list[Banded], type]:
        """The bases of a component, the transforms to them and back, and their precision."""
        if row not in self._made:
            bases = []
            for place, axis in enumerate(self.axes):
                least = coefficient.min(axis=tuple(set(range(coefficient.ndim)) - {place}))
                bases.append(eigenbasis(axis, self._masses[row], least - least.min()))
            highest = max(basis.values.max() for basis in bases) + coefficient.max()
            precision = np.float32 if highest < _SINGLE * coefficient.min() else np.float64
            forward = [Banded(basis.vectors.T, precision) for basis in bases]
            backward = [Banded(basis.vectors, precision) for basis in bases]
            self._made[row] = bases, forward, backward, precision
        return self._made[row]


class Diagonalisation:
    """The inverse of Σ (K/2m + v) + α, between two scalings for the rest of the coefficient."""

    def __init__(self, bases: Eigenbases, coefficient: np.ndarray, masses: np.ndarray) -> None:
        self._rows = []
        for row, (own, shares) in enumerate(zip(coefficient, masses, strict=True)):
            axes, forward, backward, precision = bases.get(row, own)
            level = typical(own, shares)
            separable = _sum([basis.potential for basis in axes]) + level
            scale = np.sqrt(separable / (own + level) + level / (own + level)).astype(precision)
            for place, axis in enumerate(bases.axes):
                views = np.moveaxis(scale, place, 0), np.moveaxis(own, place, 0)
                _level_stiff_intervals(axis, *views, level)
            inverse = (1 / (_sum([basis.values for basis in axes]) + level)).astype(precision)
            self._rows.append((scale.ravel(), forward, inverse, backward))

    def solve(self, right: np.ndarray) -> np.ndarray:
        """Apply it to each row of `right`."""
        result = np.empty_like(right)
        for source, target, (scale, forward, inverse, backward) in zip(
            right, result, self._rows, strict=True
        ):
            kind = np.result_type(scale, np.complex64) if np.iscomplexobj(right) else scale.dtype
            array = _scaled(source, scale, np.empty(len(source), kind)).reshape(inverse.shape)
            for axis, matrix in enumerate(forward):
                array = matrix.along(array, axis)
            _scaled(array.reshape(-1), inverse.reshape(-1), array.reshape(-1))
            for axis, matrix in enumerate(backward):
                array = matrix.along(array, axis)
            _scaled(array.reshape(-1), scale, target)
        return result


def typical(coefficient: np.ndarray, shares: np.ndarray) -> float:
    """The harmonic mean of the coefficient over the cloud, which its soft edge pulls down."""
    return float(shares.sum() / (shares / coefficient).sum())


def _level_stiff_intervals(
    axis: Axis, scale: np.ndarray, coefficient: np.ndarray, level: float
) -> None:
    """Make `scale` constant across the stiff intervals of `axis`, which comes first in both."""
    for place in np.flatnonzero(axis.lengths**2 * level < _STIFF).tolist():
        dofs = axis.dofs(place)
        stiff = axis.lengths[place] ** 2 * coefficient[dofs].max(axis=0) < _STIFF
        scale[dofs] = np.where(stiff, scale[dofs[0]], scale[dofs])


def _sum(terms: list[np.ndarray]) -> np.ndarray:
    result = np.zeros(())
    for term in terms:
        result = np.add.outer(result, term)
    return result


def _scaled(array: np.ndarray, factors: np.ndarray, out: np.ndarray) -> np.ndarray:
    def multiply(part: slice) -> None:
        np.multiply(array[part], factors[part], out=out[part], casting="same_kind")

    in_pieces(multiply, len(array))
    return out
