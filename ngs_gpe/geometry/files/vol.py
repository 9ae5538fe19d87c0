"""Netgen's .vol format. Netgen's own loader trusts its input, so it sees only checked files."""

import io
import re
import warnings

import netgen.meshing
import numpy as np

from .. import attached, simplices
from ..simplices import Simplices
from . import content, isolation, listing
from .content import Words, damaged
from .listing import Block, Listing

_KEYWORD = re.compile(rb"\n([a-z][a-z0-9_]+)[ \t]*(?=\n)")
_COMMENT = re.compile(rb"\n#.*")
_COUNT = re.compile(rb"\s*(-?\d{1,30})[ \t]*(?:\n|\Z)")
_NAME = re.compile(rb"^[ \t]*(\d+)[ \t]+(.*\S)", re.MULTILINE)
_ARCHIVE = re.compile(rb"TextOutArchive\s+(\d{1,30})\s")

# The shape of an element, by its dimension and count of nodes.
_SHAPES = {
    2: {3: "triangle", 6: "triangle", 4: "quad", 8: "quad"},
    3: {4: "tetra", 10: "tetra", 5: "pyramid", 13: "pyramid", 8: "hexahedron", 20: "hexahedron"}
    | dict.fromkeys((6, 12, 15), "wedge"),
}


def read(data: bytes, notes: list[str]) -> netgen.meshing.Mesh:
    """The mesh of a .vol file, with the geometry that is saved in it. Materials become regions."""
    text, end, geometry = content.unix_lines(data).partition(b"\nendmesh")
    text = content.utf8(text, notes)
    parts = _KEYWORD.split(_COMMENT.sub(b"", b"\n" + text + b"\n"))
    sections = dict(zip(map(bytes.decode, parts[1::2]), parts[2::2], strict=True))
    if "mesh3d" not in sections:
        raise damaged("it does not begin with mesh3d, as a Netgen mesh does")
    if not end:
        raise damaged("it does not end with endmesh")

    dim = _number(sections, "dimension", 3)
    points = _table(sections, "points", 3)[:, :3]
    segments, on_curves = _segments(sections)
    faces, cells = _elements(sections, 2), _elements(sections, 3)
    names = {
        (dim - codim, int(index)): raw.decode()
        for codim, title in enumerate(("materials", "bcnames"))
        for index, raw in _NAME.findall(sections.get(title, b""))
    }
    blocks = [segments, *faces, *cells]
    if any(
        block.nodes.min(initial=0) < 0 or (block.nodes >= len(points)).any() for block in blocks
    ):
        raise damaged("an element refers to a node that is not listed")
    mesh = listing.to_simplices(Listing(points, blocks, names), notes)

    if geometry.strip():
        _check_geometry(geometry)
        # Without the parameters of its nodes, a mesh cannot follow OpenCascade's surfaces.
        placed = dim == 2 or "surfaceelementsuv" in sections or b"OCCGeometry" not in geometry
        if (
            placed
            and mesh.points.shape[1] == dim > 1
            and (loaded := _loaded(text + end + geometry, mesh))
        ):
            return loaded
    has_geometry = bool(geometry.strip() or _number(sections, "geomtype", 0))
    if dim > 1 and (has_geometry or "curvedelements" in sections or _bends(points, on_curves)):
        notes.append(
            "the mesh was made from a geometry that the file does not hold in full, so any curved "
            "wall is replaced by the mesh's flat facets; pass the shape or mesh object instead"
        )
    return simplices.to_ngsolve(mesh).ngmesh


def _loaded(data: bytes, mesh: Simplices) -> netgen.meshing.Mesh | None:
    """The mesh with its geometry, unless it needed mending to become `mesh`."""
    isolation.run_on("try_vol", data, "mesh.vol")
    loaded = attached.load(data)
    cells = simplices.from_netgen(loaded).cells
    if (len(cells), len(np.unique(cells))) != (len(mesh.cells), len(mesh.points)):
        return None
    attached.check(loaded)
    return loaded


def _number(sections: dict[str, bytes], title: str, default: int) -> int:
    return int(Words(sections[title], title).take(1, "int")[0]) if title in sections else default


