"""Write the sample files of this folder again: python meshes/make.py [FOLDER]

This needs the `gmsh` package, which nothing else here does.
"""

import sys
from pathlib import Path

import gmsh
from netgen import occ


def save_gmsh(path: Path, size: float, version: float) -> None:
    """Mesh the current model in 2D, save it and clear it."""
    gmsh.option.setNumber("Mesh.MeshSizeMin", size)
    gmsh.option.setNumber("Mesh.MeshSizeMax", size)
    gmsh.option.setNumber("Mesh.MshFileVersion", version)
    gmsh.model.mesh.generate(2)
    gmsh.write(str(path))
    gmsh.clear()


def lshape(folder: Path) -> None:
    """(−1, 1)² less the quadrant x > 0, y < 0."""
    cad = gmsh.model.occ
    square, quadrant = cad.addRectangle(-1, -1, 0, 2, 2), cad.addRectangle(0, -1, 0, 1, 1)
    ((_, face),), _ = cad.cut([(2, square)], [(2, quadrant)])
    cad.synchronize()
    gmsh.model.addPhysicalGroup(2, [face], name="trap")
    save_gmsh(folder / "lshape.msh", 1.0, version=4.1)


def two_regions(folder: Path) -> None:
    """(0, 1)², with "low" left of x = 1/3 and "high" right of it."""
    cad = gmsh.model.occ
    low, high = cad.addRectangle(0, 0, 0, 1 / 3, 1), cad.addRectangle(1 / 3, 0, 0, 2 / 3, 1)
    cad.fragment([(2, low)], [(2, high)])
    cad.synchronize()
    gmsh.model.addPhysicalGroup(2, [low], name="low")
    gmsh.model.addPhysicalGroup(2, [high], name="high")
    save_gmsh(folder / "two_regions.msh", 0.5, version=2.2)


def ring(folder: Path) -> None:
    """2 < r < 6."""
    face = occ.Circle((0, 0), 6).Face() - occ.Circle((0, 0), 2).Face()
    face.WriteStep(str(folder / "ring.step"))


def cylinder(folder: Path) -> None:
    """r < 2 and |z| < 1.5."""
    solid = occ.Cylinder((0, 0, -1.5), occ.Z, r=2, h=3).mat("trap")
    mesh = occ.OCCGeometry(solid).GenerateMesh(maxh=2, curvaturesafety=1)
    mesh.Save(str(folder / "cylinder.vol.gz"))


if __name__ == "__main__":
    gmsh.initialize()
    gmsh.option.setNumber("General.Terminal", 0)
    for make in (lshape, two_regions, ring, cylinder):
        make(Path(sys.argv[1]) if len(sys.argv) > 1 else Path(__file__).parent)
    gmsh.finalize()
