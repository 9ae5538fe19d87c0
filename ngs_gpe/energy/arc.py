"""The energy along a great circle of the unit sphere, in closed form."""

import numpy as np

from .functional import Point, inner, pointwise_inner


class Arc:
    """The functions cos t · u + sin t · d, for the unit tangent d along `direction`.

    Changes of the energy come from a few integrals, with no difference of two energies, so they
    stay accurate far below the round-off of E.

    Attributes:
        length: The L² norm of the tangent part of `direction`.
    """

    def __init__(self, point: Point, direction: np.ndarray) -> None:
        functional, beta = point.functional, point.functional.beta
        self._point = point
        self._way = way = functional.sample(direction - inner(point.mass, direction) * point.u)
        square = max(inner(way.u, way.mass), 1e-300)
        self.length = float(np.sqrt(square))

        def integrate(place: int) -> list[float]:
            rule, density, values = (
                functional.rules[place],
                point.densities[place],
                way.values[place],
            )
            a, b = pointwise_inner(point.values[place], values), pointwise_inner(values, values)
            wa, wb = rule.weights * a, rule.weights * b
            pairs = (wb, rule.potential), (wb, density), (wa, a), (wa, b), (wa, density), (wb, b)
            return [inner(*pair) for pair in pairs]

        # With a = Re(ūd), b = |d|² and ρ = |u|², the density changes by 2sc·a + s²(b − ρ).
        scales = self.length ** np.array([2, 2, 2, 3, 1, 4]) + 1e-300
        vb, rb, aa, ab, ra, bb = np.sum(functional.each_block(integrate), axis=0) / scales
        self._slope = inner(way.u, point.residual) / self.length
        self._bend = inner(way.u, way.motion) / square + vb + beta * rb - point.mu
        self._quartic = beta / 2 * np.array([4 * aa, 4 * (ab - ra), bb - 2 * rb + point.quartic])

    def change(self, t: float) -> float:
        """E at the angle `t`, less E at 0."""
        return float(self._changes(np.asarray(t)))

    def best(self, anywhere: bool = False) -> float:
        """The angle of the first minimum downhill, or of the lowest one on the whole circle."""
        curvature = self._bend + self._quartic[0]
        if not anywhere and abs(self._slope) < 1e-5 * curvature:
            return -self._slope / curvature
        sign = -1.0 if self._slope > 0 else 1.0
        changes = self._changes(sign * _ANGLES)
        rising = np.diff(changes) > 0
        place = int(changes.argmin() if anywhere or not rising.any() else rising.argmax())
        low, high = _ANGLES[max(place - 1, 0)], _ANGLES[min(place + 1, len(_ANGLES) - 1)]
        for _ in range(2):
            angles = low + (high - low) * _STEPS
            best, gap = angles[self._changes(sign * angles).argmin()], angles[1] - angles[0]
            low, high = best - gap, best + gap
        return sign * float(best)

    def point(self, t: float) -> Point:
        """The point at the angle `t`."""
        terms = (np.cos(t), self._point), (np.sin(t) / self.length, self._way)
        return self._point.functional.combine(*terms)

    def _changes(self, t: np.ndarray) -> np.ndarray:
        s, c = np.sin(t), np.cos(t)
        first, second, third = self._quartic
        quartic = first * c * c + s * (second * c + third * s)
        return s * (2 * c * self._slope + s * (self._bend + quartic))


_ANGLES = np.concatenate([[0], np.geomspace(1e-7, 0.2, 40), np.linspace(0.25, np.pi, 60)])
_STEPS = np.linspace(0, 1, 65)
