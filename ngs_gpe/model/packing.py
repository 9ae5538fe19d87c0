"""A problem as bytes for another process, lambdas and curved domains included."""

import cloudpickle
import ngsolve as ng
import numpy as np

from ..geometry import fields
from ..geometry.simplices import NETGEN_LOCK
from .problem import Problem


def pack(problem: Problem) -> bytes:
    """Raises a TypeError if a potential would not arrive as it is."""
    try:
        with NETGEN_LOCK:
            data = cloudpickle.dumps(problem)
        if any(isinstance(field, ng.CoefficientFunction) for field in problem.model.potentials):
            _compare(problem, unpack(data))
    except Exception as error:
        raise TypeError(f"the potential cannot be sent to another process: {error}") from error
    return data


def unpack(data: bytes) -> Problem:
    """The problem that was packed."""
    with NETGEN_LOCK:
        return cloudpickle.loads(data)


def _compare(problem: Problem, copy: Problem) -> None:
    """NGSolve silently scrambles a grid function on a refined mesh when it pickles it."""
    mesh, random = problem.domain.mesh(), np.random.default_rng(0)
    reference = random.dirichlet([4.0] * (mesh.dim + 1), (500, 1))[..., 1:]
    points = fields.mesh_points(
        fields.any_mesh_point(mesh), random.integers(mesh.ne, size=500), reference
    )
    for own, other in zip(problem.model.potentials, copy.model.potentials, strict=True):
        formula = isinstance(own, ng.CoefficientFunction) and callable(other)
        if formula and not np.allclose(other(points), own(points), rtol=1e-10, equal_nan=True):  # type: ignore[operator]
            raise ValueError("pickling changes its values; give it as a function of NumPy arrays")
