"""A user's field on products of axes in a box."""

import math
import re
from collections.abc import Callable, Sequence
from functools import cache
from numbers import Complex

import ngsolve as ng
import numpy as np

from ..geometry import fields, simplices
from ..geometry.fields import Field
from ..lazy import cached_property
from ..linalg.banded import along
from ..parallel.threads import CACHE_SIZE, batches

# Gives the values on the product of some axes.
OnGrid = Callable[[Sequence[np.ndarray]], np.ndarray]

# So many points look for narrow features.
PROBES = {1: 50_000, 2: 400_000, 3: 2_000_000}
# A polynomial up to this degree on each axis is evaluated axis by axis, from a small table, if
# its values in the box stay below the second number: the table's round-off is relative to them.
_DEGREE, _LARGEST = 8, 1e3
# A function is that polynomial if it agrees to this share of its largest value at all probes.
_AGREES = 2e-14
# A singular point gives the value this share of the box beside it.
_ASIDE = 1e-9
# The closest look at a wall is from this share of the box.
BESIDE_WALL = 1e-12


class BoxField:
    """`field` within `bounds` (d, 2). Errors call it `name`."""

    def __init__(self, name: str, field: Field, bounds: np.ndarray) -> None:
        self._name, self.field, self.bounds, self.dim = name, field, bounds, len(bounds)
        self.extent = float(np.ptp(bounds, axis=1).max())

    def at(self, coordinates: np.ndarray) -> np.ndarray:
        """The values at points (d, n)."""
        values = self._evaluate(coordinates)
        if not np.isfinite(values).all():
            bad, aside = ~np.isfinite(values), _ASIDE * np.sqrt(np.arange(2, self.dim + 2))[:, None]
            points = coordinates[:, bad]
            step = aside * (self.bounds @ [[0.49], [0.51]] - points)
            beside = self._evaluate(points + step)
            fields.require_finite(self._name, beside, points + step, self.field)
            # The rim of a hard wall, unlike a pole, is infinite on one side.
            if (rim := (values[bad] == np.inf) & np.isfinite(beside)).any():
                behind = self._evaluate(np.clip((points - step)[:, rim], *self.within.T[..., None]))
                beside[rim] = np.where(behind == np.inf, np.inf, beside[rim])
                fields.require_finite(self._name, beside, points, self.field)
            values[bad] = beside
        return fields.walled(self._name, values, self.extent)

    def sample(self, axes: Sequence[np.ndarray]) -> np.ndarray:
        """The values on the product of `axes`, from the field itself."""
        shape, parts = [len(axis) for axis in axes], []
        for rows in batches(shape[0], CACHE_SIZE / 2 / math.prod(shape[1:])):
            grid = np.meshgrid(axes[0][rows], *axes[1:], indexing="ij", copy=False)
            parts.append(self.at(np.array(grid).reshape(self.dim, -1)))
        return np.concatenate(parts).reshape(shape)

    def __call__(self, axes: Sequence[np.ndarray]) -> np.ndarray:
        """The values of a potential on the product of `axes`."""
        if self.polynomial is not None and np.abs(self.polynomial).sum() < _LARGEST:
            return self._expand(self.polynomial, axes)
        values = self.sample(axes)
        fields.require_real(self._name, values)
        return values

    @cached_property
    def polynomial(self) -> np.ndarray | None:
        """The Chebyshev coefficients, if the field is a real polynomial of low degree."""
        nodes = np.cos(np.pi * (np.arange(_DEGREE + 1) + 0.5) / (_DEGREE + 1))
        core = self.sample([low + (high - low) * (nodes + 1) / 2 for low, high in self.bounds])
        if np.iscomplexobj(core):
            return None
        allowed = _AGREES * np.abs(core).max()
        analysis = np.linalg.inv(np.polynomial.chebyshev.chebvander(nodes, _DEGREE))
        for axis in range(self.dim):
            core = along(analysis, core, axis)
        used = np.argwhere(np.abs(core) > allowed / 10)
        degrees = used.max(axis=0, initial=0)
        core = core[tuple(slice(degree + 1) for degree in degrees)]
        if degrees.max() == _DEGREE:
            return None
        if formula_degree(self.field) < _DEGREE:
            return core
        rim = [np.linspace(low, high, _DEGREE) for low, high in self.within]
        for axes, values in ((rim, self.sample(rim)), self.probes):
            if np.abs(self._expand(core, axes) - values).max() > allowed:
                return None
        return core

    @cached_property
    def within(self) -> np.ndarray:
        """(d, 2): the ranges in which the field is sampled, just inside the walls."""
        return self.bounds + BESIDE_WALL * np.abs(self.bounds).max(axis=1, keepdims=True) * [1, -1]

    @cached_property
    def probes(self) -> tuple[list[np.ndarray], np.ndarray]:
        """Evenly spaced points that share no symmetry with the box, and the values there."""
        count = round(PROBES[self.dim] ** (1 / self.dim))
        axes = [
            probe_points(low, high, count, axis) for axis, (low, high) in enumerate(self.bounds)
        ]
        return axes, self.sample(axes)

    @property
    def has_probes(self) -> bool:
        """Whether the `probes` were taken already."""
        return "probes" in vars(self)

    def _expand(self, core: np.ndarray, axes: Sequence[np.ndarray]) -> np.ndarray:
        for x, (low, high) in zip(axes, self.bounds, strict=True):
            t = (2 * x - low - high) / (high - low)
            table = np.polynomial.chebyshev.chebvander(t, len(core) - 1)
            core = (core.reshape(len(core), -1).T @ table.T).reshape(*core.shape[1:], -1)
        return core

    def _evaluate(self, coordinates: np.ndarray) -> np.ndarray:
        if isinstance(self.field, Complex):
            return np.full(coordinates.shape[1], self.field + 0.0)
        with fields.USERS_CODE:
            if isinstance(self.field, ng.CoefficientFunction):
                template = _unit_simplex(self.dim)[1]
                points = fields.mesh_points(template, np.zeros(1, int), coordinates.T[None])
                return self.field(points).ravel()
            assert callable(self.field)
            return fields.call(self._name, self.field, coordinates)


