"""High walls on tensor cells: the errors that the trials cannot see, and guesses inside walls."""

import numpy as np

from ...energy.functional import Point
from ...fem.box_field import OnGrid
from ...fem.ceilings import headroom
from ...fem.features import Interface
from ...fem.tensor.ceilings import CutOff
from ...linalg.banded import along
from .trials import on_tensor_cells

# The p trial overlooks a tail that is this many times shorter than the spacing of the nodes.
_UNSEEN = 10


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


def depth_error(point: Point, planes: list[list[Interface]]) -> float:
    """What u would gain in walls so high that no cell is thin enough to hold its tail."""
    space, mass, error = on_tensor_cells(point), float(point.model.masses.min()), 0.0
    for place, (axis, own) in enumerate(zip(space.axes, planes, strict=True)):
        for plane in own:
            line = int(np.abs(axis.breaks - plane.position).argmin())
            for inside, rise in zip((line - 1, line), plane.rises, strict=True):
                if not rise or not 0 < line < len(axis.orders):
                    continue
                depth = 1 / np.sqrt(2 * mass * rise)
                if _UNSEEN * depth * axis.orders[inside] ** 2 < axis.lengths[inside]:
                    sides = np.nextafter(axis.breaks[line], [-np.inf, np.inf])
                    kink = np.diff(axis.table(sides, derivative=True), axis=0)
                    squares = np.abs(along(kink, space.array(point.u), place + 1)) ** 2
                    weights = space.node_weights.take([0], place) / axis.weights[0]
                    error += depth / mass * float(np.sum(weights * squares))
    return error
