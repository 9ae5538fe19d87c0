"""A moving cloud at one time."""

from dataclasses import dataclass, replace
from typing import Any, NoReturn

from .fem.tensor.lens import LensedSpace
from .records import StopReason
from .state import State

# Where the words of a solve would mislead.
_EXPLANATIONS = {
    StopReason.MAX_SECONDS: "the time allowed by max_seconds ran out",
    StopReason.MAX_DOFS: "the moving cloud needs more dofs than max_dofs or its default allows",
    StopReason.MEMORY: "the memory ran out",
    StopReason.ROUND_OFF: "the flow makes round-off grow beyond the tolerance",
    StopReason.STALLED: "shorter steps and finer spaces did not lower the error estimate",
    StopReason.INTERRUPTED: "the run was interrupted",
    StopReason.ROUGH_START: "the start is rougher than the tolerance; solve a ground state to "
    "tol², find a mode more closely, or let a function be smooth and vanish on the wall. A cloud "
    "that pressed on a wall has a kink once that is gone, and needs a larger tol",
}


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Snapshot(State):
    """The wave function at `time`. It evaluates, measures, draws and saves as a `State` does.

    Its `energy` includes the drive, and `chemical_potentials` are the means of H. `tol` and
    `error_estimate` refer to the L² error of u. `history` has one record, whose steps are those
    in time, and `method` is "evolve" or "release".
    """

    time: float

    @property
    def allowed_error(self) -> float:
        """The L² error that the tolerance allows, which is `tol` itself."""
        return self.tol

    @property
    def components(self) -> tuple[State, ...]:  # type: ignore[override]
        """Each component of a mixture as a snapshot of its own."""
        parts, space = super().components, self.space
        if len(parts) == 1 or not isinstance(space, LensedSpace):
            return parts
        return tuple(replace(part, space=space.component(i)) for i, part in enumerate(parts))

    def _point(self, problem: Any) -> NoReturn:
        raise ValueError(
            "a snapshot is not stationary; pass it to ground_state as initial, and use that state"
        )


def explanation(reason: StopReason) -> str:
    """Why a run in time ended, in words."""
    return _EXPLANATIONS.get(reason, reason.explanation)
