"""Find the best angle of a pattern in a nearly round trap, from turned copies of it.

The best place of a droplet in a nearly flat trap is found likewise, with a shift for the angle.
"""

import math
from typing import NamedTuple

import numpy as np

from ..clock import Clock
from ..energy.functional import Point
from ..energy.metrics import plain_metric
from ..fem.space import Projector
from .lbfgs import Lbfgs
from .symmetries import Motion

# The energy is a parabola over this distance in the L² norm, which is half a vortex core.
_PROBE = 0.15
# If the present angle is no minimum, the next is looked for in steps of this share of the
# motion's size: 15° for a turn.
_STRIDE = 0.375
# A copy relaxes in so many steps, and so many more copies lead to the best angle.
_RELAXATION_STEPS, _TRIES = 25, 16


class Turn(NamedTuple):
    """The pattern at its best angle."""

    point: Point
    steps: int
    remaining: float
    curvature: float  # λ in E + λt², along the unit tangent


def best_turn(
    point: Point, projector: Projector, motion: Motion, speed: float, target: float, clock: Clock
) -> Turn:
    """Turn `point`, which changes by `speed` for each radian, until `target` is left to gain."""
    minimiser, steps, stride = Lbfgs(plain_metric(point)), 0, _STRIDE * motion.size
    probe, copies = min(_PROBE / speed, stride / 2), {0.0: point}

    def energy(angle: float) -> float:
        nonlocal steps
        if angle not in copies:
            start = point.functional.at(motion.moved(point.model, projector, point.u, angle))
            copies[angle], used, _ = minimiser.minimise(
                start, target / 10, _RELAXATION_STEPS, clock
            )
            steps += used
        return copies[angle].energy

    for angle in (-probe, probe):
        energy(angle)
    gain, bend = math.inf, 0.0
    for _ in range(_TRIES):
        angles = sorted(copies)
        place = min(range(len(angles)), key=lambda i: (energy(angles[i]), abs(angles[i])))
        best = angles[place]
        if place in (0, len(angles) - 1):  # Downhill until the energy rises again.
            tried = best + math.copysign(stride, place - 0.5)
        else:
            near = np.array(angles[place - 1 : place + 2])
            bend, slope, _ = np.polyfit(near - best, [energy(a) - energy(best) for a in near], 2)
            shift = -slope / (2 * bend) if bend > 0 else 0.0
            # A parabola through far points is not trusted before its minimum has been tried.
            close = np.abs(np.delete(near, 1) - best).min() <= probe * 1.001
            gain, tried = abs(slope * shift) / 2, best + (shift or probe / 2)
            if (gain <= target and close) or tried in copies:
                break
            copies = {angle: copies[angle] for angle in near.tolist()}
        if clock.expired:
            break
        energy(float(tried))
    return Turn(min(copies.values(), key=lambda copy: copy.energy), steps, gain, bend / speed**2)
