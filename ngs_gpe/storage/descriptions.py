"""The numbers of a problem as plain values, by which a file is matched to it."""

import math
import reprlib
from typing import Any

import numpy as np

from ..model.problem import Problem
from ..model.terms import Dipolar, Interaction, Term

# A term is code, so it is told by its energy at these densities, which span those of any cloud.
_DENSITIES = np.geomspace(1.1e-8, 1.3e4, 97)
# Another machine, or another order of the same arithmetic, changes a number by this share.
_ROUND_OFF = 1e-14


def described(problem: Problem) -> dict[str, Any]:
    """All but the domain's shape and the potentials. None is what an absent entry means."""
    model, periodic = problem.model, problem.domain.periodic
    coupling = model.coupling
    return {
        "dim": problem.dim,
        "periodic": periodic if any(periodic) else None,
        **problem.parameters,
        "masses": model.masses if (model.masses != 1).any() else None,
        "fractions": model.fractions,
        "coupling": None if coupling is None else [coupling.real, coupling.imag],
        "interactions": [_term(term) for term in problem.interactions] or None,
    }


def mismatch(name: str, stored: Any, value: Any) -> str | None:
    """In words, how the `stored` setting differs from `value`; None if it does not."""
    if _same(stored, value):
        return None
    if name in ("masses", "fractions", "interactions"):
        return f"its {name} differ"
    if name == "coupling":
        return "its coupling differs"
    return f"its {name} is {reprlib.repr(stored)}, not {value!r}"


def _term(term: Interaction) -> list[Any]:
    if isinstance(term, Dipolar):
        # The diagonal of its matrix may cancel to round-off, which this shift keeps clear of.
        return [term.name, term.matrix + 4 * term.strength]
    assert isinstance(term, Term)
    return [term.name, bool(term.convex), [_energy(term, density) for density in _DENSITIES]]


def _energy(term: Term, density: float) -> float:
    try:
        with np.errstate(all="ignore"):
            return float(np.ravel(term.energy(np.full((1, 1), density)))[0])
    except (ValueError, ArithmeticError):  # A table may end below this density.
        return math.nan


def _same(stored: Any, value: Any) -> bool:
    if isinstance(stored, list) and isinstance(value, list):
        return len(stored) == len(value) and all(map(_same, stored, value))
    if isinstance(stored, float) and isinstance(value, float):
        return abs(stored - value) <= _ROUND_OFF * abs(value)
    return bool(stored == value)
