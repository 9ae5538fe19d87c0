"""The fast method on one space: which minimiser to use, and when to trust the result."""

import math
from collections.abc import Sequence

import numpy as np

from ..clock import Clock
from ..energy.arc import Arc
from ..energy.certificates import (
    hessian_is_positive,
    is_lowest_orbital,
    lowest_orbital,
    smallest_gap,
)
from ..energy.curvature import lowest_modes
from ..energy.functional import Point
from ..energy.metrics import plain_metric
from ..lazy import cached_property
from ..linalg.vectors import inner
from .lbfgs import Judge, Lbfgs
from .minimiser import Outcome
from .newton import Newton
from .symmetries import Motion, asymmetries
from .turning import best_turn

# L-BFGS gets rounds of so many steps. If they do not suffice, there are soft modes. Without a
# factor the steps are cheap and weaker, and Newton's method has no advantage so soon.
_ROUND_STEPS, _CHEAP_ROUND_STEPS = (12, 12, 12), (8, 30, 100, 200)
# A metric is made anew once u has moved by the root of this.
_STALE = 1e-3
# Newton's long steps: to come close, to leave a wrong well, and to reach the end of a soft mode.
_APPROACH_STEPS, _WELL_STEPS, _SLIDE_STEPS = 25, 50, 150
# Without a factor, L-BFGS follows the soft modes for so many steps, and then Newton for so many.
_CHEAP_SLIDE_STEPS = 4000, 4
# H − μ is softer than the Hessian, so a proof needs this much less left to gain than it shows.
_PROOF_MARGIN = 1e-4
# A trap counts as nearly round if its asymmetry is below this share of the energy scale.
_NEARLY_ROUND = 0.01
# The angle by which a point is pushed off a saddle, at least.
_PUSH = 0.1
# A negative curvature shows within so many steps of LOBPCG; in fewer after a long run of L-BFGS,
# which has let a gentle one grow already.
_SADDLE_STEPS = 60, 40
# In units of the discretisation error, modes that a mesh holds in place have curvatures up to 15,
# and hide energies up to 10.
HOLD = 30


