"""Quadrature and orthonormal polynomials on a simplex of any dimension.

Points are barycentric, (n, d + 1). Integrals are means over the simplex, so weights sum to one.
"Modes" are coefficients in the orthonormal basis, which is sorted by degree: cutting them short
is the L² projection to a lower degree.
"""

import itertools
import math
from functools import cache, lru_cache
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy.special import eval_jacobi, roots_jacobi

# The barycentric corners of a simplex inside another; hashable, so that tables can be cached.
Corners: TypeAlias = tuple[tuple[float, ...], ...]


class SimplexRule(NamedTuple):
    """A quadrature rule."""

    points: np.ndarray  # (n, d + 1)
    weights: np.ndarray  # (n,)


def size(dim: int, degree: int) -> int:
    """The dimension of the polynomials up to `degree`."""
    return math.comb(degree + dim, dim) if degree >= 0 else 0


@cache
def gauss(dim: int, npoints: int) -> SimplexRule:
    """The collapsed Gauss rule with `npoints` points an axis, exact to degree 2 npoints − 1."""
    points, weights = np.ones((1, 1)), np.ones(1)
    for axis in range(dim):
        roots, masses = _gauss_jacobi(npoints, axis)
        last = np.tile((1 + roots) / 2, len(points))[:, None]
        points = np.hstack([np.repeat(points, npoints, axis=0) * (1 - last), last])
        weights = np.outer(weights, masses / masses.sum()).ravel()
    return SimplexRule(points, weights)


@cache
def multi_indices(dim: int, degree: int) -> np.ndarray:
    """All `dim` whole numbers with a sum of at most `degree`, in lexicographic order."""
    every = np.indices((max(degree + 1, 0),) * dim).reshape(dim, -1).T
    return every[every.sum(axis=1) <= degree]


def degrees(dim: int, degree: int) -> np.ndarray:
    """The degree of each orthonormal polynomial up to `degree`."""
    return _graded(dim, degree).sum(axis=1)


def orthonormal(degree: int, points: np.ndarray) -> np.ndarray:
    """The Dubiner polynomials up to `degree` at `points`, (n, size)."""
    dim = points.shape[1] - 1
    indices = _graded(dim, degree)
    sums, lower = np.cumsum(points, axis=1).T, np.zeros(len(indices), int)
    values = np.ones((len(indices), len(points)))
    for axis in range(dim):
        alphas = 2.0 * np.arange(degree + 1 if axis else 1) + axis
        jacobi = _jacobi(degree, alphas, points[:, axis + 1] - sums[axis], sums[axis + 1])
        values *= jacobi[indices[:, axis], lower]
        lower += indices[:, axis]
        values *= np.sqrt((2 * lower + axis + 1) / (axis + 1))[:, None]
    return values.T


@lru_cache(maxsize=64)
def tabulated(dim: int, degree: int, npoints: int) -> np.ndarray:
    """The orthonormal polynomials at the points of `gauss(dim, npoints)`, (n, size)."""
    # On this rule each polynomial is a product of one factor for each axis.
    indices = _graded(dim, degree)
    values, lower = np.ones((len(indices), 1)), np.zeros((len(indices), 1), int)
    for axis, own in enumerate(indices.T[..., None]):
        roots = _gauss_jacobi(npoints, axis)[0]
        factor = eval_jacobi(own, 2 * lower + axis, 0, roots) * ((1 - roots) / 2) ** lower
        lower = lower + own
        factor *= np.sqrt((2 * lower + axis + 1) / (axis + 1))
        values = (values[:, :, None] * factor[:, None]).reshape(len(indices), -1)
    return values.T


def project(values: np.ndarray, dim: int, degree: int, npoints: int) -> np.ndarray:
    """The modes up to `degree` of `values` (..., n) at the points of `gauss(dim, npoints)`."""
    return (values * gauss(dim, npoints).weights) @ tabulated(dim, degree, npoints)


@lru_cache(maxsize=512)
def restriction(degree: int, corners: Corners) -> np.ndarray:
    """The matrix R for which `modes @ R` are the modes on the sub-simplex with `corners`."""
    dim = len(corners) - 1
    values = orthonormal(degree, gauss(dim, degree + 1).points @ np.array(corners))
    return project(values.T, dim, degree, degree + 1)


def as_corners(corners: np.ndarray) -> Corners:
    """The hashable form of a (d + 1, d + 1) array."""
    return tuple(map(tuple, corners.tolist()))


@cache
def red_refinement(dim: int) -> tuple[np.ndarray, np.ndarray]:
    """Halve every edge. Returns the vertices (the corners, then midpoints) and the 2ᵈ children."""
    pairs = [(i, i) for i in range(dim + 1)] + list(itertools.combinations(range(dim + 1), 2))
    vertices = np.eye(dim + 1)[pairs].mean(axis=1)
    children = []
    # Freudenthal's subdivision: a child is a path from (0, k) to (k, d) through the pairs.
    for moves in itertools.product((0, 1), repeat=dim):
        path = [(0, moves.count(0))]
        for move in moves:
            path.append((path[-1][0] + 1 - move, path[-1][1] + move))
        children.append([pairs.index(pair) for pair in path])
    return vertices, np.array(children)


@cache
def _gauss_jacobi(npoints: int, alpha: int) -> tuple[np.ndarray, np.ndarray]:
    return roots_jacobi(npoints, alpha, 0)


@cache
def _graded(dim: int, degree: int) -> np.ndarray:
    indices = multi_indices(dim, degree)
    return indices[np.argsort(indices.sum(axis=1), kind="stable")]


def _jacobi(degree: int, alphas: np.ndarray, x: np.ndarray, t: np.ndarray) -> np.ndarray:
    """tⁿ Pₙ^(α,0)(x / t) at [n, place of α, point], where n + place ≤ degree."""
    table = np.empty((degree + 1, len(alphas), len(x)))
    table[0], square = 1, t * t
    if degree:
        table[1] = ((alphas[:, None] + 2) * x + alphas[:, None] * t) / 2
    for n in range(2, degree + 1):
        a = alphas[: degree + 1 - n, None]
        s, rows = 2 * n + a, slice(len(a))
        scale = 1 / (2 * n * (n + a) * (s - 2))
        linear = (scale * (s - 1) * s * (s - 2)) * x + (scale * (s - 1) * a * a) * t
        constant = (scale * 2 * (n + a - 1) * (n - 1) * s) * square
        table[n, rows] = linear * table[n - 1, rows] - constant * table[n - 2, rows]
    return table
