"""The regions that a condensate can live in. The wave function vanishes on their walls."""

import itertools
import math
import os
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import netgen.meshing
import ngsolve as ng
import numpy as np
from netgen import occ

from .. import checks
from . import simplices
from .simplices import NETGEN_LOCK, Simplices


class Domain(ABC):
    """A bounded region in one, two or three dimensions."""

    @property
    @abstractmethod
    def dim(self) -> int:
        """The number of space dimensions."""

    @abstractmethod
    def mesh(self) -> ng.Mesh:
        """A new, coarse mesh of the domain, which the caller may change."""


@dataclass(frozen=True, repr=False)
class Box(Domain):
    """A product of intervals."""

    ranges: tuple[tuple[float, float], ...]

    @property
    def dim(self) -> int:
        return len(self.ranges)

    def mesh(self) -> ng.Mesh:
        return grid([np.linspace(low, high, 3) for low, high in self.ranges])

    def __repr__(self) -> str:
        return "box(" + ", ".join(f"({low:g}, {high:g})" for low, high in self.ranges) + ")"


@dataclass(frozen=True, repr=False, eq=False)
class Meshed(Domain):
    """A domain given by its starting mesh. Curved walls follow the geometry of that mesh."""

    source: netgen.meshing.Mesh
    label: str

    @property
    def dim(self) -> int:
        return self.source.dim

    def mesh(self) -> ng.Mesh:
        with NETGEN_LOCK:
            return ng.Mesh(self.source.Copy())

    def __repr__(self) -> str:
        return self.label


@dataclass(frozen=True, repr=False, eq=False)
class Shape(Domain):
    """A domain given by an OpenCascade shape, which the package meshes."""

    shape: occ.TopoDS_Shape
    label: str

    @cached_property
    def dim(self) -> int:
        if len(self.shape.solids):
            return 3
        if not len(self.shape.faces):
            raise ValueError("the shape has neither faces nor solids")
        low, high = self._bounds
        if max(abs(low[2]), abs(high[2])) > 1e-6 * max(1.0, *(high - low)):
            raise ValueError("the shape is a surface that is not flat in the plane z = 0")
        return 2

    @cached_property
    def _bounds(self) -> np.ndarray:
        return np.array([[corner.x, corner.y, corner.z] for corner in self.shape.bounding_box])

    @cached_property
    def _meshed(self) -> Meshed:
        size = np.ptp(self._bounds, axis=0).max()
        with NETGEN_LOCK:
            geometry = occ.OCCGeometry(self.shape, dim=self.dim)
            try:
                mesh = geometry.GenerateMesh(maxh=size / 3, curvaturesafety=1.5, grading=0.6)
            except netgen.meshing.NgException as error:
                raise ValueError(f"Netgen could not mesh {self.label}: {error}") from error
        return _meshed(mesh, self.label)

    def mesh(self) -> ng.Mesh:
        return self._meshed.mesh()

    def __repr__(self) -> str:
        return self.label


def box(*ranges: Sequence[float]) -> Box:
    """The interval, rectangle or cuboid with the given (low, high) range on each axis."""
    if not 1 <= len(ranges) <= 3:
        raise ValueError(f"a box needs one, two or three (low, high) ranges, not {len(ranges)}")
    pairs = []
    for axis, pair in zip("xyz", ranges, strict=False):
        if np.shape(pair) != (2,):
            raise ValueError(f"the box's {axis} range must be a pair (low, high), not {pair!r}")
        low, high = (checks.finite(f"the box's {axis} range", end) for end in pair)
        if low >= high:
            fault = "empty" if low == high else "reversed"
            raise ValueError(f"the box's {axis} range ({low:g}, {high:g}) is {fault}")
        if not max(1e-30, 1e-9 * max(-low, high)) < high - low < 1e30:
            raise ValueError(f"the box's {axis} range ({low!r}, {high!r}) cannot be resolved")
        pairs.append((low, high))
    return Box(tuple(pairs))


def disc(radius: float) -> Shape:
    """The disc about the origin."""
    radius = _radius(radius)
    return Shape(occ.Circle((0, 0), radius).Face(), f"disc({radius:g})")


def ball(radius: float) -> Shape:
    """The ball about the origin."""
    radius = _radius(radius)
    return Shape(occ.Sphere((0, 0, 0), radius), f"ball({radius:g})")


def as_domain(domain: Any) -> Domain:
    """Turn anything that `Problem` accepts as a domain into a `Domain`."""
    if isinstance(domain, Domain):
        return domain
    if isinstance(domain, str | os.PathLike):
        raise ValueError("mesh files cannot be read")
    if isinstance(domain, occ.OCCGeometry):
        domain = domain.shape
    if isinstance(domain, occ.TopoDS_Shape):
        return Shape(domain, "OpenCascade shape")
    if isinstance(domain, ng.Mesh):
        if domain.deformation is not None:
            raise ValueError("the mesh has a deformation; pass its shape or an undeformed mesh")
        domain = domain.ngmesh
    if isinstance(domain, netgen.meshing.Mesh):
        return _meshed(domain, f"mesh of {domain.ne} elements")
    raise TypeError(
        "domain must be a box, disc, ball, mesh, netgen.occ shape or path, "
        f"not {type(domain).__name__}"
    )


def grid(axes: Sequence[np.ndarray]) -> ng.Mesh:
    """Cut a tensor grid into simplices, mirrored from cell to cell so that no axis is favoured."""
    dim, shape = len(axes), tuple(len(axis) for axis in axes)
    points = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, dim)
    lowest = np.indices([n - 1 for n in shape]).reshape(dim, -1).T
    mirrored = lowest % 2
    cells = []
    for path in itertools.permutations(range(dim)):
        steps = np.vstack([np.zeros(dim, int), np.eye(dim, dtype=int)[list(path)].cumsum(axis=0)])
        corners = lowest[:, None] + (steps ^ mirrored[:, None])
        cells.append(np.ravel_multi_index(tuple(np.moveaxis(corners, 2, 0)), shape))
    table = np.stack(cells, axis=1).reshape(len(lowest) * math.factorial(dim), dim + 1)
    return simplices.to_ngsolve(Simplices(points, table, np.zeros(len(table), int), ["default"]))


def _meshed(source: netgen.meshing.Mesh, label: str) -> Meshed:
    if not len(source.Points()):
        raise ValueError("the mesh is empty")
    with NETGEN_LOCK:
        domain = Meshed(source.Copy(), label)
    simplices.check(simplices.from_ngsolve(domain.mesh()))
    return domain


def _radius(radius: float) -> float:
    # OpenCascade merges points that are closer than 1e-7.
    if not 1e-4 <= checks.positive("radius", radius) <= 1e6:
        raise ValueError(f"radius must lie between 1e-4 and 1e6, not {radius:g}; change the units")
    return float(radius)
