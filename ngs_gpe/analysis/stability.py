"""Tell whether a stationary state is a minimum."""

import enum
from dataclasses import dataclass

import numpy as np

from ..clock import Clock
from ..energy.curvature import lowest_modes
from ..energy.functional import Energy
from ..minimise.minimiser import Minimiser


class Verdict(enum.StrEnum):
    """What the lowest eigenvalue of the Hessian says."""

    MINIMUM = "minimum"
    SADDLE = "saddle"
    FLAT = "flat"


@dataclass(frozen=True)
class Stability:
    """The lowest eigenvalues λ of the Hessian on the unit sphere, without the phase mode.

    Along the unit eigenvector v, E(cos t · u + sin t · v) = E(u) + λ t² + …

    Attributes:
        verdict: A saddle has an eigenvalue below −`threshold`, and a minimum has all above
            +`threshold`. Between them the state is flat, as when a symmetry turns it freely.
        threshold: How far the error of the state can move an eigenvalue that is truly zero.
    """

    eigenvalues: tuple[float, ...]
    verdict: Verdict
    threshold: float


def stability(energy: Energy, u: np.ndarray, error: float, count: int) -> Stability:
    """The stability of `u`, whose energy has an error of at most `error`."""
    # The eigenvalues are linear in the error of u, where the energy is quadratic.
    minimiser = Minimiser(energy.at(u), Clock())
    minimiser.sharpen(error)
    threshold = 30 * error
    point = energy.at(minimiser.point.u.astype(complex))
    modes = lowest_modes(point, count, 0.1 * threshold, 400, Clock())
    if not modes.converged:
        raise RuntimeError("the eigenvalues of the Hessian did not converge; ask for fewer")
    lowest = modes.values[0] if modes.values.size else np.inf
    verdict = Verdict.SADDLE if lowest < 0 else Verdict.MINIMUM
    verdict = Verdict.FLAT if abs(lowest) <= threshold else verdict
    return Stability(tuple(modes.values.tolist()), verdict, threshold)
