"""What the fast loop asks of a kind of cell: trials, a plan, and the next space."""

from abc import ABC, abstractmethod
from typing import Generic, NamedTuple, Protocol, TypeVar

import numpy as np

from ..energy.functional import Measured, Point
from ..fem.space import HpSpace
from ..records import ErrorParts
from .stage import Task

# The shares of the tolerance that each kind of error is steered towards.
DISCRETISATION, MINIMISATION, QUADRATURE, GEOMETRY = 0.35, 0.05, 0.05, 0.1
# The error of one quadrature rule is at most this many times its difference from a closer one.
QUADRATURE_SAFETY = 2
# Preparing a rough potential for a level may take this share of the time that is left.
PREPARATION = 0.3


class Estimate(Protocol):
    """The outcome of the trials on one level."""

    @property
    def total(self) -> float:
        """The discretisation error."""

    @property
    def h_decay(self) -> np.ndarray:
        """(elements,); see `Refinement`."""

    @property
    def p_decay(self) -> np.ndarray:
        """(elements,)"""


class Plan(Protocol):
    """How to get to the next space."""

    @property
    def cut(self) -> np.ndarray:
        """(elements,) whether each is split."""

    @property
    def raised(self) -> np.ndarray:
        """(elements,) by how much each order rises."""

    @property
    def expected(self) -> float:
        """The predicted discretisation error."""


class Aim(NamedTuple):
    """The discretisation errors to plan for."""

    next: float
    final: float


class Size(NamedTuple):
    """What a level is predicted to take."""

    ndof: int
    bytes: float
    time: float  # as a multiple of the present level's


Seen = TypeVar("Seen", bound=Estimate)
Planned = TypeVar("Planned", bound=Plan)


class Adaptation(ABC, Generic[Seen, Planned]):
    """Adapts the spaces of one solve, and remembers what it learns of the potential.

    Args:
        lowest: The ground state is wanted, so wells that are still empty matter too.
    """

    def __init__(self, task: Task, lowest: bool) -> None:
        self.task, self.lowest = task, lowest

    @abstractmethod
    def evaluate(self, space: HpSpace, u: np.ndarray, goal: float) -> Point:
        """`u` on `space`, with a quadrature that suits an error of `goal`."""

    def sketch(self, space: HpSpace, u: np.ndarray) -> Point:
        """`u` on `space`, with the least quadrature that still knows its own error."""
        return self.evaluate(space, u, self.task.goal(0))

    @abstractmethod
    def estimate(self, point: Point) -> Seen:
        """Run the trials."""

    @abstractmethod
    def quadrature_error(self, point: Point) -> float:
        """That of the energy which `measure` gives."""

    def measure(self, point: Point) -> Measured:
        """The true energy of the function."""
        return point.measured

    def geometry_error(self, point: Point, goal: float) -> float:
        """The error from curved walls."""
        return 0.0

    @abstractmethod
    def at_jump(self, point: Point) -> bool:
        """Whether the cloud meets a jump of the potential that the cells do not follow."""

    @property
    @abstractmethod
    def quadrature_exhausted(self) -> bool:
        """Whether no more can be spent on the potential."""

    @abstractmethod
    def improve_quadrature(self) -> None:
        """Spend more on the potential from the next level on."""

    @abstractmethod
    def unexplored(self, point: Point) -> bool:
        """Whether an empty well is too coarse to tell that it stays empty."""

    @abstractmethod
    def at_max_order(self, point: Point) -> bool:
        """Whether some order can go no higher."""

    @abstractmethod
    def plan(self, point: Point, seen: Seen, aim: Aim | None) -> Planned:
        """The cheapest refinement that should reach `aim`; none without one."""

    @abstractmethod
    def complete(self, point: Point, plan: Planned, errors: ErrorParts, goal: float) -> Planned:
        """`plan`, with what empty wells, the potential and the walls need."""

    @abstractmethod
    def bytes(self, space: HpSpace, u: np.ndarray) -> float:
        """The memory that a level on `space` takes."""

    @abstractmethod
    def size(self, point: Point, plan: Planned) -> Size:
        """What the level that `plan` leads to takes."""

    @abstractmethod
    def refine(self, point: Point, plan: Planned) -> tuple[HpSpace, np.ndarray]:
        """That space, and the function to start from there."""
