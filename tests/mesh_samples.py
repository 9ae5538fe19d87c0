"""Small meshes as arrays, and writers that put them into files."""

import gzip
from pathlib import Path

import meshio
import ngsolve as ng
import numpy as np

from ngs_gpe.geometry import simplices
from ngs_gpe.geometry.domains import grid, read_mesh
from ngs_gpe.geometry.files import worker

MESHES = Path(__file__).parents[1] / "meshes"
SHAPES = {2: "line", 3: "triangle", 4: "tetra"}
GMSH = [("gmsh22", False), ("gmsh22", True), ("gmsh", False), ("gmsh", True)]


def lshape():
    return simplices.from_ngsolve(read_mesh(MESHES / "lshape.msh"))[:2]


def block(*axes):
    return simplices.from_ngsolve(grid([np.array(axis, float) for axis in axes]))[:2]


def together(*meshes):
    """Several meshes as one, with no node shared."""
    starts = np.cumsum([0] + [len(points) for points, _ in meshes])
    cells = [cells + start for (_, cells), start in zip(meshes, starts, strict=False)]
    return np.vstack([points for points, _ in meshes]), np.vstack(cells)


def padded(points):
    return np.pad(np.asarray(points, float), ((0, 0), (0, 3 - len(points[0]))))


def write(path, points, cells, form=None, shape=None, **options):
    """Write through meshio."""
    cells = np.asarray(cells, np.int32)
    mesh = meshio.Mesh(padded(points), [(shape or SHAPES[cells.shape[1]], cells)])
    meshio.write(path, mesh, file_format=form, **options)
    return path


def write_msh(path, points, cells, groups=None, names=(), tags=None):
    """Write Gmsh 2.2 as text. `names` are those of the groups 1, 2, ..."""
    dim = len(cells[0]) - 1
    tags = np.arange(1, len(points) + 1) if tags is None else tags
    groups = [0] * len(cells) if groups is None else groups
    sections = {
        "PhysicalNames": [f'{dim} {n} "{name}"' for n, name in enumerate(names, 1)],
        "Nodes": [
            f"{tag} {x!r} {y!r} {z!r}"
            for tag, (x, y, z) in zip(tags, padded(points).tolist(), strict=True)
        ],
        "Elements": [
            f"{n} {2 ** (dim - 1)} 2 {group} 1 " + " ".join(str(tags[node]) for node in cell)
            for n, (cell, group) in enumerate(zip(cells, groups, strict=True), 1)
        ],
    }
    lines = ["$MeshFormat", "2.2 0 8", "$EndMeshFormat"]
    for title, rows in sections.items():
        lines += [f"${title}", str(len(rows)), *rows, f"$End{title}"]
    path.write_bytes("\n".join([*lines, ""]).encode())
    return path


def write_any(path, points, cells, form=None, **options):
    """Write a .vol file through Netgen, and any other through meshio."""
    if ".vol" not in path.suffixes:
        return write(path, points, cells, form, **options)
    mesh = simplices.Simplices(points, cells, np.zeros(len(cells), int), ["trap"])
    simplices.to_ngsolve(mesh).ngmesh.Save(str(path))
    return path


def text_of(name):
    data = (MESHES / name).read_bytes()
    return gzip.decompress(data) if name.endswith(".gz") else data


def volume(mesh, order=1):
    mesh.Curve(order)
    return ng.Integrate(1, mesh, order=2 * order + 2)


def wall_facets(mesh):
    """How many facets have one element."""
    return int((simplices.neighbours(simplices.from_ngsolve(mesh).cells)[0] < 0).sum())


def region_volumes(mesh):
    return {
        name: ng.Integrate(mesh.MaterialCF({name: 1}, default=0), mesh)
        for name in mesh.GetMaterials()
    }


def run_here(job, path, folder=None, **options):
    """Stands in for `isolation.run`, to spare a test the start of a process for each file."""
    result, failure = worker.answer(job, str(path), options)
    if failure:
        raise ValueError(failure)
    return result
