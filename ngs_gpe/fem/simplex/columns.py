"""Integrals of the density along lines parallel to an axis, on simplices.

The lines share one rule, which is as fine as the mesh where the cloud is. An image with more
pixels than the mesh can tell apart is interpolated from fewer lines.
"""

from collections.abc import Callable, Sequence

import numpy as np
from scipy.interpolate import make_interp_spline

from ...parallel.threads import batches
from .measures import masses
from .numbering import Numbering

# By dimension: the fewest and the most lines along a side of an image. Between those there are so
# many for each dof along it, and more on a straight mesh, where points are quicker to locate.
_LINES, _PER_DOF, _STRAIGHT = {2: (400, 2000), 3: (60, 160)}, 2.4, 1.6
_GAUSS_POINTS = 4
# The elements that hold less than this share of the cloud together are left out.
_NEGLIGIBLE = 1e-13
_POINTS_AT_ONCE = 400_000


def column(
    space: Numbering,
    evaluate: Callable[[np.ndarray, np.ndarray], np.ndarray],
    u: np.ndarray,
    axis: int,
    across: Sequence[np.ndarray],
) -> np.ndarray:
    """See `HpSpace.column`."""
    dim, image = space.dim, np.zeros([len(x) for x in across])
    fewest, most = _LINES[dim]
    count = max(_PER_DOF * space.ndof ** (1 / dim), fewest)
    count = int(min(count * (1 if space.triangulation.curved.any() else _STRAIGHT), most))
    gradings = _gradings(space, u)
    breaks = _spread(*gradings.pop(axis), count // _GAUSS_POINTS + 2)
    t, w = np.polynomial.legendre.leggauss(_GAUSS_POINTS)
    halves = np.diff(breaks)[:, None] / 2
    along, weights = (breaks[:-1, None] + halves * (t + 1)).ravel(), (halves * w).ravel()

    seen = [(x >= own[0]) & (x <= own[-1]) for x, (own, _) in zip(across, gradings, strict=True)]
    pixels = [x[within] for x, within in zip(across, seen, strict=True)]
    if not all(map(len, pixels)):
        return image
    lines = [
        x if len(x) <= count else _spread(*grading, count, (x[0], x[-1]))
        for x, grading in zip(pixels, gradings, strict=True)
    ]
    parts = []
    for rows in batches(len(lines[0]), _POINTS_AT_ONCE / len(along) / len(lines[-1]) ** (dim - 2)):
        coordinates = list(np.meshgrid(lines[0][rows], *lines[1:], along, indexing="ij"))
        coordinates.insert(axis, coordinates.pop())
        values = evaluate(u, np.column_stack([x.ravel() for x in coordinates]))
        parts.append((np.abs(values) ** 2).sum(axis=0).reshape(coordinates[0].shape) @ weights)
    values = np.concatenate(parts)
    for place, (known, wanted) in enumerate(zip(lines, pixels, strict=True)):
        if known is not wanted:
            values = make_interp_spline(known, values, 5, axis=place)(wanted)
    image[np.ix_(*seen)] = np.maximum(values, 0)
    return image


def _gradings(space: Numbering, u: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
    """For each axis: places across the cloud, and how much detail lies below each."""
    grid, shares = space.triangulation, masses(space, space.modes(u))
    ranked = np.argsort(shares)
    kept = ranked[np.cumsum(shares[ranked]) >= _NEGLIGIBLE * shares.sum()]
    low, high = grid.extents[:, kept]
    # Faint elements count for less, though their detail still shows far below the peak.
    densities = shares[kept] / grid.volumes[kept]
    detail = space.orders[kept] ** space.dim * np.sqrt(densities / (densities.max() or 1) + 1e-8)
    gradings = []
    for lows, highs in zip(low.T, high.T, strict=True):
        places, steps = np.unique(np.concatenate([lows, highs]), return_inverse=True)
        rates = detail / (highs - lows)
        rates = np.cumsum(np.bincount(steps, np.concatenate([rates, -rates])))[:-1]
        rates = np.maximum(rates, 1e-12 * rates.max()) ** (1 / space.dim)
        gradings.append((places, np.concatenate([[0], np.cumsum(rates * np.diff(places))])))
    return gradings


def _spread(
    places: np.ndarray, detail: np.ndarray, count: int, ends: tuple[float, float] | None = None
) -> np.ndarray:
    """`count` points between the `ends`, with as much detail between each two."""
    first, last = np.interp(ends or places[[0, -1]], places, detail)
    return np.interp(np.linspace(first, last, count), detail, places)
