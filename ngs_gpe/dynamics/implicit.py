"""Implicit steps: the Lobatto IIIC method of five stages and order eight.

It damps what is far too fast for the step, such as a mesh's own roughness, so that this is paid
for once and not in each step. It samples both ends of a step, so it sees every jump of a drive.
"""

import math
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..energy.sphere import Sphere
from ..fem.space import Space
from ..fem.tensor.axis import reference
from ..parallel.threads import heed_watch
from .equation import Equation
from .resolution import Propagator

Solve = Callable[[np.ndarray], np.ndarray]

# A drive is taken this share of a step inside its ends, so that it may jump there.
BESIDE = 1e-10
_STAGES = 5
# A step is too long if its stages have not settled after so many iterations.
_MOST_ITERATIONS = 25
# A ripple turns by more than so many radians in a step.
_RIPPLE = 3
# Steps whose lengths agree to about this share have the same solvers, and so many sets are kept.
_ALIKE, _KEPT = 0.05, 3


def _tableau() -> tuple[np.ndarray, np.ndarray]:
    """The nodes, and the matrix whose first column is the first weight."""
    rule, powers = reference(_STAGES - 1), np.arange(_STAGES - 1)
    nodes, first = (rule.nodes + 1) / 2, rule.weights[0] / 2
    integrals = nodes[:, None] ** (powers + 1) / (powers + 1) - first * (powers == 0)
    rest = integrals @ np.linalg.inv(nodes[1:, None] ** powers)
    return nodes, np.column_stack([np.full(_STAGES, first), rest])


_NODES, _MATRIX = _tableau()
_EIGENVALUES, _VECTORS = np.linalg.eig(_MATRIX)
_INVERSE = np.linalg.inv(_VECTORS)


class Operator(ABC):
    """The mass matrix M and the operator H(u, t) of an equation on a space."""

    equation: Equation
    space: Space

    @abstractmethod
    def squares(self, u: np.ndarray) -> np.ndarray:
        """(k,): the squared norm of each row."""

    @abstractmethod
    def apply(self, u: np.ndarray, time: float) -> tuple[np.ndarray, np.ndarray]:
        """Hu and Mu."""

    @abstractmethod
    def solvers(
        self, shifts: np.ndarray, u: np.ndarray, time: float, mu: np.ndarray
    ) -> list[Solve]:
        """For each of the `shifts` z, roughly the inverse of M + z(H − μM) near `u`."""


class _Taken(NamedTuple):
    """A step, whose stages have the phase exp(−i frequency (t − time)) taken out."""

    time: float
    length: float
    frequency: np.ndarray
    stages: np.ndarray

    def at(self, time: float) -> np.ndarray:
        place = np.array([2 * (time - self.time) / self.length - 1])
        values = np.tensordot(reference(_STAGES - 1).table(place)[0], self.stages, 1)
        return values * np.exp(-1j * self.frequency * (time - self.time))

    def gap(self, time: float) -> float:
        """How many of its lengths `time` lies from its middle."""
        return abs((time - self.time) / self.length - 0.5)


class Lobatto(Propagator):
    """Each step turns with the chemical potential, so that a stationary state costs nothing."""

    order = 2 * _STAGES - 2
    inertia = 1.4
    least_share = 0.02

    def __init__(self, operator: Operator) -> None:
        self._operator, self.space = operator, operator.space
        self._rate, self._sphere = operator.equation.rate, Sphere(operator.equation.model)
        self._solvers: dict[int, list[Solve]] = {}
        self._taken: deque[_Taken] = deque(maxlen=3)

    def squares(self, u: np.ndarray) -> np.ndarray:
        return self._operator.squares(u)

    def step(self, u: np.ndarray, time: float, length: float, slack: float) -> np.ndarray | None:
        times = (time + length * np.clip(_NODES, BESIDE, 1 - BESIDE)).tolist()
        applied, start = self._operator.apply(u, times[0])
        mu = self._quotients(u, applied, start)
        frequency, solvers = self._rate.imag * mu, self._solvers_for(length, u, times[0], mu)
        stages = np.array([self._guess(u, time, now, frequency) for now in times])
        before = math.inf
        for _ in range(_MOST_ITERATIONS):
            heed_watch()
            slopes, masses = zip(*map(self._slope, stages, times, [mu] * _STAGES), strict=True)
            residuals = np.array(masses) - start + np.tensordot(length * _MATRIX, slopes, 1)
            parts = zip(solvers, np.tensordot(_INVERSE, residuals, 1), strict=True)
            changes = np.tensordot(_VECTORS, [solve(part) for solve, part in parts], 1)
            stages -= changes
            change = math.hypot(self.norm(changes[-1]), self.norm(changes[_STAGES // 2]))
            ratio = min(change / before, 0.5) if before < math.inf else 0.5
            if change * ratio / (1 - ratio) <= slack:
                self._taken.append(_Taken(time, length, frequency, stages))
                return self._rescaled(stages[-1] * np.exp(-1j * frequency * length), u)
            if not change < min(2 * before, 10):
                break
            before = change
        self._solvers.clear()
        self._taken.clear()
        return None

    def removes(self, change: np.ndarray, time: float, length: float) -> bool:
        applied, mass = self._operator.apply(change, time + BESIDE * length)
        gaps = self._rate.imag * applied - self._taken[-1].frequency * mass
        return bool(length * np.vdot(change, gaps).real > _RIPPLE * np.vdot(change, mass).real)

    def _slope(self, u: np.ndarray, time: float, mu: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """−M ∂ₜu in the turning frame, and Mu. With damping, u's own μ keeps the norm."""
        applied, mass = self._operator.apply(u, time)
        own = self._quotients(u, applied, mass) if self._rate.real else mu
        return self._rate * applied - (
            self._rate.real * own + 1j * self._rate.imag * mu
        ) * mass, mass

    def _quotients(self, u: np.ndarray, applied: np.ndarray, mass: np.ndarray) -> np.ndarray:
        """(groups, 1): the chemical potentials."""
        return self._sphere.inners(u, applied) / np.maximum(self._sphere.inners(u, mass), 1e-300)

    def _rescaled(self, u: np.ndarray, like: np.ndarray) -> np.ndarray:
        now, wanted = (
            self.squares(rows).reshape(self._sphere.groups, -1).sum(axis=1, keepdims=True)
            for rows in (u, like)
        )
        return u * np.sqrt(wanted / np.maximum(now, 1e-300))

    def _guess(self, u: np.ndarray, start: float, time: float, frequency: np.ndarray) -> np.ndarray:
        """A stage, from the nearest of the last steps."""
        nearest = min(reversed(self._taken), key=lambda step: step.gap(time), default=None)
        if nearest is None or nearest.gap(time) > 2:
            return u
        return nearest.at(time) * np.exp(1j * frequency * (time - start))

    def _solvers_for(
        self, length: float, u: np.ndarray, time: float, mu: np.ndarray
    ) -> list[Solve]:
        key = round(math.log(length) / _ALIKE)
        solvers = self._solvers.pop(key, None)
        if solvers is None:
            if len(self._solvers) == _KEPT:
                del self._solvers[next(iter(self._solvers))]
            shifts = length * self._rate * _EIGENVALUES
            solvers = self._operator.solvers(shifts, u, time, np.broadcast_to(mu[:, 0], len(u)))
        self._solvers[key] = solvers
        return solvers
