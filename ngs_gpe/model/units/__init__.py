"""From laboratory units to a problem, and back."""

from .condensate import Condensate
from .mixture import CondensateMixture
from .reduction import ReductionWarning
from .scales import Gas

__all__ = ["Condensate", "CondensateMixture", "Gas", "ReductionWarning"]
