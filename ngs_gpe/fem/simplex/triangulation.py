"""An NGSolve mesh that is never changed, with its topology and geometry as arrays."""

from numbers import Complex
from typing import Any

import ngsolve as ng
import numpy as np

from ...geometry import fields, simplices
from ...geometry.fields import Field
from ...geometry.simplices import NETGEN_LOCK, Simplices
from ...lazy import cached_property
from ...parallel.threads import heed_watch
from . import polynomials
from .basis import ENTITIES
from .cells import Cells

# The order of the geometry on curved walls: where it starts, and its limit.
CURVE_ORDERS = {1: (1, 1), 2: (10, 18), 3: (8, 12)}
# A curved element is sampled at so many cuts, and reaches beyond them by less than this share.
_SAMPLED_CUTS, _MARGIN = 8, 0.02
# A singular point is moved by the first share of its element. In a curved one it is moved by the
# second, which is more than such an element may bulge out of the true domain.
_ASIDE, _BULGE = 1e-7, {1: 0.0, 2: 1e-6, 3: 1e-3}


class Triangulation:
    """A mesh of simplices. Barycentric coordinates refer to the vertices in rising order.

    Args:
        mesh: An NGSolve mesh, which this object takes over.
        curve_order: The order to which curved walls are resolved; 1 leaves the mesh as it is.
        lineage: The marks of each refinement that led here from the starting mesh.
        maps: The curved elements and their maps, for a mesh that has them as its deformation.

    Attributes:
        points: (vertices, d) coordinates.
        vertices: (elements, d + 1) vertex numbers, rising.
        places: (elements, d + 1) where NGSolve's element lists each of those vertices.
        neighbours: (elements, d + 1) the element opposite each vertex, or -1 for none.
        far_vertices: (elements, d + 1) which vertex of that neighbour is not shared.
        curved: (elements,) whether the element is curved.
    """

    def __init__(
        self,
        mesh: ng.Mesh,
        curve_order: int | None = None,
        lineage: tuple[np.ndarray, ...] = (),
        maps: tuple[np.ndarray, Cells] | None = None,
    ) -> None:
        self.mesh, self.dim, self.lineage = mesh, mesh.dim, lineage
        self.simplices = simplices.from_ngsolve(mesh)
        self.points = self.simplices.points
        self.places = np.argsort(self.simplices.cells, axis=1)
        self.vertices = np.sort(self.simplices.cells, axis=1)
        self.neighbours, self.far_vertices = simplices.neighbours(self.vertices)
        self._straight = Cells.straight(self.points[self.vertices])

        self.curve_order = CURVE_ORDERS[self.dim][0] if curve_order is None else curve_order
        self.curved = np.zeros(len(self), bool)
        if maps is not None:
            self.curved[maps[0]], self._maps = True, maps[1]
        elif self.curve_order > 1:
            self._curve()

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _maps=state.get("_maps", state.get("_bent")))  # its released name
        vars(self).pop("_template", None)  # It holds the address of the mesh that was pickled.

    def __len__(self) -> int:
        return len(self.vertices)

    @cached_property
    def walls(self) -> np.ndarray:
        """(elements, d + 1) whether the facet opposite each vertex is wall, where u vanishes."""
        return self.neighbours < 0

    @cached_property
    def sizes(self) -> np.ndarray:
        """(elements,) the largest extent along an axis."""
        return np.ptp(self.points[self.vertices], axis=1).max(axis=1)

    @cached_property
    def extents(self) -> np.ndarray:
        """(2, elements, d) the low and the high corner of a box around each element."""
        corners = self.points[self.vertices]
        boxes = np.array([corners.min(axis=1), corners.max(axis=1)])
        if (curved := np.flatnonzero(self.curved)).size:
            free = polynomials.multi_indices(self.dim, _SAMPLED_CUTS) / _SAMPLED_CUTS
            table = polynomials.orthonormal(
                self._maps.order, np.column_stack([free, 1 - free.sum(axis=1)])
            )
            nodes = self._maps.modes @ table.T
            margin = _MARGIN * self.sizes[curved, None]
            boxes[:, curved] = nodes.min(axis=2) - margin, nodes.max(axis=2) + margin
        return boxes

    @cached_property
    def width(self) -> float:
        """The largest extent of the mesh along an axis."""
        return float(np.ptp(self.points, axis=0).max())

    @cached_property
    def barycentric_gradients(self) -> np.ndarray:
        """(elements, d + 1, d): each is normal to a facet, and as long as 1 / height over it."""
        corners = self.points[self.vertices]
        inverses = np.linalg.inv(corners[:, 1:] - corners[:, :1]).swapaxes(1, 2)
        return np.concatenate([-inverses.sum(axis=1, keepdims=True), inverses], axis=1)

    @cached_property
    def centres(self) -> np.ndarray:
        """(elements, d)"""
        return self.points[self.vertices].mean(axis=1)

    @cached_property
    def entities(self) -> np.ndarray:
        """(elements, entities): one number for each vertex, edge, face and element of the mesh."""
        columns, count = [self.vertices], len(self.points)
        for size in range(2, self.dim + 1):
            members = self.vertices[:, [e for e in ENTITIES[self.dim] if len(e) == size]]
            numbers = members[..., 0]
            for further in range(1, size):
                keys = numbers * len(self.points) + members[..., further]
                numbers = np.unique(keys, return_inverse=True)[1].reshape(keys.shape)
            columns.append(count + numbers)
            count += numbers.max() + 1
        return np.column_stack([*columns, count + np.arange(len(self))])

    @cached_property
    def wall_vertices(self) -> np.ndarray:
        """(vertices,) whether each lies on the wall."""
        on_wall = np.zeros(len(self.points), bool)
        on_wall[self.vertices[self.walls @ ~np.eye(self.dim + 1, dtype=bool)]] = True
        return on_wall

    @cached_property
    def openings(self) -> np.ndarray:
        """(vertices,) the share of the space around each that is domain: ½ at a flat wall."""
        shares, corners = np.zeros(len(self.points)), self.points[self.vertices]
        for corner in range(self.dim + 1) if self.dim > 1 else ():
            edges = np.delete(corners, corner, axis=1) - corners[:, corner, None]
            edges /= np.linalg.norm(edges, axis=2, keepdims=True)
            cosines = np.triu(edges @ edges.swapaxes(1, 2), 1).sum(axis=(1, 2))
            # The angle in 2D, and half the solid angle in 3D (Van Oosterom and Strackee).
            angles = np.arctan2(np.abs(np.linalg.det(edges)), cosines + self.dim - 2)
            np.add.at(shares, self.vertices[:, corner], angles / (2 * np.pi))
        return shares

    @property
    def reentrant_vertices(self) -> np.ndarray:
        """(vertices,) whether each lies at a corner or edge that juts into the domain."""
        return self.wall_vertices & (self.openings > 0.6)

    @property
    def volumes(self) -> np.ndarray:
        """(elements,) the volumes of the straight simplices."""
        return self._straight.volumes

    def cells(self, elements: np.ndarray) -> Cells:
        """The geometry of `elements`, which must be all straight or all curved."""
        if not self.curved[elements[0]]:
            return self._straight[elements]
        return self._maps[np.searchsorted(np.flatnonzero(self.curved), elements)]

    def positions(self, elements: np.ndarray, barycentric: np.ndarray) -> np.ndarray:
        """(d, k, n): the coordinates of the points `barycentric`, (k, n, d + 1) or (n, d + 1)."""
        corners = self.points[self.vertices[elements]].swapaxes(1, 2)
        coordinates = (corners @ barycentric.swapaxes(-1, -2)).swapaxes(0, 1)
        if (curved := self.curved[elements]).any():
            points = barycentric[curved] if barycentric.ndim == 3 else barycentric
            coordinates[:, curved] = self._mapped(elements[curved], points)
        return coordinates

    def sample(
        self, name: str, field: Field, elements: np.ndarray, barycentric: np.ndarray
    ) -> np.ndarray:
        """(k, n): a user's field at points given as for `positions`.

        A singular point, such as the centre of 1/r, gives the value just beside it.
        """
        heed_watch()
        values = self._evaluate(name, field, elements, barycentric)
        if not np.isfinite(values).all():
            rows, columns = np.nonzero(~np.isfinite(values))
            points = np.broadcast_to(barycentric, (*values.shape, self.dim + 1))[rows, columns]
            aside = np.sqrt(np.arange(2, self.dim + 3))
            step = np.where(self.curved[elements[rows]], _BULGE[self.dim], _ASIDE)[:, None]
            points = (points + step * (aside / aside.sum() - points))[:, None]
            values[rows, columns] = self._evaluate(name, field, elements[rows], points)[:, 0]
            where = self.positions(elements[rows], points)[..., 0]
            fields.require_finite(name, values[rows, columns], where, field)
        return fields.walled(name, values, self.width)

    def with_curve_order(self, order: int) -> "Triangulation":
        """The same elements, with the walls resolved to another order."""
        return Triangulation(self._copy(), order, self.lineage)

    def refined(self, marked: np.ndarray) -> tuple["Triangulation", np.ndarray, np.ndarray]:
        """Bisect the `marked` elements, and others as needed to stay conforming.

        Returns the new triangulation, the parent of each of its elements, and their corners
        (elements, d + 1, d + 1) in the barycentric coordinates of the parent.
        """
        heed_watch()
        mesh, parents, ends = self._halve(marked) if self.dim == 1 else self._bisect(marked)
        fine = Triangulation(mesh, self.curve_order, (*self.lineage, marked.copy()))

        def barycentric(vertices: np.ndarray, within: np.ndarray) -> np.ndarray:
            result = (within == vertices[:, None]).astype(float)
            if (new := vertices >= len(self.points)).any():
                left, right = ends[vertices[new] - len(self.points)].T
                result[new] = (barycentric(left, within[new]) + barycentric(right, within[new])) / 2
            return result

        within = np.repeat(self.vertices[parents], self.dim + 1, axis=0)
        corners = barycentric(fine.vertices.ravel(), within)
        return fine, parents, corners.reshape(len(fine), self.dim + 1, self.dim + 1)

    def _bisect(self, marked: np.ndarray) -> tuple[ng.Mesh, np.ndarray, np.ndarray]:
        # Refining in place corrupts the heap while a variable-order function lives on the mesh.
        mesh = self._copy()
        mesh.SetRefinementFlags(marked.tolist())
        with NETGEN_LOCK:
            mesh.Refine(onlyonce=True)
        parents = list(range(len(self)))
        for element in range(len(self), mesh.ne):
            parents.append(parents[mesh.GetParentElement(ng.ElementId(ng.VOL, element)).nr])
        ends = [mesh.GetParentVertices(vertex) for vertex in range(len(self.points), mesh.nv)]
        return mesh, np.array(parents), np.array(ends)

    def _halve(self, marked: np.ndarray) -> tuple[ng.Mesh, np.ndarray, np.ndarray]:
        # Netgen cannot refine a 1D mesh.
        ends, cells = self.vertices[marked], self.vertices.copy()
        cells[marked, 1] = middles = len(self.points) + np.arange(len(ends))
        parents = np.concatenate([np.arange(len(self)), np.flatnonzero(marked)])
        fine = Simplices(
            np.vstack([self.points, self.points[ends].mean(axis=1)]),
            np.vstack([cells, np.column_stack([middles, ends[:, 1]])]),
            self.simplices.regions[parents],
            self.simplices.names,
        )
        return simplices.to_ngsolve(fine), parents, ends

    def _copy(self) -> ng.Mesh:
        if self.mesh.deformation is not None:
            raise ValueError(
                "a curved mesh from a file has no geometry to follow, so it cannot be refined; "
                "pass its state to ground_state as initial"
            )
        with NETGEN_LOCK:
            return ng.Mesh(self.mesh.ngmesh.Copy())

    def _curve(self) -> None:
        """Find the curved elements and their maps. A polygon's `curve_order` becomes 1."""
        with NETGEN_LOCK:
            self.mesh.Curve(self.curve_order)
        every = np.arange(len(self))
        offsets = self._mapped(every, polynomials.gauss(self.dim, 2).points)
        offsets -= self._straight.coordinates(2)
        self.curved = np.abs(offsets).max(axis=(0, 2)) > 2e-14 * np.abs(self.points).max()
        if not self.curved.any():
            self.curve_order = 1
            with NETGEN_LOCK:
                self.mesh.Curve(1)
            return
        order, curved = self.curve_order, every[self.curved]
        coordinates = self._mapped(curved, polynomials.gauss(self.dim, order + 1).points)
        modes = polynomials.project(coordinates, self.dim, order, order + 1)
        self._maps = Cells(modes.swapaxes(0, 1), order)

    @cached_property
    def _template(self) -> np.ndarray:
        return fields.any_mesh_point(self.mesh)

    def _mesh_points(self, elements: np.ndarray, barycentric: np.ndarray) -> np.ndarray:
        to_reference = np.eye(self.dim + 1, self.dim)[self.places[elements]]
        return fields.mesh_points(self._template, elements, barycentric @ to_reference)

    def _mapped(self, elements: np.ndarray, barycentric: np.ndarray) -> np.ndarray:
        position = ng.CF((ng.x, ng.y, ng.z)[: self.dim])
        coordinates = position(self._mesh_points(elements, barycentric))
        return coordinates.T.reshape(self.dim, len(elements), -1)

    def _evaluate(
        self, name: str, field: Field, elements: np.ndarray, barycentric: np.ndarray
    ) -> np.ndarray:
        shape = len(elements), barycentric.shape[-2]
        if isinstance(field, Complex):
            return np.full(shape, field + 0.0)
        if isinstance(field, ng.CoefficientFunction):
            points = self._mesh_points(elements, barycentric)
            with fields.USERS_CODE:
                return field(points).reshape(shape)
        assert callable(field)
        coordinates = self.positions(elements, barycentric).reshape(self.dim, -1)
        with fields.USERS_CODE:
            return fields.call(name, field, coordinates).reshape(shape)
