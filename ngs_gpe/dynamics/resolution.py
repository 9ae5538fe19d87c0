"""What the march asks of a way to hold and move a function. A function has a row a component."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..fem.space import HpSpace, Projector, Space
from ..lazy import cached_property

# Gives the values (k, m, n) of a function at each group of a projector's points.
Source = Callable[[Projector], list[np.ndarray]]


class TooRough(Exception):
    """A grid does not suit the function: it has a kink, or has reached a wall."""


class Propagator(ABC):
    """Takes steps in time on one space.

    Attributes:
        order: That of the error in the step.
        inertia: A longer step is taken only if it gains this factor, since changing has a price.
        least_share: Any step may have this share of the error that is allowed to all together.
    """

    space: Space
    order: int
    inertia: float
    least_share = 1e-3

    @abstractmethod
    def squares(self, u: np.ndarray) -> np.ndarray:
        """(k,): the squared norm of each row."""

    @abstractmethod
    def step(self, u: np.ndarray, time: float, length: float, slack: float) -> np.ndarray | None:
        """`u` after a step, solved to within `slack`; None if the step is too long for that."""

    def twice(self, u: np.ndarray, time: float, length: float, slack: float) -> np.ndarray | None:
        """Likewise, by two steps of half the length."""
        half = self.step(u, time, length / 2, slack)
        return None if half is None else self.step(half, time + length / 2, length / 2, slack)

    def removes(self, change: np.ndarray, time: float, length: float) -> bool:
        """Whether `change` is a ripple that the last step was too long to follow, and damps."""
        return False

    def squared_norm(self, row: np.ndarray) -> float:
        """That of one row."""
        return float(self.squares(row[None])[0])

    def norm(self, u: np.ndarray) -> float:
        """That of all rows together."""
        return float(np.sqrt(max(self.squares(u).sum(), 0)))

    def take(self, source: Source) -> np.ndarray:
        """A function from elsewhere, in this space."""
        return np.ascontiguousarray(self._projector(source(self._projector)), complex)

    @cached_property
    def _projector(self) -> Projector:
        return self.space.projector()


class Held(NamedTuple):
    """A function on an hp space, and the L² error of bringing it there."""

    space: HpSpace
    u: np.ndarray
    misfit: float


class Resolution(ABC):
    """A space with its propagator, and a coarser companion whose distance estimates the error.

    Attributes:
        roughness: The norm of the start's finest detail, if that is not worth resolving; else 0.
        limited: A finer space was wanted, and would have had too many dofs.
        caution: The error may be this many times the distance to the companion.
    """

    fine: Propagator
    coarse: Propagator
    roughness = 0.0
    limited = False
    caution = 1.0

    @abstractmethod
    def lifted(self, v: np.ndarray) -> np.ndarray:
        """A function of the coarse space in the fine one."""

    @abstractmethod
    def improved(self, u: np.ndarray, allowed: float) -> "Resolution | None":
        """A better one, if the fine function `u` has more than `allowed` that the coarse misses."""

    @abstractmethod
    def held(self, u: np.ndarray, allowed: float) -> Held:
        """The fine function `u` on an hp space, to within `allowed`."""

    def missed_waves(self, u: np.ndarray, time: float, allowed: float) -> np.ndarray | None:
        """(d,): the wave numbers to reach, if the potential gives `u` some that are not seen."""
        return None

    def confined(self, v: np.ndarray) -> np.ndarray:
        """The coarse function `v`, without what has passed a wall that the spaces ignore."""
        return v


def source_of(space: Space, u: np.ndarray) -> Source:
    """The function `u` of `space`."""
    return lambda projector: projector.sample_function(space, u)
