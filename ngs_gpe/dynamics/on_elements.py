"""Finite elements of one high order, which are split where their highest modes are too large."""

import itertools
import math

import numpy as np

from ..fem.simplex import polynomials
from ..fem.simplex.refinement import Nesting
from ..fem.simplex.space import SimplexSpace
from ..fem.space import HpSpace
from ..fem.tensor.axis import Axis
from ..fem.tensor.product import outer
from ..fem.tensor.space import TensorSpace, halved
from ..geometry.domains import Box
from ..lazy import cached_property
from ..linalg.banded import along
from ..search.walls import with_planes
from .equation import Equation
from .implicit import Lobatto
from .operators import SimplexOperator, TensorOperator
from .resolution import Held, Propagator, Resolution
from .start import InitialValue

# The order on simplices in each dimension, and on tensor cells; and how much lower the companion's
# is. With a gap of one, a symmetric function could hide its error.
_SIMPLEX_ORDER, _TENSOR_ORDER, _GAP = {1: 12, 2: 12, 3: 7}, 14, 2
# At a slit the error falls only like p⁻², so that it is 2.3 times the distance to the companion.
# Corners, poles and jumps are no worse.
_SINGULAR_CAUTION = 2.5
# By default, so many dofs keep the factors within a few gigabytes.
_MOST_SIMPLEX_DOFS, _MOST_TENSOR_DOFS = {1: 20_000, 2: 150_000, 3: 30_000}, 2_000_000
# An axis has dense matrices.
_MOST_NODES = 3000
# Refining costs new factors, so it aims this far below what is allowed.
_MARGIN = 0.3
# No element is split more often, since coordinates would not resolve it.
_MOST_ROUNDS = 30
# A start is resolved to this norm at least. From then on, the trend of so many rounds tells whether
# the rest can be; for the rate of its fall, that takes so many dofs.
_FAINT, _TREND, _MANY_DOFS = 0.03, 3, 8000


class OnElements(Resolution):
    """The companion has the same elements, and a lower order."""

    def __init__(
        self, equation: Equation, space: HpSpace, max_dofs: int | None, roughness: float = 0.0
    ) -> None:
        self._equation, self._space, self._max_dofs = equation, space, max_dofs
        self.roughness = roughness
        if isinstance(space, SimplexSpace):
            singular = space.triangulation.reentrant_vertices.any() or not equation.is_smooth
        else:
            singular = bool(len(equation.features.spots))
        self.caution = _SINGULAR_CAUTION if singular else 1.0

    @classmethod
    def fitted(
        cls,
        equation: Equation,
        start: InitialValue,
        allowed: float,
        max_dofs: int | None,
        stretch: float,
    ) -> "OnElements":
        """The coarsest that holds `start` to within `allowed`.

        It has at most `stretch` times as many dofs an axis as hold all but the start's own error.
        """
        own, enough = cls(equation, _first_space(equation), max_dofs), math.inf
        if max_dofs is not None and own._space.ndof > max_dofs:
            raise ValueError(f"max_dofs must be at least {own._space.ndof}, not {max_dofs}")
        history = []
        for _ in range(_MOST_ROUNDS):
            projector = own._space.projector()
            u = start.unit(projector(start.source(projector)), own._space)
            squares, waves = _top_modes(own._space, u)
            missed = math.sqrt(squares.sum())
            if missed <= allowed and start.is_whole(u, own._space):
                return own
            marks = np.ones(len(squares), bool)
            if missed > allowed:
                marks = _marks(squares, allowed)
                energy = float(squares @ waves**2)
                history.append((own._space.ndof, missed, energy))
                if missed <= min(start.noise(math.sqrt(energy) / missed), _FAINT):
                    enough = min(enough, own._space.ndof * stretch**own._space.dim)
            if own._space.ndof >= enough or own._is_hopeless(history, allowed):
                break
            if (finer := own._split(marks)) is None:
                break
            own = finer
        own.roughness = missed
        return own

    @cached_property
    def fine(self) -> Propagator:  # type: ignore[override]
        return self._propagator(self._space)

    @cached_property
    def coarse(self) -> Propagator:  # type: ignore[override]
        space = self._space
        if isinstance(space, SimplexSpace):
            return self._propagator(SimplexSpace(space.triangulation, space.orders - _GAP))
        assert isinstance(space, TensorSpace)
        axes = [axis.changed(axis.breaks, axis.orders - _GAP) for axis in space.axes]
        return self._propagator(TensorSpace(axes))

    def lifted(self, v: np.ndarray) -> np.ndarray:
        space, coarse = self._space, self.coarse.space
        if isinstance(space, SimplexSpace) and isinstance(coarse, SimplexSpace):
            return space.from_modes(coarse.modes(v))
        assert isinstance(space, TensorSpace) and isinstance(coarse, TensorSpace)
        return space.interpolate(coarse, v)

    def improved(self, u: np.ndarray, allowed: float) -> "OnElements | None":
        squares = _top_modes(self._space, u)[0]
        return None if squares.sum() <= allowed**2 else self._split(_marks(squares, allowed))

    def held(self, u: np.ndarray, allowed: float) -> Held:
        return Held(self._space, u, 0.0)

    def _propagator(self, space: HpSpace) -> Propagator:
        if isinstance(space, SimplexSpace):
            return Lobatto(SimplexOperator(self._equation, space))
        assert isinstance(space, TensorSpace)
        return Lobatto(TensorOperator(self._equation, space))

    @property
    def _most_dofs(self) -> int:
        return self._max_dofs or most_dofs(self._space)

    def _is_hopeless(self, history: list[tuple[int, float, float]], allowed: float) -> bool:
        """From the dofs of each round, and the norm and the energy of the highest modes.

        At a jump that energy does not fall. Or the norm falls so slowly that dofs would run out.
        """
        if len(history) <= _TREND or history[-1][1] > _FAINT:
            return False
        ndof, missed, _ = history[-1]
        growth, fall, gain = np.log(np.divide(history[-1], history[-1 - _TREND]))
        short = fall * math.log(self._most_dofs / ndof) > growth * math.log(allowed / missed)
        return bool(gain > 0 or (short and ndof >= _MANY_DOFS))

    def _split(self, marks: np.ndarray) -> "OnElements | None":
        """With the marked simplices, or intervals of the axes, cut in two."""
        space = self._space
        finer: HpSpace
        if isinstance(space, SimplexSpace):
            grid = Nesting.start(space.triangulation).bisect(marks).triangulation
            finer = SimplexSpace(grid, space.orders[0])
            fits = finer.ndof <= self._most_dofs
        else:
            assert isinstance(space, TensorSpace)
            pairs = zip(space.axes, np.split(marks, np.cumsum(space.cell_shape)), strict=False)
            finer = TensorSpace([halved(axis, own, axis.orders) for axis, own in pairs])
            fits = finer.ndof <= self._most_dofs and max(finer.shape) <= _MOST_NODES
        if not fits:
            self.limited = True
            return None
        return OnElements(self._equation, finer, self._max_dofs, self.roughness)


