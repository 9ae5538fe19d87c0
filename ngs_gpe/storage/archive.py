"""The container of the file format: a zip file with a JSON header and plain arrays.

Nothing is compressed, so what is read is never larger than the file. See docs/files.md.
"""

import io
import json
import math
import struct
import tokenize
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

import numpy as np

from .atomic import PathLike, replacing

VERSION = 2

_HEADER = "ngs_gpe.json"
_MOST_HEADER_BYTES = 2**24
_MOST_MEMBERS = 256
_TYPES = {"b": "|b1", "i": "<i8", "f": "<f8", "c": "<c16"}
_ZIP_FAULTS = (zipfile.BadZipFile, EOFError, NotImplementedError, OverflowError, struct.error)


@dataclass(frozen=True, eq=False)
class Archive:
    """What a file holds. The accessors raise a ValueError unless they find what is asked for."""

    header: dict[str, Any]
    arrays: dict[str, np.ndarray]

    def __or__(self, other: "Archive") -> "Archive":
        return Archive(self.header | other.header, self.arrays | other.arrays)

    def array(self, name: str, kinds: str, *shape: int | None, finite: bool = True) -> np.ndarray:
        """The array `name`, of one of NumPy's `kinds`. None in `shape` allows any length."""
        require(name in self.arrays, f"the array {name} is missing")
        array = self.arrays[name]
        require(array.dtype.kind in kinds, f"the array {name} has the wrong type")
        fits = all(wanted in (None, got) for wanted, got in zip(shape, array.shape, strict=False))
        require(fits and array.ndim == len(shape), f"the array {name} has the wrong shape")
        if finite and array.dtype.kind in "fc":
            require((np.abs(array) < 1e100).all(), f"the array {name} is not finite")
        return array

    def write(self, stream: IO[bytes]) -> None:
        """Write the zip file. Equal archives give equal bytes."""
        header = {"format": "ngs_gpe", "version": VERSION} | self.header
        with zipfile.ZipFile(stream, "w") as file:
            file.writestr(zipfile.ZipInfo(_HEADER), json.dumps(header, indent=1, allow_nan=False))
            for name, array in self.arrays.items():
                plain = np.ascontiguousarray(array, _TYPES[array.dtype.kind])
                with file.open(zipfile.ZipInfo(f"{name}.npy"), "w", force_zip64=True) as member:
                    np.lib.format.write_array(member, plain, (1, 0), allow_pickle=False)

    def save(self, path: PathLike) -> None:
        """Write the zip file to `path`, atomically."""
        with replacing(path) as draft, draft.open("wb") as stream:
            self.write(stream)

    @classmethod
    def read(cls, stream: IO[bytes]) -> "Archive":
        """Read a zip file, and raise a ValueError that names the cause if it cannot be used."""
        size = stream.seek(0, io.SEEK_END)
        stream.seek(0)
        _recognise(stream.read(30 + len(_HEADER)))
        if not zipfile.is_zipfile(stream):
            raise ValueError("the file is truncated: its end is missing")
        try:
            with zipfile.ZipFile(stream) as file:
                return cls(*_contents(file, size))
        except (*_ZIP_FAULTS, UnicodeError) as error:
            raise ValueError(f"the file is damaged: {error}") from None

    @classmethod
    def load(cls, path: Path) -> "Archive":
        """Read the file at `path`."""
        if path.exists() and not (path.is_file() or path.is_dir()):
            raise ValueError("this is not a regular file")
        with path.open("rb") as stream:
            return cls.read(stream)


def require(condition: object, fault: str) -> None:
    """Raise unless `condition` holds, as it does in every sound file."""
    if not condition:
        raise ValueError(f"the file is damaged: {fault}")


@contextmanager
def naming(path: Path) -> Iterator[None]:
    """Put the name of the file before the message of a ValueError."""
    try:
        yield
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from error.__cause__


def _recognise(start: bytes) -> None:
    """The header is the first member, so the first bytes tell a cut file from a foreign one."""
    if not start:
        raise ValueError("the file is empty")
    name = _HEADER.encode()
    if not (b"PK\x03\x04".startswith(start[:4]) and name.startswith(start[30:])):
        raise ValueError("this is not a state saved by ngs_gpe")


def _contents(file: zipfile.ZipFile, size: int) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    members = file.infolist()
    require(members and members[0].filename == _HEADER, "the header is missing")
    require(members[0].file_size <= _MOST_HEADER_BYTES, "the header is too long")
    # The version comes first, as a newer one may break any other rule.
    header = _header(_member(file, members[0], size))
    require(len(members) <= _MOST_MEMBERS, "it has too many members")
    require(sum(member.file_size for member in members) <= size, "its members overlap")
    return header, {
        member.filename.removesuffix(".npy"): _array(_member(file, member, size), member.filename)
        for member in members
        if member.filename.endswith(".npy")
    }


def _member(file: zipfile.ZipFile, member: zipfile.ZipInfo, size: int) -> bytes:
    plain = member.compress_type == zipfile.ZIP_STORED and not member.flag_bits & 1
    require(plain, "a member is compressed or encrypted")
    inside = 0 <= member.header_offset <= size - member.file_size
    require(inside and member.compress_size == member.file_size, "a member lies outside it")
    return file.read(member)


def _header(text: bytes) -> dict[str, Any]:
    try:
        header = json.loads(text)
    except (ValueError, RecursionError):
        header = None
    require(isinstance(header, dict), "the header is not a JSON object")
    version = header.get("version")
    require(header.get("format") == "ngs_gpe", "the header names another format")
    require(type(version) is int and version >= 1, "the header has no version")
    if version > VERSION:
        raise ValueError(
            f"the file has format version {version}, which is newer than the version {VERSION} "
            "that this release reads; upgrade ngs_gpe"
        )
    return header


def _array(data: bytes, name: str) -> np.ndarray:
    stream = io.BytesIO(data)
    try:
        if np.lib.format.read_magic(stream) == (1, 0):
            shape, by_columns, dtype = np.lib.format.read_array_header_1_0(stream)
            plain = dtype.str in _TYPES.values() and not by_columns
            if plain and math.prod(shape) * dtype.itemsize == len(data) - stream.tell():
                array = np.frombuffer(data, dtype, offset=stream.tell()).reshape(shape)
                return array.view(np.uint8) > 0 if dtype.kind == "b" else array.copy()
    # NumPy parses the array's header as a Python literal, which can fail in all these ways.
    except (ValueError, TypeError, SyntaxError, RecursionError, MemoryError, tokenize.TokenError):
        pass
    raise ValueError(f"the file is damaged: {name!r} is not a plain array")
