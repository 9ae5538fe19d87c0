"""STEP files. OpenCascade's reader skips what is damaged, so it sees only checked files."""

import re

from netgen import occ

from .. import simplices
from . import content, isolation
from .content import damaged

_TEXT_OR_COMMENT = re.compile(rb"'[^']*'|/\*.*?(?:\*/|\Z)", re.DOTALL)
_DEFINITION = re.compile(rb"#(\d+)\s*=")
_REFERENCE = re.compile(rb"#(\d+)")
_ASSIGNED = re.compile(rb"GLOBAL_UNIT_ASSIGNED_CONTEXT\s*\(\s*\(([^();]*)")
_LENGTH_UNIT = re.compile(rb"#(\d+)\s*=\s*(\([^;=]*?\bLENGTH_UNIT\s*\([^;=]*);")
_MILLIMETRE = b"( LENGTH_UNIT() NAMED_UNIT(*) SI_UNIT(.MILLI.,.METRE.) )"


def read(data: bytes, notes: list[str]) -> occ.TopoDS_Shape:
    """The shape of a STEP file, with lengths in the file's own unit."""
    data = content.utf8(content.unix_lines(data).strip(), notes)
    # Blanks of the same length keep every position valid for `data`.
    code = _TEXT_OR_COMMENT.sub(lambda match: b" " * len(match[0]), data)
    if not code.lstrip().startswith(b"ISO-10303-21"):
        raise damaged("it does not begin with ISO-10303-21, as a STEP file does")
    if not re.search(rb"END-ISO-10303-21\s*;", code):
        raise damaged("it does not end with END-ISO-10303-21;")
    if missing := set(_REFERENCE.findall(code)) - set(_DEFINITION.findall(code)):
        raise damaged(f"entity #{min(missing).decode()} is used but not defined")
    if b"DOCUMENT_FILE" in code and b"NEXT_ASSEMBLY_USAGE_OCCURRENCE" in code:
        raise ValueError("the assembly keeps its parts in other files; export it as one file")
    data = _in_own_unit(data, code, notes)
    return isolation.run_on("step_geometry", data, "shape.step", meshing=simplices.COARSE).shape


def _in_own_unit(data: bytes, code: bytes, notes: list[str]) -> bytes:
    """Call the unit of length a millimetre, since OpenCascade would convert it to that."""
    assigned = set(_REFERENCE.findall(b" ".join(_ASSIGNED.findall(code))))
    units = [match for match in _LENGTH_UNIT.finditer(code) if match[1] in assigned]
    kinds = {re.sub(rb"\s|#\d+", b"", data[slice(*unit.span(2))]).upper() for unit in units}
    if len(kinds) > 1:
        notes.append("the file mixes units of length, so all lengths are taken in millimetres")
        return data
    ends = [0, *(end for unit in units for end in unit.span(2)), len(data)]
    return _MILLIMETRE.join(data[a:b] for a, b in zip(ends[::2], ends[1::2], strict=True))
