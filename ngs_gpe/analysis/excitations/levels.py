"""The adaptive loop for a spectrum: settle the state, find the modes, estimate, and refine."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.optimize import linear_sum_assignment

from ...adapt.adaptation import Adaptation, Aim, Estimate, Plan
from ...adapt.stopping import Stopping
from ...energy.functional import Point
from ...fem.discretisation import real_product
from ...fem.space import HpSpace
from ...records import ErrorParts, StopReason
from .eigensolver import SCOUTS, VECTORS_PER_MODE, Davidson, Modes, beyond, block_size
from .indicators import Indicators, indicators
from .ritz import shift
from .settling import settle

# The shares of each frequency's tolerance for the eigensolver, for the slope of the state, and
# for the potential's quadrature or the walls.
_ALGEBRAIC, _SLOPE, _QUADRATURE = 0.01, 1e-3, 0.01
# The first space is solved as if its errors were so many times the larger of 1 and the frequency.
_FIRST_ERROR = 1e-4
# A level aims at this share of the tolerance, so that the next can confirm it. Each lowers the
# error by a factor between the other two.
_AIM, _LEAST_GAIN, _STRIDE = 0.25, 15.0, 1e5
# The trials, and the sum of the differences still to come, may understate by these factors.
_TRIAL_SAFETY, _TAIL_SAFETY = 3.0, 2.0
# The most that a level is believed to leave of the error. A plan must promise half of that.
_SLOWEST = 0.7
# A guard is resolved to this share of its distance from the last frequency asked for.
_GUARD_SHARE = 0.3
# The Hessian is known no closer than the first multiple of the energy's round-off. A frequency that
# cannot be told from zero is pursued only to the second, as its error is the root of that.
_ROUND_OFF, _ZERO_ROUND_OFF = 2.0, 1e4
# The loop has stalled if so many levels leave this share of the best estimate before them.
_STALLED_LEVELS, _STALLED_SHARE = 4, 0.5
# Besides four copies of the subspace, the eigensolver holds about so many vectors a mode.
_WORK_VECTORS = 12


@dataclass(frozen=True, eq=False)
class ModeLevel:
    """The modes on one space, with an error for each of those asked for."""

    point: Point
    modes: Modes
    errors: np.ndarray
    stop: StopReason


class Levels:
    """Iterates over ever finer spaces, until `count` frequencies meet the task's tolerance.

    Args:
        error: That of the energy of the state `u` on `space`.
    """

    def __init__(
        self,
        adaptation: Adaptation[Any, Any],
        space: HpSpace,
        u: np.ndarray,
        error: float,
        count: int,
    ) -> None:
        self._adaptation, self._task, self._count = adaptation, adaptation.task, count
        self._space, self._u, self._error = space, u, error
        self._stopping, self._random = Stopping(adaptation), np.random.default_rng(0)
        self._seeds: list[np.ndarray] = []
        # The last level's frequencies, and the errors that its trials showed.
        self._before: tuple[np.ndarray, np.ndarray] | None = None
        self._excesses: list[float] = []
        # The change of the Hessian that the tolerance allows, and the error expected in its units.
        self._change, self._expected = self._task.tol / 10, _FIRST_ERROR / self._task.tol

    def __iter__(self) -> Iterator[ModeLevel]:
        self._make_room()
        while True:
            self._stopping.begin_level()
            point, modes, unsolved = self._solve()
            if self._task.clock.expired:
                if self._before is None:
                    yield ModeLevel(
                        point, modes, np.full(self._count, np.inf), StopReason.MAX_SECONDS
                    )
                return
            trials = indicators(self._adaptation, point, modes, _SLOPE * self._change)
            parts = self._state_errors(point, trials)
            errors = self._errors(point, modes, trials, parts) + unsolved
            goals = self._goals(point, modes, errors)
            seen = self._weighted(modes, trials, goals)
            stop, plan = self._reason(point, modes, errors, goals), None
            if stop is StopReason.RUNNING:
                plan, stop = self._plan(point, modes, seen, parts)
            yield ModeLevel(point, modes, errors[: self._count], stop)
            if stop is not StopReason.RUNNING:
                return
            self._refine(point, modes, trials, plan)
            del point, modes, trials, seen, plan

    def _make_room(self) -> None:
        """Split all elements until the space can hold the eigensolver's vectors."""
        while self._u.size < 2 * VECTORS_PER_MODE * block_size(self._count):
            every = np.ones(len(self._space.orders), bool)
            self._space, self._u = self._space.refined(self._u, every, 0 * every)
            if self._space.ndof > self._task.max_dofs:
                raise ValueError(
                    f"{self._count} modes need more than max_dofs = {self._task.max_dofs:,} dofs"
                )

    def _solve(self) -> tuple[Point, Modes, np.ndarray]:
        """The state and the modes on this space, and what the solvers leave of each error."""
        clock, slack = self._task.clock, max(self._expected, 1)
        point = self._adaptation.evaluate(self._space, self._u, _QUADRATURE * self._change)
        point, slope = settle(point, _SLOPE * self._change, self._error, clock)

        def allowance(frequencies: np.ndarray, conditions: np.ndarray) -> np.ndarray:
            floor = shift(frequencies, conditions, np.array(_ROUND_OFF * point.round_off))
            return np.maximum(_ALGEBRAIC * slack * self._tolerances(frequencies), floor)

        seeds, self._seeds = self._seeds, []
        modes = Davidson(point, self._count, allowance, clock).solve(seeds, self._random)
        change = np.array(_TRIAL_SAFETY * slope + _ROUND_OFF * point.round_off)
        return point, modes, modes.errors + shift(modes.frequencies, modes.conditions, change)

    def _tolerances(self, frequencies: np.ndarray) -> np.ndarray:
        return self._task.tol * np.maximum(1, np.abs(frequencies))

    def _state_errors(self, point: Point, trials: Indicators) -> ErrorParts:
        quadrature = self._adaptation.quadrature_error(point)
        geometry = self._adaptation.geometry_error(point, _QUADRATURE * self._change)
        return ErrorParts(trials.state.total, 0.0, quadrature, geometry)

    def _errors(
        self, point: Point, modes: Modes, trials: Indicators, parts: ErrorParts
    ) -> np.ndarray:
        """The larger of what the trials show and what the change from the last space implies."""
        frequencies, conditions = modes.frequencies, modes.conditions
        shown = shift(frequencies, conditions, trials.changes) + parts.discretisation
        errors = _TRIAL_SAFETY * shown
        if self._before is not None:
            earlier, shown_before = self._before
            distances = np.abs(frequencies[:, None] - earlier)
            rows, columns = linear_sum_assignment(distances[: self._count] ** 2)
            moved = distances.min(axis=1)
            moved[rows] = distances[rows, columns]
            left = min(shown[rows].sum() / shown_before[columns].sum(), _SLOWEST)
            errors = np.maximum(errors, moved * max(1, _TAIL_SAFETY * left / (1 - left)))
        self._before = frequencies, shown
        walls = parts.geometry * _wall_factors(point, modes)
        return errors + shift(frequencies, conditions, _TRIAL_SAFETY * (parts.quadrature + walls))

    def _goals(self, point: Point, modes: Modes, errors: np.ndarray) -> np.ndarray:
        """The error to aim at for each mode: its tolerance, unless that is out of reach."""
        frequencies = modes.frequencies
        floor = np.where(np.abs(frequencies) <= errors, _ZERO_ROUND_OFF, 10 * _ROUND_OFF)
        floor = shift(frequencies, modes.conditions, floor * point.round_off)
        guards = _GUARD_SHARE * beyond(frequencies, self._count)
        return np.maximum(np.maximum(self._tolerances(frequencies), floor), guards)

    def _weighted(self, modes: Modes, trials: Indicators, goals: np.ndarray) -> Estimate:
        """The trials of all modes as one estimate, whose total is the worst error over its goal."""
        shown = shift(modes.frequencies, modes.conditions, trials.changes) / goals
        ratio = goals / (np.abs(modes.frequencies) + 1e-300)
        self._change = float((goals * (1 + ratio / 2) / modes.conditions).min())
        self._change = min(self._change, float(goals.min()))
        share = shown.max() / shown.sum()
        return trials.combined(1 / goals.min(), share * shown / trials.changes)

    def _reason(
        self, point: Point, modes: Modes, errors: np.ndarray, goals: np.ndarray
    ) -> StopReason:
        count, excesses = self._count, self._excesses
        excesses.append(float((errors / goals)[:count].max()))
        # The guards' frequencies on the last space were rough, so only their trials count.
        assert self._before is not None
        resolved = bool((self._before[1] <= goals).all())
        resolved = resolved and not self._adaptation.unexplored(self._lifted(point, modes))
        if len(excesses) > 1 and excesses[-1] <= 1 and resolved:
            met = (errors <= self._tolerances(modes.frequencies))[:count].all()
            return StopReason.TOLERANCE if met else StopReason.ROUND_OFF
        earlier, latest = excesses[1:-_STALLED_LEVELS], excesses[-_STALLED_LEVELS:]
        if earlier and min(latest) > _STALLED_SHARE * min(earlier):
            return StopReason.STALLED
        return StopReason.RUNNING

    def _lifted(self, point: Point, modes: Modes) -> Point:
        """`point` as the check for empty wells must see it.

        A well may hold a mode if it lies below μ plus the last frequency, and is not empty once it
        does. The check reads the densities on simplices, and the values at the nodes otherwise.
        """
        if point.is_complex:
            return point
        densities, squares = [own.copy() for own in point.densities], point.u**2
        for a in modes.a:
            squares += np.abs(a) ** 2
            for total, values in zip(
                densities, point.functional.discretisation.values(a), strict=True
            ):
                total += real_product(values, values)
        mu = point.mu + abs(modes.frequencies[self._count - 1])
        return replace(point, u=np.sqrt(squares), densities=densities, mu=mu)

    def _plan(
        self, point: Point, modes: Modes, seen: Estimate, parts: ErrorParts
    ) -> tuple[Plan, StopReason]:
        """The next refinement, made smaller to fit the limits; or the limit that forbids any."""
        adaptation, total = self._adaptation, seen.total
        final = min(_AIM, total / _LEAST_GAIN)
        aim = max(final, total / _STRIDE)
        if parts.quadrature > 10 * _QUADRATURE * self._change:
            adaptation.improve_quadrature()
        lifted, goal = self._lifted(point, modes), self._change / _TRIAL_SAFETY
        goal /= _wall_factors(point, modes).max()
        while True:
            plan = adaptation.plan(point, seen, Aim(aim, final))
            self._expected = plan.expected
            # The potential and the walls are judged in units of the energy.
            plan = plan._replace(expected=plan.expected * self._change)
            plan = adaptation.complete(lifted, plan, parts, goal)
            size = adaptation.size(point, plan)
            vectors = (4 * VECTORS_PER_MODE + _WORK_VECTORS) * len(modes.a)
            memory = size.bytes + vectors * point.u.nbytes * size.ndof / point.space.ndof
            if not (limit := self._stopping.exceeded(size._replace(bytes=memory))):
                return plan, StopReason.RUNNING
            aim = final = max(np.sqrt(aim * total) / 3, 1.5 * aim)
            if aim > _SLOWEST * total / 2:
                return plan, limit

    def _refine(self, point: Point, modes: Modes, trials: Indicators, plan: Plan | None) -> None:
        kept = range(max(len(modes.a) - SCOUTS, self._count))
        rows = np.vstack([one.w for place in kept for one in modes.equations(point, place)])
        self._error = max(self._error, trials.state.total)
        self._space, self._u, rows = trials.refine(plan, rows)
        self._seeds = list(rows.reshape(-1, *self._u.shape))


def _wall_factors(point: Point, modes: Modes) -> np.ndarray:
    """How much more a wall acts on each mode than on the state: as its slope there, squared."""
    return 1 + np.abs(modes.frequencies) / point.energy_scale
