"""What the tests of motion share."""

import functools

import numpy as np

import ngs_gpe as gpe

TOLERANCES = [1e-4, 1e-6]


def trap(*coordinates):
    return sum(x * x for x in coordinates) / 2


def cube(half_width, dim, **named):
    return gpe.box(*[(-half_width, half_width)] * dim, **named)


@functools.cache
def trapped(dim, beta, omega=0.0):
    problem = gpe.Problem(cube(9, dim), trap, beta, omega)
    return gpe.ground_state(problem, 1e-13, options=gpe.Options(cells="tensor"))


def distance(state, function, half_width, count=None):
    """The L² distance by the midpoint rule on a cube. A mixture's function gives a list."""
    count = count or {1: 3000, 2: 120, 3: 40}[state.dim]
    x = half_width * ((2 * np.arange(count) + 1) / count - 1)
    grid = np.meshgrid(*[x] * state.dim, indexing="ij")
    points = np.stack(grid, axis=-1)
    exact = function(points) if isinstance(function, gpe.State) else function(*grid)
    exact = np.stack(exact, axis=-1) if isinstance(exact, list) else exact
    return np.linalg.norm(state(points) - exact) * (x[1] - x[0]) ** (state.dim / 2)


def assert_within(snapshot, function, half_width, count=None, start_error=0.0):
    assert snapshot.converged
    error = distance(snapshot, function, half_width, count)
    assert error - start_error <= snapshot.error_estimate <= snapshot.tol


def at(state, *coordinates):
    return state(np.stack(np.broadcast_arrays(*coordinates), axis=-1))


def bell(*coordinates):
    return np.exp(-trap(*coordinates)) / np.pi ** (len(coordinates) / 4)


def coherent(t, shift=1.0):
    """The oscillator's ground state, let go at `shift`."""
    centre, speed = shift * np.cos(t), -shift * np.sin(t)
    return lambda x: bell(x - centre) * np.exp(1j * (speed * (x - centre / 2) - t / 2))
