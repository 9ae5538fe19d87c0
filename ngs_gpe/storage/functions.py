"""A function with its space as arrays, on either kind of cell."""

import numpy as np

from ..fem.simplex import polynomials
from ..fem.simplex.space import MAX_ORDER, SimplexSpace
from ..fem.space import HpSpace
from ..fem.tensor.space import TensorSpace
from .archive import Archive, require
from .entries import entry
from .meshes import decode_mesh, encode_mesh
from .tensors import decode_tensor, encode_tensor

# The modes of a continuous function come back from its coefficients to this share of the largest.
_FITS = 1e-8


def encode_function(space: HpSpace, u: np.ndarray) -> Archive:
    """The part of a file that holds `u`: a vector, or a row for each component of a mixture."""
    kind = Archive({"cells": space.cells} | ({"components": len(u)} if u.ndim == 2 else {}), {})
    if isinstance(space, TensorSpace):
        return kind | encode_tensor(space, np.atleast_2d(u))
    assert isinstance(space, SimplexSpace)
    modes = space.modes(u)[..., _in_use(space.dim, space.orders)]
    return (
        kind
        | Archive({}, {"orders": space.orders, "modes": modes})
        | encode_mesh(space.triangulation)
    )


def decode_function(archive: Archive) -> tuple[HpSpace, np.ndarray]:
    """The space and the function in `archive`. Version 1 has one component on simplices."""
    header = {"cells": "simplex"} | archive.header
    rows = (entry(header, "components", int),) if "components" in header else ()
    require(min(rows, default=1) >= 1, "it has no component")
    require(entry(header, "cells", str) in ("simplex", "tensor"), "the kind of cell is unknown")
    if header["cells"] == "simplex":
        return _on_simplices(archive, rows)
    space, u = decode_tensor(archive, max(rows, default=1))
    return space, u.reshape(*rows, -1)


def _on_simplices(archive: Archive, rows: tuple[int, ...]) -> tuple[SimplexSpace, np.ndarray]:
    grid = decode_mesh(archive)
    orders = archive.array("orders", "i", len(grid))
    require(orders.min() >= 1 and orders.max() <= MAX_ORDER[grid.dim], "an order is out of range")
    flat = archive.array("modes", "fc", *rows, int(_sizes(grid.dim, orders).sum()))
    used = _in_use(grid.dim, orders)
    modes = np.zeros(rows + used.shape, flat.dtype)
    modes[..., used] = flat
    space = SimplexSpace(grid, orders)
    u = space.from_modes(modes)
    fits = np.abs(space.modes(u) - modes).max() < _FITS * np.abs(flat).max()
    require(fits, "the function is zero, has jumps, or does not vanish on the wall")
    return space, u


def _sizes(dim: int, orders: np.ndarray) -> np.ndarray:
    return np.array([polynomials.size(dim, order) for order in range(orders.max() + 1)])[orders]


def _in_use(dim: int, orders: np.ndarray) -> np.ndarray:
    """(elements, n): which entries of `SimplexSpace.modes` are not padding."""
    sizes = _sizes(dim, orders)
    return np.arange(sizes.max()) < sizes[:, None]
