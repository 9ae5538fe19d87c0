"""What a kind of cell provides to begin a solve."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

from ..adapt.adaptation import Adaptation
from ..adapt.stage import Task
from ..fem.space import HpSpace
from .cloud import Cloud
from .guesses import Fitted, Guess
from .landscape import Landscape

# A space is refined for a user's guess while it misses more than this share of its squared norm,
# at most so many times, where an element misses this share of the worst.
MISSED, FITTING_ROUNDS, MISSED_MARK = 1e-3, 3, 0.05


class Start(ABC):
    """The first spaces of one solve, sized and placed by the `cloud`."""

    task: Task
    cloud: Cloud

    @abstractmethod
    def space(self, searched: bool = False) -> HpSpace:
        """A space that resolves the cloud; if `searched`, well enough to rank its minima."""

    @abstractmethod
    def fit(self, guess: Guess, space: HpSpace | None = None) -> Fitted:
        """A user's guess, on the first space refined to hold it, or on `space` as it is."""

    @abstractmethod
    def landscape(self) -> tuple[Landscape, Callable[[], Callable[[], Landscape]]]:
        """The landscape on `space(searched=True)`, and what packs it for a worker to make again."""

    @abstractmethod
    def adaptation(self, lowest: bool) -> Adaptation[Any, Any]:
        """What refines these spaces."""
