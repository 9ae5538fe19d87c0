"""The energy along a great circle of the sphere, in closed form."""

import numpy as np
from scipy.optimize import minimize_scalar

from ..fem.discretisation import real_product
from ..linalg.vectors import inner, summed
from .functional import Point

# Below this angle the energy is a parabola, whose minimum is close enough to the true one.
_SMALL_ANGLE = 2e-3
# A step that would have to be shorter than this to go downhill is given up.
_TINY_ANGLE = 1e-7
# A term's remainder is a difference of energies, which is round-off below this many epsilons.
_RESOLVED = 1e5
# The model's minimum is taken if its gain is right to the first share. Otherwise the true minimum
# is sought, to the second share of the angle; a closer one would not save a step.
_MODEL_HOLDS, _ANGLE_ACCURACY = 0.1, 0.02
_ANGLES = np.concatenate([[0], np.geomspace(1e-7, 0.2, 40), np.linspace(0.25, np.pi, 60)])


class Arc:
    """The functions cos t · u + sin t · d, for the unit tangent d along `direction`.

    Changes of the energy come from a few integrals, with no difference of two energies, so they
    stay accurate far below the round-off of E. With a = Re(ūd) and e = |d|² − |u|², the density
    changes by 2 sin t cos t · a + sin² t · e. Each group of components turns at its own speed.

    Attributes:
        length: The L² norm of the tangent part of `direction`.
    """

    def __init__(self, point: Point, direction: np.ndarray) -> None:
        functional, sphere = point.functional, point.functional.sphere
        self._point = point
        self._direction = d = functional.sample(point.tangent(direction))
        squares = np.maximum(sphere.inners(d.u, d.mass), 1e-300 * sphere.norms)
        self.length = float(np.sqrt(squares.sum()))
        self._scales = np.sqrt(sphere.norms / squares)
        self._speeds = 1 / (self.length * self._scales)
        self._quadratic = [term for term in point.model.terms if term.power == 2]
        self._others = [term for term in point.model.terms if term.power != 2]

        integrals = functional.discretisation.each_block(self._integrate)
        potential, self._gram, self._local_gram = map(summed, zip(*integrals, strict=True))
        if convolution := functional.discretisation.convolution:
            changes = functional.discretisation.each_block(self._changes_of_density)
            self._gram = self._gram + convolution.gram(
                [lambda i: changes[i][0], lambda i: changes[i][1]]
            )
        linear = sphere.inners(d.u, d.kinetic) + potential
        if point.model.coupling is not None:
            linear += inner(d.u, point.model.coupling @ d.mass)
        slopes = sphere.inners(d.u, point.residual) * self._scales
        self._linear = np.vstack([slopes, linear * self._scales**2 - point.mu * sphere.norms])[:, 0]

    def change(self, t: float) -> float:
        """E at the angle `t`, less E at 0."""
        change = float(self._model(np.array([t]))[0])
        if self._others:
            first = self._amplitudes(np.array([t]))[:, 0]
            modelled = first @ self._local_gram @ first / 2
            noise = np.finfo(self._point.u.dtype).eps * np.abs(self._point.term_energies).sum()
            if abs(modelled) > _RESOLVED * noise or abs(t) > 10 * _SMALL_ANGLE:
                change += self._remainder(first) - modelled
        return change

    def best(self, anywhere: bool = False) -> float:
        """The angle of the first minimum downhill, or of the lowest one on the whole circle."""
        angle = self._lowest(anywhere)
        if not self._others or abs(angle) < _SMALL_ANGLE:
            return angle
        modelled = float(self._model(np.array([angle]))[0])
        if abs(self.change(angle) - modelled) < _MODEL_HOLDS * abs(modelled):
            return angle
        ends = sorted([0.0, float(np.clip(2 * angle, -np.pi / 2, np.pi / 2))])
        settings = {"xatol": _ANGLE_ACCURACY * abs(angle), "maxiter": 12}
        angle = float(minimize_scalar(self.change, bounds=ends, options=settings).x)
        while abs(angle) > _TINY_ANGLE and self.change(angle) >= 0:
            angle /= 4
        return angle

    def point(self, t: float) -> Point:
        """The point at the angle `t`."""
        angles = t * self._speeds
        terms = (np.cos(angles), self._point), (np.sin(angles) * self._scales, self._direction)
        return self._point.functional.combine(*terms)

    def _changes_of_density(self, place: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """a and e on one block, and the density of the direction."""
        point, values = self._point, self._direction.values[place]
        density = point.densities[place]
        scales = np.minimum(self._scales, np.finfo(density.dtype).max ** 0.4)
        scales = scales.astype(density.dtype)[:, None]
        a, square = real_product(point.values[place], values), real_product(values, values)
        a *= scales
        e = square * scales**2
        e -= density
        return a, e, square

    def _integrate(self, place: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """∫ (V + field) |d|², and the second derivatives of the terms along each a and e."""
        point, sphere = self._point, self._point.functional.sphere
        weights, density = point.functional.rules[place].weights, point.densities[place]
        a, e, square = self._changes_of_density(place)
        square *= weights
        changes = sphere.apart(a) + sphere.apart(e)
        grams = np.zeros((2, len(changes), len(changes)))
        for kind, terms in enumerate((self._quadratic, self._others)):
            for term in terms:
                for i, change in enumerate(changes[: sphere.groups if kind else None]):
                    response = term.response(density, change) * weights
                    for j in range(i, sphere.groups if kind else len(changes)):
                        grams[kind, i, j] += inner(response, changes[j])
                        grams[kind, j, i] = grams[kind, i, j]
        return sphere.inners(square, point.potentials[place]), grams[0] + grams[1], grams[1]

    def _remainder(self, amplitudes: np.ndarray) -> float:
        """What the terms that are not quadratic add beyond first order."""
        point = self._point
        first, second = amplitudes.reshape(2, -1, 1, 1)

        def integrate(place: int) -> float:
            density, (a, e, _) = point.densities[place], self._changes_of_density(place)
            change = (first * a + second * e).astype(a.dtype, copy=False)
            moved = np.maximum(density + change, 0)
            rest = sum(
                term.energy(moved) - term.energy(density) - (term.field(density) * change).sum(0)
                for term in self._others
            )
            return float(np.sum(point.functional.rules[place].weights * rest))

        return sum(point.functional.discretisation.each_block(integrate))

    def _amplitudes(self, t: np.ndarray) -> np.ndarray:
        """(2 groups, angles): the factors of each a, and of each e."""
        angles = self._speeds * t
        return np.concatenate([np.sin(2 * angles), np.sin(angles) ** 2])

    def _model(self, t: np.ndarray) -> np.ndarray:
        """The change, which is exact for quadratic terms, and to second order for the others."""
        amplitudes = self._amplitudes(t)
        return ((self._linear[:, None] + self._gram @ amplitudes / 2) * amplitudes).sum(axis=0)

    def _lowest(self, anywhere: bool) -> float:
        speeds, groups = self._speeds[:, 0], len(self._speeds)
        slope = float(self._linear[:groups] @ speeds)
        curvature = self._linear[groups:] @ speeds**2
        curvature += 2 * speeds @ self._gram[:groups, :groups] @ speeds
        if not anywhere and abs(slope) < _SMALL_ANGLE * curvature:
            return float(-slope / curvature)
        sign = -1.0 if slope > 0 else 1.0
        changes = self._model(sign * _ANGLES)
        rising = changes[1:] > changes[:-1]
        place = int(changes.argmin() if anywhere or not rising.any() else rising.argmax())
        if place in (0, len(_ANGLES) - 1):
            return sign * float(_ANGLES[place])
        # The vertex of the parabola through the lowest of the angles and its neighbours.
        (a, b, c), (first, least, last) = (
            x[place - 1 : place + 2].tolist() for x in (_ANGLES, changes)
        )
        left, right = (b - a) * (last - least), (c - b) * (first - least)
        return sign * (b + ((c - b) * right - (b - a) * left) / (2 * (left + right) or 1))
