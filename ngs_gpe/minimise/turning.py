"""Turn a function about the z axis: the softest mode of vortices in a nearly round trap."""

import numpy as np
from scipy.optimize import minimize_scalar

from ..clock import Clock
from ..energy.functional import Point
from ..energy.metrics import plain_metric
from ..fem.space import Projector, turned_back
from ..linalg.vectors import inner
from ..model.model import Model
from .lbfgs import Lbfgs
from .minimiser import Outcome

# No lattice or box is symmetric under a turn by this angle.
_ANGLE = 0.7
# A quarter turn in steps of this, and then the best step to within the second angle.
_STEP, _ANGLE_ACCURACY = np.pi / 12, 2e-3
# What is turned through a wall stands for the skirt that the wall cuts off, at this weight.
_WALL_WEIGHT = 100
# A centre of mass within this share of the cloud's radius from the axis lies on it.
_ON_AXIS = 0.05


def boost(model: Model, shift: complex, x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """(k, ...): the phase of a cloud at x + iy = `shift` that moves with the rotating trap."""
    speeds = model.omega * model.masses.reshape(-1, *[1] * x.ndim)
    return np.exp(1j * speeds * (shift.real * y - shift.imag * x))


def turned(
    model: Model, projector: Projector, u: np.ndarray, centre: complex, angle: float
) -> list[np.ndarray]:
    """The projector's values of `u` turned about `centre`, still moving with the trap."""
    values = projector.turned(u, centre, angle)
    for place, (x, y, *_) in enumerate(projector.positions if centre else ()):
        before = turned_back(x, y, centre, angle)
        values[place] = values[place] * boost(model, centre, x - before[0], y - before[1])
    return values


def best_turn(point: Point, target: float, clock: Clock) -> Outcome:
    """The lowest turned copy of `point`, relaxed to `target`. Newton's steps only creep there."""
    projector, centre = point.space.projector(), _centre(point)
    minimiser, best, steps = Lbfgs(plain_metric(point)), point, 0

    def energy(angle: float) -> float:
        nonlocal best, steps
        if not angle or clock.expired:
            return point.energy
        u = projector(turned(point.model, projector, point.u, centre, angle))
        outcome = minimiser.minimise(point.functional.at(u), target, 25, clock)
        best, steps = min(best, outcome.point, key=lambda p: p.energy), steps + outcome.steps
        return outcome.point.energy

    if angle := min(_STEP * np.arange(-3, 4), key=energy):
        settings = {"xatol": _ANGLE_ACCURACY, "maxiter": 7}
        minimize_scalar(energy, bounds=(angle - _STEP, angle + _STEP), options=settings)
    return Outcome(best, steps, np.inf)


def asymmetry(point: Point) -> float:
    """A generous measure of what trap and walls add to the energy when u is turned about z."""
    model, space = point.model, point.space
    points, weights, values, potentials = space.samples(model, point.u)
    moved = np.array([*turned_back(points[0], points[1], _centre(point), -_ANGLE), *points[2:]])
    spin = model.omega**2 / 2 * model.masses[:, None]
    trap = potentials - spin * (points[:2] ** 2).sum(axis=0)
    there = np.array([space.field_at("potential", field, moved.T) for field in model.potentials])
    change = np.abs(there - spin * (moved[:2] ** 2).sum(axis=0) - trap)
    at_wall = _WALL_WEIGHT * (np.abs(trap - point.mu) + point.energy_scale)
    return float(np.sum(weights * np.abs(values) ** 2 * np.where(np.isnan(there), at_wall, change)))


def _centre(point: Point) -> complex:
    """The centre of mass as x + iy, or the axis if that is close."""
    mean, square = 0j, 0.0
    for rule, density in zip(point.functional.rules, point.densities, strict=True):
        masses, (x, y, *_) = rule.weights * density.sum(axis=0), rule.coordinates
        mean += complex(np.sum(masses * x), np.sum(masses * y))
        square += inner(masses, rule.radii)
    return mean * (abs(mean) ** 2 > _ON_AXIS**2 * square)
