"""First guesses: the package's own, the paper's, and the user's."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..fem.simplex.basis import basis
from ..fem.simplex.space import SimplexSpace
from ..fem.space import HpSpace, Projector
from ..minimise.symmetries import boost
from ..model.model import Model
from .cloud import Cloud

# Gives the values (k, m, n) at each group of a projector's points.
Guess = Callable[[Projector], list[np.ndarray]]

# A guess is real, and has one sign, if what speaks against that is below these shares of its peak.
_IMAGINARY, _NEGATIVE = 1e-12, 1e-3
# On simplices, the profile is blurred over this share of the smallest length, against ringing.
_BLUR = 0.2


class Fitted(NamedTuple):
    """A user's guess in a space."""

    space: HpSpace
    u: np.ndarray  # real if it can be
    one_sign: bool


def profile(cloud: Cloud, projector: Projector) -> list[np.ndarray]:
    """The cloud's own profile, with no vortex. Off the axis it moves with the trap."""
    model, values = cloud.model, []
    samples = zip(
        *(projector.sample("potential", field) for field in model.potentials), strict=True
    )
    for potentials, x in zip(samples, projector.positions, strict=True):
        amplitude = cloud.amplitude(cloud.traps(np.array(potentials), x))
        if model.omega:
            amplitude = amplitude * boost(model, complex(*cloud.centre[:2]), x[0], x[1])
        values.append(amplitude)
    return values


def thomas_fermi(cloud: Cloud, space: HpSpace) -> np.ndarray:
    """That profile in `space`."""
    if isinstance(space, SimplexSpace):
        length = min(cloud.healing_length, space.triangulation.sizes.min())
        projector: Projector = space.projector(_BLUR * length)
    else:
        projector = space.projector()
    return projector(profile(cloud, projector))


def papers_guess(cloud: Cloud, space: SimplexSpace) -> np.ndarray:
    """One at the inner vertices; or with rotation (1 − ω + ω(x + iy)) exp(−|x|²/2).

    A cloud away from the origin gets that Gaussian at its own centre.
    """
    grid, omega = space.triangulation, cloud.model.omega
    if not omega:
        u = space.from_modes(~grid.wall_vertices[grid.vertices] @ basis(grid.dim, 1).modes)
        return u[None] if u.any() else thomas_fermi(cloud, space)
    around = (cloud.bounds[0] < 0).all() and (cloud.bounds[1] > 0).all()
    centre = (0 if around else 1) * cloud.centre[:, None, None]
    projector, values = space.projector(), []
    for positions in projector.positions:
        x = positions - centre
        bell = np.exp(-np.minimum((x**2).sum(axis=0) / 2, 200))
        values.append((1 - abs(omega) + abs(omega) * x[0] + 1j * omega * x[1]) * bell)
    return projector(values)[None]


def users_values(guess: Guess, projector: Projector, model: Model) -> tuple[list[np.ndarray], bool]:
    """The values of `guess`, real if they can be and at most 1; and whether it has one sign."""
    values = guess(projector)
    every = np.concatenate([part.reshape(len(part), -1) for part in values], axis=1)
    peaks = np.take_along_axis(every, np.abs(every).argmax(axis=1)[:, None], axis=1)
    if not (peaks.any() if model.fractions is None else peaks.all()):
        raise ValueError("the initial guess is zero throughout the domain")
    peak = peaks.flat[np.abs(peaks).argmax()]
    real = np.abs((every / peak).imag).max() < _IMAGINARY
    values = [(part / peak).real if real else part / peak for part in values]
    return values, bool(real and (every / np.where(peaks, peaks, 1)).real.min() > -_NEGATIVE)
