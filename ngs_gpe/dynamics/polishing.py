"""Refine a ground state until it is smooth enough to start a run.

Its tolerance is one for the energy, and the error of u is the root of that. Part of this error is
ripple between the elements, which no step can follow.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from ..clock import Clock
from ..driver import checked_task, solve_quietly
from ..energy.exact import exact_energy
from ..modes import KICKED
from ..options import Search
from ..records import StopReason
from ..state import State
from .on_elements import most_dofs
from .start import Sum

# A ripple's energy is at least about this many times the state's kinetic one, for the same norm.
_RIPPLE = 30
# A solve aims at this share of the error that would just do, but not below the relative round-off.
_AIM, _ROUND_OFF = 0.2, 1e-14
# It may take this share of the time that is left.
_TIME = 0.5
# It has left the state for another if it gains this many times the error, or keeps less overlap.
_SAME_ENERGY, _SAME_OVERLAP = 10, 0.999


@dataclass(frozen=True)
class Polisher:
    """For a run to `tol`, within its limits."""

    tol: float
    max_dofs: int | None
    clock: Clock

    def __call__(self, state: State) -> Sum:
        """What to start from in place of `state`. A kick is kept, and the state beneath refined."""
        if state.method != KICKED or not state.earlier:
            return Sum.of(self._refined(state))
        rest = state.earlier[-1]
        if (better := self._refined(rest)) is rest:
            return Sum.of(state)
        kick = replace(state, coefficients=state.coefficients - rest.coefficients)
        error = better.error_estimate + state.error_estimate - rest.error_estimate
        return Sum((better, kick), error)

    def _refined(self, state: State) -> State:
        """The same stationary state on a finer space; or `state`, if none is needed or found."""
        problem, error = state.problem, state.error_estimate
        if problem is None or state.method not in ("fast", "paper") or not state.converged:
            return state
        scale = max(1, abs(state.energy))
        wanted = self.tol**2 * min(1, _RIPPLE * state.energy_parts.kinetic / scale)
        seconds = _TIME * self.clock.left
        if error <= scale * max(wanted, _ROUND_OFF) or seconds <= 0:
            return state
        most = self.max_dofs or most_dofs(state.space)
        # The potential may be a function of something that has changed since the solve.
        energy = exact_energy(problem.model, state.space, np.atleast_2d(state.coefficients)).energy
        if state.ndof >= most or abs(energy - state.energy) > error + _ROUND_OFF * scale:
            return state
        limit = seconds if math.isfinite(seconds) else None
        task = checked_task(problem, max(_AIM * wanted, _ROUND_OFF), "hp", most, limit, None, None)
        better, _ = solve_quietly(task, state.seed, state, Search())
        if better.stop_reason is StopReason.INTERRUPTED:
            raise KeyboardInterrupt
        moved = abs(better.energy - state.energy) > _SAME_ENERGY * max(error, state.allowed_error)
        return state if moved or not better.error_estimate < error else _aligned(better, state)


def _aligned(better: State, state: State) -> State:
    """`better` with the phases of `state`; or `state`, if they are not the same."""
    assert state.problem is not None
    pairs = zip(better.components, state.components, strict=True)
    overlaps = np.array([[new.overlap(old)] for new, old in pairs])
    if state.problem.model.coupling is not None:
        overlaps = overlaps.sum(keepdims=True)
    if np.abs(overlaps).sum() < _SAME_OVERLAP:
        return state
    rows = np.atleast_2d(better.coefficients) * np.exp(1j * np.angle(overlaps))
    return replace(better, coefficients=rows.reshape(better.coefficients.shape))
