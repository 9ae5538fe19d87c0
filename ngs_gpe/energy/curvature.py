"""The lowest eigenvalues of the Hessian on the sphere, without the phase modes."""

import numpy as np

from ..clock import Clock
from ..linalg.eigenvalues import Eigenpairs, lobpcg
from .functional import Point
from .metrics import HESSIAN_SHIFT, hessian_metric

# Four digits of an eigenvalue are enough, however small the accuracy asked for; or two.
_RELATIVE_ACCURACY = 1e-4, 1e-2


def lowest_modes(
    point: Point, count: int, accuracy: float, steps: int, clock: Clock, rough: bool = False
) -> Eigenpairs:
    """`count` unit tangents v with E(cos t · u + sin t · v) = E(u) + λt² + …, λ to `accuracy`.

    Args:
        rough: Only the sign and the size of λ matter.
    """
    metric = hessian_metric(point, HESSIAN_SHIFT * point.energy_scale)
    shape, dtype, parts = point.u.shape, point.u.dtype, 1 + point.is_complex
    room = (point.u.size - point.functional.sphere.groups) * parts - len(point.functional.held)
    count, size = min(count, room), min(count + (not rough) + count // 3, room)
    noise = np.random.default_rng(0).standard_normal((size, point.u.size * parts))

    def expand(residuals: np.ndarray) -> np.ndarray:
        result = np.empty((3, len(residuals), *shape), dtype)
        for place, residual in enumerate(residuals.astype(point.u.real.dtype).view(dtype)):
            vector = metric.gradient(point, residual.reshape(shape))
            applied, mass = point.hessian(vector)
            result[:, place] = vector, point.cotangent(applied), mass
        return result.reshape(3, len(residuals), -1).view(point.u.real.dtype)

    def accept(values: np.ndarray, errors: np.ndarray) -> bool:
        allowed = np.maximum(accuracy, _RELATIVE_ACCURACY[rough] * np.abs(values))
        return bool((errors <= allowed)[:count].all())

    # Two rounds of smoothing leave little of the noise but its soft part.
    found = lobpcg(expand, expand(expand(noise)[2]), accept, steps, lambda: clock.expired)
    vectors = found.vectors[:count].view(dtype).reshape(-1, *shape)
    return Eigenpairs(found.values[:count], vectors, found.converged)
