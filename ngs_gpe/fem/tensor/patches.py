"""A preconditioner that knows of rotation: fast diagonalisation on overlapping patches.

With A = mω(−y, x), the operator −Δ/2m − ωL + ½mω²r² is (−i∇ − A)²/2m. Far from the axis the waves
of least energy are short, which no function of the Laplacian sees. But on a small patch A is nearly
constant, and the phase exp(iA·x) takes it away. The patches' inverses add up, each between two
copies of its share of a partition of unity.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...model.model import Model
from ...parallel.threads import each
from .axis import Axis
from .diagonalisation import FLOOR, eigenbasis

# Across a patch, A changes by this many wave numbers of the coefficient.
_WIDTH = 1.2
# A patch has so many nodes an axis at least, and shares this part of them with each neighbour.
_LEAST_NODES, _OVERLAP = 32, 0.3
# A patch's phase turns by at most this between two nodes. Beyond that its waves are not resolved,
# and would be far stiffer than the preconditioner takes them for.
_RESOLVED = 1.2
# The phases gain nothing unless the centrifugal term is this share of the coefficient.
_WORTHWHILE = 0.25


class _Cover(NamedTuple):
    """P patches of m nodes on one axis."""

    nodes: np.ndarray  # (P, m)
    shares: np.ndarray  # (P, m) whose squares sum to one at each node
    values: np.ndarray  # (P, m) the eigenvalues of K/2
    vectors: np.ndarray  # (P, m, m)
    x: np.ndarray  # (P, m)


class PatchSolvers:
    """The patches of one space. They cut x and y, and span z."""

    def __init__(self, axes: Sequence[Axis], model: Model) -> None:
        self._axes, self._model = axes, model
        self._covers: list[_Cover] = []

    def solver(self, coefficient: np.ndarray, masses: np.ndarray) -> "_Solver | None":
        """The preconditioner for a coefficient (k, ...); None if rotation hardly matters to it."""
        model, (x, y) = self._model, (axis.nodes for axis in self._axes[:2])
        coefficient, masses = (a.reshape(*a.shape[:3], -1) for a in (coefficient, masses))
        radii = (x[:, None] ** 2 + y**2)[..., None]
        centrifugal = model.omega**2 / 2 * model.masses[:, None, None, None] * radii
        if np.sum(masses * centrifugal) < _WORTHWHILE * np.sum(masses * coefficient):
            return None
        reduced = np.maximum(coefficient - centrifugal, 0)
        mean = float(np.sum(reduced * masses) / masses.sum()) + abs(model.omega)
        reduced = np.maximum(reduced, FLOOR * mean)
        if not self._covers:
            width = _WIDTH * math.sqrt(2 * mean / model.masses.max())
            for place, axis in enumerate(self._axes):
                count = 1
                if place < 2:
                    filled = masses.sum(axis=tuple({0, 1, 2, 3} - {place + 1})) > 1e-6 / len(axis)
                    spacing = axis.weights[filled].mean()
                    count = round(len(axis) / max(width / abs(model.omega) / spacing, _LEAST_NODES))
                self._covers.append(_cover(axis, max(count, 1)))
        rows = zip(model.masses.tolist(), reduced, strict=True)
        return _Solver(self._covers, [_strips(self._covers, model.omega, *row) for row in rows])


class _Solver:
    """For each component, and each patch of x, the factors and the inverse eigenvalues."""

    def __init__(self, covers: list[_Cover], rows: list[list[tuple[np.ndarray, np.ndarray]]]):
        self._covers, self._rows = covers, rows
        self._shape = [int(cover.nodes.max()) + 1 for cover in covers[:2]]

    def solve(self, right: np.ndarray) -> np.ndarray:
        result = np.zeros_like(right)
        starts, size = self._covers[0].nodes[:, 0].tolist(), self._covers[0].nodes.shape[1]
        for source, target, strips in zip(right, result, self._rows, strict=True):
            source, target = source.reshape(*self._shape, -1), target.reshape(*self._shape, -1)
            jobs = [(i, source[start : start + size], *strips[i]) for i, start in enumerate(starts)]
            for start, part in zip(
                starts, each(self._strip, jobs, right.size > 50_000), strict=True
            ):
                target[start : start + size] += part
        return result

    def _strip(self, job: tuple[int, np.ndarray, np.ndarray, np.ndarray]) -> np.ndarray:
        place, source, factors, inverse = job
        first, second, *third = self._covers
        basis, size = first.vectors[place], len(source)
        array = source.astype(np.complex64).take(second.nodes.ravel(), axis=1)
        array *= factors
        # The transposed product moves x to the end, where no complex pair splits its rows.
        real = array.reshape(size, -1).view(np.float32).T @ basis
        real = second.vectors.swapaxes(1, 2) @ real.reshape(*second.nodes.shape, -1)
        for cover in third:
            real = cover.vectors[0].T @ real.reshape(second.nodes.size, -1, 2 * size)
        real = real.reshape(*inverse.shape[:2], 2, size)
        real *= inverse
        for cover in third:
            real = cover.vectors[0] @ real.reshape(second.nodes.size, -1, 2 * size)
        real = second.vectors @ real.reshape(*second.nodes.shape, -1)
        array = (basis @ real.reshape(-1, size).T).view(np.complex64).reshape(factors.shape)
        array *= factors.conj()
        result, width = np.zeros(source.shape, np.complex64), second.nodes.shape[1]
        for patch, start in enumerate(second.nodes[:, 0].tolist()):
            result[:, start : start + width] += array[:, patch * width : (patch + 1) * width]
        return result


def _cover(axis: Axis, count: int) -> _Cover:
    size = min(math.ceil(len(axis) / (count - (count - 1) * _OVERLAP)), len(axis))
    starts = np.round(np.linspace(0, len(axis) - size, count)).astype(int)
    nodes = starts[:, None] + np.arange(size)
    x = axis.nodes[nodes]
    shares = np.ones(nodes.shape)
    for patch in range(count - 1):
        low, high = axis.nodes[[starts[patch + 1] - 1, starts[patch] + size]]
        angles = np.pi / 2 * np.clip((x[patch : patch + 2] - low) / (high - low), 0, 1)
        shares[patch : patch + 2] *= np.cos(angles[0]), np.sin(angles[1])
    bases = [eigenbasis(axis, 1.0, np.zeros(size), slice(s, s + size)) for s in starts.tolist()]
    vectors = np.array([basis.vectors for basis in bases], np.float32)
    return _Cover(nodes, shares, np.array([basis.values for basis in bases]), vectors, x)


def _strips(
    covers: list[_Cover], omega: float, mass: float, reduced: np.ndarray
) -> list[tuple[np.ndarray, np.ndarray]]:
    """Arrays run over (x, patch of y, y, z), and the inverse eigenvalues have x last."""
    first, second, *third = covers
    spin, y, strips = mass * omega, second.x[None, :, :, None], []
    middles, steps = (
        np.median(y, axis=2, keepdims=True),
        np.diff(y, axis=2).max(axis=2, keepdims=True),
    )
    z_values = third[0].values[0] if third else np.zeros(1)
    for nodes, shares, values, x in zip(
        first.nodes, first.shares, first.values, first.x, strict=True
    ):
        k_x, k_y = -spin * middles, spin * np.median(x) * np.ones_like(middles)
        k_x = np.clip(k_x, *(_RESOLVED / np.diff(x).max() * np.array([-1, 1])))
        k_y = np.clip(k_y, -_RESOLVED / steps, _RESOLVED / steps)
        x = x[:, None, None, None]
        own = reduced[nodes][:, second.nodes] + ((k_x + spin * y) ** 2 + (k_y - spin * x) ** 2) / (
            2 * mass
        )
        weights = own**-2.0
        level = (weights * own).sum(axis=(0, 2, 3), keepdims=True) / weights.sum(
            axis=(0, 2, 3), keepdims=True
        )
        phases = np.exp(-1j * k_x * x) * shares[:, None, None, None]
        phases = phases * (np.exp(-1j * k_y * y) * second.shares[:, :, None])
        factors = phases.astype(np.complex64) * np.sqrt(
            2 * level / (np.maximum(own, level) + level)
        ).astype(np.float32)
        spectrum = second.values[..., None, None] + z_values[:, None] + values
        inverse = (1 / (spectrum / mass + level[0, ..., None])).astype(np.float32)
        strips.append(
            (
                factors.reshape(len(nodes), second.nodes.size, -1),
                inverse.reshape(second.nodes.size, -1, 1, len(nodes)),
            )
        )
    return strips
