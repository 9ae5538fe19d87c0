"""Magnetic dipoles and the Lee–Huang–Yang correction: their strengths, and the cloud they make."""

import math

import numpy as np
from scipy import constants, integrate, optimize, special

from .traps import Trap

# The radius of a Thomas–Fermi cloud over its rms width.
_EDGE = math.sqrt(7)
# The fit may change a logarithm of the widths by this much, which stops a cloud that collapses.
_LEEWAY = 4.0


def dipolar_length_bohr(magnetons: float, mass_u: float) -> float:
    """a_dd = μ₀μ²m / 12πħ², in Bohr radii."""
    moment, mass = magnetons * constants.value("Bohr magneton"), mass_u * constants.atomic_mass
    metres = constants.mu_0 * moment**2 * mass / (12 * math.pi * constants.hbar**2)
    return metres / constants.value("Bohr radius")


def lhy_coefficient(scattering: float, dipolar: float, atoms: float) -> float:
    """The c of c∫ρ^(5/2), for a / ℓ and a_dd / ℓ. Directions in which waves grow count for 0."""
    softest = math.sqrt((1 - scattering / dipolar) / 3) if dipolar > scattering else 0.0
    mean, _ = integrate.quad(
        lambda t: max(scattering + dipolar * (3 * t * t - 1), 0) ** 2.5,
        softest,
        1,
        epsabs=0,
        epsrel=1e-12,
    )
    return 256 * math.sqrt(math.pi) / 15 * atoms**1.5 * mean


def cloud_radii(trap: Trap, beta: float, dipoles: np.ndarray, lhy: float) -> np.ndarray:
    """(3,): how far a cloud may reach, as one piece or as an array of droplets.

    Args:
        dipoles: (3, 3) the matrix A for which their kernel has the transform kᵀAk / k².
    """
    # Side by side the dipoles repel most, which spreads an array of droplets no further than this.
    stiffest = repulsion = max(beta + np.linalg.eigvalsh(dipoles)[-1], 0)
    for _ in range(20):
        repulsion = stiffest + 2.5 * lhy * math.sqrt(trap.peak(repulsion))
    radii = trap.radii(repulsion)
    if not dipoles.any():
        return radii
    start = np.sqrt((radii / _EDGE) ** 2 + 1 / (2 * trap.weakened))
    return np.maximum(radii, _EDGE * _gaussian_widths(trap, beta, dipoles, lhy, start))


def _gaussian_widths(
    trap: Trap, beta: float, dipoles: np.ndarray, lhy: float, start: np.ndarray
) -> np.ndarray:
    """(3,): the rms widths of the Gaussian of least energy, which dipoles stretch and tilt."""

    def shape(entries: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The widths along the principal axes, and those as columns."""
        logarithm = np.diag(np.log(start))
        logarithm[np.tril_indices(3)] += entries
        values, axes = np.linalg.eigh(logarithm)
        return np.exp(values), axes

    def energy(entries: np.ndarray) -> float:
        widths, axes = shape(entries)
        squares, volume = widths**2, (2 * math.pi) ** 1.5 * widths.prod()
        # The mean of kₐ²/k² over the cloud's spectrum is an ellipsoid's demagnetising factor.
        factors = special.elliprd(np.roll(squares, 1), np.roll(squares, 2), squares)
        strength = beta + np.diag(axes.T @ dipoles @ axes) @ factors * widths.prod() / 3
        single = (1 / squares).sum() / 8 + trap.weakened**2 @ axes**2 @ squares / 2
        return single + strength / (2**2.5 * volume) + lhy * (0.4 / volume) ** 1.5

    fit = optimize.minimize(energy, np.zeros(6), bounds=[(-_LEEWAY, _LEEWAY)] * 6)
    widths, axes = shape(fit.x)
    return np.sqrt(axes**2 @ widths**2)
