"""Files for other programs: ParaView, FFT codes and spreadsheets."""

import csv
import dataclasses
import itertools
import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from .. import checks
from ..fem.lattice import grid_points
from ..fem.space import HpSpace
from ..geometry.domains import box
from ..records import Level
from ..state import State
from .atomic import PathLike, as_path, replacing, writable

_SHAPES = {1: 1024, 2: 256, 3: 64}
_USUAL_CELLS, _MOST_CELLS, _MOST_POINTS = 2_000_000, 30_000_000, 2**27
# A grid is filled in blocks with so many points on a side, which bounds the memory.
_BLOCK = {1: 4096, 2: 512, 3: 64}
_CELL_TYPES = {"simplex": ("line", "triangle", "tetra"), "tensor": ("line", "quad", "hexahedron")}


def export(
    state: State,
    path: PathLike,
    *,
    divisions: int | None = None,
    shape: int | Sequence[int] | None = None,
    bounds: Sequence[Sequence[float]] | None = None,
) -> None:
    """Write `state` in the format that the suffix of `path` names, atomically.

    `.vtu` is for ParaView: density, phase, real and imag at the nodes, and the order and number
    of the element on each cell. `.npz` is for FFT codes: `u` on a regular grid, its axes `x`, `y`,
    `z`, and `beta`, `omega`, `energy`. `.csv` is the history.

    For a mixture, `.vtu` has the total density, and density_0, phase_0 and so on for each
    component. In `.npz`, `u` has a leading axis of components and `beta` is a matrix.

    Args:
        divisions: For `.vtu`, the pieces that each edge is cut into; by default the highest order.
        shape: For `.npz`, the points on every axis, or on each: by default 1024, 256² or 64³.
        bounds: For `.npz`, (low, high) on each axis; by default the box around the domain. As on
            any periodic grid, `low` is a point and `high` is not.
    """
    suffix = as_path(path).suffix.lower()
    if suffix not in (".vtu", ".npz", ".csv"):
        raise ValueError(
            f"export writes .vtu, .npz or .csv, not {suffix or 'a file with no suffix'}; "
            "save writes a file that load reads"
        )
    settings = (
        ("divisions", divisions, ".vtu"),
        ("shape", shape, ".npz"),
        ("bounds", bounds, ".npz"),
    )
    for name, value, owner in settings:
        if value is not None and suffix != owner:
            raise TypeError(f"{name} is a setting of {owner}, not of {suffix}")
    writable(path)
    if suffix == ".vtu":
        _write_vtu(state, path, divisions)
    elif suffix == ".npz":
        _write_grid(state, path, shape, bounds)
    else:
        names = [field.name for field in dataclasses.fields(Level)]
        write_csv(path, names, map(dataclasses.astuple, state.history))


def write_csv(path: PathLike, names: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """Write a table with one line of headings. Numbers keep all their digits."""
    with replacing(path) as draft, draft.open("w", newline="", encoding="utf-8") as stream:
        csv.writer(stream).writerows([names, *rows])


def _write_vtu(state: State, path: PathLike, divisions: int | None) -> None:
    import meshio

    dim, space, count = state.dim, state.space, len(state.orders)
    if divisions is None:
        wanted = max(state.orders.max(), 4 * space.curved) * (4 if dim == 1 else 1)
        divisions = max(1, int(min(wanted, (_USUAL_CELLS / count) ** (1 / dim))))
    most = max(min(int((_MOST_CELLS / count) ** (1 / dim)), 128 if dim == 1 else 100), 1)
    lattice = space.subdivision(state.coefficients, checks.whole("divisions", divisions, 1, most))
    mesh = meshio.Mesh(
        np.pad(lattice.points, ((0, 0), (0, 3 - dim))),
        [(_CELL_TYPES[state.cells][dim - 1], lattice.cells)],
        point_data=_fields(lattice.values.astype(complex)),
        cell_data={"order": [state.orders[lattice.elements]], "element": [lattice.elements]},
    )
    with replacing(path) as draft:
        meshio.write(draft, mesh, file_format="vtu")


def _fields(u: np.ndarray) -> dict[str, np.ndarray]:
    """The real fields that show the values `u`, or each row of them."""
    density = np.abs(u) ** 2
    if u.ndim == 1:
        return {
            "density": density,
            "phase": np.angle(u),
            "real": u.real.copy(),
            "imag": u.imag.copy(),
        }
    each = {f"{name}_{i}": field for i, row in enumerate(u) for name, field in _fields(row).items()}
    return {"density": density.sum(axis=0), **each}


def _write_grid(state: State, path: PathLike, shape: Any, bounds: Any) -> None:
    dim = state.dim
    shape = _SHAPES[dim] if shape is None else shape
    if np.shape(shape) not in ((), (dim,)):
        raise ValueError(f"shape must be one number, or one for each of the {dim} axes")
    counts = [checks.whole("shape", n, 1) for n in (shape if np.ndim(shape) else [shape] * dim)]
    if math.prod(counts) > _MOST_POINTS:
        raise ValueError(f"a grid of shape {tuple(counts)} has more than {_MOST_POINTS:,} points")
    if bounds is not None and np.shape(bounds) != (dim, 2):
        raise ValueError(f"bounds must hold a pair (low, high) for each of the {dim} axes")
    ranges = box(*(_ranges(state.space) if bounds is None else bounds)).ranges
    axes = [np.linspace(*ends, n, endpoint=False) for ends, n in zip(ranges, counts, strict=True)]

    u, side = np.empty((*state.coefficients.shape[:-1], *counts), complex), _BLOCK[dim]
    for block in itertools.product(
        *([slice(i, i + side) for i in range(0, n, side)] for n in counts)
    ):
        place: tuple[Any, ...] = (..., *block)
        u[place] = _values(state, [x[own] for x, own in zip(axes, block, strict=True)])
    arrays: dict[str, Any] = dict(zip("xyz", axes, strict=False))
    with replacing(path) as draft, draft.open("wb") as stream:
        np.savez(stream, u=u, beta=state.beta, omega=state.omega, energy=state.energy, **arrays)


def _values(state: State, axes: Sequence[np.ndarray]) -> np.ndarray:
    """The values on the product of `axes`; 0 outside the domain."""
    space, u = state.space, state.coefficients
    if space.curved:  # There `on_grid` is only good enough for pictures.
        return space.evaluate(u, grid_points(axes)).reshape(*u.shape[:-1], *map(len, axes))
    return np.nan_to_num(space.on_grid(u, axes), copy=False)


def _ranges(space: HpSpace) -> np.ndarray:
    """(d, 2): the default ranges of a grid."""
    bounds = space.bounds
    if not space.curved:
        return bounds
    # The bounds just miss a curved wall's extremes, so they are rounded outwards to two digits.
    unit = 10 ** (np.floor(np.log10(np.ptp(bounds, axis=1)) + 0.01) - 1)
    low, high = bounds.T / unit
    return np.column_stack([np.floor(low + 1e-3) * unit, np.ceil(high - 1e-3) * unit])
