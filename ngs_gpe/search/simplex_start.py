"""Begin a solve on simplices."""

from collections.abc import Callable
from functools import partial

import numpy as np

from .. import checks
from ..adapt.simplex.adaptation import SimplexAdaptation
from ..adapt.stage import Task
from ..energy.functional import Functional
from ..fem.simplex.potential import Potentials
from ..fem.simplex.space import MAX_ORDER, SimplexSpace
from ..fem.space import HpSpace
from ..lazy import cached_property
from ..model import packing
from .cloud import Cloud
from .guesses import Fitted, Guess, profile, users_values
from .landscape import Landscape
from .simplex_mesh import Sizing, starting_space
from .start import FITTING_ROUNDS, MISSED, MISSED_MARK, Start
from .survey import survey

# Candidates are told apart at 2e-5 of the cloud's depth, so the quadrature aims at this share.
_SEARCH_QUADRATURE = 1e-6


def least_order(dim: int, paper: bool) -> int:
    """In 3D a patch holds no new function at order 1: its edges all lie on its boundary."""
    return 2 if paper and dim == 3 else 1


def starting_order(order: int | None, dim: int, paper: bool, refinement: str) -> int:
    """The order that the user asks for, or the default."""
    least = least_order(dim, paper)
    if order is not None:
        return checks.whole("order", order, least, MAX_ORDER[dim])
    if paper:
        return least if refinement == "h" else 2
    return 4 if dim == 3 else 6


class SimplexStart(Start):
    """A grid of simplices over the cloud in a box, or the domain's own mesh, refined there."""

    def __init__(self, task: Task, paper: bool = False) -> None:
        self.task, problem = task, task.problem
        order = starting_order(task.options.order, problem.dim, paper, task.refinement)
        self._sizing = Sizing(order, task.max_dofs, paper or task.refinement == "h", False)

    @cached_property
    def cloud(self) -> Cloud:  # type: ignore[override]
        return survey(self.task.problem.model, self.task.problem.domain)

    def space(self, searched: bool = False) -> SimplexSpace:
        sizing = self._sizing._replace(searched=searched)
        return starting_space(self.cloud, self.task.problem.domain, sizing)

    def fit(self, guess: Guess, space: HpSpace | None = None) -> Fitted:
        rounds, refinement = FITTING_ROUNDS if space is None else 0, self.task.refinement
        space = space or self.space()
        assert isinstance(space, SimplexSpace)
        for rounds_left in range(rounds, -1, -1):
            grid, projector = space.triangulation, space.projector()
            values, one_sign = users_values(guess, projector)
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

    def landscape(self) -> tuple[Landscape, Callable[[], Callable[[], Landscape]]]:
        sizing = self._sizing._replace(searched=True)
        made = _landscape(self.cloud, self.space(searched=True))
        return made, lambda: partial(_rebuilt, packing.pack(self.task.problem), sizing)

    def adaptation(self, lowest: bool) -> SimplexAdaptation:
        return SimplexAdaptation(self.task, lowest)


def _landscape(cloud: Cloud, space: SimplexSpace) -> Landscape:
    model, peaks = cloud.model, np.full(len(space.orders), 2 / cloud.volume)
    potentials = Potentials(model.potentials, space, _SEARCH_QUADRATURE * cloud.depth, peaks)
    rough = Functional(space, space.discretise(model, potentials, rough=True))
    return Landscape(
        cloud,
        rough,
        profile(cloud, space.projector()),
        lambda: Functional(space, space.discretise(model, potentials)),
    )


def _rebuilt(packed: bytes, sizing: Sizing) -> Landscape:
    problem = packing.unpack(packed)
    cloud = survey(problem.model, problem.domain)
    return _landscape(cloud, starting_space(cloud, problem.domain, sizing))
