"""The fast method's p trial: what two more orders would gain, and how smooth u is.

Each element is condensed once at order p + 2, and serves all patches that it belongs to. The
decay is that of the quadratic model, split into what the interior of each element gains and what
each edge and face gains with its elements. So, unlike the paper's patches, nothing counts twice.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ...energy.functional import Point
from ...energy.metrics import PLAIN_SHIFT, stiffening
from ...fem.discretisation import mixed
from ...fem.simplex import polynomials
from ...fem.simplex.basis import ENTITIES, Basis, basis, entity_vertices
from ...fem.simplex.forms import Forms, product, split, weighted_mass
from ...fem.simplex.numbering import ElementBlock
from ...fem.simplex.space import SimplexSpace
from ...linalg.cholesky import inverse_factor
from ...parallel.threads import each
from .parts import on_simplices

# With fewer dofs, the blocks are done before a second thread would help.
_THREADED_DOFS = 2000


class Surplus(NamedTuple):
    """For each element, the energy in the next two orders, and in its own top two."""

    gain: np.ndarray
    top: np.ndarray


class Probe(NamedTuple):
    """Another function than u to try, whose equation is (−Δ/2m − ωL + C − μ) w + load = 0."""

    w: np.ndarray
    load: Callable[[int], np.ndarray]  # at the quadrature points of a block


class _Condensed(NamedTuple):
    """A block at the raised order, with its interior eliminated."""

    shapes: Basis
    gain: np.ndarray  # (k,) of the interior
    matrices: dict[int, np.ndarray]  # for each edge and face (k, m, m)
    residuals: dict[int, np.ndarray]  # for each edge and face (k, m, parts)
    top: np.ndarray  # (k,)


def surplus(point: Point, probe: Probe | None = None) -> Surplus:
    """Run the trial on all elements."""
    space, discretisation = on_simplices(point)
    w, load = probe or (point.u, lambda i: point.potentials[i][:, None] * point.values[i])
    locals_ = space.gather(w)
    blocks = each(
        lambda place: _condense(point, place, split(locals_[place]), load(place)),
        range(len(locals_)),
        space.ndof > _THREADED_DOFS,
    )
    gain, top = np.zeros((2, len(space.orders)))
    for component in zip(*blocks, strict=True):
        gain += discretisation.by_element([block.gain for block in component])
        top += discretisation.by_element([block.top for block in component])
        for size in range(2, space.dim + 1):
            gain += _shared_gain(space, component, size)
    return Surplus(gain, top)


def _condense(point: Point, place: int, parts: np.ndarray, load: np.ndarray) -> list[_Condensed]:
    """One block, for each component."""
    model, rule = point.model, on_simplices(point)[1].rules[place]
    block, order = rule.block, rule.block.shapes.order
    shapes = basis(block.shapes.dim, order + 2)
    forms = Forms(block.cells, shapes)

    raised = np.zeros((*parts.shape[:3], shapes.size))
    raised[..., shapes.degree <= order] = parts
    weighted = rule.weights * load
    residuals, mass = product(weighted, shapes.values(rule.npoints).T), forms.mass.apply(raised)
    residuals += forms.kinetic(model.masses, model.omega, raised) - point.mu[:, None, None] * mass
    if model.coupling is not None:
        residuals += mixed(model.coupling, mass)

    # The metric takes the stiffening where u is, which in a tail is the element's softest part.
    weights = rule.weights * (point.densities[place] + 1e-300)
    stiffness, shift = (
        stiffening(point, rule, point.densities[place]),
        PLAIN_SHIFT * point.energy_scale,
    )
    levels = (weights * stiffness).sum(axis=2) / (weights.sum(axis=2) + 1e-305) + shift
    straight, condensed = Forms(block.cells.straightened(), shapes), []
    for row, (mass, level) in enumerate(zip(model.masses, levels, strict=True)):
        matrix = (
            straight.kinetic_matrices(mass, 0) + level[:, None, None] * straight.mass.matrices()
        )
        # A wall inside an element is far stiffer than that.
        if (steep := on_simplices(point)[1].potentials.rows[row].steep[block.elements]).any():
            above = np.maximum(stiffness[row] - level[:, None], 0) * rule.weights
            matrix[steep] += weighted_mass(shapes.values(rule.npoints), above[steep])
        residual, top = residuals[row].transpose(1, 2, 0), _top(block, parts[row]) / mass
        condensed.append(_eliminate_interior(shapes, matrix, residual, top))
    return condensed


def _eliminate_interior(
    shapes: Basis, matrix: np.ndarray, residual: np.ndarray, top: np.ndarray
) -> _Condensed:
    dim, cut = shapes.dim, shapes.skeleton
    inverse = inverse_factor(matrix[:, cut:, cut:])
    coupling, solved = inverse @ matrix[:, cut:, :cut], inverse @ residual[:, cut:]

    matrices, residuals = {}, {}
    for entity in range(dim + 1, len(ENTITIES[dim]) - 1):
        own = slice(*np.searchsorted(shapes.entity, [entity, entity + 1]))
        transposed = coupling[:, :, own].swapaxes(1, 2)
        matrices[entity] = matrix[:, own, own] - transposed @ coupling[:, :, own]
        residuals[entity] = residual[:, own] - transposed @ solved
    return _Condensed(shapes, (solved**2).sum(axis=(1, 2)), matrices, residuals, top)


def _shared_gain(space: SimplexSpace, blocks: Sequence[_Condensed], size: int) -> np.ndarray:
    """(elements,): each one's share of the gain on the entities with `size` vertices."""
    grid, dim = space.triangulation, space.dim
    columns = [place for place, entity in enumerate(ENTITIES[dim]) if len(entity) == size]
    numbers, orders = grid.entities[:, columns], space.entity_orders[:, columns] + 2
    free = ~(grid.walls @ ~entity_vertices(dim).T)[:, columns]
    free = np.bincount(numbers.ravel(), ~free.ravel())[numbers] == 0
    gains = np.zeros(numbers.max() + 1)
    for order in np.unique(orders[free]):
        chosen = free & (orders == order)
        members = np.unique(numbers[chosen])
        count, parts = polynomials.size(size - 1, order - size), blocks[0].residuals[columns[0]]
        matrices = np.zeros((len(members), count, count))
        residuals = np.zeros((len(members), count, parts.shape[2]))
        for block, condensed in zip(space.blocks, blocks, strict=True):
            if not (here := chosen[block.elements]).any():
                continue
            shapes = condensed.shapes
            kept = np.flatnonzero(shapes.degree[shapes.entity == columns[0]] <= order)
            rows = np.searchsorted(members, numbers[block.elements].T[here.T])
            for total, terms in ((matrices, condensed.matrices), (residuals, condensed.residuals)):
                values = np.concatenate([terms[c][here[:, j]] for j, c in enumerate(columns)])
                values = values[:, kept][:, :, kept] if total is matrices else values[:, kept]
                places = rows[:, None] * values[0].size + np.arange(values[0].size)
                np.add.at(total.reshape(-1), places.ravel(), values.ravel())
        gains[members] = (residuals * np.linalg.solve(matrices, residuals)).sum(axis=(1, 2))
    return (gains[numbers] / np.bincount(numbers.ravel())[numbers]).sum(axis=1)


def _top(block: ElementBlock, parts: np.ndarray) -> np.ndarray:
    """(k,): the kinetic energy in the two highest degrees of ∇u."""
    shapes = block.shapes
    top = slice(*(polynomials.size(shapes.dim, shapes.order - less) for less in (3, 1)))
    slopes = np.array([product(parts, gradient[:, top]) for gradient in shapes.gradient])
    gradient = np.einsum("aik,ackn->ickn", block.cells.inverse_jacobians(1)[..., 0], slopes)
    return block.cells.volumes / 2 * (gradient**2).sum(axis=(0, 1, 3))
