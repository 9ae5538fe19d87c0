"""The energy that a mesh hides by holding a soft mode in place.

A mesh is adapted to where the vortices are, so turning them raises the discretisation error. If
the true energy barely depends on the angle, as in a round trap inside a square box, that makes a
false minimum at any angle, even the worst. No local trial sees this. But the mode's curvature
gives it away, by being only a few times the discretisation error.
"""

from ..clock import Clock
from ..energy.curvature import lowest_modes
from .relaxation import Relaxation

# In units of the discretisation error, held modes have curvatures up to 15 and hide up to 10.
HOLD = 30
# What is below half the error is not worth an eigenvalue solve.
_NEGLIGIBLE = 0.5


def hidden_energy(relaxation: Relaxation, error: float, clock: Clock) -> float:
    """How much a finer space may gain along soft modes, at a minimum with this `error`."""
    point = relaxation.point
    slides = not point.model.convex  # A soliton or droplet can slide as well as turn.
    if not (point.is_complex or slides):
        return 0.0
    most = HOLD * max(error - 3 * point.round_off, 0)
    if not slides and point.space.dim > 1:
        most = min(most, relaxation.asymmetry)
    if most <= _NEGLIGIBLE * error:
        return most
    curvatures = lowest_modes(point, 1, error, 30, clock).values
    return most if (curvatures < HOLD * error).any() else 0.0
