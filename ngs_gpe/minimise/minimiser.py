"""What all minimisers share."""

from abc import ABC, abstractmethod
from typing import NamedTuple

from ..clock import Clock
from ..energy.functional import Point


class Outcome(NamedTuple):
    """Where a minimiser ended."""

    point: Point
    steps: int
    remaining: float  # an estimate of the energy that is still to be gained on this space


class Minimiser(ABC):
    """Goes downhill on the sphere. It knows neither the model nor the kind of space."""

    @abstractmethod
    def minimise(self, point: Point, target: float, steps: int, clock: Clock) -> Outcome:
        """Take at most `steps` steps, until the energy left to gain seems below `target`."""
