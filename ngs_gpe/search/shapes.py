"""Shapes that break a trap's symmetry. Each is a factor (k, ...) for the cloud's profile."""

from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

# Between the droplets of a start, and in another component's domain, this share of u is left.
_BACKGROUND = 0.03


def _quadratic(x: Sequence[np.ndarray], centre: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    offsets = [own - middle for own, middle in zip(x, centre.tolist(), strict=True)]
    terms = (m * offsets[i] * offsets[j] for (i, j), m in np.ndenumerate(matrix) if m)
    return sum(terms, 0 * offsets[0])


class Gathered(NamedTuple):
    """One lump with exponential tails, like a soliton."""

    centre: np.ndarray
    decay: float

    def factor(self, x: Sequence[np.ndarray]) -> np.ndarray:
        square = _quadratic(x, self.centre, self.decay**2 * np.eye(len(x)))
        return np.exp(-np.minimum(np.sqrt(1 + square), 60))[None]


class Droplets(NamedTuple):
    """Gaussians exp(−xᵀAx/2) at the `centres` (n, d), with A the `matrix`."""

    centres: np.ndarray
    matrix: np.ndarray
    background: float = _BACKGROUND

    def factor(self, x: Sequence[np.ndarray]) -> np.ndarray:
        squares = (_quadratic(x, centre, self.matrix) for centre in self.centres)
        return sum((np.exp(-np.minimum(s / 2, 30)) for s in squares), np.array(self.background))[
            None
        ]


class Layers(NamedTuple):
    """Each component where q = b·(x − centre) + (x − centre)ᵀA(x − centre) lies in its range."""

    centre: np.ndarray
    slope: np.ndarray
    matrix: np.ndarray
    ranges: np.ndarray = np.zeros((0, 2))  # (k, 2)
    softness: float = 1.0

    def coordinate(self, x: Sequence[np.ndarray]) -> np.ndarray:
        """q"""
        linear = sum(b * (own - c) for b, own, c in zip(self.slope, x, self.centre, strict=True))
        return linear + _quadratic(x, self.centre, self.matrix)

    def factor(self, x: Sequence[np.ndarray]) -> np.ndarray:
        q = self.coordinate(x)
        steps = [
            np.tanh((q - a) / self.softness) - np.tanh((q - b) / self.softness)
            for a, b in self.ranges
        ]
        return np.array(steps) / 2 + _BACKGROUND


class Speckled(NamedTuple):
    """Each component times its `amplitude`, and the exponential of a sum of cosines."""

    amplitudes: np.ndarray  # (k,)
    waves: np.ndarray  # (k, n, d)
    phases: np.ndarray  # (k, n)

    def factor(self, x: Sequence[np.ndarray]) -> np.ndarray:
        rows = []
        for amplitude, waves, phases in zip(*self, strict=True):
            angles = (sum(k * own for k, own in zip(wave, x, strict=True)) for wave in waves)
            total = sum((np.cos(a + p) for a, p in zip(angles, phases, strict=True)), 0 * sum(x))
            rows.append(amplitude * np.exp(total))
        return np.array(rows)


Shape: TypeAlias = Gathered | Droplets | Layers | Speckled
