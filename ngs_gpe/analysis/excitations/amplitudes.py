"""From the eigensolver's tangents to the amplitudes that are reported."""

from typing import NamedTuple

import numpy as np
from scipy import linalg

from ...energy.functional import Point
from ...linalg.vectors import inner, overlap
from .levels import ModeLevel

# However rough the estimates, frequencies that differ by more than this share are not degenerate.
_DISTINCT = 1e-3


class Amplitudes(NamedTuple):
    """One mode, (k, ndof) each."""

    a: np.ndarray
    b: np.ndarray
    norm: float  # ‖a‖² − ‖b‖²
    size: float  # the root of ‖a‖² + ‖b‖²
    angular_momentum: float


def amplitudes(level: ModeLevel, turns: bool) -> list[Amplitudes]:
    """Those of the modes asked for.

    Args:
        turns: Angular momentum has a meaning, and degenerate modes are combined to have their own.
    """
    point, modes, result = level.point, level.modes, []
    forms = _Forms(point)
    for group in _degenerate(level):
        frequency = modes.frequencies[group[0]]
        pairs = np.stack([modes.a[group], modes.b[group]], axis=1).astype(complex)
        if turns and len(group) > 1:
            pairs = forms.resolved(pairs, not frequency.imag)
        for place, (a, b) in zip(group, pairs, strict=True):
            if place < len(level.errors):
                momentum = forms.momentum(a, b) / (forms.square(a) + forms.square(b))
                own, zero = modes.frequencies[place], abs(frequency) <= level.errors[place]
                a, b = (a, b) if zero else _with_phase_modes(point, own, a, b)
                scaled = forms.scaled(*_phased(point, a, b), not (own.imag or zero))
                result.append((place, Amplitudes(*scaled, momentum if turns else np.nan)))
    return [mode for _, mode in sorted(result, key=lambda pair: pair[0])]


def _degenerate(level: ModeLevel) -> list[list[int]]:
    """Groups of modes whose frequencies agree within their errors, guards included."""
    frequencies, groups = level.modes.frequencies, []
    free = np.ones(len(frequencies), bool)
    for place, error in enumerate(level.errors):
        if free[place]:
            own = frequencies[place]
            same = np.abs(frequencies - own) <= min(2 * error, _DISTINCT * abs(own))
            same &= free & ((frequencies.imag == 0) == (own.imag == 0))
            groups.append(np.flatnonzero(same).tolist())
            free &= ~same
    return groups


class _Forms:
    """The quadratic forms of a mode's norm and angular momentum."""

    def __init__(self, point: Point) -> None:
        self._discretisation, self._space = point.functional.discretisation, point.space
        norms = np.array([inner(*rows) for rows in zip(point.u, point.mass, strict=True)])
        self._own = np.array([*map(self._space.angular_momentum, point.u)]) / (norms + 1e-300)

    def mass(self, v: np.ndarray) -> np.ndarray:
        return self._discretisation.sample(np.ascontiguousarray(v)).mass

    def square(self, v: np.ndarray) -> float:
        return inner(v, self.mass(v))

    def momentum(self, a: np.ndarray, b: np.ndarray) -> float:
        """m (‖a‖² + ‖b‖²), if a winds m times more than the state, and b m times less."""
        if self._space.dim == 1:
            return 0.0
        first, second = (
            self._discretisation.angular_momentum(v) - inner(v, self._own[:, None] * self.mass(v))
            for v in (a, b)
        )
        return first - second

    def resolved(self, pairs: np.ndarray, real: bool) -> np.ndarray:
        """The combinations of `pairs` (m, 2, k, ndof) with definite angular momentum, falling."""
        masses = [[self.mass(v) for v in pair] for pair in pairs]
        first, second = (
            np.array([[overlap(pair[i], other[i]) for other in masses] for pair in pairs])
            for i in range(2)
        )
        form = np.diag([self.momentum(*pair) for pair in pairs]).astype(complex)
        for i, j in zip(*np.triu_indices(len(pairs), 1), strict=True):
            for factor in (1, 1j):
                a = pairs[i, 0] + factor * pairs[j, 0]
                b = pairs[i, 1] + np.conj(factor) * pairs[j, 1]
                form[i, j] += (self.momentum(a, b) - form[i, i] - form[j, j]) / (2 * factor)
            form[j, i] = form[i, j].conj()
        turn = linalg.eigh(-form, first + second.conj())[1]
        if real:
            # Modes of equal angular momentum are made orthogonal, and the others stay as they are.
            weights, frame = np.linalg.eigh(turn.conj().T @ (first - second.conj()) @ turn)
            turn = turn @ (frame / np.sqrt(np.abs(weights)) @ frame.conj().T)
        parts = np.tensordot(turn.T, pairs[:, 0], 1), np.tensordot(turn.T.conj(), pairs[:, 1], 1)
        return np.stack(parts, axis=1)

    def scaled(
        self, a: np.ndarray, b: np.ndarray, by_norm: bool
    ) -> tuple[np.ndarray, np.ndarray, float, float]:
        """With a norm of 1, or else a size of 1; and that norm and size."""
        first, second = self.square(a), self.square(b)
        unit = abs(first - second) if by_norm else first + second
        root = np.sqrt(unit)
        return a / root, b / root, (first - second) / unit, float(np.sqrt((first + second) / unit))


def _with_phase_modes(
    point: Point, frequency: complex, a: np.ndarray, b: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Add the oscillation of the overall phases, so that the mode solves the usual equations."""
    sphere, shares = point.functional.sphere, []
    for part in sphere.apart(point.u):
        half = point.hessian(part)[0] / 2
        shares.append([(overlap(half, a) + overlap(b, half)) / frequency])
    along = np.array(shares) / sphere.norms
    return a + along * point.u, b - along.conj() * point.u


def _phased(point: Point, a: np.ndarray, b: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Shifted in time, so that the density is furthest from that of the state at t = 0."""
    samples = point.space.samples(point.model, np.vstack([point.u, a, b]))
    own, first, second = np.split(samples.values, 3)
    change = own.conj() * first + own * second.conj()
    factor = np.exp(-0.5j * np.angle((samples.weights * change**2).sum()))
    factor *= np.copysign(1, (factor * change.flat[np.abs(change).argmax()]).real)
    return factor * a, factor.conj() * b
