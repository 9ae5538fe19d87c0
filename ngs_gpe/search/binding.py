"""Whether a cloud holds itself together with no trap, and at what size: the best Gaussian."""

import math

import numpy as np

from ..model.model import Model

# Widths are tried from this share of the domain up to the domain, and dipoles stretch the cloud
# along their axis by these factors.
_NARROWEST, _WIDTHS, _STRETCHES = 1e-5, 120, (1.0, 2.0, 4.0, 8.0)
_SPHERE = {1: 2, 2: 2 * math.pi, 3: 4 * math.pi}


def bound_gaussian(model: Model, size: float) -> np.ndarray | None:
    """The matrix A (d, d) of the lowest exp(−xᵀAx/2) with a negative energy in free space.

    None if there is none that is smaller than `size`, or if it only shrinks without end.
    """
    if model.convex:
        return None
    widths, best = size * np.geomspace(_NARROWEST, 1, _WIDTHS), (0.0, None)
    axis = np.eye(model.dim)[0] if model.dipoles is None else _axis(model.dipoles)
    for stretch in (1.0,) if model.dipoles is None else _STRETCHES:
        shape = np.eye(model.dim) + (stretch**-2 - 1) * np.outer(axis, axis)
        energies = _energies(model, shape, widths)
        dips = 1 + np.flatnonzero(
            (energies[1:-1] < energies[:-2]) & (energies[1:-1] <= energies[2:])
        )
        for place in dips.tolist():
            best = min(
                best, (energies[place], shape / widths[place] ** 2), key=lambda pair: pair[0]
            )  # type: ignore[assignment]
    return best[1]


def _axis(dipoles: np.ndarray) -> np.ndarray:
    return np.linalg.eigh(dipoles)[1][:, -1]


def _energies(model: Model, shape: np.ndarray, widths: np.ndarray) -> np.ndarray:
    """Those of the Gaussians with A = `shape` / width²."""
    dim, r = model.dim, np.linspace(0.025, 4.975, 100)
    volumes = widths**dim / math.sqrt(np.linalg.det(shape))
    weights = volumes[:, None] * _SPHERE[dim] * r ** (dim - 1) * (r[1] - r[0])
    density = np.exp(-(r**2)) / (math.pi ** (dim / 2) * volumes[:, None])
    energies = np.trace(shape) / (4 * widths**2) * float(np.sum(model.shares / model.masses))
    for term in model.terms:
        energies += (weights * term.energy(model.shares[:, None, None] * density)).sum(axis=1)
    if model.dipoles is not None:
        waves = np.random.default_rng(0).multivariate_normal(np.zeros(dim), shape, 4000)
        kernel = np.mean(((waves @ model.dipoles) * waves).sum(axis=1) / (waves**2).sum(axis=1))
        energies += kernel / 2 * (weights * density**2).sum(axis=1)
    return energies
