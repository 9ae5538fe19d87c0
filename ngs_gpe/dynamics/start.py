"""What a run starts from: a state, a snapshot or a function, or one for each component."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np

from ..fem.space import Projector
from ..fem.tensor.product import Interpolator
from ..geometry import fields
from ..geometry.domains import Box
from ..geometry.fields import Field
from ..snapshot import Snapshot
from ..state import State
from .equation import Equation, with_potentials
from .resolution import Source, source_of
from .waves import WaveGrid

# A function is first looked at on so many points an axis.
SURVEY = {1: 2048, 2: 192, 3: 48}
# A state's error may hold this many times the energy that its estimate says.
_UNDERSTATED = 4
# A state with more than this norm outside the domain belongs elsewhere.
_MOST_OUTSIDE = 0.03
# A state's fractions are the problem's if they agree to this.
_SAME_FRACTION = 1e-6
# A space has seen all of a start if it finds its squared norm to this.
_WHOLE = 0.01


class Normed(Protocol):
    """A space that knows the norm of its functions."""

    def squared_norm(self, u: np.ndarray) -> float: ...


class Sum(NamedTuple):
    """States that add up to a start, each on its own space; and the `error_estimate` of that."""

    terms: tuple[State, ...]
    error_estimate: float

    @classmethod
    def of(cls, state: State) -> "Sum":
        """That of one state as it is."""
        return cls((state,), state.error_estimate)


@dataclass(frozen=True, eq=False)
class InitialValue:
    """The function at the first time.

    Attributes:
        bounds: (d, 2) it vanishes beyond these.
        norms: (groups, 1) the squared norms to scale it to; None if it has them already.
        energy_error, error: What is known of its own error: in the energy, and in L².
        outside: The norm that it has outside the domain.
    """

    source: Source
    bounds: np.ndarray
    norms: np.ndarray | None = None
    energy_error: float = 0.0
    error: float = 0.0
    outside: float = 0.0

    def unit(self, u: np.ndarray, space: Normed) -> np.ndarray:
        """Its samples `u`, with the right norms."""
        if self.norms is None:
            return u
        u = u / (np.abs(u).max() or 1)
        squares = np.array([space.squared_norm(row) for row in u]).reshape(len(self.norms), -1)
        return u * np.sqrt(self.norms / np.maximum(squares.sum(axis=1, keepdims=True), 1e-300))

    def is_whole(self, u: np.ndarray, space: Normed) -> bool:
        """Whether no part of it has slipped between the samples."""
        return abs(sum(map(space.squared_norm, u)) - 1) < _WHOLE

    def noise(self, waves: Any) -> Any:
        """The most norm that its own error can have beyond these wave numbers."""
        energy = _UNDERSTATED * self.energy_error
        return math.sqrt(2 * energy) / np.maximum(waves, 1e-100) + self.error


def as_start(
    given: Any, equation: Equation, polish: Callable[[State], Sum] = Sum.of
) -> InitialValue:
    """What `evolve` takes as its first argument, checked, with `polish` applied to each state."""
    model = equation.model
    several = isinstance(given, list | tuple) and model.components > 1
    parts = list(given) if several else [given]
    states = [part for part in parts if isinstance(part, State)]
    for state in states:
        if state.dim != model.dim:
            raise ValueError(f"the state is {state.dim}D, but the problem is {model.dim}D")
    count = sum(len(part.components) if isinstance(part, State) else 1 for part in parts)
    if count != model.components and (several or states):
        raise ValueError(
            f"the start has {count} component{'s' * (count != 1)}, "
            f"but the problem has {model.components}"
        )
    sums = {state: polish(state) for state in dict.fromkeys(states)}
    sources = [_source(sums[p] if isinstance(p, State) else p, equation) for p in parts]
    sources *= model.components // count

    def source(projector: Projector) -> list[np.ndarray]:
        groups = zip(*(own(projector) for own in sources), strict=True)
        return [np.concatenate(group) for group in groups]

    solved = [sums[s].error_estimate for s in states if not isinstance(s, Snapshot)]
    moved = [s.error_estimate for s in states if isinstance(s, Snapshot)]
    energy_error = float(sum(filter(math.isfinite, solved)) * model.masses.max())
    error = sum(filter(math.isfinite, moved))
    outside = math.hypot(*(_outside(state, equation) for state in states))
    norms = np.ones((1, 1)) if model.fractions is None else model.fractions[:, None]
    if isinstance(given, State):
        _check_fractions(given, equation)
        scaled = norms if len(sums[given].terms) > 1 else None
        return InitialValue(source, given.space.bounds, scaled, energy_error, error, outside)
    _check_not_zero(source, norms, equation)
    return InitialValue(source, equation.bounds, norms, energy_error, error, outside)


def _source(part: Any, equation: Equation) -> Source:
    if isinstance(part, Sum):
        sources = [source_of(own.space, np.atleast_2d(own.coefficients)) for own in part.terms]
        return lambda projector: [
            sum(rest, first) for first, *rest in zip(*(s(projector) for s in sources), strict=True)
        ]
    field = fields.as_field("the start", part)
    return lambda projector: [own[None] for own in _sampled(field, projector, equation)]


def _sampled(field: Field, projector: Projector, equation: Equation) -> list[np.ndarray]:
    """A grid may reach beyond the domain, where the function need not be defined."""
    if isinstance(equation.domain, Box) or not isinstance(projector, Interpolator):
        return projector.sample("the start", field)
    points = projector.positions[0].reshape(equation.model.dim, -1).T
    return projector.grouped(np.nan_to_num(equation.outline.field_at("the start", field, points)))


def _check_not_zero(source: Callable[..., Any], norms: np.ndarray, equation: Equation) -> None:
    dim = equation.model.dim
    grid = WaveGrid.on(equation.bounds, np.full(dim, SURVEY[dim]), equation.domain.periodic)
    filled = source(grid.projector())[0].reshape(len(norms), -1).any(axis=1)
    for place in np.flatnonzero(~filled & (norms[:, 0] > _SAME_FRACTION)):
        which = f"component {place} of the start" if len(norms) > 1 else "the start"
        raise ValueError(f"{which} is zero throughout the domain, or too narrow to be found")


def _check_fractions(state: State, equation: Equation) -> None:
    fixed = equation.model.fractions
    wanted = 1.0 if fixed is None else fixed
    found = sum(state.fractions) if fixed is None else np.array(state.fractions)
    if np.abs(found - wanted).max() > _SAME_FRACTION:
        raise ValueError(
            f"the state has the squared norm {np.round(found, 6)}, but the problem has "
            f"{np.round(wanted, 6)}; to rescale it, pass its components as a list"
        )


def _outside(state: State, equation: Equation) -> float:
    """The norm of `state` beyond the walls."""
    own = state.problem is not None and state.problem.domain == equation.domain
    if not equation.walls or (own and not isinstance(state, Snapshot)):
        return 0.0
    rows = np.atleast_2d(state.coefficients)
    points, weights, values, _ = state.space.samples(with_potentials(equation.model, [0]), rows)
    if isinstance(equation.domain, Box):
        low, high = equation.bounds.T[..., None]
        beyond = ((points < low) | (points > high)).any(axis=0)
    else:
        beyond = np.isnan(equation.outline.field_at("the domain", 0, points.T))
    norm = math.sqrt(weights[beyond] @ (np.abs(values[:, beyond]) ** 2).sum(axis=0))
    if norm > _MOST_OUTSIDE:
        raise ValueError(f"{norm**2:.2%} of the state lies outside the domain {equation.domain!r}")
    return norm
