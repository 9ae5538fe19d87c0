"""Tell whether a stationary state is a minimum."""

import enum
from dataclasses import dataclass

import numpy as np

from ..clock import Clock
from ..energy.curvature import lowest_modes
from ..energy.functional import Point
from ..linalg.eigenvalues import Eigenpairs
from ..linalg.vectors import inner
from ..minimise.relaxation import HOLD, Relaxation
from ..minimise.symmetries import asymmetries

# Even a lattice's cluster of soft modes takes fewer steps of LOBPCG than this.
_MOST_STEPS = 400
# A mode is a rigid shift if this share of its squared norm lies along such shifts.
_RIGID = 0.99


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


def stability(point: Point, error: float, count: int) -> Stability:
    """The stability of `point`, whose energy has an error of at most `error`."""
    # The eigenvalues are linear in the error of u, where the energy is quadratic.
    relaxation = Relaxation(point, Clock())
    relaxation.sharpen(error)
    threshold = HOLD * error
    point = point.functional.at(relaxation.point.u.astype(complex))
    modes = lowest_modes(point, count, threshold / 10, _MOST_STEPS, Clock())
    if not modes.converged:
        raise RuntimeError("the eigenvalues of the Hessian did not converge; ask for fewer")
    threshold = max(threshold, _pinning(point, modes, threshold))
    lowest = modes.values[0] if modes.values.size else np.inf
    verdict = Verdict.SADDLE if lowest < 0 else Verdict.MINIMUM
    verdict = Verdict.FLAT if abs(lowest) <= threshold else verdict
    return Stability(tuple(modes.values.tolist()), verdict, threshold)


def _pinning(point: Point, modes: Eigenpairs, negligible: float) -> float:
    """The largest eigenvalue, in size, of a shift that trap and walls leave free.

    It is truly zero, but the error changes within a fraction of a cell as a droplet slides.
    """
    if point.model.convex or point.model.omega:
        return 0.0
    shares = np.zeros(len(modes.values))
    for motion, cost in asymmetries(point).items():
        if motion.axis is None or cost > negligible:
            continue
        if (direction := motion.direction(point, point.space.projector())) is not None:
            mass = point.functional.sample(direction).mass
            shares += np.array([inner(v, mass) for v in modes.vectors]) ** 2 / inner(
                direction, mass
            )
    return float(np.abs(modes.values[shares > _RIGID]).max(initial=0))
