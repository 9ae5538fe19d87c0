"""The fast method's minimiser on one space: which tool to use, and when to trust the result."""

import numpy as np

from ..clock import Clock
from ..energy.arc import Arc
from ..energy.curvature import lowest_modes
from ..energy.functional import Point, inner
from ..energy.metrics import (
    Metric,
    can_pair,
    hamiltonian,
    is_lowest_orbital,
    paired_hessian,
    plain_metric,
)
from ..fem.simplex.projection import Projector
from .lbfgs import Outcome, descend
from .newton import newton
from .turning import asymmetry, best_turn


class Minimiser:
    """Minimises on one space, and keeps its preconditioner for as long as that serves.

    Attributes:
        point: The best point so far.
        steps: The iterations spent.
        remaining: An estimate of the energy that is still to be gained on this space.
        proven: No function of the space is lower by more than `remaining`.
    """

    holding = False

    def __init__(self, point: Point, clock: Clock) -> None:
        self.point, self.steps, self.remaining, self.proven = point, 0, np.inf, False
        self._clock, self._metric, self._stiff = clock, plain_metric(point), False

    def approach(self, target: float) -> None:
        """Go on until the next steps would gain less than `target`."""
        if not self._descend(target):
            self._take(newton(self.point, target, 25, self._clock, thorough=False))

    def approach_quickly(self, target: float, steps: int) -> None:
        """Descend towards `target`, in at most `steps` cheap steps."""
        outcome = descend(self.point, self._metric, target, steps, self._clock)
        self._take(outcome._replace(remaining=max(outcome.remaining, self._stiff * self.remaining)))

    def sharpen(self, error: float) -> None:
        """Remove the residual of the stiff modes, but stay put if this is a saddle."""
        outcome = descend(
            self.point, self._metric, 1e-2 * error**2 / self.point.unit, 30, self._clock
        )
        if outcome.point.energy > self.point.energy - error:
            self._take(outcome)

    def settle(self, target: float, lowest: bool) -> None:
        """Make sure of `target`, soft modes included.

        With `lowest`, look beyond the nearest minimum where there is a sure way to do so.
        """
        convex = self.point.functional.beta >= 0
        if lowest and convex and self.prove(target):
            return
        self._take(self._slide(self.point, target))
        if lowest and convex and not self.point.is_complex:
            self._find_lowest_orbital(target)
        else:
            self.leave_saddles(target)

    def prove(self, target: float) -> bool:
        """Try to show that no function of the space is lower by more than `target`.

        For β ≥ 0 and any unit v, E(v) − E(u) = ⟨v, (H − μ) v⟩ + ½β ∫ (|v|² − |u|²)². So it is
        enough that H − μ + target is positive. That holds for most ground states with no vortex.
        """
        if not self._stiff and self._descend(1e-4 * max(target, self.point.round_off)):
            self._check(target)
        return self.proven

    def leave_saddles(self, target: float, thorough: bool = True) -> None:
        """Push the point along directions of negative curvature for as long as that pays."""
        for _ in range(5):
            point = self.point
            pairable = point.is_complex and point.functional.beta >= 0 and can_pair(point)
            if self._clock.expired or (pairable and paired_hessian(point, target) is not None):
                return
            modes = lowest_modes(point, 1, target, 60, self._clock)
            if not modes.values.size or modes.values[0] > -target:
                return
            arc = Arc(point, modes.vectors[0])
            pushed = arc.point(max(arc.best(), 0.1, key=abs))
            near = descend(pushed, plain_metric(pushed), target, 15, self._clock).point
            if thorough:
                outcome = self._slide(near, target)
            else:
                outcome = newton(near, target, 25, self._clock, thorough=False)
            if outcome.point.energy < point.energy:
                self._take(outcome)
            if outcome.point.energy > point.energy - target:
                return

    def _slide(self, point: Point, target: float) -> Outcome:
        """Follow the soft modes to their end. If a nearly round trap makes that slow, turn."""
        planar = point.is_complex and point.functional.space.dim > 1
        if planar and target < asymmetry(point) < 0.01 * point.unit:
            first = newton(point, target, 4, self._clock)
            if first.remaining <= target:
                return first
            point, steps, _ = best_turn(first.point, target, self._clock)
            self.steps += first.steps + steps
        return newton(point, target, 150, self._clock)

    def _descend(self, target: float) -> bool:
        """Descend with the plain metric; tell whether that reached `target`."""
        for _ in range(3):
            before = self.point
            self._take(descend(before, self._metric, target, 12, self._clock))
            if self.remaining <= target or self._clock.expired:
                return True
            if inner(self.point.u - before.u, self.point.mass - before.mass) > 1e-3:
                self._metric = plain_metric(self.point)
        self._stiff = True
        return False

    def _check(self, target: float) -> None:
        gap = max(target, self.point.matrix_round_off)
        self.proven = is_lowest_orbital(self.point, gap)
        if self.proven:
            self.remaining = max(target, self.point.round_off)

    def _find_lowest_orbital(self, target: float) -> None:
        """Move weight to a well that descent cannot feel, because tunnelling is too weak."""
        self._check(target)
        if not self.proven:
            # No path of real functions changes the sign of u in one well without going uphill.
            projector = Projector(self.point.functional.space)
            positive = self.point.functional.at(
                projector(map(np.abs, projector.values(self.point.u)))
            )
            if (
                outcome := newton(positive, target, 50, self._clock)
            ).point.energy < self.point.energy:
                self._take(outcome)
        for _ in range(4):
            gap = max(target, self.point.matrix_round_off)
            if not self.proven:
                self._check(target)
            if self.proven or self._clock.expired:
                return
            while (factor := hamiltonian(self.point, (gap := 8 * gap) - self.point.mu)) is None:
                pass
            orbital = np.random.default_rng(0).standard_normal(len(self.point.u))
            for _ in range(25):
                mass = self.point.functional.sample(orbital).mass
                orbital = factor.solve(mass / np.sqrt(inner(orbital, mass)))
            arc = Arc(self.point, orbital)
            moved = arc.point(arc.best(anywhere=True))
            moved = descend(moved, Metric(factor, gap), 1e-3 * target, 10, self._clock).point
            self._take(newton(moved, target, 50, self._clock))
        self.remaining = gap

    def _take(self, outcome: Outcome) -> None:
        self.point, self.remaining = outcome.point, outcome.remaining
        self.steps += outcome.steps
