"""Find the elements that hold given points."""

import itertools
from collections.abc import Iterator, Sequence

import numpy as np
from scipy.spatial import KDTree

from ...parallel.threads import batches
from . import polynomials
from .basis import basis
from .lattice import reference_lattice
from .triangulation import Triangulation

_SLACK = 1e-10
_CURVED_CUTS = {2: 16, 3: 8}


def locate(triangulation: Triangulation, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The element (-1 outside the domain) and barycentric coordinates of `points` (n, d)."""
    dim = triangulation.dim
    found, barycentric = np.full(len(points), -1), np.zeros((len(points), dim + 1))
    near = np.flatnonzero((np.abs(points) < 1e100).all(axis=1))
    if not near.size:
        return found, barycentric
    elements, candidates = _pairs(triangulation, points[near])
    candidates = near[candidates]

    corners = triangulation.points[triangulation.vertices]
    inverse = np.linalg.inv(corners[:, :dim] - corners[:, dim:])
    local = np.einsum("ni,nia->na", points[candidates] - corners[elements, dim], inverse[elements])
    local = np.column_stack([local, 1 - local.sum(axis=1)])
    depth, curved = local.min(axis=1), triangulation.curved[elements]
    if curved.any():
        placed = np.zeros(len(points), bool)
        placed[candidates[~curved & (depth >= -_SLACK)]] = True
        possible = curved & (depth > -_bulges(triangulation, inverse)[elements])
        guesses, local[curved] = local.copy(), -1
        # The deepest candidate is nearly always the right one, so it goes first.
        while (open_ := np.flatnonzero(possible & ~placed[candidates])).size:
            open_ = open_[np.lexsort((-depth[open_], candidates[open_]))]
            open_ = open_[np.diff(candidates[open_], prepend=-1) > 0]
            for batch in batches(len(open_), 2048):
                some = open_[batch]
                local[some] = _invert_maps(
                    triangulation, elements[some], points[candidates[some]], guesses[some]
                )
            possible[open_], placed[candidates[open_]] = False, local[open_].min(axis=1) >= -_SLACK

    depth = local.min(axis=1)
    inside = np.flatnonzero(depth >= -_SLACK)
    inside = inside[np.argsort(depth[inside], kind="stable")]  # The deepest is written last.
    found[candidates[inside]], barycentric[candidates[inside]] = elements[inside], local[inside]
    return found, barycentric


def _pairs(triangulation: Triangulation, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each element, paired with each point in a cube around it."""
    corners = triangulation.points[triangulation.vertices]
    low, high = corners.min(axis=1), corners.max(axis=1)
    unit = np.median(high - low, axis=0)  # so that long thin elements get tight cubes
    reach = ((high - low) / unit).max(axis=1) * np.where(triangulation.curved, 0.8, 0.5 + 1e-9)
    lists = KDTree(points / unit).query_ball_point(
        (low + high) / 2 / unit, reach, p=np.inf, return_sorted=False
    )
    elements = np.repeat(np.arange(len(lists)), [len(entry) for entry in lists])
    return elements, np.fromiter(itertools.chain.from_iterable(lists), int, len(elements))


def _bulges(triangulation: Triangulation, inverse: np.ndarray) -> np.ndarray:
    """(elements,): how far, in barycentric terms, each reaches out of its straight simplex."""
    dim, curved = triangulation.dim, np.flatnonzero(triangulation.curved)
    last = triangulation.points[triangulation.vertices[curved, dim]]
    offsets = triangulation.cells(curved).coordinates(8).transpose(1, 2, 0) - last[:, None]
    moved = offsets @ inverse[curved] - polynomials.gauss(dim, 8).points[:, :dim]
    bulges = np.zeros(len(triangulation))
    bulges[curved] = np.maximum(-moved.min(axis=(1, 2)), moved.sum(axis=2).max(axis=1))
    return 1.5 * bulges + 1e-3


def _invert_maps(
    triangulation: Triangulation, elements: np.ndarray, points: np.ndarray, local: np.ndarray
) -> np.ndarray:
    """Invert the maps of curved elements by Newton's method; -1 where that fails."""
    distinct, which = np.unique(elements, return_inverse=True)
    cells, dim = triangulation.cells(distinct), triangulation.dim
    shapes = basis(dim, cells.order)
    slopes = cells.modes[:, None] @ (shapes.from_modes @ shapes.gradient)
    maps = np.concatenate([cells.modes[:, None], slopes], axis=1)  # (k, 1 + d, d, size)
    active, result = np.arange(len(local)), np.full_like(local, -1.0)
    for turn in range(16):
        # A polynomial of high order runs wild outside its simplex, and low orders are cheap.
        local = np.maximum(local, -0.02)
        local /= local.sum(axis=1, keepdims=True)
        values = polynomials.orthonormal(min(cells.order, 3) if turn < 2 else cells.order, local)
        mapped = np.einsum("kain,kn->kia", maps[which[active], ..., : values.shape[1]], values)
        step = np.linalg.solve(mapped[..., 1:], points[active, :, None] - mapped[..., :1])[..., 0]
        local = local + np.column_stack([step, -step.sum(axis=1)])
        if turn >= 2:
            done = np.abs(step).max(axis=1) < 1e-8
            result[active[done]] = local[done]
            going = ~done & ((local.min(axis=1) > -0.02) | (turn < 4))
            active, local = active[going], local[going]
        if not active.size:
            break
    return result


def locate_grid(
    grid: Triangulation, axes: Sequence[np.ndarray]
) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """The points of the product of `axes` that lie in the domain: places, elements, coordinates.

    A curved element stands as a fine straight subdivision, which is many times quicker than
    inverting its map, and good enough for a picture.
    """
    if grid.curved.any():
        yield _locate_in(grid, np.flatnonzero(grid.curved), _CURVED_CUTS[grid.dim], axes)
    if not grid.curved.all():
        yield _locate_in(grid, np.flatnonzero(~grid.curved), 1, axes)


def _locate_in(
    grid: Triangulation, elements: np.ndarray, cuts: int, axes: Sequence[np.ndarray]
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The grid points that lie in the `elements`, with the element and coordinates of each."""
    dim, (counts, cells) = grid.dim, reference_lattice(grid.dim, cuts)
    nodes = np.moveaxis(grid.positions(elements, counts / cuts), 0, -1)
    corners = nodes[:, cells].reshape(-1, dim + 1, dim)
    slack = 1e-9 * grid.sizes.min()
    low, high = corners.min(axis=1) - slack, corners.max(axis=1) + slack
    first = np.array([np.searchsorted(axis, low[:, i]) for i, axis in enumerate(axes)])
    spans = np.array([np.searchsorted(axis, high[:, i]) for i, axis in enumerate(axes)]) - first

    # Pair each small simplex with the grid points in its bounding box.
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
    owners, kinds = np.divmod(pieces[inside], len(cells))
    barycentric = np.einsum("na,nab->nb", local[inside], counts[cells[kinds]] / cuts)
    places = np.ravel_multi_index(tuple(indices), tuple(map(len, axes)))
    return places[inside], elements[owners], barycentric
