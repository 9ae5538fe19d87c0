"""VTK's XML format for unstructured grids.

meshio keeps only the last piece of such a file, and refuses some of VTK's own encodings.
"""

import base64
import lzma
import re
import zlib
from typing import Any
from xml.etree import ElementTree

import numpy as np

from . import content, unread
from .content import Words, damaged
from .listing import Block, Listing, declared
from .worker import REGION_DATA

# meshio's name of a shape, by VTK's number. Pixels and voxels are quadrilaterals and hexahedra.
_SHAPES = {
    kind: shape
    for shape, kinds in {
        "vertex": (1, 2),
        "line": (3, 21, 35, 68, 75),
        "triangle": (5, 22, 34, 69, 76),
        "polygon": (7,),
        "quad": (8, 9, 23, 28, 70, 77),
        "tetra": (10, 24, 71, 78),
        "hexahedron": (11, 12, 25, 29, 72, 79),
        "wedge": (13, 26, 32, 73, 80),
        "pyramid": (14, 27),
        "polyhedron": (42,),
    }.items()
    for kind in kinds
}
_UNPACKERS: dict[str, Any] = {
    "vtkZLibDataCompressor": zlib.decompressobj,
    "vtkLZMADataCompressor": lzma.LZMADecompressor,
}
_APPENDED = re.compile(rb"(<AppendedData[^>]*>)\s*_")
_NUMBER_TYPE = re.compile(r"U?Int(8|16|32|64)|Float(32|64)")
_PADDED_RUN = re.compile(rb"[^=]+=*")
_BROKEN = (ElementTree.ParseError, LookupError, EOFError, zlib.error, lzma.LZMAError)


def parse(data: bytes) -> Listing:
    """List the cells of all pieces, but for the ghost cells that repeat those of another."""
    try:
        file = _File(data)
        points, blocks = [np.empty((0, 3))], list[Block]()
        for piece in file.root.findall("UnstructuredGrid/Piece"):
            if cells := declared(_whole(piece, "NumberOfCells"), "elements"):
                start, count = sum(map(len, points)), _whole(piece, "NumberOfPoints")
                declared(start + count, "nodes")
                declared(cells + sum(len(block.nodes) for block in blocks), "elements")
                points.append(_points(file, piece, count))
                blocks += _blocks(file, piece, cells, range(start, start + count))
    except _BROKEN as error:
        raise damaged(f"it breaks the rules of the VTU format ({str(error)[:200]})") from None
    return Listing(np.vstack(points), blocks, {}, unread.FILL_THE_SURFACE)


class _File:
    """The XML tree of a file, and the numbers of its arrays in any of VTK's encodings."""

    def __init__(self, data: bytes) -> None:
        self._appended, self._raw = b"", False
        if mark := _APPENDED.search(data):
            self._appended, closing, rest = data[mark.end() :].rpartition(b"</AppendedData>")
            self._raw, data = b"raw" in mark[1], data[: mark.end(1)] + closing + rest
        if b"<!ENTITY" in data:
            raise damaged("it defines XML entities, which a VTU file does not")
        # The text may have been converted from the encoding that it declares.
        self.root = ElementTree.fromstring(data.decode(errors="replace").lstrip())
        if self.root.tag != "VTKFile":
            raise damaged("it does not begin with <VTKFile>")
        if (kind := self.root.get("type", "")) != "UnstructuredGrid":
            raise unread.error(f"VTK's {kind[:40]} format", unread.WITH_PARAVIEW)
        self._compressor = self.root.get("compressor", "")
        self._order = ">" if self.root.get("byte_order") == "BigEndian" else "<"
        self._header = self._type(self.root.get("header_type", "UInt32"))
        self._starts = sorted({_whole(a, "offset") for a in self.root.iterfind(".//*[@offset]")})

    def numbers(self, array: ElementTree.Element | None, what: str, count: int) -> np.ndarray:
        """The `count` numbers of a DataArray, as floats."""
        if array is None:
            raise damaged(f"a piece has no {what}")
        text = "".join([array.text or "", *(child.tail or "" for child in array)]).encode()
        kind, form = self._type(array.get("type", "")), array.get("format", "ascii")
        if form == "ascii":
            words = Words(text, what)
            values = words.take(count)
            words.finish()
            return values
        if form == "appended":
            start = _whole(array, "offset")
            text = self._appended[start : next((s for s in self._starts if s > start), None)]
        stored = text if form == "appended" and self._raw else _decoded(text)
        size = count * kind.itemsize
        data = self._unpacked(stored, size) if self._compressor else self._plain(stored)
        if len(data) != size:
            raise damaged(f"{what} does not hold the {count} numbers that it should")
        return np.frombuffer(data, kind).astype(float)

    def _type(self, name: str) -> np.dtype:
        if not _NUMBER_TYPE.fullmatch(name):
            raise damaged(f"{name[:40]!r} is not a type of number")
        return np.dtype(name.lower()).newbyteorder(">" if self._order == ">" else "<")

    def _sizes(self, stored: bytes, count: int) -> tuple[list[int], int]:
        """The first `count` numbers of an array's header, and where they end."""
        if not 0 < (end := count * self._header.itemsize) <= len(stored):
            raise damaged("an array ends within its header")
        sizes = np.frombuffer(stored, self._header, count)
        return content.integers(sizes, "an array's header").tolist(), end

    def _plain(self, stored: bytes) -> bytes:
        (size,), start = self._sizes(stored, 1)
        return stored[start : start + size]

    def _unpacked(self, stored: bytes, size: int) -> bytes:
        """The header has the count of blocks, two unpacked sizes, and each block's packed size."""
        if self._compressor not in _UNPACKERS:
            raise unread.error(f"VTU packed by {self._compressor[:40]}", unread.WITH_PARAVIEW)
        sizes, start = self._sizes(stored, 3 + self._sizes(stored, 1)[0][0])
        data, most = bytearray(), min(size, content.MAX_BYTES)
        for packed in sizes[3:]:
            unpacker = _UNPACKERS[self._compressor]()
            data += unpacker.decompress(stored[start : start + packed], most + 1 - len(data))
            if not unpacker.eof or len(data) > most:
                raise damaged("a packed array does not have the size that it should")
            start += packed
        return bytes(data)


