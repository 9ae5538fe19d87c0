"""What is measured on a function, given by its rows `u` (k, ndof)."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from .. import checks
from ..fem.space import HpSpace
from ..records import EnergyParts

# Below this share of the function's largest coefficient, a value is round-off and has no phase.
_ZERO = 1e-13
_PIXELS, _MOST_PIXELS = 256, 2**26
# The layer beside the wall is thinner than the scale on which a tail falls: it takes this share
# of the healing length.
_LAYER = 0.1


class ColumnDensity(NamedTuple):
    """The density, integrated along one axis.

    Attributes:
        values: `values[i, j]` belongs to `axes[0][i]` and `axes[1][j]`. A 2D state has one index.
        axes: The evenly spaced values of the coordinates that are left, in the order x, y, z.
    """

    values: np.ndarray
    axes: tuple[np.ndarray, ...]

    def __repr__(self) -> str:
        spans = " x ".join(f"({x[0]:g}, {x[-1]:g})" for x in self.axes)
        return f"<ColumnDensity: {self.values.shape} on {spans}, at most {self.values.max():.6g}>"


def velocity(space: HpSpace, u: np.ndarray, points: np.ndarray) -> np.ndarray:
    """(k, n, d): ∇ arg u, which is Im(∇u / u); 0 where u is."""
    if not np.iscomplexobj(u):
        return np.zeros((len(u), *points.shape))
    values = space.evaluate(u, points)
    empty = np.abs(values) <= _ZERO * np.abs(u).max(axis=1, keepdims=True)
    ratios = space.gradient(u, points) / np.where(empty, 1, values)[..., None]
    return np.where(empty[..., None], 0, ratios.imag)


def centre_and_widths(space: HpSpace, u: np.ndarray) -> np.ndarray:
    """(2, d): the mean and the standard deviation of each coordinate, under the total density."""
    masses, centres, squares = [], [], []
    # Each part has its own centre, so that a cloud far from the origin loses no digits.
    for points, weights, values in space.quadrature(u):
        shares = weights * (np.abs(values) ** 2).sum(axis=0)
        if mass := shares.sum():
            masses.append(mass)
            centres.append(points @ shares / mass)
            squares.append((points - centres[-1][:, None]) ** 2 @ shares / mass)
    if not masses:
        return np.full((2, space.dim), np.nan)
    centre = np.average(centres, axis=0, weights=masses)
    variance = np.average(squares + (np.array(centres) - centre) ** 2, axis=0, weights=masses)
    return np.array([centre, np.sqrt(variance)])


def column_density(
    space: HpSpace, u: np.ndarray, axis: Any, shape: Any, bounds: Any
) -> ColumnDensity:
    """See `State.column_density`."""
    place = line_of_sight(axis, space.dim)
    ranges = np.delete(space.bounds, place, axis=0)
    if bounds is not None:
        ranges = _ranges(bounds, len(ranges))
    counts = _counts(_PIXELS if shape is None else shape, len(ranges))
    axes = tuple(np.linspace(a, b, count) for (a, b), count in zip(ranges, counts, strict=True))
    return ColumnDensity(space.column(u, place, axes), axes)


def line_of_sight(axis: Any, dim: int) -> int:
    """The number of the `axis` that a user wants to integrate along."""
    if dim == 1:
        raise ValueError("a column density needs a 2D or 3D state; in 1D, use density")
    if dim == 2 and isinstance(axis, str) and axis == "z":
        raise ValueError(
            'a 2D state has no z axis: its density is the image along z, and axis="x" or "y" '
            "gives a line density"
        )
    return "xyz".index(checks.one_of("axis", axis, tuple("xyz"[:dim])))


def wall_energy(space: HpSpace, u: np.ndarray, parts: EnergyParts) -> float:
    """Roughly the energy that the cloud would gain if the wall gave way.

    It is the least kinetic energy with which u can fall to 0 across a thin layer. The error of u
    adds less to that than it adds to the energy.
    """
    stiffness = parts.kinetic + abs(parts.interaction) + sum(map(abs, parts[4:]))
    return space.wall_energy(u, _LAYER / math.sqrt(stiffness)) if stiffness > 0 else 0.0


def _counts(shape: Any, dim: int) -> list[int]:
    counts = list(shape) if isinstance(shape, Sequence) or np.ndim(shape) else [shape] * dim
    if len(counts) != dim:
        raise ValueError(f"shape must be one number, or one for each of the {dim} axes left")
    counts = [checks.whole("shape", count, 1) for count in counts]
    if math.prod(counts) > _MOST_PIXELS:
        raise ValueError(f"an image of shape {tuple(counts)} has more than {_MOST_PIXELS:,} points")
    return counts


def _ranges(bounds: Any, dim: int) -> np.ndarray:
    try:
        ranges = np.array(bounds, float, ndmin=2)
    except (TypeError, ValueError):
        ranges = np.zeros(0)
    if ranges.shape != (dim, 2) or not np.isfinite(ranges).all() or (np.diff(ranges) <= 0).any():
        raise ValueError(
            f"bounds must be a range (low, high) for each of the {dim} axes left, not {bounds!r}"
        )
    return ranges
