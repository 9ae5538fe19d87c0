"""High walls on tensor cells: the errors that the trials cannot see, and guesses inside walls."""

import numpy as np

from ...energy.functional import Point
from ...fem.box_field import OnGrid
from ...fem.ceilings import headroom
from ...fem.tensor.axis import BESIDE
from ...fem.tensor.ceilings import CutOff
from ...fem.tensor.space import TensorSpace
from ...linalg.banded import along
from .trials import on_tensor_cells


def out_of_walls(point: Point) -> Point:
    """`point`; or if it lies in walls that no minimum enters, what is left outside of them."""
    space, rules = on_tensor_cells(point), point.functional.rules
    room = headroom(point.model, max(density.max() for density in point.densities), space.bounds)
    floor = np.min([rule.potential.min(axis=(1, 2)) for rule in rules], axis=0)[:, None]
    if point.parts.potential - floor.max() < room:
        return point
    heights = np.hstack([rule.potential.reshape(len(floor), -1) for rule in rules]) - floor
    u = point.u * (heights < room + np.abs(floor))
    return point.functional.at(u) if u.any(axis=1).all() else point


def cut_errors(point: Point, potentials: list[OnGrid]) -> np.ndarray | None:
    """(elements,): what the cut takes from the energy; None if no potential is cut."""
    space, errors = on_tensor_cells(point), []
    nodes = [axis.nodes for axis in space.axes]
    for potential, row in zip(potentials, point.u, strict=True):
        if isinstance(potential, CutOff):
            heights = potential.heights(nodes)
            heights *= potential.field(nodes) > potential.floor + heights
            terms = 2 * (heights * space.node_weights).ravel() * np.abs(row) ** 2
            errors.append(space.by_cell(terms, np.add))
    return np.sum(errors, axis=0) if errors else None


def tail_errors(point: Point, potentials: list[OnGrid]) -> np.ndarray:
    """(elements,): what u would gain in walls whose cells are too thick to hold its tail."""
    space = on_tensor_cells(point)
    errors = np.zeros(space.ndof)
    for place, axis in enumerate(space.axes):
        lines = np.flatnonzero(np.isin(axis.breaks[1:-1], axis.jumps)) + 1
        for line in [*lines.tolist(), *[0] * axis.periodic]:
            for potential, row, mass in zip(potentials, point.u, point.model.masses, strict=True):
                _add_tail(errors.reshape(space.shape), space, place, line, potential, row, mass)
    return space.by_cell(errors, np.add)


def _add_tail(
    errors: np.ndarray,
    space: TensorSpace,
    place: int,
    line: int,
    potential: OnGrid,
    u: np.ndarray,
    mass: float,
) -> None:
    """At one break: the kink of u, times the depth to which it enters the higher side."""
    axis, points = space.axes[place], [axis.nodes for axis in space.axes]
    beside = BESIDE * np.abs(axis.breaks).max()
    points[place] = np.array([axis.breaks[line or -1] - beside, axis.breaks[line] + beside])
    rises = np.diff(potential(points), axis=place).take(0, place)
    kink = np.diff(axis.table(points[place], derivative=True), axis=0)
    squares = np.abs(along(kink, u.reshape(space.shape), place).take(0, place)) ** 2
    weights = space.node_weights.take(0, place) / axis.weights[0]
    for interval, rise in ((line - 1) % len(axis.orders), -rises), (line, rises):
        depths = 1 / np.sqrt(2 * mass * np.maximum(rise, 1e-200))
        unseen = depths * axis.orders[interval] ** 2 < axis.lengths[interval]
        node = min(np.searchsorted(axis.nodes, axis.breaks[interval]), len(axis) - 1)
        np.moveaxis(errors, place, 0)[node] += unseen * depths * weights * squares / mass
