"""What is known of a problem in a box before any mesh is made."""

import math

import numpy as np

from ..fem.box_field import BoxField, probe_points
from ..fem.features import Features, Interface, find_features, joined, may_have_planes
from ..geometry.domains import Box
from ..geometry.fields import hard_wall
from ..lazy import cached_property
from ..model.model import Model
from .cloud import Cloud
from .reach import Tail, tails
from .survey import LEAST_INSIDE, SAMPLES, require_room

# A survey zooms in on an axis while the cloud covers fewer than this share of its points.
_FILLED = 0.25
# The probes count as part of the cloud's surroundings up to this many times its level.
_WELLS = 1.5
# A wall of this share of a hard one is entered by no more than the round-off of its position.
_NEARLY_HARD = 1e-3
# At the edge of a wall of more than so many depths of the cloud, u is as good as singular.
_JUTTING = 10
# The ends of a periodic axis are compared at so many points on each other axis.
_SEAM_POINTS = 50


class BoxSurvey:
    """The potentials of `model` within `bounds` (d, 2), and what follows from them.

    Args:
        narrowed: The bounds are those of hard walls within the domain.
    """

    def __init__(self, model: Model, bounds: np.ndarray, narrowed: bool = False) -> None:
        self.model, self.bounds, self.narrowed = model, bounds, narrowed
        distinct = {id(field): BoxField("potential", field, bounds) for field in model.potentials}
        self.potentials = [distinct[id(field)] for field in model.potentials]
        self._distinct = list(distinct.values())

    @cached_property
    def features(self) -> Features:
        """Those of all components."""
        return joined([find_features(field) for field in self._distinct], self.bounds)

    @property
    def has_planes(self) -> bool:
        """Whether the `features` have some. For a smooth trap that takes less than finding them."""
        return ("features" in vars(self) or self._suspect) and any(self.features.planes)

    @cached_property
    def _suspect(self) -> bool:
        return any(map(may_have_planes, self._distinct))

    @cached_property
    def cloud(self) -> Cloud:
        """Found on an even grid, which zooms in until enough of its points lie inside."""
        dim, window = len(self.bounds), self.bounds
        count = round(SAMPLES[dim] ** (1 / dim))
        for _ in range(40):
            steps = np.ptp(window, axis=1) / count
            axes = [
                low + step * (np.arange(count) + 0.5)
                for low, step in zip(window[:, 0], steps, strict=True)
            ]
            axes, weights = zip(*map(self._with_pieces, range(dim), axes, window), strict=True)
            cloud = self._on(axes, weights)
            inside = cloud.coordinates[:, cloud.inside]
            closer = np.column_stack(
                [inside.min(axis=1) - 2 * steps, inside.max(axis=1) + 2 * steps]
            )
            zoom = np.ptp(closer, axis=1) < _FILLED * np.ptp(window, axis=1)
            if inside.shape[1] < LEAST_INSIDE[dim]:
                zoom |= np.ptp(closer, axis=1) < np.ptp(window, axis=1) / 2
            if not zoom.any():
                break
            window = np.where(zoom[:, None], np.clip(closer, window[:, :1], window[:, 1:]), window)
        return require_room(cloud)

    @cached_property
    def open_part(self) -> np.ndarray:
        """(d, 2): the bounds, less what lies behind hard walls that run across the whole box."""
        bounds, hard = self.bounds.copy(), _NEARLY_HARD * hard_wall(self.potentials[0].extent)
        if not any(max(p.rises) > hard for own in self.planes() for p in own):
            return bounds
        fine = self.potentials[0].probes[0]
        axes = [self._with_pieces(i, x, self.bounds[i])[0] for i, x in enumerate(fine)]
        free = np.any([field(axes) < hard for field in self._distinct], axis=0)
        for place, (x, planes) in enumerate(zip(axes, self.features.planes, strict=True)):
            x = x[np.moveaxis(free, place, 0).reshape(len(x), -1).any(axis=1)]
            below = [p.position for p in planes if p.rises[0] > hard and (p.position < x).all()]
            above = [p.position for p in planes if p.rises[1] > hard and (p.position > x).all()]
            if x.size:
                bounds[place] = max([bounds[place, 0], *below]), min([bounds[place, 1], *above])
        return bounds

    @cached_property
    def soft_planes(self) -> list[list[Interface]]:
        """The planes, were the potentials to end at `Cloud.hard_enough`."""
        most = self.cloud.hard_enough - self.cloud.mu

        def softened(plane: Interface) -> Interface:
            return Interface(plane.position, (min(plane.rises[0], most), min(plane.rises[1], most)))

        return [
            [p if max(p.rises) < most else softened(p) for p in planes]
            for planes in self.features.planes
        ]

    @property
    def softens(self) -> bool:
        """Whether a search sees lower jumps than there are, and so has other layers in them."""
        return self.has_planes and self.soft_planes != self.features.planes

    def planes(self, softened: bool = False) -> list[list[Interface]]:
        """Those that a space follows."""
        if not self.has_planes:
            return [[] for _ in self.bounds]
        return self.soft_planes if softened and self.softens else self.features.planes

    @cached_property
    def has_edges(self) -> bool:
        """Whether walls on planes may jut into the cloud, as those of an obstacle do."""
        cloud, high = self.cloud, _JUTTING * self.cloud.depth
        if sum(any(max(p.rises) > high for p in own) for own in self.features.planes) < 2:
            return False
        for trap in cloud.potentials - cloud.offsets:
            free = cloud.coordinates[:, trap < cloud.mu + high]
            if math.prod(len(np.unique(x)) for x in free) > free.shape[1]:
                return True
        return False

    def seam(self, place: int, softened: bool) -> list[Interface]:
        """The ends of a periodic axis as planes, since the potential may jump between them."""
        axes = [probe_points(a, b, _SEAM_POINTS, axis) for axis, (a, b) in enumerate(self.bounds)]
        axes[place] = self.potentials[0].within[place]
        rises = np.array([np.diff(field(axes), axis=place) for field in self._distinct])
        most = self.cloud.hard_enough - self.cloud.mu if softened else np.inf
        first, last = np.clip([-rises.min(), rises.max()], 0, most).tolist()
        low, high = self.bounds[place].tolist()
        return [Interface(low, (0.0, first)), Interface(high, (last, 0.0))]

    @cached_property
    def tails(self) -> list[tuple[Tail, Tail]]:
        """The lower and the upper one on each axis."""
        return tails(self.cloud, self.potentials)

    @cached_property
    def wells(self) -> np.ndarray:
        """(d, 2): the ranges that hold all probes at which the trap is low, however far out."""
        cloud, ranges = self.cloud, np.array([[low.at(0), high.at(0)] for low, high in self.tails])
        if all(field.polynomial is not None for field in self._distinct):
            return ranges
        axes = self.potentials[0].probes[0]
        values = np.array([field.probes[1] for field in self.potentials])
        if cloud.model.omega:
            return ranges
        low = (values - cloud.offsets.reshape(-1, *[1] * len(axes))).min(axis=0)
        low = low < cloud.mu + (_WELLS - 1) * cloud.zero_point
        for place, x in enumerate(axes):
            x = x[np.moveaxis(low, place, 0).reshape(len(x), -1).any(axis=1)]
            ranges[place] = x.min(initial=ranges[place, 0]), x.max(initial=ranges[place, 1])
        return ranges

    def _with_pieces(
        self, axis: int, x: np.ndarray, window: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Points and weights, with a few in each piece between two planes, however thin."""
        planes = [
            p.position for p in self.features.planes[axis] if window[0] < p.position < window[1]
        ]
        step, ends = x[1] - x[0], np.array([window[0], *planes, window[1]])
        if not planes:
            return x, np.full(len(x), step)
        counts = np.maximum(np.round(np.diff(ends) / step).astype(int), 3)
        parts = [
            probe_points(a, b, n, axis) for a, b, n in zip(ends, ends[1:], counts, strict=False)
        ]
        return np.concatenate(parts), np.repeat(np.diff(ends) / counts, counts)

    def _on(self, axes: tuple[np.ndarray, ...], weights: tuple[np.ndarray, ...]) -> Cloud:
        rows = len(axes[0]), -1
        grid = np.array(np.meshgrid(*axes, indexing="ij", copy=False)).reshape(len(axes), *rows)
        volumes = np.prod(np.meshgrid(*weights, indexing="ij", copy=False), axis=0).reshape(rows)
        values = np.array([field(axes).reshape(rows) for field in self.potentials])
        return Cloud(self.model, grid, volumes, values)


def survey_box(model: Model, box: Box) -> BoxSurvey:
    """The survey of the part of `box` that hard walls leave open. A periodic axis stays whole."""
    survey = BoxSurvey(model, np.array(box.ranges))
    bounds = np.where(np.array(box.periodic)[:, None], survey.bounds, survey.open_part)
    return survey if np.array_equal(bounds, survey.bounds) else BoxSurvey(model, bounds, True)
