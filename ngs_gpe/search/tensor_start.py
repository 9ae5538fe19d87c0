"""Begin a solve on tensor cells."""

import dataclasses
import math
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from .. import checks
from ..adapt.stage import Task
from ..adapt.tensor.adaptation import TensorAdaptation, affordable_dofs
from ..adapt.tensor.trials import spectrum
from ..energy.functional import Functional
from ..fem.box_field import BoxField
from ..fem.space import HpSpace
from ..fem.tensor.axis import Axis
from ..fem.tensor.collocation import Collocation
from ..fem.tensor.convolution import whole_windows
from ..fem.tensor.space import MAX_ORDER, TensorSpace, halved
from ..fem.tensor.uniform import UniformGrid
from ..geometry.domains import Box
from ..linalg.vectors import inner
from ..model import packing
from ..model.problem import Problem
from .box import BoxSurvey, survey_box
from .guesses import Fitted, Guess, profile, users_values
from .landscape import Landscape
from .searcher import Found
from .start import FITTING_ROUNDS, FOUND_ROUNDS, MISSED, Sizing, Start, means
from .tensor_mesh import starting_axes

# Sizes at which a solve takes several gigabytes.
_MAX_DOFS = {1: 4_000, 2: 4_000_000, 3: 8_000_000}
# A minimum from a search is fitted to this share of the tolerance, in the kinetic energy.
_FOUND_SHARE = 0.1
# What a uniform grid holds below this share of the energy's scale is mostly its own error.
_GRID_ERROR = 1e-7
# A droplet is lost in an axis if its grid covers less than this share of the nodes.
_LOST = 0.5
# A droplet's cells end at these multiples of the half-width of its grid.
_DROPLET_LINES = -1.6, -0.5, 0.0, 0.5, 1.6
# In a far larger box, further cells grow by this factor, since no trial sees a tail in a huge one.
_OUTWARDS = 6.0
# An interval that needs more than this share of the highest order for a guess is split, which
# leaves room to raise it.
_HEADROOM = 0.85


class TensorStart(Start):
    """Equal cells over the cloud, and one or two of a lower order out to each wall."""

    cells = "tensor"
    survey: BoxSurvey

    def __init__(self, task: Task, survey: BoxSurvey) -> None:
        dim, order = task.problem.dim, task.options.order
        self.task = dataclasses.replace(task, max_dofs=task.max_dofs or _MAX_DOFS[dim])
        self.cloud, self.survey = survey.cloud, survey
        order = order and checks.whole("order", order, 1, MAX_ORDER[dim])
        self._sizing = Sizing(order, self.task.max_dofs, task.refinement == "h", False)
        self._sizing = self._sizing._replace(affordable=affordable_dofs(*means(task)))

    def space(self, searched: bool = False) -> TensorSpace:
        return _space(self.task.problem, self.survey, self._sizing._replace(searched=searched))

    def fit(self, guess: Guess, space: HpSpace | None = None) -> Fitted:
        space = space or self._holding(
            list(self.space().axes), guess, MISSED * self.cloud.zero_point, False
        )
        projector = space.projector()
        values, one_sign = users_values(guess, projector, self.task.problem.model)
        return Fitted(space, projector(values), one_sign)

    def take(self, found: Found) -> tuple[HpSpace, np.ndarray]:
        if isinstance(found.space, TensorSpace):
            if not self.survey.softens:
                return found.space, found.u
            own = self.space(searched=True)
            return own, own.interpolate(found.space, found.u)
        aim = _FOUND_SHARE * self.task.goal(found.signature.energy)
        grid, axes = found.space, list(self.space().axes)
        assert isinstance(grid, UniformGrid)
        u = grid.tapered(found.u)
        axes = [around(axis, *ends) for axis, ends in zip(axes, grid.bounds, strict=True)]
        space = self._holding(
            axes,
            lambda p: p.sample_function(grid, u),
            max(
                aim,
                found.error if found.error < math.inf else 0,
                _GRID_ERROR * found.signature.scale,
            ),
            True,
        )
        return space, space.interpolate(grid, u)

    def landscape(self) -> tuple[Landscape, Callable[[], Callable[[], Landscape]]]:
        sizing = self._sizing._replace(searched=True, softened=True)
        made = _landscape(self.survey, _space(self.task.problem, self.survey, sizing))
        return made, lambda: partial(_rebuilt, packing.pack(self.task.problem), sizing)

    def adaptation(self, lowest: bool) -> TensorAdaptation:
        survey = self.survey
        return TensorAdaptation(
            self.task, lowest, survey.potentials, survey.features, survey.has_edges
        )

    def _holding(
        self, axes: list[Axis], guess: Guess, aim: float, to_the_ends: bool
    ) -> TensorSpace:
        """The product of `axes`, refined until it misses no more than `aim` of the kinetic energy.

        A user's guess need not vanish at the wall, so the cells there go by their neighbours.
        """
        refinement, top = self.task.refinement, MAX_ORDER[len(axes)]
        for _ in range(FOUND_ROUNDS if to_the_ends else FITTING_ROUNDS):
            again = False
            for place, axis in enumerate(axes):
                needed = _needed(axes, place, guess, aim / len(axes) / len(axis.orders))
                if not (to_the_ends or axis.periodic):
                    needed[[0, -1]] = 0
                split = (needed > (axis.orders if refinement == "h" else _HEADROOM * top)) & (
                    refinement != "p"
                )
                orders = (
                    axis.orders
                    if refinement == "h"
                    else np.where(split, axis.orders, np.maximum(needed, axis.orders))
                )
                finer = [*axes[:place], halved(axis, split, orders), *axes[place + 1 :]]
                if math.prod(map(len, finer)) <= self.task.max_dofs:
                    axes, again = finer, again or bool(split.any())
            if not again:
                break
        return TensorSpace(axes)


