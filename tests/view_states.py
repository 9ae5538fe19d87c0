"""Cheap states to draw, each solved once."""

import warnings
from functools import cache

import numpy as np
from ngsolve import x, y, z

import ngs_gpe as gpe

HOSTILE = '</script><b id="injected">$x^$ & <!--'
GAS = gpe.Condensate(mass_u=86.909, scattering_length_bohr=0, atoms=5000, trap_hz=(200, 200, 10))
# √(ħ / mω) in micrometres, from ħ / u = 6.35078e-8 m²/s.
LENGTH = 1e6 * np.sqrt(6.35078e-8 / (86.909 * 2 * np.pi * 200))


@cache
def ideal_gas(dim):
    """The Gaussian of `GAS`, which in 3D is a cigar."""
    with warnings.catch_warnings(action="ignore", category=gpe.ReductionWarning):
        return gpe.ground_state(GAS.problem(dim), 1e-4 if dim == 3 else 1e-7)


@cache
def line():
    return gpe.ground_state(gpe.Problem(gpe.box((-9, 9)), x * x / 2), 1e-9)


@cache
def vortex():
    """One vortex, at the centre of a cloud that sits at (0, 0) in an uneven box."""
    problem = gpe.Problem(gpe.box((-6, 12), (-6, 7)), (x * x + y * y) / 2, 10, 0.82)
    return gpe.ground_state(
        problem, 1e-4, initial=lambda x, y: (x + 1j * y) * np.exp(-(x * x + y * y) / 2)
    )


@cache
def disc():
    """A cloud off the centre of a disc of radius 2."""
    return gpe.ground_state(gpe.Problem(gpe.disc(2), 4 * x + 2 * y), 1e-5)


@cache
def paper():
    return gpe.ground_state(gpe.examples.get("harmonic"), 1e-5, method="paper")


@cache
def column():
    """A vortex line along the z axis, on coarse tetrahedra."""
    problem = gpe.Problem(gpe.box(*[(-4, 4)] * 3), (x * x + y * y + z * z) / 2, 30, 0.8)
    with warnings.catch_warnings(action="ignore", category=gpe.ConvergenceWarning):
        return gpe.ground_state(
            problem,
            1e-2,
            initial=lambda x, y, z: (x + 1j * y) * np.exp(-(x * x + y * y + z * z) / 2),
            max_dofs=4000,
            options=gpe.Options(cells="simplex"),
        )
