"""Find the elements that hold given points."""

import functools
import itertools
from collections.abc import Iterator, Sequence

import numpy as np
from scipy.spatial import KDTree

from ...parallel.threads import batches
from . import polynomials, series
from .basis import basis
from .cells import adjugates
from .lattice import reference_lattice
from .triangulation import Triangulation

_SLACK = 1e-10
_CURVED_CUTS = {2: 16, 3: 8}
# With this many points to an element, it pays to go through the elements one by one. The points
# are then sorted into bins of the second number.
_CROWDED, _BIN = 15, 3
# Newton's method on a curved element: its turns, its longest step in barycentric terms, and the
# share of a step below which the iterate counts as held at the element's rim.
_MOST_TURNS, _LONGEST_STEP, _HELD = 24, 0.25, 0.05
# It starts at the centre of an element whose bulge is the inverse of this, or more.
_INWARDS = 2


def locate(triangulation: Triangulation, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The element (-1 outside the domain) and barycentric coordinates of `points` (n, d)."""
    dim = triangulation.dim
    found, barycentric = np.full(len(points), -1), np.zeros((len(points), dim + 1))
    near = np.flatnonzero((np.abs(points) < 1e100).all(axis=1))
    if not near.size:
        return found, barycentric
    corners = triangulation.points[triangulation.vertices]
    inverse = np.linalg.inv(corners[:, :dim] - corners[:, dim:])
    bulges = _bulges(triangulation, inverse)
    if dim > 1 and len(near) > _CROWDED * len(triangulation):
        elements, candidates = _close_pairs(triangulation, points[near], inverse, bulges)
    else:
        elements, candidates = _pairs(triangulation, points[near])
    candidates = near[candidates]
    local = np.einsum("ni,nia->na", points[candidates] - corners[elements, dim], inverse[elements])
    local = np.column_stack([local, 1 - local.sum(axis=1)])
    depth, curved = _least(local), triangulation.curved[elements]
    if curved.any():
        placed = np.zeros(len(points), bool)
        placed[candidates[~curved & (depth >= -_SLACK)]] = True
        possible = curved & (depth > -bulges[elements])
        # The map is singular along an edge between two facets of a smooth wall, and traps Newton's
        # method there. So that starts the further inside, the more an element is bent.
        inwards = np.minimum(_INWARDS * bulges[elements, None], 1)
        guesses, local[curved] = (1 - inwards) * np.maximum(local, 0) + inwards / (dim + 1), -1
        # The deepest candidate is nearly always the right one, so it goes first.
        waiting = np.flatnonzero(possible & ~placed[candidates])
        waiting = waiting[np.argsort(candidates[waiting] + 1 / (2 + np.exp(depth[waiting])))]
        while waiting.size:
            first = np.diff(candidates[waiting], prepend=-1) > 0
            open_ = np.sort(waiting[first])
            for batch in batches(len(open_), 50_000):
                some = open_[batch]
                local[some] = _invert_maps(
                    triangulation, elements[some], points[candidates[some]], guesses[some]
                )
            placed[candidates[open_]] = _least(local[open_]) >= -_SLACK
            waiting = waiting[~first & ~placed[candidates[waiting]]]

    depth = _least(local)
    inside = np.flatnonzero(depth >= -_SLACK)
    inside = inside[np.argsort(depth[inside], kind="stable")]  # The deepest is written last.
    found[candidates[inside]], barycentric[candidates[inside]] = elements[inside], local[inside]
    return found, barycentric


def _least(local: np.ndarray) -> np.ndarray:
    """The least of each short row, many times quicker than `min(axis=1)`."""
    return functools.reduce(np.minimum, local.T)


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


def _close_pairs(
    grid: Triangulation, points: np.ndarray, inverse: np.ndarray, bulges: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each element, paired with each point that lies in it or within its bulge."""
    dim, count = grid.dim, max(round((len(points) / _BIN) ** (1 / grid.dim)), 1)
    edges = np.quantile(points[:: 1 + len(points) // 20_000], np.arange(1, count) / count, axis=0).T
    keys = np.ravel_multi_index(tuple(map(np.searchsorted, edges, points.T)), (count,) * dim)
    ranked = np.argsort(keys, kind="stable")
    starts = np.concatenate([[0], np.cumsum(np.bincount(keys, minlength=count**dim))])
    rows = np.arange(0, count**dim, count).reshape((count,) * (dim - 1))
    sorted_points, slack = points[ranked], 1e-9 * grid.sizes[:, None]
    low, high = grid.extents[0] - slack, grid.extents[1] + slack
    first, last = (np.array([*map(np.searchsorted, edges, end.T)]).T for end in (low, high))
    maps = np.concatenate([inverse, -inverse.sum(axis=2, keepdims=True)], axis=2).swapaxes(1, 2)
    origins, found = grid.points[grid.vertices[:, dim]], [np.zeros(0, int)] * len(grid)
    met = ((low <= points.max(axis=0)) & (high >= points.min(axis=0))).all(axis=1)
    for element in np.flatnonzero(met).tolist():
        lows, highs = first[element], last[element] + 1
        own = rows[tuple(map(slice, lows[:-1], highs[:-1]))].ravel()
        begins, ends = starts[own + lows[-1]], starts[own + highs[-1]]
        totals = np.cumsum(ends - begins)
        members = np.repeat(ends - totals, ends - begins) + np.arange(totals[-1])
        local = maps[element] @ (sorted_points.take(members, axis=0) - origins[element]).T
        local[dim] += 1
        found[element] = members[local.min(axis=0) >= -bulges[element] - 2 * _SLACK]
    elements = np.repeat(np.arange(len(grid)), [len(members) for members in found])
    return elements, ranked[np.concatenate(found)]


def _bulges(triangulation: Triangulation, inverse: np.ndarray) -> np.ndarray:
    """(elements,): how far, in barycentric terms, each reaches out of its straight simplex."""
    dim, curved = triangulation.dim, np.flatnonzero(triangulation.curved)
    bulges = np.zeros(len(triangulation))
    if not curved.size:
        return bulges
    last = triangulation.points[triangulation.vertices[curved, dim]]
    offsets = triangulation.cells(curved).coordinates(8).transpose(1, 2, 0) - last[:, None]
    moved = offsets @ inverse[curved] - polynomials.gauss(dim, 8).points[:, :dim]
    bulges[curved] = np.maximum(-moved.min(axis=(1, 2)), moved.sum(axis=2).max(axis=1))
    return 1.5 * bulges + 1e-3 * triangulation.curved


def _invert_maps(
    triangulation: Triangulation, elements: np.ndarray, points: np.ndarray, local: np.ndarray
) -> np.ndarray:
    """Invert the maps of curved elements by Newton's method; -1 where that fails."""
    distinct, which = np.unique(elements, return_inverse=True)
    cells, dim = triangulation.cells(distinct), triangulation.dim
    shapes = basis(dim, cells.order)
    slopes = cells.modes[:, None] @ (shapes.from_modes @ shapes.gradient)
    maps = np.concatenate([cells.modes[:, None], slopes], axis=1)  # (k, 1 + d, d, size)
    maps = maps.reshape(len(maps), -1, shapes.size)
    active, result = np.arange(len(local)), np.full_like(local, -1.0)
    local, points = _clamped(local.T), points.T
    for turn in range(_MOST_TURNS):
        order = min(cells.order, 3) if turn < 2 else cells.order  # Low orders are cheap.
        mapped = series.evaluate(maps, order, which[active], local.T)
        mapped = np.ascontiguousarray(mapped.T).reshape(dim + 1, dim, -1)
        adjugate, determinant = adjugates(mapped[1:].swapaxes(0, 1))
        step = (adjugate * (points[:, active] - mapped[0])).sum(axis=1)
        step /= np.where(determinant == 0, 1e-300, determinant)
        step = np.vstack([step, -step.sum(axis=0)])
        length = np.abs(step).max(axis=0)
        reached = local + step * (_LONGEST_STEP / np.maximum(length, _LONGEST_STEP))
        before, local = local, _clamped(reached)
        if turn >= 2:
            done = length < 1e-7
            result[active[done]] = reached.T[done]
            # A point outside pulls at an iterate that the clamp holds in place.
            going = ~done & (np.abs(local - before).max(axis=0) > _HELD * np.minimum(length, 1))
            active, local = active[going], local[:, going]
        if not active.size:
            break
    return result


def _clamped(local: np.ndarray) -> np.ndarray:
    """Points (d + 1, n), kept near the simplex: a polynomial of high order runs wild outside."""
    local = np.maximum(np.ascontiguousarray(local), -0.02)
    return local / local.sum(axis=0)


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
