"""The energy that a mesh hides by holding a soft mode in place.

A mesh is adapted to where the vortices are, so turning them raises the discretisation error. If
the true energy barely depends on the angle, as in a round trap inside a square box, that makes a
false minimum at any angle, even the worst. No local trial sees this. But the mode's curvature
gives it away, by being only a few times the discretisation error.
"""

from ..clock import Clock
from ..energy.curvature import lowest_modes
from ..energy.functional import Point
from .turning import asymmetry

# In units of the discretisation error, held modes have curvatures up to 15 and hide up to 10.
_HOLD = 30


def hidden_energy(point: Point, error: float, clock: Clock) -> float:
    """How much a finer space may gain along soft modes, at a minimum with this `error`."""
    attractive = point.functional.beta < 0  # A soliton can slide as well as turn.
    if not (point.is_complex or attractive):
        return 0.0
    most = _HOLD * max(error - 3 * point.round_off, 0)
    if not attractive and point.functional.space.dim > 1:
        most = min(most, asymmetry(point))
    if most <= 0.5 * error:
        return most
    curvatures = lowest_modes(point, 1, error, 30, clock).values
    return most if (curvatures < _HOLD * error).any() else 0.0
