"""States on tensor cells, made from formulas."""

import math

import numpy as np
from stored_states import ASKED

import ngs_gpe as gpe
from ngs_gpe.fem.tensor.axis import Axis
from ngs_gpe.fem.tensor.space import TensorSpace


def grid(halves, intervals, order, periodic=False):
    """Equal intervals from −half to half on each axis."""
    settings = zip(*np.broadcast_arrays(halves, intervals, periodic), strict=True)
    return TensorSpace(
        [Axis(np.linspace(-h, h, n + 1), np.full(n, order), bool(p)) for h, n, p in settings]
    )


def uneven(dim, periodic=False):
    """No two axes, and no two intervals of an axis, are alike."""
    breaks = [[-4, -1, 0.5, 5], [-4.5, 0.25, 4], [-5, -2, -0.5, 1, 4]]
    orders = [[6, 9, 11], [12, 10], [5, 7, 8, 13]]
    own = zip(breaks, orders, np.broadcast_to(periodic, dim), strict=False)
    return TensorSpace([Axis(np.array(b, float), np.array(p), bool(flag)) for b, p, flag in own])


def interpolated(space, function):
    """The state with the values of `function` at the nodes. It need not have unit norm."""
    projector, count = space.projector(), len(space.orders)
    u = projector([function(*x) for x in projector.positions])
    return gpe.State(
        **ASKED,
        seed=0,
        space=space,
        coefficients=u,
        energy=1 / 3,
        energy_parts=gpe.EnergyParts(0.1, 0.2, 0.3, -0.4),
        error_parts=gpe.ErrorParts(1e-4),
        stop_reason=gpe.StopReason.TOLERANCE,
        history=(gpe.Level(0, space.ndof, 1 / 3, 1e-4, count, int(space.orders.max()), 7, 0.5),),
        refinement=gpe.Refinement(
            *np.full((2, count), 1e-3), np.arange(count) % 2 == 0, np.arange(count) % 3
        ),
    )


def core(w, width):
    """A vortex where the complex number `w` vanishes."""
    return w / np.sqrt(np.abs(w) ** 2 + width**2)


def bell(*x):
    return np.exp(-sum(own**2 for own in x) / 2)


def triangular(count):
    """The sites x + iy of a triangular lattice of spacing 1 that are nearest to the origin."""
    i, j = np.mgrid[-20:21, -20:21].reshape(2, -1)
    sites = i + j * np.exp(1j * np.pi / 3) + 0.13 + 0.07j
    return sites[np.argsort(np.abs(sites))[:count]]


def vortex_lattice(space, count):
    """A disc, or in 3D a pancake, with vortices at the `triangular` sites."""
    sites = triangular(count)

    def function(x, y, z=0):
        u = np.exp(-((np.hypot(x, y) / (np.abs(sites).max() + 1)) ** 12) - z * z) + 0j
        w = np.add.outer(space.axes[0].nodes, 1j * space.axes[1].nodes)
        plane = math.prod(core(w - site, 0.25) for site in sites)
        return u * np.repeat(plane, u.size // plane.size, axis=1)

    return interpolated(space, function)


def bent(number, z):
    """x + iy of one of the ten lines of the `cigar`."""
    site = 0.8 * np.exp(2j * np.pi * number / 3) if number < 3 else 2.1 * np.exp(0.9j * number)
    return site * (1 + (z / 60) ** 2) * np.exp(0.01j * z) + 0.3 * np.sin(z / 8)


def cigar(space):
    """A cloud of radius 4 and length 80, with ten `bent` lines and a ring of radius 3.1."""

    def function(x, y, z):
        u = np.exp(-(((x * x + y * y) / 16 + (z / 40) ** 2) ** 4))
        u = u * core(np.hypot(x, y) - 3.1 + 1j * (z - 3), 0.3)
        for number in range(10):
            u *= core(x + 1j * y - bent(number, z), 0.3)
        return u

    return interpolated(space, function)
