"""Preconditioned L-BFGS on the sphere, with an exact line search."""

from ..clock import Clock
from ..energy.arc import Arc
from ..energy.functional import Point
from ..energy.metrics import Metric
from ..linalg.secants import Secants
from ..linalg.vectors import inner
from .minimiser import Minimiser, Outcome

# More steps in the memory than this save no further ones. It takes at most so many bytes, but
# never holds fewer than two steps.
_MEMORY, _MEMORY_BYTES = 12, 300e6


class Lbfgs(Minimiser):
    """Its first approximation of the Hessian is `metric`.

    Args:
        share: It also stops once this share of what seemed left at first is left.
    """

    def __init__(self, metric: Metric, share: float = 0.0) -> None:
        self._solver, self._share = metric.solver, share

    def minimise(self, point: Point, target: float, steps: int, clock: Clock) -> Outcome:
        memory = min(_MEMORY, steps, int(_MEMORY_BYTES / (2 * point.u.nbytes)))
        secants = Secants(max(memory, 2), point.residual, self._solver.solve(point.residual))
        for step in range(steps + 1):
            direction = secants.direction()
            remaining = -inner(direction, point.residual)
            if remaining <= 0:
                secants.clear()
                direction = secants.direction()
            remaining = max(remaining, inner(secants.solved, point.residual))
            target = max(target, self._share * remaining * (not step))
            if remaining <= target or step == steps or clock.expired:
                break
            arc = Arc(point, direction)
            angle = arc.best()
            if not arc.change(angle) < 0:
                break
            before, point = point.u, arc.point(angle)
            del arc, direction
            secants.update(before, point.u, point.residual, self._solver.solve(point.residual))
        return Outcome(point, step, remaining)
