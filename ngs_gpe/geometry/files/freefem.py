"""FreeFem++'s .msh format.

A line counts the vertices, elements and boundary facets. Each then has a row, which ends in a
label: the coordinates of a vertex, or the vertices of an element or facet, numbered from 1.
"""

import itertools
import re

from . import content
from .content import Words, damaged
from .listing import Block, Listing, declared

_COUNTS = re.compile(rb"\s*(\d{1,30})[ \t]+(\d{1,30})[ \t]+(\d{1,30})[ \t]*[\r\n]")
_ROW = re.compile(rb"\s*(.*)")
_SHAPES = {2: "line", 3: "triangle", 4: "tetra"}


def is_freefem(data: bytes) -> bool:
    """Whether `data` begins with the three counts."""
    return bool(_COUNTS.match(data))


def parse(data: bytes) -> Listing:
    """List a mesh in the plane or in space. The labels of its elements become the regions."""
    head, _, body = content.unix_lines(data).lstrip().rstrip(b"\x1a").partition(b"\n")
    kinds = ("vertices", "elements", "boundary facets")
    vertices, elements, facets = map(declared, map(int, head.split()), kinds)
    if not vertices or not elements:
        raise ValueError("the file has no segments, triangles or tetrahedra")
    if not facets and not body[-1:].isspace():
        raise damaged("its last line has no line break; add one if the line is whole")

    dim, corners = _width(body, 0) - 1, _width(body, vertices) - 1
    if dim not in (2, 3) or not 2 <= corners <= dim + 1:
        raise damaged("its rows are not those of the vertices and elements of a FreeFem++ mesh")
    words = Words(re.sub(rb"(?<=[\d.])[dD](?=[-+\d])", b"e", body), "the FreeFem++ mesh")
    points = words.take(vertices * (dim + 1)).reshape(vertices, dim + 1)
    content.integers(points[:, dim], "the label of a vertex")
    rows = words.take(elements * (corners + 1), "int").reshape(elements, corners + 1)
    words.take(facets * corners, "int")
    words.finish()
    block = Block(_SHAPES[corners], rows[:, :-1] - 1, rows[:, -1])
    return Listing(points[:, :dim], [block], {}, "mesh the inside, or a region of the plane")


def _width(body: bytes, row: int) -> int:
    """How many words a row has. Blank lines do not count."""
    rows = itertools.islice(_ROW.finditer(body), row, None)
    return next((len(match[1].split()) for match in rows), 0)
