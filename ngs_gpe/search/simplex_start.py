"""Begin a solve on simplices."""

import dataclasses
from collections.abc import Callable
from functools import partial

import numpy as np

from .. import checks
from ..adapt.simplex.adaptation import SimplexAdaptation
from ..adapt.simplex.costs import affordable_dofs
from ..adapt.stage import Task
from ..energy.functional import Functional
from ..fem.simplex.discretisation import SimplexDiscretisation
from ..fem.simplex.native import count_dofs
from ..fem.simplex.potential import Potentials
from ..fem.simplex.space import MAX_ORDER, SimplexSpace
from ..fem.space import HpSpace
from ..geometry.domains import Box
from ..lazy import cached_property
from ..model import packing
from ..model.problem import Problem
from .box import BoxSurvey, survey_box
from .cloud import Cloud
from .guesses import Fitted, Guess, profile, users_values
from .landscape import Landscape
from .searcher import Found
from .simplex_mesh import starting_space
from .start import FITTING_ROUNDS, FOUND_ROUNDS, MISSED, MISSED_MARK, Sizing, Start, means
from .survey import meshed_cloud

# Candidates are told apart at 2e-5 of the cloud's depth, so the quadrature aims at this share.
_SEARCH_QUADRATURE = 1e-6
# Vortices from a search start so many orders higher, where the mesh hardly moves them.
_FOUND_RAISE = {2: 3, 3: 0}
# Sizes at which a solve takes several gigabytes. At the lowest order, a tenth of them does.
_MAX_DOFS = {1: 200_000, 2: 1_000_000, 3: 400_000}


def _least_order(dim: int, paper: bool) -> int:
    """In 3D a patch holds no new function at order 1: its edges all lie on its boundary."""
    return 2 if paper and dim == 3 else 1


def _starting_order(order: int | None, dim: int, paper: bool, refinement: str) -> int:
    """The order that the user asks for, or the default."""
    least = _least_order(dim, paper)
    if order is not None:
        return checks.whole("order", order, least, MAX_ORDER[dim])
    if paper:
        return least if refinement == "h" else 2
    return 4 if dim == 3 else 6


