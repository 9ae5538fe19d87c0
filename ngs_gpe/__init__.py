"""Ground states of rotating Bose–Einstein condensates with hp-adaptive finite elements."""

import importlib as _importlib
import typing as _typing

from . import examples
from .driver import ground_state
from .fem.refinement import refine
from .fem.space import HpSpace
from .geometry.domains import ball, box, disc, read_mesh
from .options import Options, Search
from .problem import Problem
from .records import (
    ConfinementWarning,
    ConvergenceWarning,
    EnergyParts,
    ErrorParts,
    Level,
    Minimum,
    Refinement,
    SaddleWarning,
    StopReason,
)
from .solver.energy import Energy
from .solver.flow import GradientFlow
from .solver.marking import mark_bulk, mark_maximum
from .solver.stability import Stability, Verdict
from .solver.trials import CompetitiveTrials, Decays, Trial
from .solver.vortices import Vortex, VortexLine
from .state import State
from .storage import load
from .studies import Failure, Sweep, sweep
from .units import Condensate, ReductionWarning

if _typing.TYPE_CHECKING:
    from .views.charts import plot_convergence
    from .views.interactive import LiveView

__version__ = "0.1.0"

__all__ = [
    "CompetitiveTrials",
    "Condensate",
    "ConfinementWarning",
    "ConvergenceWarning",
    "Decays",
    "Energy",
    "EnergyParts",
    "ErrorParts",
    "Failure",
    "GradientFlow",
    "HpSpace",
    "Level",
    "LiveView",
    "Minimum",
    "Options",
    "Problem",
    "ReductionWarning",
    "Refinement",
    "SaddleWarning",
    "Search",
    "Stability",
    "State",
    "StopReason",
    "Sweep",
    "Trial",
    "Verdict",
    "Vortex",
    "VortexLine",
    "ball",
    "box",
    "disc",
    "examples",
    "ground_state",
    "load",
    "mark_bulk",
    "mark_maximum",
    "plot_convergence",
    "read_mesh",
    "refine",
    "sweep",
]

# These load matplotlib, so they are imported when they are first used.
_VIEWS = {"LiveView": ".views.interactive", "plot_convergence": ".views.charts"}

if not _typing.TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name not in _VIEWS:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(_importlib.import_module(_VIEWS[name], __name__), name)

    def __dir__() -> list[str]:
        return sorted({*globals(), *_VIEWS})
