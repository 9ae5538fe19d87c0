"""States whose observables are known exactly, each solved once."""

import dataclasses
from functools import cache

import numpy as np

import ngs_gpe as gpe

# The ideal gas in a displaced, uneven trap is a Gaussian, with widths 1 / √(2 × frequency).
CENTRE, FREQUENCIES = np.array([0.4, -0.3, 0.2]), np.array([1.0, 2.0, 1.5])
TOL = {1: 1e-12, 2: 1e-9, 3: 1e-4}


def trap(*x):
    return sum((f * (t - c)) ** 2 / 2 for t, c, f in zip(x, CENTRE, FREQUENCIES, strict=False))


def profile(axis, x):
    """The Gaussian's density along one axis."""
    f = FREQUENCIES[axis]
    return np.sqrt(f / np.pi) * np.exp(-f * (x - CENTRE[axis]) ** 2)


def solve(domain, dim, potential, tol, omega=0, **more):
    """`domain` is "tensor" or "simplex" for a box of such cells, or "curved"."""
    half = 4.5 if dim == 3 else 7
    if domain == "curved":
        place, options = (gpe.disc if dim == 2 else gpe.ball)(half), gpe.Options()
    else:
        place, options = gpe.box(*[(-half, half)] * dim), gpe.Options(cells=domain)
    return gpe.ground_state(gpe.Problem(place, potential, 0, omega), tol, options=options, **more)


@cache
def gaussian(domain, dim):
    return solve(domain, dim, trap, TOL[dim])


def one_quantum(x, y):
    return (x + 1j * y) * np.exp(-(x * x + y * y) / 2) / np.sqrt(np.pi)


@cache
def vortex(domain):
    """`one_quantum`, projected on a fine space. Its energy and history are those of a Gaussian."""
    return projected(gaussian(domain, 2), one_quantum, raised=3)


def projected(state, function, raised=0):
    """A state like `state` that holds `function`, on its space with `raised` orders."""
    space, _ = gpe.refine(state.space, state.coefficients, p=raised)
    projector = space.projector()
    u = projector(projector.sample("function", function))

    return dataclasses.replace(state, space=space, coefficients=u)


@cache
def mixture(cells="tensor"):
    """Two ideal gases in 2D, a quarter and three quarters, in traps at x = 1 and x = −1."""
    traps = [lambda x, y, a=a: ((x - a) ** 2 + y * y) / 2 + a for a in (1, -1)]
    problem = gpe.Mixture(
        gpe.box((-7, 7), (-6, 6)), traps, np.zeros((2, 2)), fractions=(0.25, 0.75)
    )
    return gpe.ground_state(problem, 1e-8, options=gpe.Options(cells=cells))
