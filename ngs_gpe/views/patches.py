"""The curved triangles, lines and tetrahedra that the webgui draws.

It knows cubic Bézier triangles and lines, and quadratic tetrahedra, so an element of high order
becomes several of them. A table is (patches, control points, columns), with the columns x, y, z
and one value, or two for a complex function.
"""

import base64
import math

import numpy as np

from ..fem.simplex.lattice import reference_lattice

# The barycentric exponents of the control points, in the order of the webgui's shaders.
_TRIANGLE = np.array([(3 - j - k, j, k) for k in range(4) for j in range(4 - k)])
_LINE = np.array([(3 - j, j) for j in range(4)])
_PAIRS = [(0, 0), (1, 1), (2, 2), (3, 3), (0, 3), (1, 3), (2, 3), (0, 1), (0, 2), (1, 2)]
_NODES = {1: _LINE / 3, 2: _TRIANGLE / 3, 3: np.eye(4)[_PAIRS].mean(axis=1)}


def nodes(dim: int, cuts: int) -> np.ndarray:
    """(patches × nodes, dim + 1): where to sample a simplex whose edges are cut into `cuts`."""
    counts, cells = reference_lattice(dim, cuts)
    return (_NODES[dim] @ counts[cells] / cuts).reshape(-1, dim + 1)


def lines(samples: np.ndarray) -> list[str]:
    """The webgui's arrays for `samples` (..., columns) at `nodes(1, cuts)`."""
    control = _control_points(samples, _LINE)
    arrays = [encode(control[:, i, :4]) for i in range(4)]
    return arrays + [encode(np.zeros((len(control), 2)))] * (4 if control.shape[2] > 4 else 0)


def triangles(samples: np.ndarray) -> list[str]:
    """The webgui's arrays for `samples` (..., columns) at `nodes(2, cuts)`."""
    return _arrays(_control_points(samples, _TRIANGLE))


def tetrahedra(samples: np.ndarray) -> list[str]:
    """The webgui's arrays for `samples` (..., columns) at `nodes(3, cuts)`."""
    return _arrays(samples.reshape(-1, 10, samples.shape[-1]))


def encode(array: np.ndarray, dtype: str = "<f4") -> str:
    """The bytes of `array` as base64 text."""
    return base64.b64encode(np.asarray(array, dtype).tobytes()).decode("ascii")


def _control_points(samples: np.ndarray, exponents: np.ndarray) -> np.ndarray:
    weights = [6 / math.prod(map(math.factorial, row)) for row in exponents]
    bernstein = weights * np.prod((exponents[:, None] / 3) ** exponents, axis=2)
    return np.linalg.inv(bernstein) @ samples.reshape(-1, len(exponents), samples.shape[-1])


def _arrays(table: np.ndarray) -> list[str]:
    arrays = [encode(table[:, i, :4]) for i in range(10)]
    if table.shape[2] > 4:
        # Each further array holds the second and third component at two control points.
        further = np.zeros((len(table), 5, 4))
        further[..., ::2] = table[..., 4].reshape(-1, 5, 2)
        arrays += [encode(further[:, i]) for i in range(5)]
    return arrays
