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
    "fem.cholesky": "released Cholesky=released:Discarded",
    "fem.dissection": "released Dissection=released:Discarded Front=released:Discarded",
    "fem.forms": "fem.simplex.forms",
    "fem.refinement": "fem.space",
    "fem.space": "fem.simplex.numbering HpSpace=fem.simplex.space:SimplexSpace"
    " Block=fem.simplex.numbering:ElementBlock",
    "fem.triangulation": "fem.simplex.triangulation",
    "fem.subdivision": "fem.simplex.subdivision",
    "solver": "energy",
    "solver.energy": "energy.energy Quadrature=released:Discarded Point=released:Discarded",
    "solver.flow": "minimise.flow",
    "solver.marking": "adapt.marking",
    "solver.potential": "released Potential=released:Discarded",
    "solver.stability": "analysis.stability",
    "solver.trials": "adapt.decays CompetitiveTrials=adapt.trials:CompetitiveTrials",
    "solver.vortices": "analysis.vortices",
}


class Discarded:
    """A table in a released pickle, which its owner makes anew."""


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