def around(axis: Axis, low: float, high: float) -> Axis:
    """`axis`; or a new one, if a droplet between `low` and `high` is lost in its cells."""
    if axis.periodic or np.count_nonzero((axis.nodes > low) & (axis.nodes < high)) > _LOST * len(
        axis
    ):
        return axis
    reach = _DROPLET_LINES[-1] * _OUTWARDS ** np.arange(1, 8)
    reach = reach[reach * (high - low) < (axis.high - axis.low) / _OUTWARDS]
    lines = (low + high) / 2 + (high - low) / 2 * np.sort([*_DROPLET_LINES, *reach, *-reach])
    margin = (high - low) / 10
    lines = np.concatenate(
        [[axis.low], lines[(lines > axis.low + margin) & (lines < axis.high - margin)], [axis.high]]
    )
    orders = np.full(len(lines) - 1, axis.orders.max())
    orders[np.diff(lines) > high - low] = min(orders[0], 2)
    return axis.changed(lines, orders)


def _needed(axes: list[Axis], place: int, guess: Guess, aim: float) -> np.ndarray:
    """The order at which each interval of one axis misses no more than `aim` of the guess."""
    axis = axes[place]
    rich = axis.changed(axis.breaks, np.full_like(axis.orders, MAX_ORDER[len(axes)]))
    space = TensorSpace([*axes[:place], rich, *axes[place + 1 :]])
    projector = space.projector()
    u = projector(guess(projector))
    norm = inner(space.array(u) * space.node_weights, space.array(u))
    missed = np.cumsum(spectrum(space, u, place)[:, :0:-1], axis=1)
    return np.count_nonzero(missed > aim * norm, axis=1)


def _space(problem: Problem, survey: BoxSurvey, sizing: Sizing) -> TensorSpace:
    assert isinstance(problem.domain, Box)
    return TensorSpace(starting_axes(survey, problem.domain, sizing))


def _landscape(survey: BoxSurvey, space: TensorSpace) -> Landscape:
    def softened(field: BoxField, points: Sequence[np.ndarray]) -> np.ndarray:
        return np.minimum(field(points), survey.cloud.hard_enough)

    potentials = [partial(softened, field) for field in survey.potentials]
    rough = Functional(
        space, Collocation(space.axes, survey.model, potentials, whole_windows(space.axes))
    )
    return Landscape(survey.cloud, rough, profile(survey.cloud, space.projector()), lambda: rough)


def _rebuilt(packed: bytes, sizing: Sizing) -> Landscape:
    problem = packing.unpack(packed)
    assert isinstance(problem.domain, Box)
    survey = survey_box(problem.model, problem.domain)
    return _landscape(survey, _space(problem, survey, sizing))
