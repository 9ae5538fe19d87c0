"""All that differs between pictures of simplices and of tensor cells."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from ...fem.lattice import Lattice
from ...fem.space import HpSpace

# The axis that a plane is normal to, and its coordinate on that axis.
Cut: TypeAlias = tuple[int, float]

# Where the density is below this share of an isosurface's, that surface is not near.
NEAR_SURFACE = 0.3


class Survey(NamedTuple):
    """The density at n points that cover the domain."""

    points: np.ndarray  # (n, d)
    density: np.ndarray  # (n,)
    volumes: np.ndarray  # (n,) in proportion to what each point stands for


class Patches(NamedTuple):
    """A function at the n nodes of k patches of the webgui; see `patches.nodes`."""

    points: np.ndarray  # (k, n, d)
    values: np.ndarray  # (k, n)
    elements: np.ndarray  # (k,)

    def only(self, chosen: np.ndarray) -> "Patches":
        """Those that are `chosen`."""
        return Patches(*(part[chosen] for part in self))


class Skin(NamedTuple):
    """Faces of elements as triangles, with the elements' edges and, in 2D, the wall as lines."""

    faces: Patches
    edges: Patches
    wall: Patches


class Elements(ABC):
    """The elements of `space`, with the function `u` on them."""

    def __init__(self, space: HpSpace, u: np.ndarray) -> None:
        self._u = u

    @abstractmethod
    def survey(self) -> Survey:
        """The density at a few points of each element."""

    @abstractmethod
    def intervals(self) -> np.ndarray:
        """(elements, 2): the ends of the elements of a 1D mesh."""

    @abstractmethod
    def polygons(self, cut: Cut | None) -> tuple[np.ndarray, list[np.ndarray]]:
        """A 2D mesh, or a `cut` through a 3D one: element numbers and (n, 2) outlines."""

    @abstractmethod
    def wall(self) -> np.ndarray:
        """(edges, n, 2): the wall of a 2D mesh."""

    @abstractmethod
    def sheet(self, triangles: float) -> Skin:
        """A 2D mesh, cut into at most so many `triangles` unless the elements alone need more."""

    @abstractmethod
    def behind(self, cut: Cut, direction: int) -> Skin:
        """The outside of the elements of a 3D mesh that lie in `direction` (±1) from `cut`."""

    @abstractmethod
    def tetrahedra(self, density: float, cut: Cut, count: float) -> Patches:
        """About `count` at most, which cover all that is above `density`, to be seen on `cut`."""

    @abstractmethod
    def lattice(self, density: float, detail: float) -> Lattice:
        """A lattice for the isosurface of `density`. `detail` scales the number of its cells."""

    @abstractmethod
    def affordable_trials(self, queue: np.ndarray, work: float) -> np.ndarray:
        """The first elements in `queue`, as far as `work` pays for their h trials.

        A unit of work takes about ten nanoseconds.
        """


def joined(parts: Sequence[Patches]) -> Patches:
    """All the `parts` in one."""
    return Patches(*map(np.concatenate, zip(*parts, strict=True)))
