"""NGSolve's mesh, space and function for a product of 1D hp spaces.

On a quadrilateral or hexahedron, each of NGSolve's shape functions is a product of 1D ones: the
two hat functions, and the bubbles (Pₙ − Pₙ₋₂) / (4 (2n − 1)) for n = 2, …, p. Their directions
follow the vertex numbers. Those rise along each axis here, so all cells are laid out alike.
"""

import itertools
import math
from collections.abc import Callable, Sequence
from functools import cache

import netgen.meshing
import ngsolve as ng
import numpy as np
from numpy.polynomial import legendre

from ...geometry.grids import CORNERS
from ...geometry.simplices import NETGEN_LOCK

# Where an element's vertices, edges, faces and interior lie, in the order of its dofs. For each
# axis, "0" is the lower end, "1" the upper end, and "-" the whole interval.
_ENTITIES = {
    1: "1 0 -",
    2: "00 10 11 01  -0 -1 0- 1-  --",
    3: "000 100 110 010 001 101 111 011  -00 -10 0-0 1-0 -01 -11 0-1 1-1 00- 10- 11- 01-  "
    "--0 --1 -0- 1-- -1- 0--  ---",
}
_UNKNOWN_LAYOUT = "this NGSolve lays out its H1 space in an unknown way"


def native_mesh(breaks: Sequence[np.ndarray], periodic: Sequence[bool]) -> ng.Mesh:
    """The grid with these lines on each axis. Vertices and elements are numbered in C order.

    The boundary is named "wall", but "periodic" at the ends of a periodic axis.
    """
    dim = len(breaks)
    if dim not in CORNERS or len(periodic) != dim:
        raise ValueError("a grid needs breaks, and whether it is periodic, for one to three axes")
    for lines in breaks:
        if len(lines) < 2 or not (np.isfinite(lines).all() and (np.diff(lines) > 0).all()):
            raise ValueError("an axis needs two or more breaks that are finite and rise")
    shape = [len(lines) for lines in breaks]
    vertices = np.arange(math.prod(shape), dtype=np.int32).reshape(shape)
    points = np.zeros((vertices.size, 3))
    points[:, :dim] = np.stack(np.meshgrid(*breaks, indexing="ij"), axis=-1).reshape(-1, dim)
    with NETGEN_LOCK:
        mesh = netgen.meshing.Mesh(dim=dim)
        mesh.AddPoints(points)
        region = mesh.AddRegion("default", dim=dim)
        # NGSolve's reference segment has its first vertex at 1.
        cells = _cells(vertices)[:, ::-1].copy() if dim == 1 else _cells(vertices)
        mesh.AddElements(dim=dim, index=region, data=cells, base=0)
        _add_boundary(mesh, vertices, ["periodic" if wraps else "wall" for wraps in periodic])
        return ng.Mesh(mesh)


def _cells(vertices: np.ndarray) -> np.ndarray:
    """(cells, corners): the vertex numbers of each cell of a grid of them."""
    ends = (slice(None, -1), slice(1, None))
    corners = [vertices[tuple(ends[end] for end in corner)] for corner in CORNERS[vertices.ndim]]
    return np.stack(corners, axis=-1).reshape(-1, len(corners))


def _add_boundary(mesh: netgen.meshing.Mesh, vertices: np.ndarray, names: list[str]) -> None:
    dim = vertices.ndim
    if dim == 1:
        mesh.SetBCName(0, names[0])
        for vertex in (1, len(vertices)):
            mesh.Add(netgen.meshing.Element0D(netgen.meshing.PointId(vertex), index=1))
        return
    regions = {name: mesh.AddRegion(name, dim=dim - 1) for name in dict.fromkeys(names)}
    for axis, end in itertools.product(range(dim), (0, 1)):
        facets = _cells(vertices.take(-end, axis))
        if (axis + end) % 2 == 0:  # The normal would point inwards.
            facets = facets[:, ::-1].copy()
        mesh.AddElements(dim=dim - 1, index=regions[names[axis]], data=facets, base=0)


