"""Ground states of rotating Bose–Einstein condensates with hp-adaptive finite elements.

    import ngs_gpe as gpe

    trap = lambda x, y: (x * x + y * y) / 2
    problem = gpe.Problem(gpe.box((-6, 6), (-6, 6)), trap, beta=100, omega=0.5)
    state = gpe.ground_state(problem, tol=1e-6)
    print(state)  # the energy, its error, and whether the solve converged
    print(state.widths, state.vortices())
    state.plot()

`Problem` and `Mixture` state what to solve, and `Condensate` makes a problem from laboratory units.
`ground_state` and `sweep` solve. A `State` measures, draws and saves itself; `load` reads it back.
"""

import importlib as _importlib
import typing as _typing

from . import examples
from . import released as _released
from .adapt.decays import Decays, Trial
from .adapt.marking import mark_bulk, mark_maximum
from .adapt.trials import CompetitiveTrials
from .analysis.observables import ColumnDensity
from .analysis.stability import Stability, Verdict
from .analysis.vortices import Vortex, VortexLine
from .driver import ground_state
from .dynamics.evolution import Evolution
from .dynamics.running import evolve, release
from .energy.energy import Energy
from .fem.space import HpSpace, refine
from .geometry.domains import ball, box, disc, read_mesh
from .geometry.tables import tabulated
from .minimise.flow import GradientFlow
from .model.mixture import Mixture
from .model.problem import Problem
from .model.terms import Dipolar, PowerLaw, Term
from .model.units import Condensate, CondensateMixture, ReductionWarning
from .modes import Excitations, Mode
from .options import Options, Search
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
from .snapshot import Snapshot
from .state import State
from .storage import load
from .studies import Failure, Sweep, sweep
from .version import __version__ as __version__

if _typing.TYPE_CHECKING:
    from .views.charts import plot_convergence
    from .views.comparison import plot_states
    from .views.interactive import LiveView

_released.keep_names()

__all__ = [
    "ColumnDensity",
    "CompetitiveTrials",
    "Condensate",
    "CondensateMixture",
    "ConfinementWarning",
    "ConvergenceWarning",
    "Decays",
    "Dipolar",
    "Energy",
    "EnergyParts",
    "ErrorParts",
    "Evolution",
    "Excitations",
    "Failure",
    "GradientFlow",
    "HpSpace",
    "Level",
    "LiveView",
    "Minimum",
    "Mixture",
    "Mode",
    "Options",
    "PowerLaw",
    "Problem",
    "ReductionWarning",
    "Refinement",
    "SaddleWarning",
    "Search",
    "Snapshot",
    "Stability",
    "State",
    "StopReason",
    "Sweep",
    "Term",
    "Trial",
    "Verdict",
    "Vortex",
    "VortexLine",
    "ball",
    "box",
    "disc",
    "evolve",
    "examples",
    "ground_state",
    "load",
    "mark_bulk",
    "mark_maximum",
    "plot_convergence",
    "plot_states",
    "read_mesh",
    "refine",
    "release",
    "sweep",
    "tabulated",
]

# These load matplotlib, so they are imported when they are first used.
_VIEWS = {
    "LiveView": ".views.interactive",
    "plot_convergence": ".views.charts",
    "plot_states": ".views.comparison",
}

if not _typing.TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name not in _VIEWS:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(_importlib.import_module(_VIEWS[name], __name__), name)

    def __dir__() -> list[str]:
        return sorted({*globals(), *_VIEWS})
