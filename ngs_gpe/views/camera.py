"""Where the camera of a scene looks. It projects in parallel, so one length scale holds."""

from collections.abc import Sequence

import numpy as np
from scipy.spatial.transform import Rotation

# How far the scene reaches from the middle of the view, across and upwards, in half heights of
# the view. That leaves the heading and the legends clear in a notebook, which is the tightest.
_ROOM = np.array([1.2, 0.7])


def fit(points: np.ndarray, angles: Sequence[float]) -> tuple[np.ndarray, float]:
    """The centre and the half height of a view of the `points` (n, 3), turned by `angles`."""
    turn = Rotation.from_euler("XYZ", angles, degrees=True).as_matrix()
    seen = points @ turn.T
    low, high = seen.min(axis=0), seen.max(axis=0)
    return (low + high) / 2 @ turn, float(((high - low)[:2] / 2 / _ROOM).max())