def native_space(mesh: ng.Mesh, orders: Sequence[np.ndarray]) -> ng.FESpace:
    """An H1 space on a `native_mesh` that contains the product space with these `orders`.

    Each edge, face and cell has the largest order of the intervals that it spans.
    """
    table, dim = _cell_orders(mesh, orders), mesh.dim
    top = int(table.max())
    fes = ng.H1(mesh, order=top, complex=True, dirichlet="wall", autoupdate=False)
    if table.min() == top:
        return fes
    entities = np.array([list(entity) for entity in _ENTITIES[dim].split()[2**dim :]])
    wanted = (table[:, None] * (entities == "-")).max(axis=2)
    # An entity at a cell's upper end is left to the next cell, if there is one.
    shape = [len(along) for along in orders]
    last = np.subtract(shape, 1) == np.indices(shape).reshape(dim, -1).T
    pending = (wanted < top) & (last[:, None] | (entities != "1")).all(axis=2)
    for number in np.flatnonzero(pending.any(axis=1)).tolist():
        element = mesh[ng.ElementId(ng.VOL, number)]
        # In 2D, an order set on a FACE is ignored.
        nodes = [*(element.edges if dim > 1 else ()), *(element.faces if dim > 2 else ())]
        nodes.append(ng.NodeId(ng.ELEMENT, number))
        chosen = zip(nodes, wanted[number].tolist(), strict=True)
        for node, order in itertools.compress(chosen, pending[number].tolist()):
            fes.SetOrder(node, order)
    fes.UpdateDofTables()
    return fes


def _cell_orders(mesh: ng.Mesh, orders: Sequence[np.ndarray]) -> np.ndarray:
    """(cells, d): the order of each cell along each axis."""
    if len(orders) != mesh.dim or math.prod(map(len, orders)) != mesh.ne:
        raise ValueError("the orders do not fit the mesh: each interval of each axis needs one")
    table = np.stack(np.meshgrid(*orders, indexing="ij"), axis=-1).reshape(-1, mesh.dim)
    if table.min() < 1:
        raise ValueError(f"an order must be at least 1, not {table.min()}")
    return table


def native_function(
    fes: ng.FESpace, orders: Sequence[np.ndarray], modes: np.ndarray
) -> ng.GridFunction:
    """The continuous function with these `modes`, in the `native_space` of these `orders`.

    Along each axis, `modes` holds the coefficients of the Legendre polynomials P₀, …, Pₚ on one
    interval after another.
    """
    shape = tuple(int(np.sum(along)) + len(along) for along in orders)
    if modes.shape != shape:
        raise ValueError(f"these orders need modes of shape {shape}, not {modes.shape}")
    _check_layout(len(orders))
    return _converted(fes, [np.asarray(along, int) for along in orders], modes)


def _converted(fes: ng.FESpace, orders: list[np.ndarray], modes: np.ndarray) -> ng.GridFunction:
    table = _cell_orders(fes.mesh, orders)
    for axis, along in enumerate(orders):
        modes = np.moveaxis(_hierarchical(np.moveaxis(modes, axis, -1), along), -1, axis)
    lower_ends = np.ix_(*(np.cumsum(along) - along for along in orders))
    origins, flat = np.ravel_multi_index(lower_ends, modes.shape).ravel(), modes.ravel()
    u = ng.GridFunction(fes, name="u", autoupdate=False)
    vector = u.vec.FV().NumPy()
    kinds, kind_of, counts = np.unique(table, axis=0, return_inverse=True, return_counts=True)
    groups = np.split(np.argsort(kind_of.ravel()), np.cumsum(counts)[:-1])
    for kind, cells in zip(kinds.tolist(), groups, strict=True):
        places, signs = _layout(kind)
        lists = (fes.GetDofNrs(ng.ElementId(ng.VOL, number)) for number in cells.tolist())
        dofs = np.fromiter(itertools.chain.from_iterable(lists), int)
        if len(dofs) != len(cells) * len(signs):
            raise ValueError("the space was made for other orders")
        used = signs != 0
        offsets = np.ravel_multi_index(tuple(places[:, used]), modes.shape)
        values = flat[origins[cells, None] + offsets] * signs[used]
        vector[dofs.reshape(len(cells), -1)[:, used]] = values
    return u


