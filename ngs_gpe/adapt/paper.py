"""Algorithms 1 and 2 of the paper, as printed."""

import itertools
import math
from collections.abc import Iterator

import numpy as np

from ..energy.functional import Point
from ..fem.simplex.native import count_dofs
from ..fem.simplex.refinement import Descent, smooth
from ..fem.simplex.space import MAX_ORDER, HpSpace
from ..minimise.flow import GradientFlow
from ..minimise.minimiser import Minimiser
from ..records import ErrorParts, Refinement, StopReason
from .marking import mark_maximum
from .simplex.estimate import better_geometry
from .simplex.trials import CompetitiveTrials, Decays
from .stage import Stage, Task, collapses, evaluate


def papers_method(
    task: Task, space: HpSpace, u: np.ndarray, resumed: bool = False
) -> Iterator[Stage]:
    """Iterate over the levels from `u` on `space`.

    If `resumed`, the flow on `space` has ended at `u` already. More of it would gain nothing,
    which `dec` would take for convergence. So that level is only refined, and is yielded only
    if it cannot be.
    """
    options, degrees, target = task.options, None, 0.05 * task.goal(0)
    for level in itertools.count():
        point = evaluate(task, space, u, target, degrees)
        done_before = resumed and not level
        point, inc, dec, steps = (point, 0.0, math.inf, 0) if done_before else _flow(task, point)

        trials = CompetitiveTrials(point.functional, point)
        can_rise = (task.refinement != "h") & (space.orders < MAX_ORDER[space.dim])
        decays = Decays(trials.h(task.refinement != "p"), trials.p(can_rise))
        marked = mark_maximum(decays.best, options.theta)
        split = marked & (task.refinement != "p") & (decays.h_wins | ~can_rise)
        raised = marked & can_rise & ~split
        descent = Descent.start(space.triangulation).split(split)
        orders = smooth(descent.triangulation, (space.orders + raised)[descent.parents])

        potential, allowed = point.functional.potential, task.tol * abs(point.energy)
        quadrature = float(potential.errors(point.peaks).sum())
        errors = ErrorParts(decays.error_estimate, inc, quadrature, 0.0, point.round_off)
        if collapses(point):
            stop = StopReason.COLLAPSE
        elif task.clock.expired:
            stop = StopReason.MAX_SECONDS
        elif allowed < point.round_off and dec <= point.round_off:
            stop = StopReason.ROUND_OFF
        elif dec <= allowed and (level or sum(errors) <= allowed):
            # On the first level, dec tells how good the guess was, not how good the space is.
            stop = StopReason.ENERGY_DECAY
        elif not (split.any() or raised.any()):
            stop = StopReason.MAX_ORDER
        elif count_dofs(descent.triangulation, orders) > task.max_dofs:
            stop = StopReason.MAX_DOFS
        elif level + 1 >= (options.max_levels or 2000):
            stop = StopReason.MAX_LEVELS
        else:
            stop = StopReason.RUNNING

        going = stop is StopReason.RUNNING
        if stop is StopReason.ENERGY_DECAY:
            errors = errors._replace(minimisation=max(inc, _left_to_gain(task, point, allowed)))
        if not going and space.triangulation.curved.any():
            errors = errors._replace(geometry=better_geometry(point, target)[1])
        marks = Refinement(decays.h.decay, decays.p.decay, split & going, 1 * (raised & going))
        if not (done_before and going):
            yield Stage.at(point, errors, steps, task.clock.elapsed, marks, stop)
        if not going:
            return
        degrees, finer = potential.degrees[descent.parents], HpSpace(descent.triangulation, orders)
        space, u = finer, descent.transfer(space, point.u, finer)
        target = max(0.05 * allowed, 1e-4 * errors.discretisation)


def _left_to_gain(task: Task, point: Point, allowed: float) -> float:
    """What the fast minimiser still gains on this space. Along soft modes the flow only creeps."""
    minimiser = Minimiser(point, task.clock)
    minimiser.settle(max(0.1 * allowed, point.round_off), lowest=False)
    return point.energy - minimiser.point.energy


def _flow(task: Task, point: Point) -> tuple[Point, float, float, int]:
    """Flow until a step gains little. Returns the end, its last and total gain, and the steps."""
    flow, steps = GradientFlow(point.functional, accuracy=1e-3), 1
    point, inc = flow.advance(point)
    dec = inc
    while inc > task.options.gamma * dec and not task.clock.expired:
        point, inc = flow.advance(point)
        dec, steps = dec + inc, steps + 1
    return point, inc, dec, steps
