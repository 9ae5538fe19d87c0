"""The height at which a wall is cut off, where the cells do not follow it.

A polynomial cannot vanish on a part of a cell. So a wall far higher than the cell can resolve
empties the whole cell, and no trial then sees what is lost. Such a wall is cut off at a height that
rises as the cell is refined. Cutting at C lowers the energy by about 2C times the norm that lies
under the cut, since that norm falls like C^(−3/2) or faster; the estimate counts this.
"""

import numpy as np

from ..model.model import Model

# No cut lies lower than this many energy scales of the cloud above the floor of its trap.
HEADROOM = 300
# A cell of size h and order p can follow a wall of this many times (p/h)².
FOLLOWED = 30
# The floor of a trap has this share of the cloud below it, which leaves out the bottom of a pole.
_BELOW_FLOOR = 0.01


def headroom(model: Model, peak: float, bounds: np.ndarray) -> float:
    """A height that stops a cloud of this `peak` density, within `bounds` (d, 2)."""
    scale = peak ** (2 / model.dim) / model.masses.min() + peak * model.repulsion(peak)
    radius = np.hypot.reduce(np.abs(bounds[:2]).max(axis=1))
    return float(HEADROOM * scale + (model.omega * radius) ** 2 * model.masses.max())


def trap_floor(lows: np.ndarray, shares: np.ndarray) -> float:
    """The potential under a cloud, from its low values on cells with these `shares` of it.

    A guess may lie mostly inside the walls, so the floor is never far above the lowest value.
    """
    order = np.argsort(lows, kind="stable")
    place = np.searchsorted(np.cumsum(shares[order]), _BELOW_FLOOR * shares.sum())
    return float(min(lows[order[place]], 2 * max(lows.min(), 0)))
