"""Parameter studies."""

from .results import Failure, Sweep
from .sweeping import sweep

__all__ = ["Failure", "Sweep", "sweep"]
