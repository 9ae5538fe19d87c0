"""The names by which pickles of released versions know classes and functions that have moved."""

import importlib
import sys
from types import ModuleType
from typing import Any

# A released module, and where its names are now. "Old=module:New" is a name with its own way.
_MOVED = {
    "problem": "model.problem",
    "units": "model.units",
    "fem.basis": "fem.simplex.basis",
    "fem.cells": "fem.simplex.cells",
    "fem.cholesky": "linalg.cholesky",
    "fem.dissection": "linalg.dissection",
    "fem.forms": "fem.simplex.forms",
    "fem.refinement": "fem.simplex.refinement",
    "fem.space": "fem.simplex.space",
    "fem.triangulation": "fem.simplex.triangulation",
    "solver": "energy",
    "solver.energy": "energy.functional",
    "solver.flow": "minimise.flow",
    "solver.marking": "adapt.marking",
    "solver.potential": "fem.simplex.potential",
    "solver.stability": "analysis.stability",
    "solver.trials": "adapt.simplex.trials",
    "solver.vortices": "analysis.vortices",
}


def _stand_in(name: str, places: str) -> ModuleType:
    default, *others = places.split()
    own = dict(other.split("=") for other in others)

    def find(attribute: str) -> Any:
        if attribute.startswith("__"):
            raise AttributeError(attribute)
        module, _, new = own.get(attribute, f"{default}:{attribute}").partition(":")
        return getattr(importlib.import_module(f".{module}", __package__), new)

    module = ModuleType(name)
    vars(module).update(__getattr__=find, __path__=[])
    return module


def keep_names() -> None:
    """Let `pickle` import the released modules of this package."""
    for old, places in _MOVED.items():
        name = f"{__package__}.{old}"
        sys.modules[name] = _stand_in(name, places)