def _decoded(text: bytes) -> bytes:
    """A header and its data may each be encoded apart, with padding between them."""
    try:
        return b"".join(map(base64.b64decode, _PADDED_RUN.findall(b"".join(text.split()))))
    except ValueError as error:
        raise damaged(f"an array is not in base64 ({error})") from None


def _whole(element: ElementTree.Element, name: str, default: str = "") -> int:
    if not re.fullmatch(r"\s*[0-9]{1,30}\s*", text := element.get(name) or default):
        raise damaged(f"its {name} is {text[:40]!r}")
    return int(text)


def _points(file: _File, piece: ElementTree.Element, count: int) -> np.ndarray:
    array = piece.find("Points/DataArray")
    dim = 3 if array is None else _whole(array, "NumberOfComponents", "3")
    if not 1 <= dim <= 3:
        raise damaged(f"its points have {dim} coordinates")
    points = file.numbers(array, "Points", count * dim).reshape(count, dim)
    return np.pad(points, ((0, 0), (0, 3 - dim)))


def _blocks(file: _File, piece: ElementTree.Element, count: int, points: range) -> list[Block]:
    """The cells of a piece, whose nodes have the rows `points` in the whole mesh."""

    def column(name: str, length: int = count) -> np.ndarray:
        array = piece.find(f"Cells/DataArray[@Name='{name}']")
        return content.integers(file.numbers(array, name, length), name)

    def cell_data(*names: str) -> np.ndarray:
        for name in names:
            if (array := piece.find(f"CellData/DataArray[@Name='{name}']")) is not None:
                return content.integers(np.trunc(file.numbers(array, name, count)), name)
        return np.zeros(count, np.int64)

    kinds, ends = column("types"), column("offsets")
    widths = np.diff(ends, prepend=0)
    if (widths < 0).any():
        raise damaged("the offsets of its cells do not rise")
    nodes = column("connectivity", int(ends[-1]))
    if ((nodes < 0) | (nodes >= len(points))).any():
        raise damaged("an element refers to a node that is not listed")
    groups = cell_data(*REGION_DATA)
    # The lowest bit of a ghost type marks a repeated cell, and type 0 is an empty one.
    own = (cell_data("vtkGhostType") % 2 == 0) & (cell_data("vtkGhostLevels") == 0) & (kinds != 0)
    blocks = []
    for kind in np.unique(kinds[own]).tolist():
        for width in np.unique(widths[alike := own & (kinds == kind)]).tolist():
            rows = np.flatnonzero(alike & (widths == width))
            cells = points.start + nodes[ends[rows, None] + np.arange(-width, 0)]
            blocks.append(Block(_SHAPES.get(kind, f"{kind} in VTK's list"), cells, groups[rows]))
    return blocks