def most_dofs(space: HpSpace) -> int:
    """The default limit for that kind of cell."""
    return _MOST_SIMPLEX_DOFS[space.dim] if isinstance(space, SimplexSpace) else _MOST_TENSOR_DOFS


def _marks(squares: np.ndarray, allowed: float) -> np.ndarray:
    """The largest, until the others together are well within what is allowed."""
    order = np.argsort(squares)
    left = max((_MARGIN * allowed) ** 2, _MARGIN**4 * squares.sum())
    marks = np.ones(len(squares), bool)
    marks[order[np.cumsum(squares[order]) < left]] = False
    return marks


def _first_space(equation: Equation) -> HpSpace:
    """Tensor cells in a box, with a line on each jump; unless only simplices can follow V."""
    domain, model = equation.domain, equation.model
    order = _SIMPLEX_ORDER[model.dim]
    if not isinstance(domain, Box):
        return SimplexSpace(domain, order)
    features = equation.features
    if len(features.spots) and model.dipoles is None and not any(domain.periodic):
        return SimplexSpace(domain, order)
    axes = []
    for ends, planes, periodic in zip(domain.ranges, features.planes, domain.periodic, strict=True):
        breaks = with_planes(np.linspace(*ends, 3), planes, model.masses.max(), math.inf, [])
        jumps = np.array([plane.position for plane in planes])
        axes.append(Axis(breaks, np.full(len(breaks) - 1, _TENSOR_ORDER), periodic, jumps))
    return TensorSpace(axes)


def _top_modes(space: HpSpace, u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The squared norm of the modes that the companion lacks, and roughly their wave number.

    There is an entry for each simplex, or for each interval of one axis after another.
    """
    if isinstance(space, SimplexSpace):
        order, grid = int(space.orders[0]), space.triangulation
        top = space.modes(u)[..., polynomials.size(space.dim, order - _GAP) :]
        return grid.volumes * (np.abs(top) ** 2).sum(axis=(0, 2)), 2 * order / grid.sizes
    assert isinstance(space, TensorSpace)
    squares, degrees = [], np.arange(_TENSOR_ORDER + 1 - _GAP, _TENSOR_ORDER + 1)
    for place, axis in enumerate(space.axes):
        rows = axis.modes.reshape(len(axis.orders), -1, len(axis))[:, degrees].reshape(
            -1, len(axis)
        )
        power = (np.abs(along(rows, space.array(u), place + 1)) ** 2).sum(axis=0)
        weights = outer([other.weights for other in space.axes if other is not axis]).ravel()
        power = np.moveaxis(power, place, 0).reshape(len(rows), -1) @ weights
        squares.append(axis.lengths * (power.reshape(-1, _GAP) / (2 * degrees + 1)).sum(axis=1))
    lengths = np.fromiter(itertools.chain(*(axis.lengths for axis in space.axes)), float)
    return np.concatenate(squares), 2 * _TENSOR_ORDER / lengths
