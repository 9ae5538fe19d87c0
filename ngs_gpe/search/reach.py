"""How far a cloud reaches along each axis of a box, by the WKB decay of its tail."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..fem.box_field import BoxField
from .cloud import Cloud

# The trap is followed from the cloud's lowest point, in steps that grow from this share of the way
# to the wall, and in so many of them.
_FIRST_STEP, _STEPS = 1e-7, 700
# The edge of a cloud is as wide as the stretch over which an Airy function decays by this much.
_EDGE_DECAY = 2 / 3
# A trap is flat where the density is within this share of its peak; it is followed from the middle.
_FLAT = 1e-6


class Tail(NamedTuple):
    """One side of the cloud on one axis: u has decayed by exp(−`decays`) at the `positions`."""

    positions: np.ndarray
    decays: np.ndarray

    def at(self, decay: float) -> float:
        """Where u has fallen by exp(−decay); at the wall at the latest."""
        return float(np.interp(decay, self.decays, self.positions))

    @property
    def edge(self) -> float:
        """The width of the edge; infinite if the wall comes first."""
        if self.decays[-1] < _EDGE_DECAY:
            return math.inf
        return abs(self.at(_EDGE_DECAY) - self.positions[0])


def tails(cloud: Cloud, potentials: Sequence[BoxField]) -> list[tuple[Tail, Tail]]:
    """The lower and the upper tail on each axis."""
    bounds, mass = potentials[0].bounds, float(cloud.model.masses.min())
    points = cloud.coordinates.reshape(len(bounds), -1)
    bottom = points[:, cloud.masses.ravel() >= (1 - _FLAT) * cloud.masses.max()]
    lowest = bottom[:, np.linalg.norm(bottom.T - cloud.centre, axis=1).argmin()]
    inside = points[:, cloud.inside.ravel()]
    shares = np.union1d(np.geomspace(_FIRST_STEP, 1, _STEPS // 2), np.linspace(0, 1, _STEPS // 2))
    shares[-1] -= _FIRST_STEP
    found = []
    for axis, walls in enumerate(bounds):
        x = lowest[axis] + np.concatenate(
            [(walls[0] - lowest[axis]) * shares[:0:-1], (walls[1] - lowest[axis]) * shares]
        )
        line = np.repeat(lowest[:, None], len(x), axis=1)
        line[axis] = x
        values = np.array([field.at(line) for field in potentials])
        trap = cloud.traps(values[:, None], line[:, None]).min(axis=(0, 1))
        # A tight axis holds more zero-point motion than the picture of the whole cloud knows.
        level = max(cloud.mu, _lowest_level(x, trap, mass))
        allowed = np.concatenate([x[trap < level], inside[axis]])
        rates = np.sqrt(2 * mass * np.clip(trap - level, 0, 1e30))
        lower = _tail(x[::-1], rates[::-1], allowed.min(), walls[0])
        found.append((lower, _tail(x, rates, allowed.max(), walls[1])))
    return found


def _lowest_level(x: np.ndarray, trap: np.ndarray, mass: float) -> float:
    """That of the 1D trap, by the Bohr–Sommerfeld rule."""
    levels = trap.min() + np.geomspace(1, 1e14, 113) / (mass * np.ptp(x) ** 2)
    actions = np.sqrt(2 * mass * np.maximum(levels[:, None] - trap, 0)) @ np.gradient(x)
    return float(np.interp(np.pi / 2, actions, levels))


def _tail(x: np.ndarray, rates: np.ndarray, start: float, wall: float) -> Tail:
    beyond = (x - start) * (x[-1] - x[0]) > 0
    positions = np.concatenate([[start], x[beyond], [wall]])
    rates = np.concatenate([rates[beyond], rates[-1:]])
    return Tail(positions, np.cumsum([0, *((rates + 1e-300) * np.abs(np.diff(positions)))]))
