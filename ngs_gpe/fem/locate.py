"""Find the elements that hold given points."""

import itertools

import numpy as np
from scipy.spatial import KDTree

from . import polynomials
from .basis import basis
from .triangulation import Triangulation

_SLACK = 1e-10


def locate(triangulation: Triangulation, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The element (-1 outside the domain) and barycentric coordinates of `points` (n, d)."""
    dim = triangulation.dim
    found, barycentric = np.full(len(points), -1), np.zeros((len(points), dim + 1))
    near = np.flatnonzero((np.abs(points) < 1e100).all(axis=1))
    if not near.size:
        return found, barycentric
    elements, candidates = _pairs(triangulation, points[near])
    candidates = near[candidates]

    corners = triangulation.points[triangulation.vertices]
    inverse = np.linalg.inv(corners[:, :dim] - corners[:, dim:])
    local = np.einsum("ni,nia->na", points[candidates] - corners[elements, dim], inverse[elements])
    local = np.column_stack([local, 1 - local.sum(axis=1)])
    bent = np.flatnonzero(triangulation.curved[elements] & (local.min(axis=1) > -0.75))
    for start in range(0, len(bent), 4096):
        some = bent[start : start + 4096]
        local[some] = _unbend(triangulation, elements[some], points[candidates[some]], local[some])

    depth = local.min(axis=1)
    inside = np.flatnonzero(depth >= -_SLACK)
    inside = inside[np.argsort(depth[inside], kind="stable")]  # The deepest is written last.
    found[candidates[inside]], barycentric[candidates[inside]] = elements[inside], local[inside]
    return found, barycentric


def _pairs(triangulation: Triangulation, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each element, paired with each point in a cube around it."""
    corners = triangulation.points[triangulation.vertices]
    low, high = corners.min(axis=1), corners.max(axis=1)
    unit = np.median(high - low, axis=0)  # so that long thin elements get tight cubes
    reach = ((high - low) / unit).max(axis=1) * np.where(triangulation.curved, 0.8, 0.5 + 1e-9)
    lists = KDTree(points / unit).query_ball_point(
        (low + high) / 2 / unit, reach, p=np.inf, return_sorted=False
    )
    elements = np.repeat(np.arange(len(lists)), [len(entry) for entry in lists])
    return elements, np.fromiter(itertools.chain.from_iterable(lists), int, len(elements))


def _unbend(
    triangulation: Triangulation, elements: np.ndarray, points: np.ndarray, local: np.ndarray
) -> np.ndarray:
    """Invert the maps of curved elements by Newton's method; -1 where that fails."""
    cells, dim = triangulation.cells(elements), triangulation.dim
    shapes = basis(dim, cells.order)
    derivative = shapes.from_modes @ shapes.gradient
    _, first, which = np.unique(elements, return_index=True, return_inverse=True)
    slopes = np.einsum("kin,anm->kiam", cells.modes[first], derivative, optimize=True)
    active, result = np.arange(len(local)), np.full_like(local, -1.0)
    local = np.clip(local, 0, None)
    local /= local.sum(axis=1, keepdims=True)
    for _ in range(12):
        values = polynomials.orthonormal(cells.order, local)
        miss = points[active] - np.einsum("kin,kn->ki", cells.modes[active], values)
        jacobian = np.einsum("kian,kn->kia", slopes[which[active]], values)
        step = np.linalg.solve(jacobian, miss[..., None])[..., 0]
        local = local + np.column_stack([step, -step.sum(axis=1)])
        done = np.abs(step).max(axis=1) < 1e-9
        result[active[done]] = local[done]
        going = ~done & (local.min(axis=1) > -0.3)
        active, local = active[going], local[going]
        if not active.size:
            break
    return result
