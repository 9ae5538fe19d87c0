"""Gmsh's formats 2.2 and 4.1, as text and binary."""

import re
from collections.abc import Iterator

import numpy as np

from . import content
from .content import Words, damaged
from .listing import NO_CELLS_HINT, Block, Listing, declared

# Gmsh's number of an element type: its shape and its count of nodes.
_TYPES = {
    15: ("vertex", 1),
    **{kind: ("line", n) for kind, n in {1: 2, 8: 3}.items()},
    **{kind: ("triangle", n) for kind, n in {2: 3, 9: 6}.items()},
    **{kind: ("quad", n) for kind, n in {3: 4, 10: 9, 16: 8}.items()},
    **{kind: ("tetra", n) for kind, n in {4: 4, 11: 10}.items()},
    **{kind: ("hexahedron", n) for kind, n in {5: 8, 12: 27, 17: 20}.items()},
    **{kind: ("wedge", n) for kind, n in {6: 6, 13: 18, 18: 15}.items()},
    **{kind: ("pyramid", n) for kind, n in {7: 5, 14: 14, 19: 13}.items()},
}
_REFUSED = {
    "PartitionedEntities": "the mesh is partitioned; save it whole",
    "ParametricNodes": "the nodes are parametric; save them with Mesh.SaveParametric = 0",
}
_HEADER = re.compile(rb"\s*\$(\w+)[ \t]*(?:\r?\n|\Z)")
_NAME = re.compile(rb'^\s*(\d)\s+(-?\d+)\s+"(.*)"', re.MULTILINE)


