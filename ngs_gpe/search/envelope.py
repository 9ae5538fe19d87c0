"""Size a uniform grid by the cloud's envelope.

That is the ground state at rest in the trap less the centrifugal term, which is what a vortex
lattice looks like from afar.
"""

import dataclasses
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import fft

from ..clock import Clock
from ..energy.functional import Functional, Point
from ..energy.metrics import plain_metric
from ..fem.tensor.uniform import Fourier, UniformAxis, UniformGrid
from ..minimise.lbfgs import Lbfgs
from ..model.model import Model
from .binding import bound_gaussian
from .box import BoxSurvey
from .guesses import profile
from .shapes import Droplets, Gathered

# The envelope's first grid reaches to where u has fallen by this exponent, with so many points
# across the width of the edge, and at least and at most so many on an axis.
_FIRST_DECAY, _POINTS_PER_EDGE, _FIRST_POINTS = 8.0, 1.1, (16, 96)
# The grid for the search ends where the density has fallen to this share of its peak. At a wall it
# may be as high as the second share, or without rotation the third.
_RIM, AT_WALL = 3e-6, (3e-4, 1e-2)
# The envelope is resolved if the last quarter of the waves holds less than this share of its norm,
# and the search needs the waves up to where the second share of it is left.
_RESOLVED, _NEEDED = 5e-6, 1e-6
# A grid that is too coarse rings, with a density of up to this many times that share.
_RINGING = 30
# A vortex core needs this many wave numbers of the mean field, beyond those of the flow, wherever
# the density is above the second share of its peak. Along the lines the third share of that does.
_CORE_WAVES, _HOLDS_VORTICES, _ALONG_LINES = 2.2, 1e-3, 0.25
# A grid that is too small or too coarse grows by this factor, up to so many points.
_GROWTH, MOST_POINTS = 1.4, 1_500_000
# A free droplet's first grid spans so many of its widths each way, in steps of this share of one.
_FREE_WIDTHS, _FREE_STEP = 6.0, 0.4
# A trap is weak if it varies over the droplet by less than this share of its kinetic energy.
_WEAK_TRAP = 0.05
# The trap is cut off at so many depths of the cloud.
_CEILING = 1e4
# The envelope settles to this share of the cloud's depth, in so many rounds of so many steps.
_SETTLED, _ROUNDS, _STEPS = 1e-7, 4, 25


class Span(NamedTuple):
    """One axis of a grid: its ends, and the largest step."""

    low: float
    high: float
    step: float


