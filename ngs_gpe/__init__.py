"""Ground states of rotating Bose–Einstein condensates with hp-adaptive finite elements."""

from . import examples
from .driver import ground_state
from .fem.refinement import refine
from .fem.space import HpSpace
from .geometry.domains import ball, box, disc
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
    StopReason,
)
from .solver.energy import Energy
from .solver.flow import GradientFlow
from .solver.marking import mark_bulk, mark_maximum
from .solver.stability import Stability, Verdict
from .solver.trials import CompetitiveTrials, Decays, Trial
from .solver.vortices import Vortex, VortexLine
from .state import State

__version__ = "0.1.0"

__all__ = [
    "CompetitiveTrials",
    "ConfinementWarning",
    "ConvergenceWarning",
    "Decays",
    "Energy",
    "EnergyParts",
    "ErrorParts",
    "GradientFlow",
    "HpSpace",
    "Level",
    "Minimum",
    "Options",
    "Problem",
    "Refinement",
    "Search",
    "Stability",
    "State",
    "StopReason",
    "Trial",
    "Verdict",
    "Vortex",
    "VortexLine",
    "ball",
    "box",
    "disc",
    "examples",
    "ground_state",
    "mark_bulk",
    "mark_maximum",
    "refine",
]
