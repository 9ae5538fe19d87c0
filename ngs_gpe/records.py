"""What a solve reports: plain data, with no meshes or functions in it."""

import enum
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np


class ConvergenceWarning(UserWarning):
    """A solve ended without meeting its tolerance."""


class ConfinementWarning(UserWarning):
    """The wall holds the cloud, because rotation overcomes the trap."""


class SaddleWarning(UserWarning):
    """The initial guess led to a stationary state that is no minimum."""


class StopReason(enum.Enum):
    """Why a solve ended. Only `TOLERANCE` and `ENERGY_DECAY` mean that it converged."""

    TOLERANCE = "tolerance"
    ENERGY_DECAY = "energy_decay"
    RUNNING = "running"
    MAX_DOFS = "max_dofs"
    MAX_SECONDS = "max_seconds"
    MAX_LEVELS = "max_levels"
    MAX_ORDER = "max_order"
    MEMORY = "memory"
    ROUND_OFF = "round_off"
    QUADRATURE = "quadrature"
    STALLED = "stalled"
    COLLAPSE = "collapse"
    INTERRUPTED = "interrupted"
    ROUGH_START = "rough_start"

    @property
    def converged(self) -> bool:
        """Whether the method's tolerance was met."""
        return self in (StopReason.TOLERANCE, StopReason.ENERGY_DECAY)

    @property
    def explanation(self) -> str:
        """The reason in words."""
        return _EXPLANATIONS[self.value]


_EXPLANATIONS = {
    "tolerance": "the error estimate is within the tolerance",
    "energy_decay": "the last level lowered the energy by at most tol × E, the paper's stop",
    "running": "the solve had not ended yet",
    "max_dofs": "the next space would exceed max_dofs",
    "max_seconds": "the time allowed by max_seconds ran out, or would have on the next level",
    "memory": "the next space would not fit in the memory that is free",
    "max_levels": "max_levels was reached",
    "max_order": 'the orders are at their limit; refine="hp" can go further',
    "round_off": "the tolerance is below the round-off of the energy",
    "quadrature": "the potential is too rough to integrate to the tolerance; "
    "smooth it, or let the mesh follow its jumps",
    "stalled": "more work did not lower the error estimate",
    "collapse": "the condensate collapses: the attraction is too strong for a minimum to exist",
    "interrupted": "the solve was interrupted",
    "rough_start": "the start is rougher than the tolerance; solve a ground state to tol², "
    "and let a function be smooth and vanish on the wall",
}


class EnergyParts(NamedTuple):
    """The terms of the energy, which sum to E. `interaction` is the contact term.

    A problem with other terms has an entry for each after these four, under its name.
    """

    kinetic: float
    potential: float
    interaction: float
    rotation: float


class _MoreEnergyParts(EnergyParts):
    """The four terms, and after them those that not every problem has."""

    def __new__(cls, named: dict[str, float]) -> "_MoreEnergyParts":
        parts = tuple.__new__(cls, named.values())
        vars(parts).update(named, _fields=tuple(named))
        return parts

    def __reduce__(self) -> tuple[type, tuple[dict[str, float]]]:
        return _MoreEnergyParts, (self._asdict(),)

    def __repr__(self) -> str:
        return f"EnergyParts({', '.join(f'{n}={v!r}' for n, v in self._asdict().items())})"


def energy_parts(**named: float) -> EnergyParts:
    """The record of the four usual terms, and of any others."""
    usual = {name: named.pop(name) for name in EnergyParts._fields}
    return _MoreEnergyParts(usual | named) if named else EnergyParts(**usual)


class ErrorParts(NamedTuple):
    """The terms of the error estimate, which sum to it."""

    discretisation: float
    minimisation: float = 0.0
    quadrature: float = 0.0
    geometry: float = 0.0
    round_off: float = 0.0


@dataclass(frozen=True)
class Level:
    """One space of the adaptive loop, after minimising on it."""

    level: int
    ndof: int
    energy: float
    error_estimate: float
    elements: int
    max_order: int
    steps: int  # of the minimiser
    seconds: float  # since the solve began


@dataclass(frozen=True, eq=False)
class Refinement:
    """The trials on one level and what they led to, with one entry for each element."""

    h_decay: np.ndarray  # the energy that splitting would gain; NaN where that was not tried
    p_decay: np.ndarray  # the energy that a higher order would gain; likewise
    split: np.ndarray  # whether the element was marked for splitting
    raised: np.ndarray  # by how much its order was marked to rise


@dataclass(frozen=True)
class Minimum:
    """A local minimum that the search found. The energy is that of the last space it was on."""

    energy: float
    vortices: int
    error_estimate: float
    angular_momentum: float
