"""Scratch folders for libraries that read and write only named files."""

import contextlib
import os
import tempfile
from collections.abc import Iterator
from pathlib import Path

# Windows keeps the usual folder under the user's name. These variables name some that are not.
_SHARED_FOLDERS = ("PUBLIC", "PROGRAMDATA")


@contextlib.contextmanager
def folder() -> Iterator[Path]:
    """A private, temporary folder, whose path is ASCII wherever that can be had.

    Netgen's loader takes its path as UTF-8 bytes, which Windows reads in another code page.
    """
    with _new_folder() as name:
        yield Path(name)


def _new_folder() -> tempfile.TemporaryDirectory[str]:
    for parent in (tempfile.gettempdir(), *map(os.environ.get, _SHARED_FOLDERS), "/tmp"):
        if parent and parent.isascii() and os.path.isdir(parent):
            with contextlib.suppress(OSError):
                return tempfile.TemporaryDirectory(dir=parent)
    return tempfile.TemporaryDirectory()
