"""Find the best angle of a pattern in a nearly round trap, from turned copies of it."""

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
# If the present angle is no minimum, a quarter turn is tried in steps of this.
_STEP = np.pi / 12
# A copy relaxes in so many steps, and so many parabolas lead to the best angle.
_RELAXATION_STEPS, _PARABOLAS = 25, 6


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
    minimiser, steps = Lbfgs(plain_metric(point)), 0
    probe, copies = min(_PROBE / speed, _STEP / 2), {0.0: point}

    def energy(angle: float) -> float:
        nonlocal steps
        if angle not in copies:
            start = point.functional.at(motion.moved(point.model, projector, point.u, angle))
            copies[angle], used, _ = minimiser.minimise(
                start, target / 10, _RELAXATION_STEPS, clock
            )
            steps += used
        return copies[angle].energy

    best, scanned, gain, bend = 0.0, False, math.inf, 0.0
    for _ in range(_PARABOLAS):
        below, here, above = (energy(best + offset) for offset in (-probe, 0.0, probe))
        slope, bend = (above - below) / (2 * probe), (above + below - 2 * here) / (2 * probe**2)
        shift = -slope / (2 * bend) if bend > 0 else math.copysign(math.inf, -slope)
        gain = abs(slope) * min(abs(shift) / 2, _STEP) + max(-bend, 0) * _STEP**2
        if gain <= target or clock.expired:
            break
        tried = [best + float(np.clip(shift, -_STEP / 2, _STEP / 2))]
        if abs(shift) > _STEP and not scanned:
            tried, scanned = [best + _STEP * n for n in range(-3, 4)], True
        best, before = min([*tried, best - probe, best, best + probe], key=energy), best
        if best == before:
            gain = min(gain, max(energy(angle) for angle in tried[:1]) - here + target)
            if len(tried) == 1:
                break
        energies = {
            angle: copies[angle] for angle in (best, best - probe, best + probe) if angle in copies
        }
        copies = energies
    return Turn(copies[best], steps, gain, bend / speed**2)
