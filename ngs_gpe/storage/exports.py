"""Files for other programs: ParaView, FFT codes and spreadsheets."""

import csv
import dataclasses
import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from .. import checks
from ..fem.simplex.lattice import reference_lattice, sample_lattice
from ..fem.simplex.triangulation import Triangulation
from ..geometry import simplices
from ..geometry.domains import box
from ..records import Level
from ..state import State
from .atomic import PathLike, as_path, replacing, writable

_SHAPES = {1: 1024, 2: 256, 3: 64}
_USUAL_CELLS, _MOST_CELLS, _MOST_POINTS = 2_000_000, 30_000_000, 2**27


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

    dim, grid = state.dim, state.space.triangulation
    if divisions is None:
        wanted = max(state.orders.max(), 4 * grid.curved.any()) * (4 if dim == 1 else 1)
        divisions = max(1, int(min(wanted, (_USUAL_CELLS / len(grid)) ** (1 / dim))))
    most = min(int((_MOST_CELLS / len(grid)) ** (1 / dim)), 100)
    lattice = sample_lattice(
        state.space, state.coefficients, checks.whole("divisions", divisions, 1, max(most, 1))
    )
    cells, u = lattice.cells, lattice.values.astype(complex)
    mirrored = simplices.signed_volumes(lattice.points[cells]) < 0
    cells[mirrored, :2] = cells[mirrored, 1::-1]
    mesh = meshio.Mesh(
        np.pad(lattice.points, ((0, 0), (0, 3 - dim))),
        [(("line", "triangle", "tetra")[dim - 1], cells)],
        point_data={
            "density": np.abs(u) ** 2,
            "phase": np.angle(u),
            "real": u.real.copy(),
            "imag": u.imag.copy(),
        },
        cell_data={"order": [state.orders[lattice.elements]], "element": [lattice.elements]},
    )
    with replacing(path) as draft:
        meshio.write(draft, mesh, file_format="vtu")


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
    ranges = box(*(_around(state.space.triangulation) if bounds is None else bounds)).ranges
    axes = [np.linspace(*ends, n, endpoint=False) for ends, n in zip(ranges, counts, strict=True)]

    u = np.empty(counts, complex)
    rows = max(1, 2**20 // math.prod(counts[1:]))
    for start in range(0, counts[0], rows):
        slab = np.meshgrid(axes[0][start : start + rows], *axes[1:], indexing="ij")
        u[start : start + rows] = state(np.stack(slab, axis=-1))
    arrays: dict[str, Any] = dict(zip("xyz", axes, strict=False))
    with replacing(path) as draft, draft.open("wb") as stream:
        np.savez(stream, u=u, beta=state.beta, omega=state.omega, energy=state.energy, **arrays)


def _around(grid: Triangulation) -> np.ndarray:
    """(d, 2): the box around the domain."""
    corners = grid.points[grid.vertices.ravel()]
    if not grid.curved.any():
        return np.column_stack([corners.min(axis=0), corners.max(axis=0)])
    barycentric = reference_lattice(grid.dim, 12)[0] / 12
    bent = grid.positions(np.flatnonzero(grid.curved), barycentric).reshape(grid.dim, -1)
    points = np.vstack([corners, bent.T])
    # Samples just miss a curved wall's extremes, so these are rounded outwards to two digits.
    unit = 10 ** (np.floor(np.log10(np.ptp(points, axis=0)) + 0.01) - 1)
    low, high = points.min(axis=0) / unit, points.max(axis=0) / unit
    return np.column_stack([np.floor(low + 1e-3) * unit, np.ceil(high - 1e-3) * unit])
