"""Write files so that a crash leaves either the old one or the new one."""

import errno
import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TypeAlias

PathLike: TypeAlias = str | os.PathLike[str]


def as_path(path: PathLike) -> Path:
    """The absolute path, with `~` and links resolved."""
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"a path must be a str or a Path, not {type(path).__name__}")
    if not os.fspath(path):
        raise ValueError("the path is empty")
    return Path(os.path.realpath(os.path.expanduser(os.fsdecode(path))))


def writable(path: PathLike) -> Path:
    """`as_path(path)`, if a file can be written there. Nothing is left behind."""
    target = as_path(path)
    if target.is_dir() or os.fsdecode(path).endswith(("/", os.sep)):
        raise IsADirectoryError(errno.EISDIR, "a file is needed, not a folder", str(target))
    if not target.parent.is_dir():
        raise FileNotFoundError(errno.ENOENT, "there is no such folder", str(target.parent))
    if target.exists() and not target.is_file():
        raise OSError(errno.EINVAL, "this is not a regular file", str(target))
    if target.exists() and not os.access(target, os.W_OK):
        raise PermissionError(errno.EACCES, "the file is write-protected", str(target))
    _draft(target).unlink()
    return target


@contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """A temporary file to write, which takes the place of `path` once it is on the disk."""
    target = writable(path)
    draft = _draft(target)
    try:
        yield draft
        _flush(draft, os.O_RDWR)
        with suppress(OSError):  # There may be no old file, or no permissions on this file system.
            shutil.copymode(target, draft)
        os.replace(draft, target)
    finally:
        draft.unlink(missing_ok=True)
    with suppress(OSError):  # Not every system can flush a folder.
        _flush(target.parent, os.O_RDONLY)


def _draft(target: Path) -> Path:
    draft = target.with_name(f".{target.name[:40]}.{secrets.token_hex(6)}.tmp")
    try:
        draft.touch(exist_ok=False)
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(target)) from None
    return draft


def _flush(path: Path, flags: int) -> None:
    descriptor = os.open(path, flags)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
