"""What a kind of cell provides to begin a solve."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple

import numpy as np

from ..adapt.adaptation import Adaptation
from ..adapt.stage import Task
from ..fem.space import HpSpace
from ..parallel import memory
from .box import BoxSurvey
from .cloud import Cloud
from .guesses import Fitted, Guess
from .landscape import Landscape
from .searcher import Found

# A space is refined for a user's guess while it misses more than this share of its squared norm,
# at most so many times, where an element misses this share of the worst.
MISSED, FITTING_ROUNDS, MISSED_MARK = 1e-3, 3, 0.05
# A minimum from a search is smooth, but may be a droplet in a far larger domain.
FOUND_ROUNDS = 10
# The first level leaves the rest of the free memory to the survey, the search and the guess.
_FIRST_SHARE = 0.7


class Sizing(NamedTuple):
    """How to make the first space. With the problem, it lets a worker make the same one."""

    order: int | None
    max_dofs: int
    uniform: bool  # Otherwise the order falls away from the cloud and on small elements.
    searched: bool  # Whether it must rank minima as it is, rather than be refined.
    softened: bool = False  # Whether its walls end at `Cloud.hard_enough`, as a search's do.
    affordable: float = math.inf  # The dofs that time and memory allow; kept to if possible.


def means(task: Task) -> tuple[int, float, float]:
    """The real unknowns of a dof, and the seconds and bytes that a first level may take."""
    model = task.problem.model
    unknowns = model.components * (1 + model.is_complex)
    return unknowns, task.clock.deadline, _FIRST_SHARE * memory.free_bytes()


class Start(ABC):
    """The first spaces of one solve, sized and placed by the `cloud`."""

    cells: ClassVar[str]
    task: Task
    cloud: Cloud
    survey: BoxSurvey | None  # for a box

    @abstractmethod
    def space(self, searched: bool = False) -> HpSpace:
        """A space that resolves the cloud; if `searched`, well enough to rank its minima."""

    @abstractmethod
    def fit(self, guess: Guess, space: HpSpace | None = None) -> Fitted:
        """A user's guess, on the first space refined to hold it, or on `space` as it is."""

    @abstractmethod
    def take(self, found: Found) -> tuple[HpSpace, np.ndarray]:
        """A minimum from a search, on a space to refine."""

    @abstractmethod
    def landscape(self) -> tuple[Landscape, Callable[[], Callable[[], Landscape]]]:
        """The landscape on `space(searched=True)`, and what packs it for a worker to make again."""

    @abstractmethod
    def adaptation(self, lowest: bool) -> Adaptation[Any, Any]:
        """What refines these spaces."""