class SimplexStart(Start):
    """A grid of simplices over the cloud in a box, or the domain's own mesh, refined there."""

    cells = "simplex"

    def __init__(self, task: Task, paper: bool, survey: BoxSurvey | None) -> None:
        self.survey, problem = survey, task.problem
        order = _starting_order(task.options.order, problem.dim, paper, task.refinement)
        lowest = order == _least_order(problem.dim, paper) and task.refinement == "h"
        max_dofs = task.max_dofs or _MAX_DOFS[problem.dim] // (10 if lowest else 1)
        self.task = dataclasses.replace(task, max_dofs=max_dofs)
        self._sizing = Sizing(order, max_dofs, paper or task.refinement == "h", False)
        self._sizing = self._sizing._replace(affordable=affordable_dofs(problem.dim, *means(task)))

    @cached_property
    def cloud(self) -> Cloud:  # type: ignore[override]
        return _cloud(self.task.problem, self.survey)

    def space(self, searched: bool = False) -> SimplexSpace:
        sizing = self._sizing._replace(searched=searched)
        return starting_space(self.cloud, self.task.problem.domain, self.survey, sizing)

    def fit(self, guess: Guess, space: HpSpace | None = None) -> Fitted:
        return self._fitted(guess, space or self.space(), 0 if space else FITTING_ROUNDS)

    def _fitted(self, guess: Guess, space: HpSpace, rounds: int) -> Fitted:
        refinement = self.task.refinement
        assert isinstance(space, SimplexSpace)
        for rounds_left in range(rounds, -1, -1):
            grid, projector = space.triangulation, space.projector()
            values, one_sign = users_values(guess, projector, self.task.problem.model)
            u, missed, total = projector(values), np.zeros(len(grid)), 0.0
            for block, weights, wanted, got in zip(
                space.blocks, projector.weights, values, projector.values(u), strict=True
            ):
                missed[block.elements] = (weights * np.abs(wanted - got) ** 2).sum(axis=(0, 2))
                total += (weights * np.abs(wanted) ** 2).sum()
            # At the wall, a guess that does not vanish is missed however fine the mesh is.
            missed[grid.wall_vertices[grid.vertices].any(axis=1)] = 0
            if missed.sum() < MISSED * total or not rounds_left:
                break
            marked = missed > MISSED_MARK * missed.max()
            by_order = refinement == "p" and space.orders.max() < MAX_ORDER[space.dim]
            finer = space.refined(u, marked & (refinement != "p"), 2 * marked * by_order)[0]
            if finer.ndof > self.task.max_dofs:
                break
            space = finer
        return Fitted(space, u, one_sign)

    def _seeing(self, found: Found) -> SimplexSpace:
        """The first space, graded towards the found state's grid, which may be far smaller."""
        space, (low, high) = self.space(), found.space.bounds.T
        while self.task.refinement != "p":
            corners = space.triangulation.points[space.triangulation.vertices]
            least, most = corners.min(axis=1), corners.max(axis=1)
            distance = np.maximum(least - high, low - most).max(axis=1, keepdims=True)
            marked = (most - least > np.maximum(high - low, 2 * distance)).any(axis=1)
            if not marked.any():
                break
            finer = space.refined(np.zeros((1, space.ndof)), marked, 0 * marked)[0]
            if finer.ndof > self.task.max_dofs:
                break
            space = finer
        return space

    def take(self, found: Found) -> tuple[HpSpace, np.ndarray]:
        if isinstance(found.space, SimplexSpace) and not (self.survey and self.survey.softens):
            return found.space, found.u
        if not (found.signature.vortices or self.cloud.model.convex):
            return self._fitted(
                lambda p: p.sample_function(found.space, found.u), self._seeing(found), FOUND_ROUNDS
            )[:2]
        space = self.space(searched=True)
        if (
            found.signature.vortices
            and self.task.options.order is None
            and self.task.refinement != "h"
        ):
            orders = np.minimum(space.orders + _FOUND_RAISE[space.dim], MAX_ORDER[space.dim])
            if count_dofs(space.triangulation, orders) <= self.task.max_dofs:
                space = SimplexSpace(space.triangulation, orders)
        projector = space.projector()
        return space, projector(projector.sample_function(found.space, found.u))

    def landscape(self) -> tuple[Landscape, Callable[[], Callable[[], Landscape]]]:
        sizing, domain = (
            self._sizing._replace(searched=True, softened=True),
            self.task.problem.domain,
        )
        made = _landscape(self.cloud, starting_space(self.cloud, domain, self.survey, sizing))
        return made, lambda: partial(_rebuilt, packing.pack(self.task.problem), sizing)

    def adaptation(self, lowest: bool) -> SimplexAdaptation:
        return SimplexAdaptation(self.task, lowest)


def _cloud(problem: Problem, survey: BoxSurvey | None) -> Cloud:
    """A survey knows the planes, and so finds a well between them however narrow it is."""
    if survey is not None and (survey.has_planes or survey.narrowed):
        return survey.cloud
    return meshed_cloud(problem.model, problem.domain)


def _landscape(cloud: Cloud, space: SimplexSpace) -> Landscape:
    model, peaks = cloud.model, np.full(len(space.orders), 2 / cloud.volume)
    potentials = Potentials(
        model.potentials,
        space,
        _SEARCH_QUADRATURE * cloud.depth,
        peaks,
        headroom=space.headroom(model, peaks),
        highest=cloud.hard_enough,
    )
    rough = Functional(space, SimplexDiscretisation(space, model, potentials, rough=True))
    return Landscape(
        cloud,
        rough,
        profile(cloud, space.projector()),
        lambda: Functional(space, SimplexDiscretisation(space, model, potentials)),
    )


def _rebuilt(packed: bytes, sizing: Sizing) -> Landscape:
    problem = packing.unpack(packed)
    survey = survey_box(problem.model, problem.domain) if isinstance(problem.domain, Box) else None
    cloud = _cloud(problem, survey)
    return _landscape(cloud, starting_space(cloud, problem.domain, survey, sizing))
