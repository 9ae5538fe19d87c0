"""Find where the wall of a mesh runs through its inside.

A facet with one element is wall, so patches that merely touch would confine the condensate to one
of them. Touching patches are joined; a slit, which leaves the mesh in one piece, is kept.
"""

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from .. import simplices
from ..simplices import Simplices

# Nodes coincide within this fraction of the shortest edge that ends in them.
_CLOSE = 1e-6
# The most tests of a point against an element; beyond it only a sample of the wall is probed.
_MAX_TESTS = 2_000_000


def used_points(points: np.ndarray, cells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Drop the points that no element uses, and renumber the cells."""
    used = np.zeros(len(points), bool)
    used[cells] = True
    return points[used].astype(float), (used.cumsum() - 1)[cells]


def mend(mesh: Simplices, notes: list[str]) -> Simplices:
    """Join touching patches, refuse overlaps, and add other inner walls to `notes`."""
    wall = _Wall(mesh)
    first, second = wall.twins.T
    apart = wall.pieces[wall.elements[first]] != wall.pieces[wall.elements[second]]
    if apart.any():
        notes.append(
            "patches of the mesh touch without sharing their nodes, "
            f"as at {wall.place(first[apart][0])}; they were joined"
        )
        same = _components(len(mesh.points), wall.facets[first[apart]], wall.facets[second[apart]])
        keepers = np.unique(same, return_index=True)[1]
        points, cells = used_points(mesh.points, keepers[same][mesh.cells])
        mesh = mesh._replace(points=points, cells=cells)
        simplices.check(mesh)
        wall = _Wall(mesh)

    facets, elements = wall.beside(inside=True)
    if (overlap := elements != wall.elements[facets]).any():
        raise ValueError(f"the mesh has overlapping elements at {wall.place(facets[overlap][0])}")
    facets, elements = wall.beside(inside=False)
    if (apart := wall.pieces[elements] != wall.pieces[wall.elements[facets]]).any():
        raise ValueError(
            f"patches of the mesh touch at {wall.place(facets[apart][0])}, but their nodes do not "
            "match; mesh them together (in Gmsh, with BooleanFragments or Coherence)"
        )
    if (doubtful := np.setdiff1d(facets, wall.slits())).size:
        notes.append(
            f"the mesh is cut at {wall.place(doubtful[0])} by hanging or doubled nodes; "
            "the cut is a wall, on which the wave function vanishes"
        )
    return mesh


class _Wall:
    """The facets that have one element.

    Attributes:
        elements: (facets,) the element of each.
        facets: (facets, d) vertex numbers, in an order that depends only on where they lie.
        twins: (pairs, 2) facets that lie on each other.
        pieces: (elements,) a number for each part of the mesh that facets hold together.
    """

    def __init__(self, mesh: Simplices) -> None:
        self.points, self.cells = mesh.points, mesh.cells
        cells = mesh.cells
        across = simplices.neighbours(cells)[0]
        self.pieces = _components(len(cells), np.nonzero(across >= 0)[0], across[across >= 0])
        self.elements, opposite = np.nonzero(across < 0)
        self.apexes = cells[self.elements, opposite]
        around = cells[self.elements]
        facets = around[around != self.apexes[:, None]].reshape(len(around), -1)

        sites = self._sites(facets, around)
        self.facets = np.take_along_axis(facets, np.argsort(sites[facets], axis=1), axis=1)
        order = np.lexsort(sites[self.facets].T)
        same = np.flatnonzero((np.diff(sites[self.facets[order]], axis=0) == 0).all(axis=1))
        self.twins = np.column_stack([order[same], order[same + 1]])

    def place(self, facet: int) -> str:
        """Where a facet lies, for a message."""
        return simplices.place(self.points[self.facets[facet]])

    def slits(self) -> np.ndarray:
        """The twin facets of those cuts that end at a tip, where both sides share a vertex."""
        first, second = self.facets[self.twins.T]
        cuts = _components(len(self.points), np.tile(first[:, :1], first.shape[1]), first)
        return self.twins[np.isin(cuts[first[:, 0]], cuts[first[first == second]])].ravel()

    def beside(self, inside: bool) -> tuple[np.ndarray, np.ndarray]:
        """Pairs of a facet and an element that holds a point just inside or outside that facet."""
        # Irrational weights keep the point off the hanging nodes and edges on the other side.
        weights = np.sqrt([2.0, 3.0, 5.0])[: self.facets.shape[1]]
        feet = weights / weights.sum() @ self.points[self.facets]
        probes = feet + (_CLOSE if inside else -_CLOSE) * (self.points[self.apexes] - feet)
        return _locate(probes, self.points[self.cells])

    def _sites(self, facets: np.ndarray, around: np.ndarray) -> np.ndarray:
        """(vertices,) one number for all the wall's vertices that coincide."""
        edges = np.linalg.norm(
            self.points[facets][:, :, None] - self.points[around][:, None], axis=3
        )
        reach = np.full(len(self.points), np.inf)
        np.minimum.at(reach, facets, _CLOSE * np.where(edges > 0, edges, np.inf).min(axis=2))
        vertices = np.unique(facets)
        distinct, site = np.unique(self.points[vertices], axis=0, return_inverse=True)
        site = site.ravel()
        distances, nearest = KDTree(distinct).query(distinct, k=8)
        limit = np.full(len(distinct), np.inf)
        np.minimum.at(limit, site, reach[vertices])
        rows, columns = np.nonzero(distances <= limit[:, None])
        sites = np.full(len(self.points), -1)
        sites[vertices] = _components(len(distinct), rows, nearest[rows, columns])[site]
        return sites


def _components(count: int, starts: np.ndarray, ends: np.ndarray) -> np.ndarray:
    """(count,) the connected component of each node of a graph with the given links."""
    links = coo_array((np.ones(starts.size, bool), (starts.ravel(), ends.ravel())), (count, count))
    return connected_components(links, directed=False)[1]


def _locate(probes: np.ndarray, corners: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The pairs of a probe (n, d) and a simplex (k, d + 1, d) that holds it."""
    # Measuring in typical element widths keeps the search narrow on a stretched mesh.
    widths = np.median(np.ptp(corners[:: 1 + len(corners) // 1000], axis=1), axis=0)
    probes, corners = probes / widths, corners / widths
    centres = corners.mean(axis=1)
    radii = np.linalg.norm(corners - centres[:, None], axis=2).max(axis=1)

    step = 1 + len(corners) // 1000
    sample = KDTree(probes).query_ball_point(centres[::step], radii[::step], return_length=True)
    stride = 1 + int(sample.sum()) * step // _MAX_TESTS
    tree = KDTree(probes[::stride])
    counts = tree.query_ball_point(centres, radii, return_length=True)
    near = np.flatnonzero(counts)
    if not near.size:
        return near, near
    found = stride * np.concatenate(list(tree.query_ball_point(centres[near], radii[near])))
    owners = np.repeat(np.arange(len(near)), counts[near])
    inverses = np.linalg.inv(corners[near, 1:] - corners[near, :1])
    weights = np.einsum("ni,nij->nj", probes[found] - corners[near[owners], 0], inverses[owners])
    holds = (weights >= 0).all(axis=1) & (weights.sum(axis=1) <= 1)
    return found[holds], near[owners[holds]]
