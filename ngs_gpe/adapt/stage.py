"""What the two adaptive methods share: their settings, and what they yield on each level."""

from dataclasses import dataclass

from ..clock import Clock
from ..energy.functional import Measured
from ..model.problem import Problem
from ..options import Options
from ..records import ErrorParts, Refinement, StopReason


@dataclass(frozen=True, eq=False)
class Task:
    """A problem, and how to solve it. `max_dofs` is 0 until the kind of cell gives its default."""

    problem: Problem
    tol: float
    refinement: str
    max_dofs: int
    options: Options
    clock: Clock

    def goal(self, energy: float) -> float:
        """The error that the tolerance allows."""
        return self.tol * max(1.0, abs(energy))


@dataclass(frozen=True, eq=False)
class Stage:
    """The result on one level."""

    result: Measured
    errors: ErrorParts
    steps: int
    seconds: float
    refinement: Refinement
    stop: StopReason
    at_jump: bool  # see `Adaptation.at_jump`
