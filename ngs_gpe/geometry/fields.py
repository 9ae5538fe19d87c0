"""Evaluate what users give as a potential or a guess: numbers, NGSolve formulas, functions."""

import numbers
import threading
from collections.abc import Callable
from typing import Any, TypeAlias

import ngsolve as ng
import numpy as np

Field: TypeAlias = complex | ng.CoefficientFunction | Callable[..., Any]

# A user's function need not be safe to call from two threads at once.
USERS_CODE = threading.RLock()


def check(name: str, field: Any) -> None:
    """Raise unless `field` is a kind of scalar field."""
    if isinstance(field, ng.CoefficientFunction):
        if field.dim != 1:
            raise ValueError(f"{name} must be scalar, but has {field.dim} components")
    elif isinstance(field, bool) or not (isinstance(field, numbers.Complex) or callable(field)):
        raise TypeError(
            f"{name} must be a number, a CoefficientFunction or a function of the coordinates, "
            f"not {type(field).__name__}"
        )


def any_mesh_point(mesh: ng.Mesh) -> np.ndarray:
    """One point (1,) of `mesh`, as a template for `mesh_points`."""
    return mesh.MapToAllElements(ng.IntegrationRule([(0.25,) * mesh.dim], [1.0]), ng.VOL)[:1].copy()


def mesh_points(template: np.ndarray, elements: np.ndarray, reference: np.ndarray) -> np.ndarray:
    """Points that a CoefficientFunction evaluates on with no search.

    `reference` (k, n, d) holds NGSolve's reference coordinates in each of the k `elements`.
    """
    count, per_element, dim = reference.shape
    # Copying the records as plain bytes is several times faster than field by field.
    raw = np.frombuffer(template.data.tobytes(), np.uint64)
    points = np.tile(raw, count * per_element).view(template.dtype).reshape(count, per_element)
    points["nr"] = elements[:, None]
    for axis, name in enumerate("xyz"[:dim]):
        points[name] = reference[..., axis]
    return points.ravel()


def call(name: str, function: Callable[..., Any], coordinates: np.ndarray) -> np.ndarray:
    """Evaluate a function of the coordinates (d, n); return n values."""
    try:
        with np.errstate(all="ignore"):
            values = np.asarray(function(*coordinates))
    except (TypeError, ValueError) as error:
        arguments = ", ".join("xyz"[: len(coordinates)])
        raise type(error)(f"{name}({arguments}) failed on NumPy arrays: {error}") from error
    if values.dtype.kind not in "biufc":
        raise TypeError(f"{name} must return numbers, not {values.dtype}")
    if values.shape not in ((), coordinates.shape[1:]):
        raise ValueError(
            f"{name} returned shape {values.shape} for coordinates of shape {coordinates.shape[1:]}"
        )
    values = values.astype(complex if values.dtype.kind == "c" else float)
    return values if values.ndim else np.full(coordinates.shape[1], values)


def require_finite(name: str, values: np.ndarray, coordinates: np.ndarray) -> None:
    """Raise if one of the `values` at `coordinates` (d, n) is NaN or infinite."""
    bad = ~np.isfinite(values)
    if bad.any():
        first = bad.argmax()
        fault = "NaN" if np.isnan(values[first]) else "infinite"
        where = ", ".join(f"{c:.6g}" for c in coordinates[:, first])
        raise ValueError(f"{name} is {fault} at ({where}); it must be finite inside the domain")


def require_real(name: str, values: np.ndarray) -> None:
    """Raise if `values` are complex."""
    if np.iscomplexobj(values):
        raise ValueError(f"{name} must be real, but it is complex")
