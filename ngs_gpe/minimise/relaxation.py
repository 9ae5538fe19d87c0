"""The fast method on one space: which minimiser to use, and when to trust the result."""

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
from .lbfgs import Lbfgs
from .minimiser import Outcome
from .newton import Newton
from .turning import asymmetry, best_turn

# L-BFGS gets rounds of so many steps. If they do not suffice, there are soft modes.
# Without a factor the steps are cheap and weaker, and Newton's method has no advantage so soon.
_ROUND_STEPS, _CHEAP_ROUND_STEPS = (12, 12, 12), (8, 30, 100, 200)
# A metric is made anew once u has moved by the root of this.
_STALE = 1e-3
# Newton's long steps: to come close, to leave a wrong well, and to reach the end of a soft mode.
_APPROACH_STEPS, _WELL_STEPS, _SLIDE_STEPS = 25, 50, 150
# H − μ is softer than the Hessian, so a proof needs this much less left to gain than it shows.
_PROOF_MARGIN = 1e-4
# A trap counts as nearly round if its asymmetry is below this share of the energy scale.
_NEARLY_ROUND = 0.01
# The angle by which a point is pushed off a saddle, at least.
_PUSH = 0.1
# A negative curvature shows within so many steps of LOBPCG.
_SADDLE_STEPS = 60


class Relaxation:
    """Minimises on one space, and keeps its preconditioner for as long as that serves.

    Attributes:
        point: The best point so far.
        steps: The iterations spent.
        remaining: An estimate of the energy that is still to be gained on this space.
        proven: No function of the space is lower by more than `remaining`.
        at_saddle: The point is a saddle that is being kept.
    """

    at_saddle = False

    def __init__(self, point: Point, clock: Clock) -> None:
        self.point, self.steps, self.remaining, self.proven = point, 0, np.inf, False
        self._clock, self._metric, self._soft = clock, plain_metric(point), False
        self._asymmetry: float | None = None

    @property
    def asymmetry(self) -> float:
        """See `turning.asymmetry`; it changes little while the point settles."""
        if self._asymmetry is None:
            self._asymmetry = asymmetry(self.point)
        return self._asymmetry

    def approach(self, target: float) -> None:
        """Go on until the next steps would gain less than `target`."""
        if not self._descend(target):
            self._take(Newton(False).minimise(self.point, target, _APPROACH_STEPS, self._clock))

    def approach_quickly(self, target: float, steps: int) -> None:
        """Descend towards `target`, in at most `steps` cheap steps."""
        outcome = self._lbfgs(target, steps)
        self._take(outcome._replace(remaining=max(outcome.remaining, self._soft * self.remaining)))

    def sharpen(self, error: float) -> None:
        """Remove the residual of the stiff modes, but stay put if this is a saddle."""
        outcome = self._lbfgs((error / 10) ** 2 / self.point.energy_scale, 30)
        if outcome.point.energy > self.point.energy - error:
            self._take(outcome)

    def settle(self, target: float, lowest: bool, error: float = 0.0) -> None:
        """Make sure of `target`, soft modes included, on a space with this `error`.

        With `lowest`, look beyond the nearest minimum where there is a sure way to do so.
        """
        provable = lowest and self.point.model.convex
        if provable and self.prove(target):
            return
        self._take(self._slide(self.point, target))
        if provable and not self.point.is_complex:
            self._find_lowest_orbital(target)
        else:
            self.leave_saddles(target)

    def prove(self, target: float) -> bool:
        """Try to show that no function of the space is lower by more than `target`."""
        if not self._soft and self._descend(_PROOF_MARGIN * max(target, self.point.round_off)):
            self._check(target)
        return self.proven

    def leave_saddles(self, target: float, thorough: bool = True) -> None:
        """Push the point along directions of negative curvature for as long as that gains."""
        clock = self._clock
        for _ in range(5):
            point = self.point
            if clock.expired or hessian_is_positive(point, target):
                return
            modes = lowest_modes(point, 1, target, _SADDLE_STEPS, clock)
            if not modes.values.size or modes.values[0] > -target:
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

    def _slide(self, point: Point, target: float) -> Outcome:
        """Follow the soft modes to their end. If a nearly round trap makes that slow, turn."""
        planar, spent = point.is_complex and point.space.dim > 1, 0
        if planar and target < self.asymmetry < _NEARLY_ROUND * point.energy_scale:
            first = Newton().minimise(point, target, 4, self._clock)
            if first.remaining <= target:
                return first
            point, steps, _ = best_turn(first.point, target, self._clock)
            spent = first.steps + steps
        outcome = Newton().minimise(point, target, _SLIDE_STEPS, self._clock)
        return outcome._replace(steps=spent + outcome.steps)

    def _descend(self, target: float) -> bool:
        """Descend with the plain metric; tell whether that reached `target`."""
        factors = self.point.functional.discretisation.factors
        for steps in _ROUND_STEPS if factors else _CHEAP_ROUND_STEPS:
            before = self.point
            self._take(self._lbfgs(target, steps))
            if self.remaining <= target or self._clock.expired:
                return True
            if self.point.distance(before) ** 2 > _STALE:
                self._metric = plain_metric(self.point)
        self._soft = True
        return False

    def _lbfgs(self, target: float, steps: int) -> Outcome:
        return Lbfgs(self._metric).minimise(self.point, target, steps, self._clock)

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
            arc = Arc(self.point, orbital)
            moved = arc.point(arc.best(anywhere=True))
            moved = Lbfgs(metric).minimise(moved, target / 1000, 10, self._clock).point
            self._take(Newton().minimise(moved, target, _WELL_STEPS, self._clock))
        self.remaining = metric.shift

    def _take(self, outcome: Outcome) -> None:
        self.point, self.remaining = outcome.point, outcome.remaining
        self.steps += outcome.steps
