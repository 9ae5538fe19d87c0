"""The seven experiments of the paper by Heid, Houston, Stamm and Wihler."""

import math

import ngsolve as ng

from . import checks
from .geometry.domains import box
from .model.problem import Problem

__all__ = ["get", "names"]

# name: (half the side of the square, β, ω, what is added to the trap ½|x|²)
_EXAMPLES = {
    "harmonic": (6, 1000, 0, lambda x, y: 0),
    "lattice": (
        6,
        1000,
        0,
        lambda x, y: 20 + 20 * ng.sin(2 * math.pi * x) * ng.sin(2 * math.pi * y),
    ),
    "nonsymmetric": (8, 200, 0, lambda x, y: 4 * ng.exp(-(x - 1) * (x - 1) - y * y)),
    "rotating-0.5": (6, 10, 0.5, lambda x, y: 0),
    "rotating-0.75": (6, 100, 0.75, lambda x, y: 0),
    "rotating-0.8": (10, 500, 0.8, lambda x, y: 0),
    "rotating-0.9": (12, 1000, 0.9, lambda x, y: 0),
}


def names() -> tuple[str, ...]:
    """The names that `get` takes."""
    return tuple(_EXAMPLES)


def get(name: str) -> Problem:
    """The example called `name`."""
    half, beta, omega, extra = _EXAMPLES[checks.one_of("the example", name, _EXAMPLES)]
    potential = (ng.x * ng.x + ng.y * ng.y) / 2 + extra(ng.x, ng.y)
    return Problem(box((-half, half), (-half, half)), potential, beta, omega)
