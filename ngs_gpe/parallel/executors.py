"""Hand work to other threads, processes and machines."""

from concurrent.futures import Executor
from typing import Any

import cloudpickle
import ngsolve as ng
import numpy as np

from ..geometry import fields
from ..geometry.simplices import NETGEN_LOCK
from ..model.problem import Problem


def as_executor(executor: Any) -> Executor | None:
    """`executor`, or for a Dask client its view as a `concurrent.futures.Executor`."""
    if isinstance(executor, type):
        raise TypeError(f"executor must be an Executor, not the class {executor.__name__}")
    if hasattr(executor, "get_executor"):
        # Dask would otherwise hash the arguments of each task, and share results between calls.
        return executor.get_executor(pure=False)
    if executor is not None and not hasattr(executor, "submit"):
        raise TypeError(
            "executor must be a concurrent.futures.Executor or a Dask Client "
            f"(pip install 'ngs_gpe[cluster]'), not {type(executor).__name__}"
        )
    return executor


def pack(problem: Problem) -> bytes:
    """`problem` as bytes for another process, lambdas and curved domains included."""
    try:
        with NETGEN_LOCK:
            data = cloudpickle.dumps(problem)
        if isinstance(problem.potential, ng.CoefficientFunction):
            _compare(problem, unpack(data).potential)
    except Exception as error:
        raise TypeError(f"the potential cannot be sent to another process: {error}") from error
    return data


def unpack(data: bytes) -> Problem:
    """The problem that was packed."""
    with NETGEN_LOCK:
        return cloudpickle.loads(data)


def _compare(problem: Problem, copy: ng.CoefficientFunction) -> None:
    """NGSolve silently scrambles a grid function on a refined mesh when it pickles it."""
    mesh, random = problem.domain.mesh(), np.random.default_rng(0)
    reference = random.dirichlet([4.0] * (mesh.dim + 1), (500, 1))[..., 1:]
    points = fields.mesh_points(
        fields.any_mesh_point(mesh), random.integers(mesh.ne, size=500), reference
    )
    potential: Any = problem.potential
    if not np.allclose(copy(points), potential(points), rtol=1e-10, equal_nan=True):
        raise ValueError("pickling changes its values; give it as a function of NumPy arrays")
