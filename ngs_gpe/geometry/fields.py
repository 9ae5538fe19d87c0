"""Evaluate what users give as a potential or a guess: numbers, NGSolve formulas, functions."""

import numbers
from collections.abc import Callable
from typing import Any, TypeAlias

import ngsolve as ng
import numpy as np

from .. import checks
from ..parallel.locks import ProcessLock
from . import fit, functions, interpolators
from .simplices import NETGEN_LOCK

Field: TypeAlias = complex | ng.CoefficientFunction | Callable[..., Any]

# A user's function need not be safe to call from two threads at once.
USERS_CODE = ProcessLock()

# A wave enters a wall of this height by 1e-16, so any higher one is the same to round-off.
_HARD = 1e32


def as_field(name: str, field: Any) -> Field:
    """`field`, if it is a kind of scalar field. An array of no dimensions becomes its number."""
    field = checks.scalar(field)
    check(name, field)
    return field


def check(name: str, field: Any) -> None:
    """Raise unless `field` is a kind of scalar field."""
    if isinstance(field, ng.CoefficientFunction):
        if field.dim != 1:
            raise ValueError(f"{name} must be scalar, but has {field.dim} components")
    elif isinstance(field, np.ndarray | list | tuple):
        raise TypeError(
            f"{name} is a bare {type(field).__name__}, which does not say where its values lie; "
            "pass tabulated(values, x, y), with one axis for each dimension"
        )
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
    """Evaluate a function of the coordinates (d, n); return n floats or complex numbers.

    The function may take arrays or single numbers, or be one of SciPy's interpolators.
    """
    with np.errstate(all="ignore"):
        values = functions.evaluate(name, function, coordinates.reshape(len(coordinates), -1))
    kind = complex if values.dtype.kind == "c" else float
    return values.astype(kind).reshape(coordinates.shape[1:])


def try_function(
    name: str, function: Callable[..., Any], mesh: ng.Mesh, coordinates: np.ndarray
) -> np.ndarray:
    """Like `call`, with the checks that are made only once. `coordinates` lie inside `mesh`."""
    if interpolators.recognise(function):
        call(name, function, _outline(mesh))  # A table that is too small shows at the wall.
    values = call(name, function, coordinates)
    with np.errstate(all="ignore"):
        if functions.truncates(function, coordinates[:, :: 1 + coordinates.shape[1] // 1000]):
            checks.warn(
                f"{name} returns integers from np.vectorize, which silently truncates all values "
                "when the first is an integer; pass otypes=[float], or leave np.vectorize out"
            )
    return values


def hard_wall(size: float) -> float:
    """The height that stands for every higher wall, infinite ones too, in a domain of this size."""
    return _HARD / min(size, 1) ** 2


def require_finite(
    name: str, values: np.ndarray, coordinates: np.ndarray, field: Field | None = None
) -> None:
    """Raise if one of the `values` of `field` at `coordinates` (d, n) is NaN or infinite.

    A potential may be +∞, which is a hard wall.
    """
    bad = ~np.isfinite(values) & ~((name == "potential") & (values == np.inf))
    if bad.any():
        first = bad.argmax()
        fault = "NaN" if np.isnan(values[first]) else "infinite"
        where = ", ".join(f"{c:.6g}" for c in coordinates[:, first])
        wall = ", or +inf for a hard wall" * (name == "potential")
        hint = _cause_of_nan(name, field) if fault == "NaN" else wall
        raise ValueError(
            f"{name} is {fault} at ({where}); it must be finite inside the domain{hint}"
        )


def walled(name: str, values: np.ndarray, size: float) -> np.ndarray:
    """`values`; those of a potential end at the `hard_wall` of a domain of this size."""
    if name == "potential" and not np.iscomplexobj(values):
        np.minimum(values, hard_wall(size), out=values)
    return values


def require_real(name: str, values: np.ndarray) -> None:
    """Raise if `values` are complex."""
    if np.iscomplexobj(values):
        raise ValueError(f"{name} must be real, but it is complex")


def _cause_of_nan(name: str, field: Field | None) -> str:
    if isinstance(field, ng.CoefficientFunction) and "'pow'" in str(field):
        return (
            ". In NGSolve a float exponent, as in x**2.0, gives NaN where the base is negative: "
            "write x**2, or (x * x)**0.75 for |x|**1.5"
        )
    if interpolators.recognise(field):
        return ". An interpolator gives NaN beyond its data, and where they are NaN"
    if name == "potential" and callable(field) and not isinstance(field, ng.CoefficientFunction):
        return ". If it is a hard wall: np.inf * 0 is NaN, so write np.where(outside, np.inf, 0)"
    return ""


def _outline(mesh: ng.Mesh) -> np.ndarray:
    """(d, n): the vertices of `mesh`, and points all over its curved wall."""
    vertices = np.array(mesh.ngmesh.Coordinates()).T[: mesh.dim]
    if mesh.dim == 1 or not fit.has_geometry(mesh.ngmesh):
        return vertices
    with NETGEN_LOCK:
        curved = ng.Mesh(mesh.ngmesh.Copy())
        curved.Curve(8)
    rule = ng.IntegrationRule(ng.SEGM if mesh.dim == 2 else ng.TRIG, 12)
    wall = ng.CF((ng.x, ng.y, ng.z))(curved.MapToAllElements(rule, ng.BND))
    return np.hstack([vertices, wall.T[: mesh.dim]])
