"""The error from curved walls, by the change of energy when they are resolved to another order."""

import numpy as np

from ...energy.functional import Point
from ...fem.discretisation import mixed, real_product
from ...fem.simplex import polynomials
from ...fem.simplex.basis import Basis
from ...fem.simplex.forms import Forms, product, split
from ...fem.simplex.potential import sample_potential
from ...fem.simplex.triangulation import CURVE_ORDERS, Triangulation
from .parts import on_simplices

# Curving the walls by two more orders removes at least two thirds of their error.
_SAFETY = 1.5


def geometry_error(point: Point) -> float:
    """u is stationary, so to first order the minimum changes as E − μ‖u‖² does at u."""
    space, discretisation = on_simplices(point)
    grid = space.triangulation
    if not grid.curved.any():
        return 0.0
    step = 2 if grid.curve_order < CURVE_ORDERS[grid.dim][1] else -2
    other, locals_ = grid.with_curve_order(grid.curve_order + step), space.gather(point.u)

    def change(place: int) -> float:
        block = space.blocks[place]
        if not (rows := (grid.curved & other.curved)[block.elements]).any():
            return 0.0
        # A wall in the potential counts only as high as the energy takes it.
        highest = float(discretisation.rules[place].potential.max())
        piece = block.elements[rows], block.shapes, split(locals_[place][:, rows]), highest
        return _energy(point, other, *piece) - _energy(point, grid, *piece)

    return _SAFETY * abs(sum(discretisation.each_block(change)))


def _energy(
    point: Point,
    grid: Triangulation,
    elements: np.ndarray,
    shapes: Basis,
    parts: np.ndarray,
    highest: float,
) -> float:
    """E − μ‖u‖² on some `elements` of `grid`, where u has the split coefficients `parts`."""
    model, cells = point.model, grid.cells(elements)
    npoints = cells.npoints(shapes.order)
    values = product(parts, shapes.values(npoints))
    density, points = real_product(values, values), polynomials.gauss(grid.dim, npoints).points
    potential = np.array([sample_potential(v, grid, elements, points) for v in model.potentials])
    local = (np.minimum(potential, highest) - point.mu[:, None]) * density
    if model.coupling is not None:
        local += real_product(values, mixed(model.coupling, values))
    total = sum((term.energy(density) for term in model.terms), local.sum(axis=0))
    kinetic = Forms(cells, shapes).kinetic(model.masses, model.omega, parts)
    return float(np.vdot(parts, kinetic) + (cells.weights(npoints) * total).sum())
