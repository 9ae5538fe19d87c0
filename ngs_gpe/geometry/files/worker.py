"""Run another library's reader on a file. `isolation` starts this script as a process of its own.

    python -P worker.py JOB FILE OPTIONS ANSWER

ANSWER receives a pickled pair: what the job returned, and the message of what it raised. The
script stands alone and imports late, so that it starts fast and loads one library only.
"""

import builtins
import contextlib
import io
import json
import os
import pickle
import re
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

MAX_MEMORY = 4 * 2**30

# The cell data in which formats keep the number of a region.
REGION_DATA = (
    "gmsh:physical",
    "medit:ref",
    "CellEntityIds",
    "su2:tag",
    "nastran:ref",
    "avsucd:material",
    "ugrid:ref",
    "tetgen:ref",
)


def meshio_arrays(path: str, form: str) -> tuple[Any, list[Any], dict[int, str], list[str]]:
    """The points, the blocks as (shape, nodes, groups), the names of groups, and warnings."""
    import numpy as np

    mesh = _meshio_mesh(path, form)
    tags = next((mesh.cell_data[key] for key in REGION_DATA if key in mesh.cell_data), None)
    sets = {} if tags is not None else _med_groups(mesh) if form == "med" else mesh.cell_sets
    blocks = []
    for place, block in enumerate(mesh.cells):
        if block.type.startswith("polyhedron"):  # Their nodes are ragged.
            blocks.append((block.type, np.zeros((len(block), 1), int), np.zeros(len(block), int)))
        elif len(block):
            nodes = np.asarray(block.data).astype(np.int64).reshape(len(block), -1)
            groups = np.zeros(len(nodes)) if tags is None else np.asarray(tags[place])
            blocks.append((block.type, nodes, groups.astype(np.int64).reshape(len(nodes))))
            for group, members in enumerate(sets.values(), 1):
                if place < len(members) and members[place] is not None:
                    chosen = nodes[np.asarray(members[place], int)]
                    blocks.append((block.type, chosen, np.full(len(chosen), group)))
    points = np.asarray(mesh.points, float)
    points = points[:, :3] if points.ndim == 2 else np.empty((0, 3))
    shapes, notes = [block.type for block in mesh.cells], []
    if form == "exodus" and len(set(shapes)) < len(shapes):
        notes.append("the blocks of an Exodus file are not kept as regions")
    if form == "med" and _has_unnamed_families(mesh):
        notes.append("families of the MED file that belong to no group are dropped as regions")
    return points, blocks, dict(enumerate(sets, 1)), notes


def _meshio_mesh(path: str, form: str) -> Any:
    import meshio
    import numpy as np

    # In version 5.1 of VTK's format, meshio takes an int for eight bytes and lacks these names.
    meshio.vtk._vtk_51.vtk_to_numpy_dtype_name.update(
        meshio.vtk._vtk_42.vtk_to_numpy_dtype_name, vtkidtype="int32"
    )
    meshio.med._med._read_families = _med_families
    # `meshio.read` prints the reason for a failure and exits; the reader itself raises.
    reader = meshio._helpers.reader_map[form]
    said = io.StringIO()
    with _strict_reads(), contextlib.redirect_stderr(said), np.errstate(all="ignore"):
        mesh = reader(path)
    # Medit's further keywords, such as Ridges, say nothing about the elements.
    warnings = re.sub(
        r"doesn't know (keyword|Gmf(?!Tri|Tet))", "", " ".join(said.getvalue().split())
    )
    if any(words in warnings for words in ("cannot handle", "could not parse", "doesn't know")):
        raise ValueError(warnings)
    return mesh


def _med_families(families: Any) -> dict[int, list[str]]:
    """The names of the groups of each family. meshio's own version fails where there is none."""
    return {
        int(family.attrs["NUM"]): [
            name.tobytes().strip(b"\0 ").decode(errors="replace")
            for name in (family["GRO/NOM"][()] if "GRO/NOM" in family else ())
        ]
        for family in families.values()
    }


def _med_groups(mesh: Any) -> dict[str, list[Any]]:
    """The members of each group in each block. A cell has a family, and a family has groups."""
    import numpy as np

    tags, groups = mesh.cell_data.get("cell_tags", ()), dict[str, list[int]]()
    for family, names in mesh.cell_tags.items() if len(tags) == len(mesh.cells) else ():
        for name in names:
            groups.setdefault(name, []).append(family)
    return {name: [np.flatnonzero(np.isin(t, ids)) for t in tags] for name, ids in groups.items()}


