"""The regions that a condensate can live in. The wave function vanishes on their walls."""

import itertools
import math
import os
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import netgen.meshing
import ngsolve as ng
import numpy as np
from netgen import occ

from .. import checks
from ..lazy import cached_property
from . import attached, fit, grids, simplices
from .files import reading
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

    @property
    def periodic(self) -> tuple[bool, ...]:
        """For each axis, whether its ends are joined instead of being walls."""
        return (False,) * self.dim


@dataclass(frozen=True, repr=False)
class Box(Domain):
    """A product of intervals.

    Attributes:
        joined: The periodic axes.
        lines: The grid lines on each axis, if the box was given as a mesh.
    """

    ranges: tuple[tuple[float, float], ...]
    joined: tuple[int, ...] = ()
    lines: tuple[tuple[float, ...], ...] | None = None

    @property
    def dim(self) -> int:
        return len(self.ranges)

    @property
    def periodic(self) -> tuple[bool, ...]:
        return tuple(axis in self.joined for axis in range(self.dim))

    @property
    def breaks(self) -> list[np.ndarray]:
        """The grid lines of the coarse mesh on each axis."""
        if self.lines is not None:
            return [np.array(lines) for lines in self.lines]
        return [np.linspace(low, high, 3) for low, high in self.ranges]

    def mesh(self) -> ng.Mesh:
        return grid(self.breaks)

    def __repr__(self) -> str:
        arguments = [f"({low:g}, {high:g})" for low, high in self.ranges]
        arguments += [f"periodic={self.periodic}"] * bool(self.joined)
        return f"box({', '.join(arguments)})"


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

    def __getstate__(self) -> dict[str, Any]:
        packs = self.dim > 1 and fit.has_geometry(self.source)
        return vars(self) | {"source": attached.pack(self.source) if packs else self.source}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        if isinstance(self.source, attached.Packed):
            vars(self).update(source=attached.unpack(self.source))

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
        low, high = self._bounds  # OpenCascade widens them by 1e-7.
        if max(abs(low[2]), abs(high[2])) > 2e-7 + 1e-6 * max(high - low):
            raise ValueError("the shape is a surface that is not flat in the plane z = 0")
        return 2

    @cached_property
    def _bounds(self) -> np.ndarray:
        return np.array([[corner.x, corner.y, corner.z] for corner in self.shape.bounding_box])

    @cached_property
    def _meshed(self) -> Meshed:
        size = np.ptp(self._bounds, axis=0).max()
        with NETGEN_LOCK:
            # Parts that touch are glued, or the wall would run between them.
            parts = list(self.shape.solids if self.dim == 3 else self.shape.faces)
            whole = occ.Glue(parts) if len(parts) > 1 else parts[0]
            try:
                geometry = occ.OCCGeometry(whole, dim=self.dim)
                mesh = geometry.GenerateMesh(maxh=size / 3, **simplices.COARSE)
            except netgen.meshing.NgException as error:
                raise ValueError(f"Netgen could not mesh {self.label}: {error}") from error
        return _meshed(mesh, self.label)

    def mesh(self) -> ng.Mesh:
        return self._meshed.mesh()

    def __getstate__(self) -> dict[str, Any]:
        # A shape pickles only inside a geometry. The mesh goes along, so that it stays the same.
        with NETGEN_LOCK:
            return vars(self) | {"shape": occ.OCCGeometry(self.shape), "_meshed": self._meshed}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, shape=state["shape"].shape)

    def __repr__(self) -> str:
        return self.label


def box(*ranges: Sequence[float], periodic: bool | Sequence[bool] = False) -> Box:
    """The interval, rectangle or cuboid with the given (low, high) range on each axis.

    Args:
        periodic: Join the ends of all axes, or of each, instead of putting walls there.
    """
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
    flags = np.asarray(periodic)
    if flags.dtype != bool or flags.shape not in ((), (len(pairs),)):
        raise ValueError(
            f"periodic must be True or False, for all axes or for each, not {periodic!r}"
        )
    return Box(tuple(pairs), tuple(np.flatnonzero(np.broadcast_to(flags, len(pairs))).tolist()))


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
        return _from_file(domain)
    if grids.is_grid(domain):
        breaks, _, periodic = grids.read_grid(domain)
        lines = tuple(tuple(own.tolist()) for own in breaks)
        return Box(
            tuple((own[0], own[-1]) for own in lines),
            tuple(np.flatnonzero(periodic).tolist()),
            lines,
        )
    if isinstance(domain, occ.OCCGeometry):
        domain = domain.shape
    if isinstance(domain, occ.TopoDS_Shape):
        return Shape(domain, "OpenCascade shape")
    if isinstance(domain, ng.Mesh):
        if domain.deformation is not None:
            raise ValueError("the mesh has a deformation; pass its shape or an undeformed mesh")
        domain = domain.ngmesh
    if isinstance(domain, netgen.meshing.Mesh):
        return _from_mesh(domain)
    raise TypeError(
        "domain must be a box, disc, ball, mesh, netgen.occ shape or path, "
        f"not {type(domain).__name__}"
    )


def read_mesh(path: str | os.PathLike[str]) -> ng.Mesh:
    """The starting mesh that `Problem(path)` uses, with the file's regions as its materials.

    Reads Gmsh, Netgen, FreeFem++ and STEP files, and the simplex formats of meshio. Raises an
    OSError if the file cannot be opened, and otherwise a ValueError that names it and the fault.
    """
    return _from_file(path).mesh()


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


def _from_file(path: str | os.PathLike[str]) -> Domain:
    label, notes = os.fsdecode(path), list[str]()
    try:
        source = reading.read(Path(label).expanduser(), notes)
        domain: Domain
        if isinstance(source, netgen.meshing.Mesh):
            domain = Meshed(source, label)
        else:
            domain = Shape(source, label)
            domain.mesh()  # A shape that cannot be used fails here, under the file's name.
    except ValueError as error:
        raise ValueError(f"{label}: {error}") from None
    for note in notes:
        checks.warn(f"{label}: {note}")
    return domain


def _from_mesh(source: netgen.meshing.Mesh) -> Meshed:
    simplices.check(simplices.from_netgen(source))
    notes = list[str]()
    domain = Meshed(attached.trusted_copy(source, notes), f"mesh of {source.ne} elements")
    for note in notes:
        checks.warn(note)
    return domain


def _meshed(source: netgen.meshing.Mesh, label: str) -> Meshed:
    simplices.check(simplices.from_netgen(source))
    with NETGEN_LOCK:
        return Meshed(source.Copy(), label)


def _radius(radius: float) -> float:
    # OpenCascade merges points that are closer than 1e-7.
    if not 1e-4 <= checks.positive("radius", radius) <= 1e6:
        raise ValueError(f"radius must lie between 1e-4 and 1e6, not {radius:g}; change the units")
    return float(radius)
