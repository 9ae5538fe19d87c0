"""The fast method's p trial: what two more orders would gain, and how smooth u is.

Each element is condensed once at order p + 2, and serves all patches that it belongs to. The
decay is that of the quadratic model, split into what the interior of each element gains and what
each edge and face gains with its elements. So, unlike the paper's patches, nothing counts twice.
"""

from typing import NamedTuple

import numpy as np

from ...energy.functional import Point
from ...energy.metrics import stiffening
from ...fem.simplex import polynomials
from ...fem.simplex.basis import ENTITIES, Basis, basis, entity_vertices
from ...fem.simplex.forms import Forms, product, split
from ...fem.simplex.space import Block, HpSpace
from ...linalg.cholesky import inverse_factor
from ...parallel.threads import each


class Surplus(NamedTuple):
    """For each element, the energy in the next two orders, and in its own top two."""

    gain: np.ndarray
    top: np.ndarray


class _Condensed(NamedTuple):
    """A block at the raised order, with its interior eliminated."""

    shapes: Basis
    gain: np.ndarray  # (k,) of the interior
    matrices: dict[int, np.ndarray]  # for each edge and face (k, m, m)
    residuals: dict[int, np.ndarray]  # for each edge and face (k, m, parts)
    top: np.ndarray  # (k,)


def surplus(point: Point) -> Surplus:
    """Run the trial on all elements."""
    functional, space = point.functional, point.functional.space
    locals_ = space.gather(point.u)
    shift = 0.3 * point.unit
    blocks = each(
        lambda place: _condense(point, place, split(locals_[place]), shift),
        range(len(locals_)),
        space.ndof > 2000,
    )
    gain = functional.by_element([block.gain for block in blocks])
    for size in range(2, space.dim + 1):
        gain += _shared_gain(space, blocks, size)
    return Surplus(gain, functional.by_element([block.top for block in blocks]))


def _condense(point: Point, place: int, parts: np.ndarray, shift: float) -> _Condensed:
    functional = point.functional
    rule, block = functional.rules[place], functional.rules[place].block
    dim, order = block.shapes.dim, block.shapes.order
    shapes = basis(dim, order + 2)
    forms, cut = Forms(block.cells, shapes), shapes.skeleton

    raised = np.zeros((*parts.shape[:2], shapes.size))
    raised[..., shapes.degree <= order] = parts
    field = rule.weights * (rule.potential + functional.beta * point.densities[place])
    residual = product(field * point.values[place], shapes.values(rule.width).T)
    residual += forms.motion(functional.omega, raised) - point.mu * forms.mass.after(raised)
    residual = residual.transpose(1, 2, 0)

    # The metric takes the stiffening where u is, which in a tail is the element's softest part.
    weights = rule.weights * (point.densities[place] + 1e-300)
    weight = (weights * stiffening(point, rule, point.densities[place])).sum(axis=1) / (
        weights.sum(axis=1) + 1e-305
    )
    model = Forms(block.cells.straightened(), shapes)
    matrix = model.motion_matrices(0) + (weight + shift)[:, None, None] * model.mass.matrices()
    inverse = inverse_factor(matrix[:, cut:, cut:])
    coupling, solved = inverse @ matrix[:, cut:, :cut], inverse @ residual[:, cut:]

    matrices, residuals = {}, {}
    for entity in range(dim + 1, len(ENTITIES[dim]) - 1):
        own = slice(*np.searchsorted(shapes.entity, [entity, entity + 1]))
        transposed = coupling[:, :, own].swapaxes(1, 2)
        matrices[entity] = matrix[:, own, own] - transposed @ coupling[:, :, own]
        residuals[entity] = residual[:, own] - transposed @ solved
    return _Condensed(shapes, (solved**2).sum(axis=(1, 2)), matrices, residuals, _top(block, parts))


def _shared_gain(space: HpSpace, blocks: list[_Condensed], size: int) -> np.ndarray:
    """(elements,): each one's share of the gain on the entities with `size` vertices."""
    grid, dim = space.triangulation, space.dim
    columns = [place for place, entity in enumerate(ENTITIES[dim]) if len(entity) == size]
    numbers, orders = grid.entities[:, columns], space.entity_orders[:, columns] + 2
    free = ~((grid.neighbours < 0) @ ~entity_vertices(dim).T)[:, columns]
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


def _top(block: Block, parts: np.ndarray) -> np.ndarray:
    """(k,): the kinetic energy in the two highest degrees of ∇u."""
    shapes = block.shapes
    top = slice(*(polynomials.size(shapes.dim, shapes.order - less) for less in (3, 1)))
    slopes = np.array([product(parts, gradient[:, top]) for gradient in shapes.gradient])
    gradient = np.einsum("aik,ackn->ickn", block.cells.inverse_jacobians(1)[..., 0], slopes)
    return block.cells.volumes / 2 * (gradient**2).sum(axis=(0, 1, 3))