def _has_unnamed_families(mesh: Any) -> bool:
    """Whether several families of cells of the highest dimension end up in the default region."""
    tags = mesh.cell_data.get("cell_tags", ())
    if len(tags) != len(mesh.cells):
        return bool(tags)
    top = max((block.dim for block in mesh.cells), default=0)
    pairs = zip(mesh.cells, tags, strict=True)
    families = {tag for block, row in pairs if block.dim == top for tag in row.tolist()}
    return sum(not mesh.cell_tags.get(family) for family in families) > 1


def try_vol(path: str, follow: bool = True) -> None:
    """See that Netgen survives loading a .vol file, and curving and refining it to `follow`."""
    import netgen.meshing
    import ngsolve

    mesh = netgen.meshing.Mesh()
    mesh.Load(path)
    if not follow:
        return
    trial = ngsolve.Mesh(mesh.Copy())
    trial.Curve(2)
    step = 1 + trial.ne // 2000
    trial.SetRefinementFlags([element % step == 0 for element in range(trial.ne)])
    trial.Refine()


def step_geometry(path: str, meshing: dict[str, float]) -> Any:
    """The geometry of a STEP file, once it has been meshed with the options `meshing`."""
    from netgen import occ

    geometry = occ.OCCGeometry(path)
    # On a shape that does not close up, meshing can crash or never end.
    if len(geometry.shape.faces):
        trial = pickle.loads(pickle.dumps(geometry))
        trial.Glue()
        trial.GenerateMesh(**meshing)
    return geometry


JOBS: dict[str, Callable[..., Any]] = {
    job.__name__: job for job in (meshio_arrays, try_vol, step_geometry)
}


def answer(job: str, path: str, options: dict[str, Any]) -> tuple[Any, str]:
    """What a job returns, and the message of what it raises."""
    try:
        return JOBS[job](path, **options), ""
    except ImportError as error:
        return None, f"reading this format needs the package {error.name}; install it with pip"
    except MemoryError:
        return None, f"what the file declares needs more than the limit of {MAX_MEMORY >> 30} GiB"
    except Exception as error:
        cause = str(error).replace(path, os.path.basename(path))[:200] or type(error).__name__
        if "form" in options and not isinstance(error, EOFError):
            return None, (
                f"meshio cannot read it in the {options['form']} format ({cause}). If the program "
                "that wrote it can, export it from there as Gmsh's .msh or as .vtu"
            )
        return None, f"the file is truncated or damaged: {cause}"


class _Finite(io.FileIO):
    """A file that raises once a reader keeps asking for lines after its end."""

    _ends = 0

    def readinto(self, buffer: Any) -> int | None:
        count = super().readinto(buffer)
        self._ends += not count
        if self._ends > 100:
            raise EOFError("it ends too early")
        return count


@contextlib.contextmanager
def _strict_reads() -> Iterator[None]:
    """Make short reads raise. On them, meshio's readers loop for ever or return part of a mesh."""
    import numpy as np

    plain_open, plain_fromfile = builtins.open, np.fromfile

    def strict_open(file: Any, mode: str = "r", *args: Any, **options: Any) -> Any:
        if mode not in ("r", "rt", "rb"):
            return plain_open(file, mode, *args, **options)
        stream = io.BufferedReader(_Finite(file))
        return stream if mode == "rb" else io.TextIOWrapper(stream, "utf-8", "replace")

    def strict_fromfile(file: Any, dtype: Any = float, count: Any = -1, **options: Any) -> Any:
        if count <= os.fstat(file.fileno()).st_size:
            values = plain_fromfile(file, dtype, count, **options)
            if len(values) >= count:
                return values
        raise EOFError(f"it holds fewer than the {count} numbers that it declares")

    builtins.open, np.fromfile = strict_open, strict_fromfile  # type: ignore[assignment]
    try:
        yield
    finally:
        builtins.open, np.fromfile = plain_open, plain_fromfile


def _limit_resources() -> None:
    with contextlib.suppress(ImportError, ValueError, OSError):  # Not every system has limits.
        import resource

        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        resource.setrlimit(resource.RLIMIT_DATA, (MAX_MEMORY, MAX_MEMORY))


if __name__ == "__main__":
    _limit_resources()
    result = answer(sys.argv[1], sys.argv[2], json.loads(sys.argv[3]))
    Path(sys.argv[4]).write_bytes(pickle.dumps(result))