class GridMaker:
    """Grids within the box of `survey`.

    Attributes:
        free: The cloud binds itself in a flat trap, so that the grid need only hold that droplet.
    """

    def __init__(self, survey: BoxSurvey, periodic: Sequence[bool]) -> None:
        self._survey, self._periodic, self._model = survey, periodic, survey.model
        self._bound = bound_gaussian(self._model, float(np.ptp(survey.bounds, axis=1).min()) / 4)
        flat = all(
            field.polynomial is not None and field.polynomial.size == 1
            for field in survey.potentials
        )
        self._middle = survey.bounds.mean(axis=1) if flat else survey.cloud.centre
        self.free = not (self._bound is None or self._model.omega or any(periodic)) and (
            flat or self._hardly_trapped()
        )

    def _hardly_trapped(self) -> bool:
        """Whether the trap is harmonic, and too weak to do more than place the droplet."""
        cores = [field.polynomial for field in self._survey.potentials]
        if len(cores) > 1 or cores[0] is None or max(cores[0].shape) > 3:
            return False
        assert self._bound is not None
        widths = np.sqrt(np.diag(np.linalg.inv(self._bound)))
        axes = self._middle[:, None] + widths[:, None] * [-1, 0, 1]
        values = self._survey.potentials[0](list(axes))
        lowest = values.argmin() == values.size // 2
        return bool(lowest and np.ptp(values) < _WEAK_TRAP * np.trace(self._bound) / 4)

    def grid(self, spans: Sequence[Span]) -> UniformGrid:
        counts = [
            fft.next_fast_len(math.ceil((s.high - s.low) / s.step - 0.01), True) for s in spans
        ]
        triples = zip(spans, counts, self._periodic, strict=True)
        return UniformGrid([UniformAxis(s.low, s.high, max(n, 8), p) for s, n, p in triples])

    def potentials(self, grid: UniformGrid) -> np.ndarray:
        """(k, ...): cut off where no grid could follow them, and the cloud never gets."""
        values = np.array(
            [field([a.nodes for a in grid.axes]) for field in self._survey.potentials]
        )
        cloud, radius = self._survey.cloud, np.abs(grid.bounds[:2]).max()
        return np.minimum(values, values.min() + _CEILING * cloud.depth + cloud.spin**2 * radius**2)

    def widened(self, place: int, span: Span, width: float, step: float = 1.0) -> Span:
        middle, half = (span.low + span.high) / 2, width * (span.high - span.low) / 2
        ends = np.clip([middle - half, middle + half], *self._survey.bounds[place])
        return Span(float(ends[0]), float(ends[1]), step * span.step)

    def envelope(self, clock: Clock, gathered: bool = False) -> Point | None:
        """On a grid that holds and resolves it; None if there is none."""
        spans, point = [self._first_span(place) for place in range(self._model.dim)], None
        while math.prod((span.high - span.low) / span.step for span in spans) <= MOST_POINTS:
            point = self._relaxed(grid := self.grid(spans), point, gathered, clock)
            if point.collapses:
                return None
            before, tails = spans.copy(), grid.tails(point.u, 0.75)
            for place, (density, walls) in enumerate(
                zip(_marginals(point), self._survey.bounds, strict=True)
            ):
                free = np.array(spans[place][:2]) != walls
                rims = density[[0, -1]] * (not self._periodic[place])
                if (rims[free] > _RIM + tails[place]).any():
                    spans[place] = self.widened(place, spans[place], _GROWTH)
                elif (rims > AT_WALL[not self._model.omega] + _RINGING * tails[place]).any():
                    return None
                elif tails[place] > _RESOLVED:
                    factor = _GROWTH ** (1 + (tails[place] > _RESOLVED**0.5))
                    spans[place] = self.widened(place, spans[place], 1.0, 1 / factor)
                    if self._model.attracts and not self._periodic[place]:
                        held = grid.axes[place].nodes[density > _RIM + tails[place]]
                        spans[place] = _narrowed(spans[place], held, grid.axes[place].step)
            if spans == before or clock.expired:
                return point
        return None

    def spans(self, envelope: Point) -> list[Span]:
        """Those of the least grid that holds the envelope with vortices in it."""
        grid, model = envelope.space, self._model
        assert isinstance(grid, UniformGrid)
        density, mass = np.abs(grid.array(envelope.u)) ** 2, float(model.masses.max())
        field = np.maximum(model.stiffness(density).max(axis=0), 0) + abs(model.omega)
        filled = (density > _HOLDS_VORTICES * density.max()).any(axis=0)
        walls_inside = bool(model.omega) or model.components > 1  # vortices, or domain walls
        cores = _CORE_WAVES * np.sqrt(2 * mass * field[filled]) * walls_inside
        positions, spans = np.nonzero(filled), []
        shares = np.linspace(0.2, 1, 17)
        needed = shares[(grid.tails(envelope.u, shares) > _NEEDED).sum(axis=1).clip(max=16)]
        for place, (axis, marginal) in enumerate(zip(grid.axes, _marginals(envelope), strict=True)):
            waves = cores * (_ALONG_LINES if place == 2 and model.components == 1 else 1)
            if place < 2 and model.omega:
                waves = waves + mass * np.abs(
                    model.omega * grid.axes[1 - place].nodes[positions[1 - place]]
                )
            step = min(axis.step / needed[place], np.pi / max(float(waves.max()), 1e-300))
            held = axis.nodes[marginal > _RIM]
            ends = np.clip([held[0] - axis.step, held[-1] + axis.step], axis.low, axis.high)
            whole = axis.periodic or (model.components > 1 and not model.convex)
            low, high = (axis.low, axis.high) if whole else ends.tolist()
            spans.append(Span(low, high, step))
        return spans

    def _first_span(self, place: int) -> Span:
        survey = self._survey
        if self.free and self._bound is not None:
            width, middle = (
                math.sqrt(np.linalg.inv(self._bound)[place, place]),
                self._middle[place],
            )
            step = _FREE_STEP / math.sqrt(self._bound[place, place])
            return self.widened(place, Span(middle - width, middle + width, step), _FREE_WIDTHS)
        tails, wells = survey.tails[place], survey.wells[place]
        ends = wells + [tail.at(_FIRST_DECAY) - tail.at(0) for tail in tails]
        ends = (
            survey.bounds[place] if self._periodic[place] else np.clip(ends, *survey.bounds[place])
        )
        points = np.clip(
            _POINTS_PER_EDGE * np.ptp(ends) / min(t.edge for t in tails), *_FIRST_POINTS
        )
        return Span(float(ends[0]), float(ends[1]), float(np.ptp(ends) / points))

    def _relaxed(
        self, grid: UniformGrid, before: Point | None, gathered: bool, clock: Clock
    ) -> Point:
        cloud, projector, model = self._survey.cloud, grid.projector(), self._model
        x = projector.positions[0]
        potentials = self.potentials(grid).reshape(-1, *x.shape[1:])
        if before is None:
            values = [np.abs(profile(cloud, projector)[0])]
            if self._bound is not None and (gathered or self.free):
                centre = self._middle if self.free else cloud.centre
                values[0] = values[0] * Droplets(centre[None], self._bound, 0.0).factor(list(x))
            elif gathered:
                values[0] = values[0] * Gathered(
                    cloud.centre, math.sqrt(8 * cloud.zero_point)
                ).factor(list(x))
        else:
            values = projector.sample_function(before.space, before.u)
        traps = cloud.traps(potentials, x) + cloud.offsets
        resting: Model = dataclasses.replace(model, omega=0.0)
        point = Functional(grid, Fourier(grid.axes, resting, traps, np.float32)).at(
            projector(values)
        )
        for _ in range(_ROUNDS):
            target = _SETTLED * cloud.depth
            point, _, left = Lbfgs(plain_metric(point)).minimise(point, target, _STEPS, clock)
            if left <= target or point.collapses:
                break
        return point


def _narrowed(span: Span, held: np.ndarray, step: float) -> Span:
    """`span`, without what lies far beyond the points that a cloud has gathered on."""
    if not held.size:
        return span
    margin = (_GROWTH - 1) * np.ptp(held) / 2 + step
    return Span(max(span.low, held[0] - margin), min(span.high, held[-1] + margin), span.step)


def _marginals(point: Point) -> list[np.ndarray]:
    """For each axis, the highest density across it, as a share of the peak of its component."""
    assert isinstance(point.space, UniformGrid)
    density = np.abs(point.space.array(point.u)) ** 2
    density = np.max([row / row.max() for row in density], axis=0)
    return [
        np.moveaxis(density, i, 0).reshape(n, -1).max(axis=1) for i, n in enumerate(density.shape)
    ]
