"""A function on a grid of pixels.

Calling the state inverts the map of a curved element for each point, to round-off. A picture can
do with a fine straight subdivision of those elements, which is many times quicker.
"""

from collections.abc import Sequence

import numpy as np

from ..fem.simplex import polynomials
from ..fem.simplex.lattice import reference_lattice
from ..fem.simplex.triangulation import Triangulation
from ..parallel.threads import CACHE_SIZE, batches
from ..state import State

_CURVED_CUTS = {2: 16, 3: 8}


def raster(state: State, axes: Sequence[np.ndarray]) -> np.ndarray:
    """The values on the product of the rising coordinates `axes`; NaN outside the domain."""
    grid, shape = state.space.triangulation, tuple(map(len, axes))
    values = np.full(np.prod(shape), np.nan, complex)
    modes = state.space.modes(state.coefficients)
    for chosen, cuts in ((grid.curved, _CURVED_CUTS[grid.dim]), (~grid.curved, 1)):
        if not chosen.any():
            continue
        pixels, elements, barycentric = _locate(grid, np.flatnonzero(chosen), cuts, axes)
        orders = state.orders[elements]
        for order in np.unique(orders):
            rows, size = np.flatnonzero(orders == order), polynomials.size(grid.dim, order)
            for batch in batches(len(rows), CACHE_SIZE / size):
                some = rows[batch]
                table = polynomials.orthonormal(order, barycentric[some])
                values[pixels[some]] = np.einsum("kn,kn->k", modes[elements[some], :size], table)
    return values.reshape(shape)


def _locate(
    grid: Triangulation, elements: np.ndarray, cuts: int, axes: Sequence[np.ndarray]
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The pixels that lie in the `elements`, with the element and coordinates of each."""
    dim, (counts, cells) = grid.dim, reference_lattice(grid.dim, cuts)
    nodes = np.moveaxis(grid.positions(elements, counts / cuts), 0, -1)
    corners = nodes[:, cells].reshape(-1, dim + 1, dim)
    slack = 1e-9 * grid.sizes.min()
    low, high = corners.min(axis=1) - slack, corners.max(axis=1) + slack
    first = np.array([np.searchsorted(axis, low[:, i]) for i, axis in enumerate(axes)])
    spans = np.array([np.searchsorted(axis, high[:, i]) for i, axis in enumerate(axes)]) - first

    # Pair each small simplex with the pixels in its bounding box.
    seen = np.flatnonzero(spans.all(axis=0))
    sizes = spans[:, seen].prod(axis=0)
    pieces, rest = np.repeat(seen, sizes), np.arange(sizes.sum())
    rest -= np.repeat(np.cumsum(sizes) - sizes, sizes)
    indices = []
    for start, span in zip(first[:, pieces], spans[:, pieces], strict=True):
        rest, step = np.divmod(rest, span)
        indices.append(start + step)
    points = np.column_stack([axis[index] for axis, index in zip(axes, indices, strict=True)])

    inverse = np.repeat(np.linalg.pinv(corners[seen, :dim] - corners[seen, dim:]), sizes, axis=0)
    local = np.einsum("ni,nia->na", points - corners[pieces, dim], inverse)
    local = np.column_stack([local, 1 - local.sum(axis=1)])
    inside = np.flatnonzero(local.min(axis=1) >= -1e-8)
    owners, places = np.divmod(pieces[inside], len(cells))
    barycentric = np.einsum("na,nab->nb", local[inside], counts[cells[places]] / cuts)
    pixels = np.ravel_multi_index(tuple(indices), tuple(map(len, axes)))
    return pixels[inside], elements[owners], barycentric