def _hierarchical(modes: np.ndarray, orders: np.ndarray) -> np.ndarray:
    """From Legendre modes on the last axis to the coefficients of hat, bubbles, hat, bubbles, …"""
    result = np.empty((*modes.shape[:-1], orders.sum() + 1), np.result_type(modes, float))
    starts = np.cumsum(orders) - orders
    for order in np.unique(orders).tolist():
        intervals = np.flatnonzero(orders == order)
        places = starts[intervals, None] + np.arange(order + 1)
        own = modes[..., places + intervals[:, None]]
        result[..., places] = (own.reshape(-1, order + 1) @ _from_legendre(order)).reshape(
            own.shape
        )
    return result


@cache
def _from_legendre(order: int) -> np.ndarray:
    """Row n holds Pₙ in the lower hat, the bubbles and the upper hat."""
    # The derivative of the bubble of degree n is Pₙ₋₁ / 4.
    bubbles = 4 * legendre.legder(np.eye(order + 1))[1:].T
    return np.column_stack([(-1) ** np.arange(order + 1), bubbles, np.ones(order + 1)])


def _layout(orders: list[int]) -> tuple[np.ndarray, np.ndarray]:
    """For each dof of a cell: its 1D function on each axis, (d, dofs), and its sign.

    The 1D functions count from the lower hat to the upper one. The sign is 0 for a dof that the
    product space does not have.
    """
    all_places, all_signs = [], []
    for entity in _ENTITIES[len(orders)].split():
        spanned = [axis for axis, where in enumerate(entity) if where == "-"]
        top = max((orders[axis] for axis in spanned), default=2)
        bubbles = np.indices([top - 1] * len(spanned))
        bubbles = bubbles.reshape(len(spanned), (top - 1) ** len(spanned))
        signs = np.ones(bubbles.shape[1])
        if len(spanned) == 2:
            # A face's coordinates run towards its first vertex, and the later axis comes first.
            bubbles, signs = bubbles[::-1], (-1.0) ** bubbles.sum(axis=0)
        places = np.outer(
            np.multiply(orders, [end == "1" for end in entity]), np.ones_like(signs, int)
        )
        places[spanned] = bubbles + 1
        all_places.append(places)
        all_signs.append(signs * (places[spanned] < np.array(orders)[spanned, None]).all(axis=0))
    return np.hstack(all_places), np.concatenate(all_signs)


@cache
def _check_layout(dim: int) -> None:
    """Convert a polynomial with all its modes on one cell, and let NGSolve evaluate it."""
    degrees, random = (4, 6, 5)[:dim], np.random.default_rng(0)
    orders = [np.array([degree]) for degree in degrees]
    modes = random.standard_normal(np.add(degrees, 1))
    points = random.uniform(-1, 1, (dim, 5))
    mesh = native_mesh([np.array([-1.0, 1.0])] * dim, [False] * dim)
    try:
        u = _converted(native_space(mesh, orders), orders, modes)
    except ValueError as error:
        raise RuntimeError(_UNKNOWN_LAYOUT) from error
    evaluators: list[Callable] = [legendre.legval, legendre.legval2d, legendre.legval3d]
    if not np.allclose(u(mesh(*points)).ravel(), evaluators[dim - 1](*points, modes), 0, 1e-9):
        raise RuntimeError(_UNKNOWN_LAYOUT)
