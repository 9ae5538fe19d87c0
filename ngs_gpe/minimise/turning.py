"""Turn a function about the z axis: the softest mode of vortices in a nearly round trap."""

import numpy as np
from scipy.optimize import minimize_scalar

from ..clock import Clock
from ..energy.functional import Point
from ..energy.metrics import plain_metric
from ..fem.simplex import polynomials
from ..fem.simplex.locate import locate
from ..fem.simplex.potential import sample_potential
from ..fem.simplex.projection import Projector
from ..fem.simplex.space import HpSpace
from ..search.guesses import carried
from .lbfgs import Outcome, descend

# No lattice or box is symmetric under a turn by this angle.
_ANGLE = 0.7
_TRIED = np.pi / 12 * np.array([-3, -2, -1, 0, 1, 2, 3])


def turned(
    space: HpSpace, u: np.ndarray, omega: float, centre: np.ndarray, angle: float, x: np.ndarray
) -> np.ndarray:
    """(k, n): the values at `x` (d, k, n) of `u` turned about `centre`."""
    source = (x[0] - centre[0] + 1j * (x[1] - centre[1])) * np.exp(-1j * angle)
    source = np.array([centre[0] + source.real, centre[1] + source.imag, *x[2:]])
    values = space.evaluate(u, source.reshape(len(x), -1).T).reshape(x[0].shape)
    return values * carried(omega, centre, x[0] - source[0], x[1] - source[1])


def best_turn(point: Point, target: float, clock: Clock) -> Outcome:
    """The lowest turned copy of `point`, relaxed to `target`. Newton's steps only creep there."""
    functional, space, centre = point.functional, point.functional.space, _centre(point)
    projector, metric = Projector(space), plain_metric(point)
    places = [space.triangulation.positions(b.elements, projector.points(b)) for b in space.blocks]
    every = np.concatenate([x.reshape(space.dim, 1, -1) for x in places], axis=2)
    ends = np.cumsum([x[0].size for x in places])
    best, steps = point, 0

    def energy(angle: float) -> float:
        nonlocal best, steps
        if not angle or clock.expired:
            return point.energy
        values = np.split(turned(space, point.u, functional.omega, centre, angle, every)[0], ends)
        u = projector(part.reshape(x[0].shape) for part, x in zip(values, places, strict=False))
        outcome = descend(functional.at(u), metric, target, 25, clock)
        best, steps = min(best, outcome.point, key=lambda p: p.energy), steps + outcome.steps
        return outcome.point.energy

    if angle := min(_TRIED, key=energy):
        bounds = angle - np.pi / 12, angle + np.pi / 12
        minimize_scalar(energy, bounds=bounds, options={"xatol": 2e-3, "maxiter": 7})
    return Outcome(best, steps, np.inf)


def asymmetry(point: Point) -> float:
    """A generous measure of what trap and walls add to the energy when u is turned about z."""
    functional, space = point.functional, point.functional.space
    grid, dim = space.triangulation, space.dim
    every, rule = np.arange(len(grid)), polynomials.gauss(dim, 6 - dim)
    values = space.modes(point.u) @ polynomials.orthonormal(space.orders.max(), rule.points).T
    masses = (grid.volumes[:, None] * rule.weights * np.abs(values) ** 2).ravel()
    places = grid.positions(every, rule.points).reshape(dim, -1)

    before, centre = places[0] + 1j * places[1], complex(*_centre(point))
    after = centre + (before - centre) * np.exp(1j * _ANGLE)
    elements, barycentric = locate(grid, np.column_stack([after.real, after.imag, *places[2:]]))
    inside = elements >= 0

    field, spin = functional.problem.potential, functional.omega**2 / 2
    trap = sample_potential(field, grid, every, rule.points).ravel() - spin * np.abs(before) ** 2
    # What is turned through a wall stands for the skirt that the wall cuts off.
    change = 100 * (np.abs(trap - point.mu) + point.unit)
    if inside.any():
        turned = sample_potential(field, grid, elements[inside], barycentric[inside, None])[:, 0]
        change[inside] = np.abs(turned - spin * np.abs(after[inside]) ** 2 - trap[inside])
    return float(masses @ change)


def _centre(point: Point) -> np.ndarray:
    """(2,): the centre of mass, or the axis if that is close."""
    mean, square = np.zeros(2), 0.0
    for rule, density in zip(point.functional.rules, point.densities, strict=True):
        mean += np.tensordot(rule.block.cells.coordinates(rule.width)[:2], rule.weights * density)
        square += np.vdot(rule.radii, rule.weights * density)
    return mean * (mean @ mean > 0.05**2 * square)
