"""A function on tensor cells as arrays: the axes, and the values at the Gauss–Lobatto nodes."""

import math

import numpy as np

from ..fem.tensor.axis import Axis
from ..fem.tensor.lens import LensedSpace
from ..fem.tensor.space import MAX_ORDER, TensorSpace
from .archive import Archive, require
from .entries import entry

# An axis has dense matrices, so a file must not ask for a longer one than a solve could make.
_MOST_NODES = 10_000


def encode_tensor(space: TensorSpace, u: np.ndarray) -> Archive:
    """The part of a file that holds the rows of `u`, and their space."""
    arrays = {"values": u.reshape(len(u), *space.shape)}
    for name, axis in zip("xyz", space.axes, strict=False):
        arrays |= {f"{name}_breaks": axis.breaks, f"{name}_orders": axis.orders}
        arrays[f"{name}_jumps"] = axis.jumps
    if isinstance(space, LensedSpace):
        arrays |= {"lens_centre": space.centre, "lens_curvature": space.curvature}
    return Archive({"dim": space.dim, "periodic": [a.periodic for a in space.axes]}, arrays)


def decode_tensor(archive: Archive, components: int) -> tuple[TensorSpace, np.ndarray]:
    """The space and the function in `archive`, which is not trusted."""
    dim, periodic = entry(archive.header, "dim", int), entry(archive.header, "periodic", list)
    require(dim in (1, 2, 3), "dim is not 1, 2 or 3")
    require(
        [type(flag) for flag in periodic] == [bool] * dim, "periodic is not a flag for each axis"
    )
    axes = []
    for name, flag in zip("xyz", periodic, strict=False):
        orders = archive.array(f"{name}_orders", "i", None)
        breaks = archive.array(f"{name}_breaks", "f", len(orders) + 1)
        sound = len(orders) and orders.min() >= 1 and orders.max() <= MAX_ORDER[dim]
        require(sound and 1 < orders.sum() <= _MOST_NODES, "an order is out of range")
        require((np.diff(breaks) > 1e-100).all(), "the breaks of an axis do not rise")
        axes.append(Axis(breaks, orders, flag, archive.array(f"{name}_jumps", "f", None)))
    values = archive.array("values", "fc", components, *map(len, axes))
    require(
        math.prod(len(axis.orders) for axis in axes) <= 8 * values.size, "it has too many cells"
    )
    require(values.any(), "the function is zero")
    if "lens_centre" in archive.arrays:
        centre = archive.array("lens_centre", "f", dim)
        curvature = archive.array("lens_curvature", "f", components, dim)
        return LensedSpace(axes, centre, curvature), values.reshape(components, -1)
    return TensorSpace(axes), values.reshape(components, -1)
