"""High walls on simplices: the errors that the trials cannot see, and guesses inside walls.

Moving a hard wall by s changes the energy by s ∫|∂ₙu|²/2m, and a wall of height H acts like a hard
one that lies 1/√(2mH) further out.
"""

import numpy as np

from ...energy.functional import Point
from ...fem.simplex import polynomials
from ...fem.simplex.potential import Potential, Potentials
from ...fem.simplex.space import SimplexSpace
from .parts import on_simplices

# A cut takes more than `fem.ceilings` says where the full wall stands just behind it.
_CUT_SAFETY = 1.5


def out_of_walls(space: SimplexSpace, potentials: Potentials, u: np.ndarray) -> np.ndarray:
    """`u`; or if it lies in walls that no minimum enters, what is left outside of them."""
    rows = []
    for potential, row in zip(potentials.rows, u, strict=True):
        if (solid := potential.solid).any():
            shares = (np.abs(space.modes(row)) ** 2).sum(axis=1) * space.triangulation.volumes
            if (shares * potential.heights)[solid].sum() > potential.headroom * shares.sum():
                kept = np.append(row, 0)
                for block in space.blocks:
                    kept[block.dofs[solid[block.elements]]] = 0
                row = kept[:-1] if kept.any() else row
        rows.append(row)
    return np.array(rows)


def wall_errors(point: Point) -> np.ndarray:
    """(elements,): from walls that are cut off, and from tails too thin for their elements."""
    space, discretisation = on_simplices(point)
    errors = np.zeros(len(space.orders))
    triples = zip(discretisation.potentials.rows, point.u, point.model.masses, strict=True)
    for potential, u, mass in triples:
        if potential.solid.any() or potential.steep.any():
            gradients = _gradients(space, u)
            errors += _in_tails(space, potential, gradients, mass)
            errors += _under_cuts(space, potential, space.modes(u), gradients, mass)
    return errors


def _gradients(space: SimplexSpace, u: np.ndarray) -> np.ndarray:
    """(elements, d, n): the modes of ∇u, as if the elements were straight."""
    size = polynomials.size(space.dim, space.orders.max() - 1)
    table = np.zeros((len(space.orders), space.dim, size), u.dtype)
    for block, local in zip(space.blocks, space.gather(u), strict=True):
        slopes = np.array([local @ gradient[:, :size] for gradient in block.shapes.gradient])
        inverses = block.cells.inverse_jacobians(1)[..., 0]
        table[block.elements, :, : slopes.shape[2]] = np.einsum("aik,akn->kin", inverses, slopes)
    return table


def _in_tails(
    space: SimplexSpace, potential: Potential, gradients: np.ndarray, mass: float
) -> np.ndarray:
    """Where u drops to nothing at a facet of a solid element, instead of decaying inside it."""
    grid, dim, order = space.triangulation, space.dim, int(space.orders.max())
    elements, facets = np.nonzero(potential.solid[:, None] & ~grid.walls)
    normals = grid.barycentric_gradients[elements, facets]
    heights = 1 / np.linalg.norm(normals, axis=1)
    depths = 1 / np.sqrt(2 * mass * potential.heights[elements])
    rule = polynomials.gauss(dim - 1, order)
    tables = [
        polynomials.orthonormal(order - 1, np.insert(rule.points, j, 0, axis=1))
        for j in range(dim + 1)
    ]

    kinks = np.zeros((len(elements), len(rule.weights)), gradients.dtype)
    beyond = grid.neighbours[elements, facets], grid.far_vertices[elements, facets]
    for sign, (owners, sides) in ((1, (elements, facets)), (-1, beyond)):
        slopes = np.einsum("kin,ki->kn", gradients[owners], normals * heights[:, None])
        for side, table in enumerate(tables):
            kinks[sides == side] += sign * slopes[sides == side] @ table.T
    areas = dim * grid.volumes[elements] / heights
    errors = depths * areas * (np.abs(kinks) ** 2 @ rule.weights) / (2 * mass)
    unseen = depths * space.orders[elements] ** 2 < heights
    return np.bincount(elements, errors * unseen, len(grid))


def _under_cuts(
    space: SimplexSpace, potential: Potential, modes: np.ndarray, gradients: np.ndarray, mass: float
) -> np.ndarray:
    """What the cut takes from the energy, and how far two Gauss rules differ below it."""
    grid, dim, errors = space.triangulation, space.dim, np.zeros(len(space.orders))
    for order in np.unique(space.orders[potential.steep]).tolist():
        elements = np.flatnonzero(potential.steep & (space.orders == order))
        own, tops = modes[elements, : polynomials.size(dim, order)], potential.ceilings[elements]
        energies, cuts, hits = np.zeros((3, 2, len(elements)))
        for place, npoints in enumerate((2 * order + 1, 2 * order + 2)):
            values = potential.values(elements, order, npoints)
            terms = np.abs(own @ polynomials.tabulated(dim, order, npoints).T) ** 2
            terms *= polynomials.gauss(dim, npoints).weights * (values - potential.floor)
            under = values >= tops[:, None]
            energies[place], cuts[place] = terms.sum(axis=1), (terms * under).sum(axis=1)
            hits[place] = under.sum(axis=1)

        # Both rules may miss a small obstacle, or a sliver at a facet, where the wall is highest.
        table, room = (
            polynomials.orthonormal(order, potential.summits[elements]),
            tops - potential.floor,
        )
        obstacle = room * np.abs((own * table).sum(axis=1)) ** 2 / (2 * order + 1) ** dim
        count = min(gradients.shape[2], table.shape[1])
        slopes = np.einsum("kin,kn->ki", gradients[elements, :, :count], table[:, :count])
        reach = dim / np.sqrt(2 * mass * room) / grid.sizes[elements]
        sliver = np.minimum(potential.filled[elements], reach) * (np.abs(slopes) ** 2).sum(axis=1)
        missed = obstacle * ~hits.any(axis=0) + sliver / (2 * mass)
        errors[elements] = _CUT_SAFETY * cuts.sum(axis=0) + np.ptp(energies, axis=0) + missed
    return errors * grid.volumes
