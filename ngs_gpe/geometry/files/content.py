"""The bytes of a file, within the size limit, and the numbers and names in them."""

import codecs
import gzip
import io
import re
import zlib
from pathlib import Path

import numpy as np

MAX_BYTES = 200_000_000

_WIDE_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",  # Begins with the mark of UTF-16, so it comes first.
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_SPACE = re.compile(rb"\s")


def load(path: Path) -> bytes:
    """The content of a file, unpacked if it is gzipped, with no byte-order mark."""
    if not path.is_file():
        raise ValueError("this is not a regular file")
    if (size := path.stat().st_size) > MAX_BYTES:
        raise ValueError(f"the file has {size:,} bytes; the limit is {MAX_BYTES:,}")
    data = path.read_bytes()
    if data.startswith(b"\x1f\x8b\x08"):
        data = _unpack(data)
    if encoding := next((e for mark, e in _WIDE_MARKS.items() if data.startswith(mark)), None):
        try:
            data = data.decode(encoding).encode()
        except UnicodeDecodeError:
            raise damaged(f"its {encoding.upper()} text is broken") from None
    data = data.removeprefix(codecs.BOM_UTF8)
    if not data or data.isspace():
        raise ValueError("the file is empty")
    return data


def damaged(detail: str) -> ValueError:
    """The error for a file that breaks the rules of its format."""
    return ValueError(f"the file is truncated or damaged: {detail}")


def unix_lines(data: bytes) -> bytes:
    """Text with every kind of line end turned into a line feed."""
    return data.replace(b"\r\n", b"\n").replace(b"\r", b"\n")


def utf8(text: bytes, notes: list[str]) -> bytes:
    """`text` in UTF-8; add to `notes` if its encoding has to be guessed."""
    try:
        text.decode()
    except UnicodeDecodeError as error:
        start = max(text.rfind(b"\n", 0, error.start) + 1, error.start - 40)
        line = text[start : error.start + 40].partition(b"\n")[0].decode("cp1252", "replace")
        notes.append(f"the text is not UTF-8, and was read as Windows-1252: {line.strip()!r}")
        return text.decode("cp1252", "replace").encode()
    return text


def integers(values: np.ndarray, what: str) -> np.ndarray:
    """`values` as integers, which they must be."""
    if (bad := ~(np.abs(values) < 2**53) | (values != np.floor(values))).any():
        raise damaged(f"{what} has {values[bad][0]} in place of a whole number")
    return values.astype(np.int64)


class Words:
    """The numbers of a text in turn. Only as many are parsed as are asked for."""

    def __init__(self, text: bytes, what: str) -> None:
        self.what = what
        self._text, self._position, self._ready = text, 0, np.empty(0)

    def take(self, count: int, kind: str = "f8") -> np.ndarray:
        """The next `count` numbers: floats for the `kind` "f8", otherwise integers."""
        values = self._parse(count)[:count]
        if not 0 <= count <= len(values):
            raise damaged(f"{self.what} holds fewer numbers than it declares")
        self._ready = self._ready[count:]
        return values if kind == "f8" else integers(values, self.what)

    def peek(self, most: int) -> np.ndarray:
        """Up to `most` integers that come next."""
        return integers(self._parse(most)[:most], self.what)

    def finish(self) -> None:
        """Raise unless every number has been taken."""
        if len(self._parse(1)):
            raise damaged(f"{self.what} holds more numbers than it declares")

    def _parse(self, count: int) -> np.ndarray:
        parts, total = [self._ready], len(self._ready)
        while total < count and self._position < len(self._text):
            gap = _SPACE.search(self._text, self._position + 2**18)
            end = gap.start() if gap else len(self._text)
            try:
                parts.append(np.array(self._text[self._position : end].split(), float))
            except ValueError as error:
                word = str(error).partition(": b")[2][:40]
                raise damaged(f"{self.what} has {word} in place of a number") from None
            self._position, total = end, total + len(parts[-1])
        if len(parts) > 1:
            self._ready = np.concatenate(parts)
        return self._ready


def _unpack(data: bytes) -> bytes:
    try:
        data = gzip.GzipFile(fileobj=io.BytesIO(data)).read(MAX_BYTES + 1)
    except (EOFError, OSError, zlib.error) as error:
        raise damaged(f"it cannot be unpacked ({error})") from None
    if len(data) > MAX_BYTES:
        raise ValueError(f"the file unpacks to more than the limit of {MAX_BYTES:,} bytes")
    return data
