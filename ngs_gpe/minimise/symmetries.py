"""Rigid motions that cost next to no energy: turning in a round trap, sliding in a flat one.

Along such a motion the energy is a long, curved valley, which only the mesh makes uneven. No
minimiser gets to its end, and none needs to. So the motion is held, and judged by other means.
"""

from typing import NamedTuple

import numpy as np

from ..energy.functional import Point
from ..fem.space import Projector, turned_back
from ..linalg.vectors import inner
from ..model.model import Model

# No lattice or box is symmetric under a turn by this angle. A shift is by this share of the width.
_ANGLE, _SHIFT = 0.7, 0.7
# What is moved through a wall stands for the skirt that the wall cuts off, at this weight for a
# turn, which only grazes it, and at the second for a shift, which takes the whole tail through.
_WALL_WEIGHTS = 100, 5
# A centre of mass within this share of the cloud's radius from the axis lies on it.
_ON_AXIS = 0.05
# The direction of a motion comes from this share of the move above.
_SMALL = 1e-4
# A function has the symmetry itself if that move, to first order, changes it by less than this.
_UNMOVED = 0.02


class Motion(NamedTuple):
    """A turn about the line x + iy = `centre`, or if `axis` is given a shift along that."""

    centre: complex
    axis: int | None
    size: float  # an angle or a distance that is typical

    def moved(self, model: Model, projector: Projector, u: np.ndarray, by: float) -> np.ndarray:
        """The function after this motion."""
        if self.axis is None:
            return projector(turned(model, projector, u, self.centre, by))
        return projector(projector.shifted(u, self.axis, by))

    def direction(self, point: Point, projector: Projector) -> np.ndarray | None:
        """The derivative of u along the motion; None if it leaves u as it is."""
        step = _SMALL * self.size
        tangent = point.tangent(
            (self.moved(point.model, projector, point.u, step) - point.u) / step
        )
        square = inner(tangent, point.functional.sample(tangent).mass)
        return tangent if square * self.size**2 > _UNMOVED**2 else None


def asymmetries(point: Point) -> dict[Motion, float]:
    """For each motion that may be soft, a generous measure of what trap and walls charge for it."""
    model, space = point.model, point.space
    slides = not model.convex and not model.omega
    turns = space.dim > 1 and (point.is_complex or not model.convex)
    if not (slides or turns):
        return {}
    points, weights, values, potentials = space.samples(model, point.u)
    masses, spin = weights * np.abs(values) ** 2, model.omega**2 / 2 * model.masses[:, None]
    shares = masses.sum(axis=0) / masses.sum()
    mean = points @ shares
    widths = np.sqrt((points - mean[:, None]) ** 2 @ shares)
    trap = potentials - spin * (points[:2] ** 2).sum(axis=0)
    at_wall = np.abs(trap - point.mu) + point.energy_scale

    def cost(moved: np.ndarray, weight: float = _WALL_WEIGHTS[1]) -> float:
        there = np.array(
            [space.field_at("potential", field, moved.T) for field in model.potentials]
        )
        change = np.abs(there - spin * (moved[:2] ** 2).sum(axis=0) - trap)
        return float(np.sum(masses * np.where(np.isnan(there), weight * at_wall, change)))

    found = {}
    if turns and _has_round_kernel(model):
        centre = _centre(point)
        moved = np.array([*turned_back(points[0], points[1], centre, -_ANGLE), *points[2:]])
        found[Motion(centre, None, _ANGLE)] = cost(moved, _WALL_WEIGHTS[0])
    for axis in range(space.dim) if slides else ():
        shift = _SHIFT * widths[axis] * np.eye(space.dim)[:, axis, None]
        found[Motion(0j, axis, float(shift.max()))] = max(
            cost(points + shift), cost(points - shift)
        )
    return found


def boost(model: Model, shift: complex, x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """(k, ...): the phase of a cloud at x + iy = `shift` that moves with the rotating trap."""
    speeds = model.omega * model.masses.reshape(-1, *[1] * x.ndim)
    return np.exp(1j * speeds * (shift.real * y - shift.imag * x))


def turned(
    model: Model, projector: Projector, u: np.ndarray, centre: complex, angle: float
) -> list[np.ndarray]:
    """The projector's values of `u` turned about `centre`, still moving with the trap."""
    values = projector.turned(u, centre, angle)
    for place, (x, y, *_) in enumerate(projector.positions if centre and model.omega else ()):
        before = turned_back(x, y, centre, angle)
        values[place] = values[place] * boost(model, centre, x - before[0], y - before[1])
    return values


def _has_round_kernel(model: Model) -> bool:
    """Dipoles that do not point along z take the symmetry away."""
    kernel = model.dipoles
    return kernel is None or (kernel[0, 0] == kernel[1, 1] and not np.triu(kernel, 1).any())


def _centre(point: Point) -> complex:
    """The centre of mass as x + iy, or the axis if that is close."""
    mean, square = 0j, 0.0
    for rule, density in zip(point.functional.rules, point.densities, strict=True):
        masses, (x, y, *_) = rule.weights * density.sum(axis=0), rule.coordinates
        mean += complex(np.sum(masses * x), np.sum(masses * y))
        square += inner(masses, rule.radii)
    return mean * (abs(mean) ** 2 > _ON_AXIS**2 * square)
