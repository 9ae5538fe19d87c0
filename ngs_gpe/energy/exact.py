"""The exact energy of a function; on tensor cells, in little memory."""

from typing import Any

import numpy as np

from ..fem.discretisation import Sampled, real_product
from ..fem.space import HpSpace
from ..fem.tensor.galerkin import Galerkin
from ..fem.tensor.slabs import Slab
from ..fem.tensor.space import TensorSpace
from ..linalg.vectors import inner, summed
from ..model.model import Model
from .functional import Functional, Measured


def exact_energy(model: Model, space: HpSpace, u: np.ndarray) -> Measured:
    """The rows `u`, scaled to the sphere, with their energy."""
    discretisation = space.discretise(model, u)
    if isinstance(space, TensorSpace) and isinstance(discretisation, Galerkin):
        return measured(space, discretisation, u)
    return Functional(space, discretisation).at(u).measured


def measured(space: TensorSpace, galerkin: Galerkin, u: np.ndarray) -> Measured:
    """`u` scaled to the sphere, with its exact energy. It takes one slab at a time."""
    functional = Functional(space, galerkin)
    u = u.astype(complex) if galerkin.model.is_complex else u
    kinetic, mass = galerkin.linear(u)
    sphere, convolution = functional.sphere, galerkin.convolution
    scales = np.sqrt(sphere.norms / sphere.inners(u, mass))
    sampled = Sampled(u * scales, kinetic * scales, mass * scales, [])

    def integrate(slab: Slab, values: np.ndarray) -> tuple[Any, ...]:
        density = real_product(values, values)
        potential, integrals = functional.mean_field(slab, density)
        density *= slab.weights
        reduced = convolution.reduced(density[0]) if convolution else None
        return (
            reduced,
            inner(density, slab.potential),
            integrals[0],
            sphere.inners(density, potential),
        )

    reduced, *integrals = zip(*galerkin.scan(sampled.u, integrate), strict=True)
    potential, energies, fields = map(summed, integrals)
    if convolution:
        coefficients = convolution.coefficients(reduced)
        work = convolution.form(coefficients, coefficients)
        energies, fields = np.append(energies, work / 2), fields + work
    parts = functional.parts(sampled, potential, energies)
    linear = functional.applied(sampled, np.zeros_like(sampled.u))
    mu = np.broadcast_to((sphere.inners(sampled.u, linear) + fields) / sphere.norms, (len(u), 1))
    return Measured(space, sampled.u, float(sum(parts)), parts, tuple(mu[:, 0].tolist()))