class _Binary:
    """The numbers of a binary section in turn, with the interface of `Words`."""

    def __init__(self, data: bytes, what: str, order: str, size: int) -> None:
        self.what = what
        self._data, self._position = data, 0
        self._types = {"f8": f"{order}f8", "int": f"{order}i4", "size": f"{order}i{size}"}

    def take(self, count: int, kind: str = "f8") -> np.ndarray:
        values = self._records(count, np.dtype(self._types[kind]))
        return values.astype(float if kind == "f8" else np.int64)

    def peek(self, most: int) -> np.ndarray:
        count = min(most, (len(self._data) - self._position) // 4)
        return np.frombuffer(self._data, self._types["int"], count, self._position).astype(np.int64)

    def finish(self) -> None:
        if self._data[self._position :].strip():
            raise damaged(f"{self.what} holds more numbers than it declares")

    def count_line(self) -> int:
        """The count, in text, that opens a section of format 2.2."""
        self._position = self._data.find(b"\n") + 1
        return int(Words(self._data[: self._position], self.what).take(1, "int")[0])

    def tagged_points(self, count: int) -> tuple[np.ndarray, np.ndarray]:
        """The nodes of format 2.2."""
        record = np.dtype([("tag", self._types["int"]), ("xyz", self._types["f8"], 3)])
        nodes = self._records(count, record)
        return nodes["tag"].astype(np.int64), nodes["xyz"].astype(float)

    def _records(self, count: int, record: np.dtype) -> np.ndarray:
        start, count = self._position, int(count)
        self._position += count * record.itemsize
        if count < 0 or self._position > len(self._data):
            raise damaged(f"{self.what} holds fewer numbers than it declares")
        return np.frombuffer(self._data, record, count, start)


_Numbers = Words | _Binary


def parse(data: bytes, notes: list[str]) -> Listing:
    """List a Gmsh file. Its physical groups become the regions."""
    if b"\n" not in data:
        data = content.unix_lines(data)
    if not data.lstrip().startswith((b"$MeshFormat", b"$Comments")):
        raise ValueError(
            "the file begins neither with Gmsh's $MeshFormat nor with the three counts of "
            "FreeFem++, so it is of another format, or damaged"
        )
    sections: dict[str, bytes] = {}
    for title, body in _sections(data):
        if title in _REFUSED:
            raise ValueError(_REFUSED[title])
        if title in sections and title in ("Nodes", "Elements"):
            raise ValueError(f"the file has several ${title} sections; save it as one mesh")
        sections[title] = body
    for title in ("MeshFormat", "Nodes", "Elements"):
        if title not in sections:
            raise damaged(f"it has no ${title} section")
    major, order, size = _format(sections["MeshFormat"])

    def numbers(title: str) -> _Numbers:
        body = sections[title]
        return _Binary(body, f"${title}", order, size) if order else Words(body, f"${title}")

    if major == 2:
        tags, points = _nodes_2(numbers("Nodes"))
        blocks = _elements_2(numbers("Elements"))
    else:
        groups = _entities(numbers("Entities")) if "Entities" in sections else {}
        tags, points = _nodes_4(numbers("Nodes"))
        blocks = _elements_4(numbers("Elements"), groups)
        model = max((dim for dim, _ in groups), default=0)
        if model > max((block.dim for block in blocks if len(block.nodes)), default=0):
            raise ValueError(f"the model is {model}D but has no {model}D elements; {NO_CELLS_HINT}")
    names = {
        (int(dim), abs(int(tag))): raw.decode()
        for dim, tag, raw in _NAME.findall(content.utf8(sections.get("PhysicalNames", b""), notes))
    }
    if not any(block.groups.any() for block in blocks) and names:
        notes.append(
            "the physical groups have no elements, so their names are lost; "
            "Gmsh writes this with Mesh.SaveAll = 1 in format 2.2, but not in 4.1"
        )
    return Listing(points, _renumbered(blocks, tags), names)


def _sections(data: bytes) -> Iterator[tuple[str, bytes]]:
    position, size = 0, len(data.rstrip(b" \t\r\n\x1a"))
    while position < size:
        if not (header := _HEADER.match(data, position)):
            raise damaged(f"no section begins at byte {position}")
        closing = b"$End" + header[1]
        if (end := data.find(closing, header.end())) < 0:
            raise damaged(f"${header[1][:40].decode()} has no end")
        yield header[1].decode(), data[header.end() : end]
        position = end + len(closing)


def _format(body: bytes) -> tuple[int, str, int]:
    """The major version, the byte order (empty for text) and the bytes in a count."""
    line, _, one = body.lstrip().partition(b"\n")
    version, binary, size = Words(line, "$MeshFormat").take(3)
    if version != 4.1 and not 2 <= version < 3:
        raise ValueError(f"Gmsh's format {version:g} is not supported; save as 4.1 or 2.2")
    order = {b"\1\0\0\0": "<", b"\0\0\0\1": ">"}.get(one[:4], "") if binary else ""
    if binary and (not order or size not in (4, 8)):
        raise damaged("$MeshFormat does not describe its binary numbers")
    return int(version), order, 4 if size == 4 else 8


def _count_2(numbers: _Numbers, what: str) -> int:
    count = numbers.count_line() if isinstance(numbers, _Binary) else numbers.take(1, "int")[0]
    return declared(count, what)


def _nodes_2(numbers: _Numbers) -> tuple[np.ndarray, np.ndarray]:
    count = _count_2(numbers, "nodes")
    if isinstance(numbers, _Binary):
        tags, points = numbers.tagged_points(count)
    else:
        rows = numbers.take(4 * count).reshape(count, 4)
        tags, points = content.integers(rows[:, 0], "$Nodes"), rows[:, 1:]
    numbers.finish()
    return tags, points


def _elements_2(numbers: _Numbers) -> list[Block]:
    """Rows are: number, type, count of tags, tags, nodes.

    In binary, rows are only number, tags, nodes; runs of them follow: type, rows, count of tags.
    """
    left, binary = _count_2(numbers, "elements"), isinstance(numbers, _Binary)
    values = numbers.peek(40 * left)
    view, position = values.data, 0
    starts: dict[tuple[int, int], list[int]] = {}  # where tags begin, by type and count of tags
    while left > 0 and position + 3 <= len(view):
        kind, rows = (view[position], view[position + 1]) if binary else (view[position + 1], 1)
        tags = view[position + 2]
        if not 0 < rows <= left or tags < 0:
            raise damaged("$Elements has a count that is out of range")
        width = binary + tags + _type(kind)[1]
        first, position = position + 3 + binary, position + 3 + rows * width
        starts.setdefault((kind, tags), []).extend(range(first, position, width))
        left -= rows
    if left:
        raise damaged("$Elements holds fewer elements than it declares")
    numbers.take(position, "int")
    numbers.finish()
    blocks = []
    for (kind, tags), places in starts.items():
        shape, count = _type(kind)
        nodes = values[np.add.outer(places, tags + np.arange(count))]
        blocks.append(Block(shape, nodes, np.abs(values[places]) * (tags > 0)))
    return blocks


def _entities(numbers: _Numbers) -> dict[tuple[int, int], list[int]]:
    """The physical groups of each entity, by its dimension and tag."""
    groups = {}
    for dim, count in enumerate(numbers.take(4, "size")):
        for _ in range(declared(count, "entities")):
            (tag,) = numbers.take(1, "int").tolist()
            numbers.take(6 if dim else 3)  # the bounding box
            groups[dim, tag] = np.abs(numbers.take(numbers.take(1, "size")[0], "int")).tolist()
            if dim:
                numbers.take(numbers.take(1, "size")[0], "int")  # the entities that bound it
    numbers.finish()
    return groups


def _nodes_4(numbers: _Numbers) -> tuple[np.ndarray, np.ndarray]:
    runs, total = numbers.take(4, "size")[:2]
    declared(total, "nodes")
    tags, points = [np.empty(0, np.int64)], [np.empty((0, 3))]
    for _ in range(declared(runs, "blocks of nodes")):
        dim, _, parametric = numbers.take(3, "int").tolist()
        count = declared(numbers.take(1, "size")[0], "nodes")
        if not 0 <= dim <= 3:
            raise damaged(f"$Nodes has an entity of dimension {dim}")
        width = 3 + (dim if parametric else 0)
        tags.append(numbers.take(count, "size"))
        points.append(numbers.take(count * width).reshape(count, width)[:, :3])
    numbers.finish()
    if sum(map(len, tags)) != total:
        raise damaged(f"$Nodes does not hold the {total} nodes that it declares")
    return np.concatenate(tags), np.concatenate(points)


def _elements_4(numbers: _Numbers, groups: dict[tuple[int, int], list[int]]) -> list[Block]:
    runs, total = numbers.take(4, "size")[:2]
    left, memberships, blocks = declared(total, "elements"), 0, []
    for _ in range(declared(runs, "blocks of elements")):
        dim, entity, kind = numbers.take(3, "int").tolist()
        count = declared(numbers.take(1, "size")[0], "elements")
        shape, width = _type(kind)
        nodes = numbers.take(count * (1 + width), "size").reshape(count, 1 + width)[:, 1:]
        for group in groups.get((dim, entity)) or [0]:
            memberships = declared(memberships + count, "members of groups")
            blocks.append(Block(shape, nodes, np.full(count, group)))
        left -= count
    numbers.finish()
    if left:
        raise damaged(f"$Elements does not hold the {total} elements that it declares")
    return blocks


def _type(kind: int) -> tuple[str, int]:
    if kind not in _TYPES:
        raise ValueError(
            f"the mesh has higher-order or unknown elements (Gmsh's type {kind}); "
            "use first-order simplices"
        )
    return _TYPES[kind]


def _renumbered(blocks: list[Block], tags: np.ndarray) -> list[Block]:
    """Replace the tags of nodes, which may have gaps and any order, by their rows."""
    order = np.argsort(tags)
    ranked = tags[order]
    if (np.diff(ranked) == 0).any():
        raise damaged("two nodes have the same number")
    result = []
    for block in blocks:
        places = np.searchsorted(ranked, block.nodes)
        if (places == len(ranked)).any() or (ranked[places] != block.nodes).any():
            raise damaged("an element refers to a node that is not listed")
        result.append(block._replace(nodes=order[places]))
    return result