class Relaxation:
    """Minimises on one space, and keeps its preconditioner for as long as that serves.

    Attributes:
        point: The best point so far.
        steps: The iterations spent.
        remaining: An estimate of the energy that is still to be gained.
        proven: No function of the space is lower by more than `remaining`.
        soft: There are soft modes, which L-BFGS has shown or the caller knows of.
        at_saddle: The point is a saddle that is being kept.
    """

    at_saddle = False

    def __init__(self, point: Point, clock: Clock) -> None:
        self.point, self.steps, self.remaining, self.proven = point, 0, np.inf, False
        self._clock, self._metric, self.soft = clock, plain_metric(point), False
        self._factors = point.functional.discretisation.factors
        self._curvature: float | None = None

    def approach(self, target: float) -> None:
        """Go on until the next steps would gain less than `target`."""
        if self.point.is_complex and not self._factors:
            self._descend(target, _CHEAP_ROUND_STEPS, Judge.STIFF)  # `settle` has the soft modes.
        elif not self._descend(target):
            steps = _APPROACH_STEPS if self._factors else _CHEAP_SLIDE_STEPS[1]
            self._take(Newton(False).minimise(self.point, target, steps, self._clock))

    def approach_quickly(self, target: float, steps: int) -> None:
        """Descend towards `target`, in at most `steps` cheap steps."""
        outcome = self._lbfgs(target, steps)
        self._take(outcome._replace(remaining=max(outcome.remaining, self.soft * self.remaining)))

    def sharpen(self, error: float) -> None:
        """Remove the residual of the stiff modes, but stay put if this is a saddle."""
        outcome = self._lbfgs((error / 10) ** 2 / self.point.energy_scale, 30)
        if outcome.point.energy > self.point.energy - error:
            self._take(outcome)

    def settle(self, target: float, lowest: bool, error: float, room: float) -> None:
        """Make sure of `target` on a space with this `error`; or of `room`, along soft modes.

        With `lowest`, look beyond the nearest minimum where there is a sure way to do so.
        """
        provable = lowest and self.point.model.convex
        if provable and self.prove(target):
            return
        if provable and not self.point.is_complex:
            self._take(self._slide(self.point, target))
            self._find_lowest_orbital(target)
            return
        unsettled = self.orient(target, error)
        self._take(self._slide(self.point, max(target, room * self.soft)))
        self.leave_saddles(target)
        self.remaining += unsettled + self._hidden(error)
        self.point = self.point.holding([])

    def orient(self, target: float, error: float = 0.0) -> float:
        """Hold the motions that are free or nearly so; return what they may still gain.

        A mesh is adapted to where the vortices are, so turning them raises its `error`. If the
        true energy barely depends on the angle, that makes a false minimum at any angle, even the
        worst. No local trial sees this. But the curvature gives it away, by being only a few
        times the error.
        """
        soft = {
            m: cost
            for m, cost in self._asymmetries.items()
            if cost < _NEARLY_ROUND * self.point.energy_scale
        }
        projector, left, held = (
            self.point.space.projector() if soft else None,
            0.0,
            list[np.ndarray](),
        )
        for motion, cost in soft.items():
            assert projector is not None
            if (direction := motion.direction(self.point, projector)) is None:
                continue
            if cost > max(target, error):
                self.approach_quickly(target / 10, 30)
                speed = math.sqrt(inner(direction, self.point.functional.sample(direction).mass))
                turn = best_turn(self.point, projector, motion, speed, target, self._clock)
                if turn.point is not self.point:
                    direction = motion.direction(turn.point, projector)
                    self._metric = plain_metric(turn.point)
                self.point, self.steps = turn.point, self.steps + turn.steps
                hidden = self._most_hidden(error) * (turn.curvature < HOLD * error)
                cost = min(cost, turn.remaining + hidden)
            left += cost
            if direction is not None:
                held.append(direction)
        self.point = self.point.holding(held)
        return left

    def prove(self, target: float) -> bool:
        """Try to show that no function of the space is lower by more than `target`."""
        # A state that takes longer has vortices, and so could not be proven.
        rounds = _CHEAP_ROUND_STEPS[:2] if self.point.is_complex and not self._factors else ()
        margin = _PROOF_MARGIN * max(target, self.point.round_off)
        if not self.soft and self._descend(margin, rounds):
            self._check(target)
        return self.proven

    def leave_saddles(self, target: float, thorough: bool = True) -> None:
        """Push the point along directions of negative curvature for as long as that gains."""
        clock = self._clock
        for _ in range(5):
            point, self._curvature = self.point, None
            if clock.expired or hessian_is_positive(point, target):
                return
            modes = lowest_modes(
                point, 1, target, _SADDLE_STEPS[not self._factors], clock, rough=True
            )
            self._curvature = float(modes.values.min(initial=math.inf))
            if self._curvature > -target:
                return
            arc = Arc(point, modes.vectors[0])
            pushed = arc.point(max(arc.best(), _PUSH, key=abs))
            near = Lbfgs(plain_metric(pushed)).minimise(pushed, target, 15, clock).point
            if thorough:
                outcome = self._slide(near, target)
            else:
                outcome = Newton(False).minimise(near, target, _APPROACH_STEPS, clock)
            if outcome.point.energy < point.energy:
                self._take(outcome)
            if outcome.point.energy > point.energy - target:
                return

    @cached_property
    def _asymmetries(self) -> dict[Motion, float]:
        return asymmetries(self.point)

    def _most_hidden(self, error: float) -> float:
        return HOLD * max(error - 3 * self.point.round_off, 0)

    def _hidden(self, error: float) -> float:
        """What the mesh may hide by holding another soft mode in place; see `orient`."""
        point, most = self.point, self._most_hidden(error)
        # The vortices of one repulsive component move freely only all together, by turning.
        lattice = point.model.convex and len(point.u) == 1 and point.space.dim > 1
        if not most or (
            lattice
            and max(self._asymmetries.values(), default=0) < _NEARLY_ROUND * point.energy_scale
        ):
            return 0.0
        if self._curvature is None:
            modes = lowest_modes(point, 1, error, 30, self._clock, rough=True)
            self._curvature = float(modes.values.min(initial=math.inf))
        return most * (self._curvature < HOLD * error)

    def _slide(self, point: Point, target: float) -> Outcome:
        """Follow the soft modes to their end."""
        if self._factors:
            return Newton().minimise(point, target, _SLIDE_STEPS, self._clock)
        minimiser, (steps, long_steps) = (
            Lbfgs(plain_metric(point), Judge.SLOPE),
            _CHEAP_SLIDE_STEPS,
        )
        first = minimiser.minimise(point, target, steps, self._clock)
        if first.remaining <= target:
            return first
        outcome = Newton().minimise(first.point, target, long_steps, self._clock)
        return outcome._replace(steps=first.steps + outcome.steps)

    def _descend(
        self, target: float, rounds: Sequence[int] = (), judge: Judge = Judge.MODEL
    ) -> bool:
        """Descend with the plain metric; tell whether that reached `target`."""
        for steps in rounds or (_ROUND_STEPS if self._factors else _CHEAP_ROUND_STEPS):
            before = self.point
            self._take(self._lbfgs(target, steps, judge))
            if self.remaining <= target or self._clock.expired:
                return True
            if self.point.distance(before) ** 2 > _STALE:
                self._metric = plain_metric(self.point)
        self.soft = True
        return False

    def _lbfgs(self, target: float, steps: int, judge: Judge = Judge.MODEL) -> Outcome:
        return Lbfgs(self._metric, judge).minimise(self.point, target, steps, self._clock)

    def _check(self, target: float) -> None:
        gap = max(target, smallest_gap(self.point))
        self.proven = self.point.model.convex and is_lowest_orbital(self.point, gap, self._clock)
        if self.proven:
            self.remaining = max(target, self.point.round_off)

    def _find_lowest_orbital(self, target: float) -> None:
        """Move weight to a well that descent cannot feel, because tunnelling is too weak."""
        self._check(target)
        if not self.proven:
            # No path of real functions changes the sign of u in one well without going uphill.
            projector, functional = self.point.space.projector(), self.point.functional
            positive = functional.at(projector(map(np.abs, projector.values(self.point.u))))
            outcome = Newton().minimise(positive, target, _WELL_STEPS, self._clock)
            if outcome.point.energy < self.point.energy:
                self._take(outcome)
        for _ in range(4):
            if not self.proven:
                self._check(target)
            if self.proven or self._clock.expired:
                return
            gap = max(target, smallest_gap(self.point))
            orbital, metric = lowest_orbital(self.point, gap, self._clock)
            if metric.shift <= gap:  # The eigensolver has not converged, but sees nothing lower.
                break
            arc = Arc(self.point, orbital)
            moved = arc.point(arc.best(anywhere=True))
            moved = Lbfgs(metric).minimise(moved, target / 1000, 10, self._clock).point
            self._take(Newton().minimise(moved, target, _WELL_STEPS, self._clock))
        self.remaining = metric.shift

    def _take(self, outcome: Outcome) -> None:
        self.point, self.remaining = outcome.point, outcome.remaining
        self.steps += outcome.steps