def _rows(sections: dict[str, bytes], title: str) -> tuple[int, bytes]:
    """The count that opens a section, and the text after it."""
    body = sections.get(title, b"0")
    if not (count := _COUNT.match(body)):
        raise damaged(f"{title} does not begin with a count")
    return listing.declared(int(count[1]), title), body[count.end() :]


def _table(sections: dict[str, bytes], title: str, columns: int) -> np.ndarray:
    """The first `columns` numbers in each row of a section."""
    count, body = _rows(sections, title)
    with warnings.catch_warnings(action="ignore"):  # about sections with no rows
        try:
            table = np.loadtxt(
                io.BytesIO(body), usecols=range(columns), ndmin=2, max_rows=count + 1
            )
        except ValueError as error:
            raise damaged(f"in {title}, {str(error)[:200]}") from None
    if len(table) != count:
        raise damaged(f"{title} does not hold the {count} rows that it declares")
    return table


def _elements(sections: dict[str, bytes], dim: int) -> list[Block]:
    """Rows are: region, count, nodes in 3D; surface, region, two domains, count, nodes in 2D."""
    prefix, lead = ("surfaceelements", 5) if dim == 2 else ("volumeelements", 2)
    title = next((title for title in sections if title.startswith(prefix)), prefix)
    table = content.integers(_table(sections, title, lead + dim + 1), title)
    blocks = []
    for count in np.unique(table[:, lead - 1]).tolist():
        if count not in _SHAPES[dim]:
            raise damaged(f"{title} has an element with {count} nodes")
        rows = table[table[:, lead - 1] == count]
        # Only simplices are kept, so the further nodes of other shapes just need to be there.
        nodes = np.pad(rows[:, lead:] - 1, ((0, 0), (0, count - dim - 1)))
        blocks.append(Block(_SHAPES[dim][count], nodes, rows[:, 3 - dim]))
    return blocks


def _segments(sections: dict[str, bytes]) -> tuple[Block, np.ndarray]:
    """The segments; and (n, 3) the curve and the two nodes of those that follow a curve."""
    title = next((title for title in sections if title.startswith("edgesegments")), "")
    if title == "edgesegmentsgi3":  # two nodes, two triangles, two parameters, curve from 0
        table = _table(sections, title, 7)
        ends, groups, curves, steps = table[:, :2], table[:, 6] + 1, table[:, 6], table[:, 4:6]
    elif title == "edgesegmentsgi2":  # region, 0, two nodes, four more, twice (curve, parameter)
        table = _table(sections, title, 12)
        ends, groups, curves, steps = table[:, 2:4], table[:, 0], table[:, 8], table[:, 9::2]
    else:
        table = _table(sections, title, 4)
        ends, groups, curves, steps = table[:, 2:4], table[:, 0], table[:, 0], table[:, [1, 1]]
    rows = content.integers(np.column_stack([groups, curves, ends - 1]), title)
    return Block("line", rows[:, 2:], rows[:, 0]), rows[steps[:, 0] != steps[:, 1], 1:]


def _bends(points: np.ndarray, on_curves: np.ndarray) -> bool:
    """Whether the segments of one curve point in different directions."""
    _, first, curve = np.unique(on_curves[:, 0], return_index=True, return_inverse=True)
    along = points[on_curves[:, 2]] - points[on_curves[:, 1]]
    turns = np.linalg.norm(np.cross(along, along[first][curve]), axis=1)
    lengths = np.linalg.norm(along, axis=1)
    return bool((turns > 1e-7 * lengths * lengths[first][curve]).any())


def _check_geometry(geometry: bytes) -> None:
    """Raise unless the text after the mesh is a whole geometry. Netgen reads past a short one."""
    if archive := _ARCHIVE.search(geometry):
        whole = len(geometry) - archive.end() >= int(archive[1]) - 1
    elif geometry.split(maxsplit=1)[0] == b"csgsurfaces":
        whole = _surfaces_are_whole(geometry.split()[1:]) and geometry[-1:].isspace()
    else:
        whole = False
    if not whole:
        raise damaged("the geometry after endmesh is incomplete")


def _surfaces_are_whole(words: list[bytes]) -> bool:
    """The words are a count, and for each surface: its kind, a count and that many numbers."""
    position = 1
    try:
        for _ in range(int(words[0])):
            position += 2 + abs(int(words[position + 1]))
    except (IndexError, ValueError):
        return False
    return position <= len(words)
