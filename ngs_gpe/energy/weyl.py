"""Count the states that a potential holds below an energy, by Weyl's law."""

import math

import numpy as np

from .functional import Point

# A unit ball of wave vectors holds this many states per volume.
STATES_PER_VOLUME = {1: 1 / math.pi, 2: 1 / (4 * math.pi), 3: 1 / (6 * math.pi**2)}
# Below this share of the peak density, the trials overlook a well.
EMPTY = 1e-4


def state_density(point: Point, place: int) -> np.ndarray:
    """(k, m, n): the states of H below μ that each point of a block stands for."""
    dim, masses = point.space.dim, point.model.masses[:, None, None]
    room = np.maximum(point.mu[:, None] - point.potentials[place], 0)
    weights = point.functional.rules[place].weights
    return STATES_PER_VOLUME[dim] * weights * (2 * masses * room) ** (dim / 2)
