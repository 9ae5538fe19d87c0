"""The points of a sweep, and the folder that keeps them."""

import errno
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from ..model.problem import Problem
from ..records import StopReason
from ..state import State
from ..storage.archive import Archive, naming
from ..storage.atomic import PathLike, as_path, writable
from ..storage.entries import encode, entry
from ..storage.fingerprint import Fingerprint, choices, stored_fingerprint
from ..storage.states import decode_state, encode_state
from .jobs import Settings


@dataclass(eq=False)
class SweepPoint:
    """One value of the parameter, and what is known there."""

    value: float
    state: State | None = None
    archive: Archive | None = None  # `state`, as it is saved and sent
    searched: bool = False
    tried: list[Any] = field(default_factory=list)  # [value, energy] of each state continued from


class Folder:
    """A file for each point. The folder of another sweep, or a bad path, is refused at once."""

    def __init__(
        self, path: PathLike, problem: Problem, parameter: str, settings: Settings
    ) -> None:
        self._path, self._parameter, self._settings = as_path(path), parameter, settings
        self._limits = [settings.tol, settings.max_dofs, settings.options.max_levels]
        fixed = "beta" if parameter == "omega" else "omega"
        fingerprint = Fingerprint(
            problem,
            {"parameter": parameter, fixed: getattr(problem, fixed)}
            | choices(settings.refine, settings.seed, settings.options, settings.search),
        )
        if self._path.exists() and not self._path.is_dir():
            raise NotADirectoryError(errno.ENOTDIR, "a folder is needed", str(self._path))
        self._path.mkdir(parents=True, exist_ok=True)
        writable(self._file(0.0))
        origin = None
        for file in sorted([*self._path.glob("omega=*.gpe"), *self._path.glob("beta=*.gpe")]):
            with naming(file):
                origin = _verified(Archive.load(file), fingerprint, origin)
        self._origin = origin or fingerprint.archive

    def point(self, value: float) -> SweepPoint:
        """What the folder holds at `value`."""
        file = self._file(value)
        if not writable(file).exists():
            return SweepPoint(value)
        with naming(file):
            archive = Archive.load(file)
            state, notes = decode_state(archive), archive.header["sweep"]
            if getattr(state, self._parameter) != value:
                raise ValueError(f"the file holds another value of {self._parameter}")
            met = state.converged and state.tol <= self._settings.tol
            # Only the time limit can give another result when the same call is made again.
            final = entry(notes, "limits", list) == self._limits
            final &= state.stop_reason is not StopReason.MAX_SECONDS
            searched = entry(notes, "searched", bool) and (met or final)
            tried = entry(notes, "tried", list) if searched else []
        return SweepPoint(value, state, encode_state(state), searched, tried)

    def save(self, point: SweepPoint) -> None:
        """Write the point's file, if it has a state."""
        if point.archive is not None:
            notes = {"searched": point.searched, "tried": point.tried, "limits": self._limits}
            own = Archive({"sweep": encode(notes)}, {})
            (point.archive | self._origin | own).save(self._file(point.value))

    def _file(self, value: float) -> Path:
        return self._path / f"{self._parameter}={value!r}.gpe"


def _verified(archive: Archive, fingerprint: Fingerprint, known: Archive | None) -> Archive:
    """The fingerprint in `archive`, if it is this sweep's, as the `known` one is."""
    if "sweep" not in archive.header:
        raise ValueError("this is not a point of a sweep; choose another folder")
    found = stored_fingerprint(archive)
    if known is not None and found.header == known.header:
        pairs = ((found.arrays.get(name, ()), array) for name, array in known.arrays.items())
        if all(np.array_equal(*pair) for pair in pairs):
            return known
    if difference := fingerprint.difference(archive):
        raise ValueError(f"this is a point of another sweep: {difference}; choose another folder")
    return found
