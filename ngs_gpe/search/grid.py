"""The landscape on a uniform grid, for a smooth trap whose cloud stays clear of the walls."""

import dataclasses
import math
from collections.abc import Callable
from functools import partial

import numpy as np

from ..clock import Clock
from ..energy.functional import Functional, Point
from ..fem.simplex import polynomials
from ..fem.simplex.space import SimplexSpace
from ..fem.tensor.uniform import Fourier, UniformGrid
from ..geometry.domains import Box, Domain
from ..minimise.symmetries import boost
from .box import BoxSurvey
from .cloud import Cloud
from .envelope import AT_WALL, MOST_POINTS, GridMaker, Span
from .landscape import Landscape
from .survey import MeshedCloud

# The leaders are polished on a grid that is so much finer, and so much wider.
_FINER, _WIDER = 1.2, 1.08


def grid_landscape(
    cloud: Cloud, survey: BoxSurvey | None, domain: Domain, clock: Clock
) -> tuple[Landscape, Callable[[], Callable[[], Landscape]]] | None:
    """The landscape, and what packs it for a worker; None if no uniform grid suits the problem."""
    survey = survey or _surrounding(cloud, domain)
    if survey is None or not survey.features.smooth:
        return None
    maker = GridMaker(survey, domain.periodic)
    envelope = maker.envelope(clock)
    if envelope is None or not (isinstance(domain, Box) or _clear_of_walls(envelope, domain)):
        return None
    spans = maker.spans(envelope)
    # What gathers by itself may be far narrower than the smooth cloud, and taller.
    if cloud.model.attracts and not maker.free and (lump := maker.envelope(clock, gathered=True)):
        pairs = zip(spans, maker.spans(lump), strict=True)
        spans = [
            Span(min(a.low, b.low), max(a.high, b.high), min(a.step, b.step)) for a, b in pairs
        ]
    if math.prod((span.high - span.low) / span.step for span in spans) > MOST_POINTS:
        return None
    grid, cloud = maker.grid(spans), survey.cloud
    projector, potentials = grid.projector(), maker.potentials(grid)
    values = projector.sample_function(envelope.space, envelope.u)[0]
    shape = (
        projector.positions[0],
        grid.node_weights.reshape(values.shape[1:]),
        (np.abs(values) ** 2).sum(axis=0),
    )
    cloud = cloud.reshaped(cloud.model, *shape)
    if cloud.spin:
        values = values * boost(
            cloud.model, complex(*cloud.centre[:2]), *projector.positions[0][:2]
        )

    def exact() -> Functional:
        finer = maker.grid([maker.widened(i, s, _WIDER, 1 / _FINER) for i, s in enumerate(spans)])
        return Functional(
            finer, Fourier(finer.axes, cloud.model, maker.potentials(finer), np.float64)
        )

    # Workers get the potential as a table, and so need none of the user's code for it.
    bare = dataclasses.replace(cloud.model, potentials=(0.0,) * len(potentials))
    packed = partial(_landscape, cloud.reshaped(bare, *shape), grid, potentials, values, None)
    return _landscape(cloud, grid, potentials, values, exact), lambda: packed


def _landscape(
    cloud: Cloud,
    grid: UniformGrid,
    potentials: np.ndarray,
    values: np.ndarray,
    exact: Callable[[], Functional] | None,
) -> Landscape:
    rough = Functional(grid, Fourier(grid.axes, cloud.model, potentials, np.float32))
    return Landscape(cloud, rough, [values], exact or (lambda: rough))


def _surrounding(cloud: Cloud, domain: Domain) -> BoxSurvey | None:
    """The survey of the box around a domain, if the potentials go on there as they are inside."""
    assert isinstance(cloud, MeshedCloud)
    survey = BoxSurvey(cloud.model, SimplexSpace(cloud.grid, 1).bounds)
    points = cloud.coordinates.reshape(domain.dim, -1)
    try:
        values = np.array([field.at(points) for field in survey.potentials])
        same = np.allclose(values, cloud.potentials.reshape(values.shape), 1e-9, 1e-9 * cloud.depth)
        return survey if same and survey.features.smooth and survey.cloud else None
    except Exception:  # The user's function may do anything outside its domain.
        return None


def _clear_of_walls(envelope: Point, domain: Domain) -> bool:
    space, grid = SimplexSpace(domain, 1), envelope.space
    assert isinstance(grid, UniformGrid)
    mesh, rule = space.triangulation, polynomials.gauss(domain.dim - 1, 5).points
    elements, facets = np.nonzero(mesh.walls)
    points = np.array([np.insert(rule, j, 0, axis=1) for j in range(domain.dim + 1)])[facets]
    at_wall = grid.evaluate(envelope.u, mesh.positions(elements, points).reshape(domain.dim, -1).T)
    outside = np.isnan(space.on_grid(np.zeros(space.ndof), [axis.nodes for axis in grid.axes]))
    beyond = np.hstack([at_wall, envelope.u[:, outside.ravel()]])
    return bool(
        (np.abs(beyond) ** 2 < AT_WALL[0] * np.abs(envelope.u).max(axis=1)[:, None] ** 2).all()
    )
