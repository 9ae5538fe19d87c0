"""First guesses: the package's own, the paper's, and the user's."""

from collections.abc import Callable

import numpy as np

from ..fem.simplex.basis import basis
from ..fem.simplex.projection import Projector
from ..fem.simplex.refinement import refine
from ..fem.simplex.space import MAX_ORDER, HpSpace
from ..fem.simplex.triangulation import Triangulation
from .cloud import Cloud

# Gives values (k, n) at the barycentric points (n, d + 1) of k elements.
Guess = Callable[[Triangulation, np.ndarray, np.ndarray], np.ndarray]


def thomas_fermi(cloud: Cloud, space: HpSpace) -> np.ndarray:
    """The cloud's own profile, with no vortex. Off the axis it moves with the trap."""
    projector = Projector(space, 0.2 * min(cloud.healing_length, space.triangulation.sizes.min()))
    grid, values = space.triangulation, []
    for block in space.blocks:
        points = projector.points(block)
        amplitude = cloud.amplitude(cloud.trap_at(grid, block.elements, points))
        if cloud.omega:
            x, y = grid.positions(block.elements, points)[:2]
            amplitude = amplitude * carried(cloud.omega, cloud.centre, x, y)
        values.append(amplitude)
    return projector(values)


def carried(omega: float, centre: np.ndarray, x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """The phase of a cloud at `centre` that the rotation carries along."""
    return np.exp(1j * omega * (centre[0] * y - centre[1] * x))


def papers_guess(cloud: Cloud, space: HpSpace) -> np.ndarray:
    """One at the inner vertices; or with rotation (1 − ω + ω(x + iy)) exp(−|x|²/2).

    A cloud away from the origin gets that Gaussian at its own centre.
    """
    grid, omega = space.triangulation, cloud.omega
    if not omega:
        u = space.from_modes(~grid.wall_vertices[grid.vertices] @ basis(grid.dim, 1).modes)
        return u if u.any() else thomas_fermi(cloud, space)
    around = (cloud.bounds[0] < 0).all() and (cloud.bounds[1] > 0).all()
    centre = (0 if around else 1) * cloud.centre[:, None, None]
    projector, values = Projector(space), []
    for block in space.blocks:
        x = grid.positions(block.elements, projector.points(block)) - centre
        bell = np.exp(-np.minimum((x**2).sum(axis=0) / 2, 200))
        values.append((1 - abs(omega) + abs(omega) * x[0] + 1j * omega * x[1]) * bell)
    return projector(values)


def users_guess(
    guess: Guess, space: HpSpace, refinement: str, max_dofs: int
) -> tuple[HpSpace, np.ndarray, bool]:
    """Project `guess`, refining the space a few times where it misses more than 3 % of it.

    Returns the space, the vector (real if it can be), and whether the guess has one sign.
    """
    for rounds_left in (3, 2, 1, 0):
        grid, projector = space.triangulation, Projector(space)
        values = [guess(grid, block.elements, projector.points(block)) for block in space.blocks]
        every = np.concatenate([part.ravel() for part in values])
        peak = every[np.abs(every).argmax()]
        if peak == 0:
            raise ValueError("the initial guess is zero throughout the domain")
        every, values = every / peak, [part / peak for part in values]
        real = np.abs(every.imag).max() < 1e-12
        u = projector([part.real if real else part for part in values])

        missed, total = np.zeros(len(grid)), 0.0
        for block, weights, wanted, got in zip(
            space.blocks, projector.weights, values, projector.values(u), strict=True
        ):
            missed[block.elements] = (weights * np.abs(wanted - got) ** 2).sum(axis=1)
            total += (weights * np.abs(wanted) ** 2).sum()
        # At the wall, a guess that does not vanish is missed however fine the mesh is.
        missed[grid.wall_vertices[grid.vertices].any(axis=1)] = 0
        if missed.sum() < 1e-3 * total or not rounds_left:
            break
        marked = missed > 0.05 * missed.max()
        by_order = refinement == "p" and space.orders.max() < MAX_ORDER[space.dim]
        finer = refine(space, u, h=marked & (refinement != "p"), p=2 * marked * by_order)[0]
        if finer.ndof > max_dofs:
            break
        space = finer
    return space, u, bool(real and every.real.min() > -1e-3)
