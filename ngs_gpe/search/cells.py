"""Which kind of cell a solve uses. That follows from the problem, never from the clock."""

import dataclasses
import math

from ..adapt.stage import Task
from ..fem.tensor.uniform import UniformGrid
from ..geometry.domains import Box
from ..options import Options
from .box import BoxSurvey, survey_box
from .searcher import Found
from .simplex_start import SimplexStart
from .start import Start
from .tensor_start import TensorStart

# With room for more vortices than this at Feynman's density, triangles take several times longer.
_MANY_VORTICES = 16
# A state for simplices is settled on tensor cells to this share of the tolerance.
_SETTLED_FIRST = 0.25


def check_cells(task: Task, paper: bool) -> None:
    """Raise if the cells that were asked for cannot solve this problem by this method."""
    cells, domain = task.options.cells, task.problem.domain
    if cells == "tensor" and not isinstance(domain, Box):
        raise ValueError(f'cells="tensor" needs a box, but the domain is {domain!r}')
    if cells == "tensor" and paper:
        raise ValueError('method="paper" runs on simplices; leave out cells="tensor"')
    if paper and not (task.problem.model.components == 1 and task.problem.model.is_quartic):
        raise ValueError('method="paper" is for one component with contact interaction alone')
    if (reason := _needs_tensor_cells(task)) and (paper or cells == "simplex"):
        asked = 'method="paper"' if paper else 'cells="simplex"'
        raise ValueError(f"{reason} tensor cells and the fast method, so {asked} is not possible")


def choose_start(task: Task, paper: bool, cells: str) -> Start:
    """The start on the `cells`, which may be "auto"."""
    problem = task.problem
    if not isinstance(problem.domain, Box):
        return SimplexStart(task, paper, None)
    survey = survey_box(problem.model, problem.domain)
    if (
        cells == "auto"
        and not paper
        and (_needs_tensor_cells(task) or _suits(survey, problem.domain))
    ):
        cells = "tensor"
    return TensorStart(task, survey) if cells == "tensor" else SimplexStart(task, paper, survey)


def racing_start(start: Start, lowest: Found) -> Start:
    """Where the minima from a uniform grid are told apart and settled.

    In a box that is on tensor cells, where the many steps along soft modes are cheap.
    """
    soft = lowest.signature.vortices and isinstance(lowest.space, UniformGrid)
    if not soft or start.survey is None or start.cells == "tensor" or start.task.clock.expired:
        return start
    tol, options = _SETTLED_FIRST * start.task.tol, Options()
    task = dataclasses.replace(start.task, tol=tol, refinement="hp", max_dofs=0, options=options)
    return TensorStart(task, start.survey)


def _needs_tensor_cells(task: Task) -> str | None:
    if task.problem.model.dipoles is not None:
        return "Dipolar needs"
    return "a periodic box needs" if any(task.problem.domain.periodic) else None


def _suits(survey: BoxSurvey, box: Box) -> bool:
    dim = survey.model.dim
    if dim == 1 or (dim == 2 and not survey.model.omega and box.lines is None):
        return False
    if len(survey.features.spots):
        return False
    if dim == 3 or box.lines is not None:
        return True
    if survey.has_edges:  # Triangles can be graded towards a corner.
        return False
    return abs(survey.cloud.spin) * survey.cloud.volume / math.pi > _MANY_VORTICES
