"""What the two adaptive methods share: their settings, and what they yield on each level."""

from dataclasses import dataclass

import numpy as np

from ..clock import Clock
from ..energy.functional import Energy, Point
from ..fem.simplex.potential import BUDGET, Potential
from ..fem.simplex.space import HpSpace
from ..model.problem import Problem
from ..options import Options
from ..records import EnergyParts, ErrorParts, Refinement, StopReason

# In 2D no minimiser exists at or below this β: minus half the squared norm of the Townes soliton.
CRITICAL_BETA = -5.85044826


@dataclass(frozen=True, eq=False)
class Task:
    """A problem, and how to solve it."""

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

    space: HpSpace
    u: np.ndarray
    energy: float
    parts: EnergyParts
    errors: ErrorParts
    steps: int
    seconds: float
    refinement: Refinement
    stop: StopReason

    @classmethod
    def at(
        cls,
        point: Point,
        errors: ErrorParts,
        steps: int,
        seconds: float,
        refinement: Refinement,
        stop: StopReason,
    ) -> "Stage":
        """The stage that ends at `point`. It keeps none of the point's large tables."""
        space = point.functional.space
        return cls(
            space, point.u, point.energy, point.parts, errors, steps, seconds, refinement, stop
        )


def evaluate(
    task: Task,
    space: HpSpace,
    u: np.ndarray,
    target: float,
    degrees: np.ndarray | None = None,
    budget: float = BUDGET,
) -> Point:
    """`u` on `space`, with the potential integrated to `target` where `u` has weight."""
    means = (np.abs(space.modes(u)) ** 2).sum(axis=1)
    peaks = 5 * means / (means @ space.triangulation.volumes)
    potential = Potential(task.problem.potential, space, target, peaks, degrees, budget)
    return Energy(task.problem, space, potential).at(u)


def collapses(point: Point) -> bool:
    """Whether attraction wins over the kinetic energy at every smaller scale.

    Shrinking by s scales the kinetic energy by s² and the interaction by sᵈ. In 3D the energy is
    therefore unbounded for every β < 0, and a state is only a local minimum, behind a barrier.
    """
    functional = point.functional
    if functional.space.dim == 2:
        return functional.beta <= CRITICAL_BETA
    return functional.space.dim == 3 and -3 * point.parts.interaction > 2 * point.parts.kinetic
