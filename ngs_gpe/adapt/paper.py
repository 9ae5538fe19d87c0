"""Algorithms 1 and 2 of the paper, as printed."""

import itertools
import math
from collections.abc import Iterator

import numpy as np

from ..energy.functional import Point
from ..fem.simplex.refinement import Nesting, smooth
from ..fem.simplex.space import MAX_ORDER, SimplexSpace
from ..minimise.flow import Flow
from ..minimise.relaxation import Relaxation
from ..records import ErrorParts, Refinement, StopReason
from .decays import Decays
from .guard import Guard
from .marking import mark_maximum
from .simplex.adaptation import SimplexAdaptation
from .simplex.costs import next_size
from .simplex.parts import on_simplices
from .simplex.trials import PatchTrials
from .simplex.walls import wall_errors
from .stage import Stage, Task
from .stopping import Stopping

_MOST_LEVELS = 2000
# Solving a step more exactly than this changes neither the gain nor the number of steps.
_STEP_ACCURACY = 1e-3
# While the error is far above the tolerance, this share of it serves as the quadrature's goal.
_GOAL_OF_ERROR = 2e-3


def papers_method(
    task: Task, space: SimplexSpace, u: np.ndarray, resumed: bool = False
) -> Iterator[Stage]:
    """Iterate over the levels from `u` on `space`.

    If `resumed`, the flow on `space` has ended at `u` already. More of it would gain nothing,
    which `dec` would take for convergence. So that level is only refined, and is yielded only
    if it cannot be.
    """
    adaptation = SimplexAdaptation(task, False)
    guard = Guard(adaptation, space, u)
    return guard.follow(_levels(adaptation, guard, space, u, resumed))


def _levels(
    adaptation: SimplexAdaptation, guard: Guard, space: SimplexSpace, u: np.ndarray, resumed: bool
) -> Iterator[Stage]:
    task, stopping = adaptation.task, Stopping(adaptation)
    options, goal = task.options, task.goal(0)
    for level in itertools.count():
        stopping.begin_level()
        point = adaptation.evaluate(space, u, goal)
        stopping.end_preparation()
        guard.best = lambda: point  # noqa: B023  It is to follow the flow.
        done_before = resumed and not level
        point, inc, dec, steps = (point, 0.0, math.inf, 0) if done_before else _flow(task, point)

        trials = PatchTrials(point)
        can_rise = (task.refinement != "h") & (space.orders < MAX_ORDER[space.dim])
        decays = Decays(trials.h(task.refinement != "p"), trials.p(can_rise))
        marked = mark_maximum(decays.best, options.theta)
        split = marked & (task.refinement != "p") & (decays.h_wins | ~can_rise)
        raised = marked & can_rise & ~split
        nesting = Nesting.start(space.triangulation).split(split)
        orders = smooth(nesting.triangulation, (space.orders + raised)[nesting.parents])

        allowed, quadrature = task.tol * abs(point.energy), adaptation.quadrature_error(point)
        walls = float(wall_errors(point).sum())
        errors = ErrorParts(decays.error_estimate + walls, inc, quadrature, 0.0, point.round_off)
        if point.collapses:
            stop = StopReason.COLLAPSE
        elif task.clock.expired:
            stop = StopReason.MAX_SECONDS
        elif allowed < point.round_off and dec <= point.round_off:
            stop = StopReason.ROUND_OFF
        elif max(dec, walls) <= allowed and (level or sum(errors) <= allowed):
            # On the first level, dec tells how good the guess was, not how good the space is.
            stop = StopReason.ENERGY_DECAY
        elif not (split.any() or raised.any()):
            stop = StopReason.MAX_ORDER
        elif limit := stopping.exceeded(next_size(point, nesting.triangulation, orders)):
            stop = limit
        elif level + 1 >= (options.max_levels or _MOST_LEVELS):
            stop = StopReason.MAX_LEVELS
        else:
            stop = StopReason.RUNNING

        going = stop is StopReason.RUNNING
        if stop is StopReason.ENERGY_DECAY:
            errors = errors._replace(minimisation=max(inc, _left_to_gain(task, point, allowed)))
        if not going:
            errors = errors._replace(geometry=adaptation.geometry_error(point, goal))
        marks = Refinement(decays.h.decay, decays.p.decay, split & going, 1 * (raised & going))
        if not (done_before and going):
            at_jump = adaptation.at_jump(point)
            yield Stage(point.measured, errors, steps, task.clock.elapsed, marks, stop, at_jump)
        if not going:
            return
        adaptation.degrees = on_simplices(point)[1].potentials.degrees[:, nesting.parents]
        finer = SimplexSpace(nesting.triangulation, orders)
        space, u = finer, nesting.transfer(space, point.u, finer)
        goal = max(allowed, _GOAL_OF_ERROR * errors.discretisation)


def _left_to_gain(task: Task, point: Point, allowed: float) -> float:
    """What the fast minimiser still gains on this space. Along soft modes the flow only creeps."""
    relaxation = Relaxation(point, task.clock)
    relaxation.settle(max(allowed / 10, point.round_off), False, 0.0, 0.0)
    return point.energy - relaxation.point.energy


def _flow(task: Task, point: Point) -> tuple[Point, float, float, int]:
    """Flow until a step gains little. Returns the end, its last and total gain, and the steps."""
    flow, steps = Flow(_STEP_ACCURACY), 1
    point, inc = flow.advance(point)
    dec = inc
    while inc > task.options.gamma * dec and not task.clock.expired:
        point, inc = flow.advance(point)
        dec, steps = dec + inc, steps + 1
    return point, inc, dec, steps
