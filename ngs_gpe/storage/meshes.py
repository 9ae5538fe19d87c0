"""A triangulation as arrays. Curved elements come back as a deformation of the straight mesh."""

import ngsolve as ng
import numpy as np

from ..fem.simplex import polynomials
from ..fem.simplex.basis import ENTITIES
from ..fem.simplex.cells import Cells
from ..fem.simplex.native import entity_orders, native_dofs, reordering
from ..fem.simplex.triangulation import CURVE_ORDERS, Triangulation
from ..geometry import simplices
from ..geometry.simplices import NETGEN_LOCK, Simplices
from .archive import Archive, require
from .entries import entry


def encode_mesh(grid: Triangulation) -> Archive:
    """The part of a file that holds `grid`."""
    curved = np.flatnonzero(grid.curved)
    header = {
        "dim": grid.dim,
        "curve_order": int(grid.curve_order) if curved.size else 1,
        "region_names": list(grid.simplices.names),
    }
    arrays = {
        "points": grid.points,
        "elements": grid.vertices,
        "regions": grid.simplices.regions,
        "curved": curved,
        "maps": grid.cells(curved).modes if curved.size else np.zeros((0, grid.dim, grid.dim + 1)),
    }
    return Archive(header, arrays)


def decode_mesh(archive: Archive) -> Triangulation:
    """The triangulation in `archive`. All is checked first, since Netgen trusts its input."""
    straight = _simplices(archive)
    dim, order = straight.points.shape[1], entry(archive.header, "curve_order", int)
    require(1 <= order <= CURVE_ORDERS[dim][1], "curve_order is out of range")
    curved = archive.array("curved", "i", None)
    require(_rising(curved, len(straight.cells)), "the curved elements are not listed in order")
    require(order > 1 or not curved.size, "curve_order is too low for curved elements")
    maps = Cells(archive.array("maps", "f", len(curved), dim, polynomials.size(dim, order)), order)
    with NETGEN_LOCK:
        mesh = simplices.to_ngsolve(straight)
        if not curved.size:
            return Triangulation(mesh, 1)
        # A deformation that lived on the mesh that it deforms would keep both alive for ever.
        twin = Triangulation(simplices.to_ngsolve(straight), 1)
        mesh.SetDeformation(_deformation(twin, curved, maps))
        return Triangulation(mesh, order, maps=(curved, maps))


def _simplices(archive: Archive) -> Simplices:
    dim, names = entry(archive.header, "dim", int), entry(archive.header, "region_names", list)
    require(dim in (1, 2, 3), "dim is not 1, 2 or 3")
    require(all(isinstance(name, str) for name in names), "a region's name is not text")
    names = [name.encode(errors="replace").decode() for name in names]
    points = archive.array("points", "f", None, dim)
    cells = archive.array("elements", "i", None, dim + 1)
    regions = archive.array("regions", "i", len(cells))
    require(len(cells) and _rising(cells, len(points)), "the elements' vertices are out of order")
    require(regions.min() >= 0 and regions.max() < len(names), "a region has no name")

    volumes = simplices.signed_volumes(points[cells])
    require((np.abs(volumes) > 1e-300).all(), "an element has no volume")
    try:
        across, far = simplices.neighbours(cells)
    except ValueError as error:
        raise ValueError(f"the file is damaged: {error}") from None
    sides = np.sign(volumes)[:, None] * (-1) ** np.arange(dim + 1)
    require(not ((across >= 0) & (sides == sides[across, far])).any(), "elements overlap")
    return Simplices(points, cells, regions, names)


def _rising(numbers: np.ndarray, count: int) -> bool:
    """Whether each row of `numbers` rises strictly, within range(count)."""
    return bool(((numbers >= 0) & (numbers < count)).all() and (np.diff(numbers) > 0).all())


def _deformation(grid: Triangulation, curved: np.ndarray, maps: Cells) -> ng.GridFunction:
    """The displacement that takes the straight elements `curved` of `grid` to `maps`."""
    dim, orders = grid.dim, np.ones(len(grid), int)
    orders[curved] = maps.order
    # An edge or face of a straight element is straight, so the minimum rule loses nothing.
    orders = entity_orders(grid, orders)
    fes = ng.H1(grid.mesh, order=1, dim=dim, autoupdate=False)
    ranks = {
        frozenset(grid.vertices[number, list(entity)].tolist()): order
        for number in curved.tolist()
        for entity, order in zip(ENTITIES[dim], orders[number].tolist(), strict=True)
    }
    for number in curved.tolist():
        element = grid.mesh[ng.ElementId(ng.VOL, number)]
        for node in (*element.edges, *(element.faces if dim == 3 else ())):
            fes.SetOrder(node, ranks[frozenset(v.nr for v in grid.mesh[node].vertices)])
        fes.SetOrder(ng.NodeId(ng.ELEMENT, number), maps.order)
    fes.UpdateDofTables()

    offsets = maps.modes.copy()
    offsets[..., : dim + 1] -= grid.cells(curved).modes
    native = np.zeros((fes.ndof + 1, dim))
    for elements, shapes, dofs in native_dofs(grid, fes, orders):
        if shapes.order == 1:
            continue
        local, inner = offsets @ shapes.from_modes, slice(shapes.skeleton, None)
        for row, places in zip(local, grid.places[elements], strict=True) if dim == 3 else ():
            row[:, inner] = row[:, inner] @ reordering(shapes, tuple(places))
        native[dofs] = local.swapaxes(1, 2)
        native[: len(grid.points)] = native[-1] = 0  # Vertices and straight facets stay in place.
        misfit = np.abs((native[dofs].swapaxes(1, 2) - local) @ shapes.modes).max()
        require(misfit <= 1e-8 * np.abs(grid.points).max(), "the curved elements leave gaps")
    function = ng.GridFunction(fes, name="deformation", autoupdate=False)
    function.vec.FV().NumPy()[:] = native[:-1].ravel()
    return function
