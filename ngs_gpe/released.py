"""The names by which pickles of released versions know classes and functions that have moved."""

import importlib
import sys
from collections.abc import Callable
from types import ModuleType
from typing import Any

# Each released module, and the one that has its names today.
_MODULES = {
    "problem": "model.problem",
    "units": "model.units",
    "fem.basis": "fem.simplex.basis",
    "fem.cells": "fem.simplex.cells",
    "fem.cholesky": "linalg.cholesky",
    "fem.dissection": "linalg.dissection",
    "fem.forms": "fem.simplex.forms",
    "fem.refinement": "fem.space",
    "fem.space": "fem.simplex.numbering",
    "fem.subdivision": "fem.simplex.subdivision",
    "fem.triangulation": "fem.simplex.triangulation",
    "solver": "energy",
    "solver.energy": "energy.energy",
    "solver.flow": "minimise.flow",
    "solver.marking": "adapt.marking",
    "solver.potential": "fem.simplex.potential",
    "solver.stability": "analysis.stability",
    "solver.trials": "adapt.decays",
    "solver.vortices": "analysis.vortices",
}
# The names that went their own way.
_NAMES = {
    "fem.space.Block": "fem.simplex.numbering.ElementBlock",
    "solver.trials.CompetitiveTrials": "adapt.trials.CompetitiveTrials",
    **dict.fromkeys(
        [
            "fem.cholesky.Cholesky",
            "fem.dissection.Dissection",
            "fem.dissection.Front",
            "solver.energy.Point",
            "solver.energy.Quadrature",
            "solver.potential.Potential",
        ],
        "released.Discarded",
    ),
}


class Discarded:
    """A table in a released pickle, which its owner makes anew."""


def keep_names() -> None:
    """Let `pickle` find the released names in this package's modules."""
    for old in _MODULES:
        name = f"{__package__}.{old}"
        if name not in sys.modules:
            sys.modules[name] = ModuleType(name)
            vars(sys.modules[name])["__path__"] = []
        vars(sys.modules[name])["__getattr__"] = _finder(old)


def _finder(old: str) -> Callable[[str], Any]:
    def find(attribute: str) -> Any:
        if attribute.startswith("__"):
            raise AttributeError(attribute)
        place = _NAMES.get(f"{old}.{attribute}", f"{_MODULES[old]}.{attribute}")
        module, _, new = place.rpartition(".")
        return getattr(importlib.import_module(f".{module}", __package__), new)

    return find
