"""The starts of a cloud at rest whose energy is not convex: lumps, domains and droplets."""

import itertools
import math
from collections.abc import Callable

import numpy as np
from scipy.spatial import KDTree

from .binding import bound_gaussian
from .cloud import Cloud
from .patterns import repelled
from .shapes import Droplets, Gathered, Layers, Shape, Speckled

# So many random places gather a cloud that attracts itself, and so many starts are speckled.
_GATHERINGS, _SPECKLED = 8, 6
# A speckled start has so many waves, whose lengths lie between these multiples of the cloud's
# width.
_WAVES, _WAVELENGTHS = 4, (1.5, 6.0)
# A mixture's domains are tried in at most so many orders. Their walls take this share of the cloud.
_ORDERS, _WALL = 4, 0.1
# Rows and arrays have up to so many droplets. A cloud with a larger aspect than this has only rows,
# and one with a smaller only arrays.
_MOST_IN_ROW, _MOST_IN_ARRAY, _ROW_ASPECT, _ARRAY_ASPECT = 8, 12, 2.5, 1.3
# Droplets stand over this share of the cloud's width, and are this share of their distance wide.
_FILLING, _THICKNESS = 0.85, 0.22
# No start is exactly symmetric, by this share of the cloud's width.
_JITTER = 0.02


class Breaking:
    """Proposes shapes for `cloud`; `scaled` gives a count at the search's effort."""

    def __init__(
        self, cloud: Cloud, random: np.random.Generator, scaled: Callable[[float], int]
    ) -> None:
        self._cloud, self._model, self._random, self._scaled = cloud, cloud.model, random, scaled
        self._places = cloud.coordinates.reshape(cloud.model.dim, -1)
        self._masses = cloud.masses.ravel()
        offsets = self._places - cloud.centre[:, None]
        self._spread = (offsets * self._masses) @ offsets.T

    def shapes(self) -> list[Shape]:
        """All that suit the model."""
        model, shapes = self._model, list[Shape]()
        if model.components > 1:
            shapes += self._domains() + self._speckled()
        if model.dipoles is not None:
            shapes += self._droplets()
        if model.attracts or not shapes:
            shapes += self._lumps(_GATHERINGS // (1 + 3 * bool(shapes)))
        return shapes

    def _lumps(self, count: int) -> list[Shape]:
        chosen = self._random.choice(len(self._masses), self._scaled(count), p=self._masses)
        places = self._places.T[[self._masses.argmax(), *chosen]]
        shapes: list[Shape] = [Gathered(p, math.sqrt(8 * self._cloud.zero_point)) for p in places]
        matrix = bound_gaussian(self._model, math.sqrt(np.trace(self._spread)))
        if matrix is not None:
            shapes += [Droplets(p[None], matrix, 0.0) for p in (self._cloud.centre, *places[:3])]
        return shapes

    def _domains(self) -> list[Shape]:
        """Side by side along each axis of the cloud and obliquely, sandwiched, and concentric."""
        dim, count = self._model.dim, self._model.components
        variances, axes = np.linalg.eigh(self._spread)
        slopes = [*axes.T, *([axes.sum(axis=1), *self._random.normal(size=(1, dim))] * (dim > 1))]
        matrices = [np.linalg.inv(self._spread), *[np.outer(axes[:, -1], axes[:, -1])] * (dim > 1)]
        forms = [(slope, np.zeros((dim, dim))) for slope in slopes]
        forms += [(np.zeros(dim), matrix) for matrix in matrices]
        orders = list(itertools.islice(itertools.permutations(range(count)), 120))
        shapes: list[Shape] = []
        for slope, matrix in forms:
            chosen = self._random.permutation(len(orders))[: self._scaled(_ORDERS)]
            for order in (np.array(orders[i]) for i in chosen):
                jitter = _JITTER * math.sqrt(variances[0]) * self._random.normal(size=dim)
                shapes.append(
                    self._layered(Layers(self._cloud.centre + jitter, slope, matrix), order)
                )
        return shapes

    def _layered(self, layers: Layers, order: np.ndarray) -> Layers:
        """With ranges that hold each component's share of the cloud, in this `order`."""
        q = layers.coordinate(list(self._places))
        ranked = np.argsort(q)
        shares = [0.25, 0.75, *np.cumsum(self._model.shares[order])[:-1]]
        low, high, *cuts = np.interp(shares, np.cumsum(self._masses[ranked]), q[ranked])
        ranges = np.column_stack([[-np.inf, *cuts], [*cuts, np.inf]])[np.argsort(order)]
        return layers._replace(ranges=ranges, softness=_WALL * (high - low))

    def _speckled(self) -> list[Shape]:
        """Random domains; where the fractions are free, each component alone, and any phases."""
        model, random = self._model, self._random
        count, dim, shapes = model.components, model.dim, list[Shape]()
        whiten = np.linalg.inv(np.linalg.cholesky(self._spread))
        for _ in range(self._scaled(_SPECKLED)):
            size = 2 * math.pi / random.uniform(*_WAVELENGTHS) / math.sqrt(dim)
            waves = size * random.normal(size=(count, _WAVES, dim)) @ whiten
            amplitudes = np.ones(count) if model.coupling is None else random.normal(size=count)
            shapes.append(
                Speckled(amplitudes, waves, random.uniform(0, 2 * np.pi, (count, _WAVES)))
            )
        if model.coupling is not None:
            even = np.zeros((count, 0, dim)), np.zeros((count, 0))
            vectors = [*(np.eye(count) + _WALL), *np.linalg.eigh(model.coupling)[1].T]
            if count > 2:  # A ring of couplings may be frustrated, and then needs complex phases.
                vectors += [*np.exp(2j * np.pi * random.random((self._scaled(3), count)))]
            shapes += [Speckled(vector, *even) for vector in vectors]
        return shapes

    def _droplets(self) -> list[Shape]:
        """Rows and arrays across the dipoles, each droplet stretched along them."""
        assert self._model.dipoles is not None
        plane = np.linalg.eigh(self._model.dipoles)[1][:, :2]
        variances, axes = np.linalg.eigh(plane.T @ self._spread @ plane)
        axes, widths = plane @ axes, np.sqrt(variances)
        aspect, layouts = widths[1] / widths[0], []
        if aspect > _ARRAY_ASPECT:
            # Evenly spread over a length, points have a width of that over √12.
            for count in range(2, self._scaled(_MOST_IN_ROW) + 1):
                layouts.append(1j * math.sqrt(12) * ((np.arange(count) + 0.5) / count - 0.5))
        if aspect < _ROW_ASPECT:
            for count in range(2, self._scaled(_MOST_IN_ARRAY) + 1):
                layouts.append(2 * repelled(count, self._random) / math.sqrt(count))
        shapes: list[Shape] = []
        for layout in layouts:
            points = np.column_stack([layout.real, layout.imag]) * _FILLING * widths
            points += _JITTER * widths[0] * self._random.normal(size=points.shape)
            thickness = _THICKNESS * np.median(KDTree(points).query(points, 2)[0][:, 1])
            shapes.append(
                Droplets(self._cloud.centre + points @ axes.T, axes @ axes.T / thickness**2)
            )
        return shapes
