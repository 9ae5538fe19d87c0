"""Time `evolve` on the stirring case, beside a split-step code with its best grid and step.

    python -m benchmarks.motion [TOL ...]

Errors are L² distances at t = 3 from a run at a hundredth of the tolerance. The peer is given the
least grid and the fewest steps that reach the error of `evolve`, and then those that reach `tol`.
Finding them is not timed, nor is sampling the start. Times are CPU seconds on one thread.
"""

import math
import sys
import time
import warnings

import numpy as np
from threadpoolctl import threadpool_limits

import ngs_gpe as gpe

from .peers.split_step import grid, split_step

HALF_WIDTH, BETA, DURATION, MOST_RATIO = 9, 200, 3, 3
POINTS = 48, 54, 60, 64, 72, 80, 90, 96, 108, 120, 128, 144, 160, 180, 200
# The peer's error in the step is fitted from this many steps, and twice as many.
TRIAL_STEPS = 500


def trap(x, y):
    return (x * x + y * y) / 2


def spoon(t, x, y):
    return 10 * np.exp(-2 * ((x + 1.5 - t) ** 2 + (y - 0.3) ** 2))


def potential(t, x, y):
    return trap(x, y) + spoon(t, x, y)


def timed(function, *arguments, **named):
    began = time.process_time()
    return function(*arguments, **named), time.process_time() - began


def distance(u, v):
    return float(np.linalg.norm(u - v)) * 2 * HALF_WIDTH / len(u)


def sampled(state, points):
    return state(np.stack(np.broadcast_arrays(*grid(HALF_WIDTH, points)), axis=-1))


class Peer:
    """Splits the peer's error on each grid into that of the grid, and C / steps²."""

    def __init__(self, start, reference):
        self.start, self.reference, self._fits = start, reference, {}

    def run(self, points, steps, walls):
        u = sampled(self.start, points)
        return timed(split_step, u, HALF_WIDTH, potential, BETA, DURATION, steps, walls)

    def fit(self, points, walls):
        """The error of the grid, C, and the seconds for a step."""
        if (points, walls) not in self._fits:
            (few, _), (many, seconds) = (self.run(points, n * TRIAL_STEPS, walls) for n in (1, 2))
            floor = distance((4 * many - few) / 3, sampled(self.reference, points))
            constant = distance(many, few) * 4 / 3 * TRIAL_STEPS**2
            self._fits[points, walls] = floor, constant, seconds / (2 * TRIAL_STEPS)
        return self._fits[points, walls]

    def best(self, error):
        """The quickest points, steps and kind of series for `error`."""
        found = []
        for walls in (False, True):
            before = math.inf
            for points in POINTS:
                floor, constant, seconds = self.fit(points, walls)
                if floor < error:
                    steps = math.ceil(math.sqrt(constant / math.sqrt(error**2 - floor**2)))
                    found.append((steps * seconds, points, steps, walls))
                # A periodic grid stops gaining once waves that wrap around are its error.
                if floor < error / 2 or (not walls and floor > 0.9 * before):
                    break
                before = floor
        return min(found)[1:]


def main(tolerances):
    domain = gpe.box(*[(-HALF_WIDTH, HALF_WIDTH)] * 2)
    start = gpe.ground_state(gpe.Problem(domain, lambda x, y: potential(0, x, y), BETA), 1e-13)
    problem, met = gpe.Problem(domain, trap, BETA), True
    print("| tol | code | setting | error | seconds | evolve / peer |\n|---|---|---|---|---|---|")
    for tol in tolerances:
        with warnings.catch_warnings(action="ignore", category=gpe.ConvergenceWarning):
            (reference,) = gpe.evolve(start, DURATION, problem, drive=spoon, tol=tol / 100)
        runs = [timed(gpe.evolve, start, DURATION, problem, drive=spoon, tol=tol) for _ in range(3)]
        (last,), seconds = runs[0][0], np.median([seconds for _, seconds in runs])
        error, peer = distance(sampled(last, 200), sampled(reference, 200)), Peer(start, reference)
        print(
            f"| {tol:g} | evolve | {last.history[-1].steps} steps | {error:.1e} | {seconds:.2f} | |"
        )
        ratios = []
        for wanted in (error, tol):
            points, steps, walls = setting = peer.best(wanted)
            runs = [peer.run(*setting) for _ in range(3)]
            reached = distance(runs[0][0], sampled(reference, points))
            own = np.median([seconds for _, seconds in runs])
            ratios.append(seconds / own)
            print(
                f"| | split-step | {points}² {'sines' if walls else 'waves'}, {steps} steps "
                f"| {reached:.1e} | {own:.2f} | {ratios[-1]:.2f} |"
            )
        met &= ratios[0] <= MOST_RATIO
    print(f"For the same error, at most {MOST_RATIO} times as long: {'met' if met else 'MISSED'}")
    return met


if __name__ == "__main__":
    with threadpool_limits(1):
        sys.exit(not main([float(tol) for tol in sys.argv[1:]] or [1e-4]))