def probe_points(low: float, high: float, count: int, axis: int) -> np.ndarray:
    """`count` evenly spaced points between the ends, off the centres of their cells."""
    offset = (0.5 + math.sqrt((2, 3, 5)[axis])) % 1 / 2 + 0.25  # irrational, so on no wall
    return low + (high - low) * (np.arange(count) + offset) / count


@cache
def _unit_simplex(dim: int) -> tuple[ng.Mesh, np.ndarray]:
    """A mesh of one element whose map is the identity, which holds beyond the element too."""
    position = ng.CF((ng.x, ng.y, ng.z)[:dim])
    arrays = simplices.Simplices(
        np.eye(dim + 1, dim), np.arange(dim + 1)[None], np.zeros(1, int), ["default"]
    )
    with simplices.NETGEN_LOCK:
        mesh = simplices.to_ngsolve(arrays, orient=False)
    template = fields.any_mesh_point(mesh)
    points = fields.mesh_points(template, np.zeros(1, int), 3 * np.eye(dim)[None])
    if not np.array_equal(position(points), 3 * np.eye(dim)):
        raise RuntimeError("this NGSolve maps its reference element in an unknown way")
    return mesh, template


def formula_degree(field: Field) -> float:
    """A bound on the total degree of a number or an NGSolve formula; infinite if unknown."""
    if isinstance(field, Complex):
        return 0
    if not isinstance(field, ng.CoefficientFunction):
        return math.inf
    # NGSolve prints a formula as an indented tree, which is read here from the leaves up.
    pending: list[tuple[int, float]] = []
    for line in reversed(str(field).splitlines()):
        depth, node = len(line) - len(line.lstrip()), line.strip()
        children = []
        while pending and pending[-1][0] > depth:
            children.append(pending.pop()[1])
        if re.fullmatch(r"coef coordinate [xyz], real", node):
            degree = 1.0
        elif re.fullmatch(r"coef (ZeroCoefficientFunction|[-+.e\d]+), real", node):
            degree = 0.0
        elif re.fullmatch(
            r"coef (scale \S+|unary operation ' '|binary operation '[-+]'), real", node
        ):
            degree = max(children, default=math.inf)
        elif node == "coef binary operation '*', real":
            degree = sum(children)
        elif node == "coef binary operation '/', real" and children[1:] == [0]:
            degree = children[0]
        else:
            return math.inf
        pending.append((depth, degree))
    return pending[0][1] if len(pending) == 1 else math.inf
