"""The points of a sweep, and the folder that keeps them."""

import errno
import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from ..model.problem import Problem
from ..records import StopReason
from ..state import State
from ..storage.archive import Archive, naming
from ..storage.atomic import PathLike, as_path, writable
from ..storage.descriptions import mismatch
from ..storage.entries import encode, entry
from ..storage.fingerprint import Fingerprint, choices, stored_fingerprint
from ..storage.states import decode_state, encode_state
from .family import Family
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

    def __init__(self, path: PathLike, family: Family, settings: Settings) -> None:
        self._path, self._family, self._settings = as_path(path), family, settings
        self._limits = [settings.tol, settings.max_dofs, settings.options.max_levels]
        # The probes of each domain and potentials, which most sweeps share among their points.
        self._probes: dict[tuple[int, ...], Archive] = {}
        if self._path.exists() and not self._path.is_dir():
            raise NotADirectoryError(errno.ENOTDIR, "a folder is needed", str(self._path))
        self._path.mkdir(parents=True, exist_ok=True)
        writable(self._file(0.0))
        for file in sorted(self._path.glob("*=*.gpe")):
            stem = file.name.partition("=")[0]
            if stem in ("omega", "beta", _stem(family.parameter)) or _is_point(file, stem):
                with naming(file):
                    self._verify(Archive.load(file))

    def point(self, value: float) -> SweepPoint:
        """What the folder holds at `value`."""
        file = self._file(value)
        if not writable(file).exists():
            return SweepPoint(value)
        with naming(file):
            archive = Archive.load(file)
            state, notes = decode_state(archive), archive.header["sweep"]
            if _value(archive) != value:
                raise ValueError(f"the file holds another value of {self._family.parameter}")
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
            own = Archive({"sweep": encode(notes | {"value": point.value})}, {})
            (point.archive | self._origin(point.value) | own).save(self._file(point.value))

    def _file(self, value: float) -> Path:
        return self._path / f"{_stem(self._family.parameter)}={value!r}.gpe"

    def _fingerprint(self, problem: Problem) -> Fingerprint:
        settings = self._settings
        chosen = choices(settings.refine, settings.seed, settings.options, settings.search)
        return Fingerprint(problem, {"parameter": self._family.parameter} | chosen)

    def _origin(self, value: float) -> Archive:
        """The fingerprint of the problem at `value`."""
        problem = self._family.at(value)
        fingerprint, key = self._fingerprint(problem), _fields(problem)
        if key not in self._probes:
            self._probes[key] = fingerprint.archive
        return _with_settings(self._probes[key], fingerprint.settings)

    def _verify(self, archive: Archive) -> None:
        if "sweep" not in archive.header:
            raise ValueError("this is not a point of a sweep; choose another folder")
        if difference := self._difference(archive):
            raise ValueError(
                f"this is a point of another sweep: {difference}; choose another folder"
            )

    def _difference(self, archive: Archive) -> str | None:
        """In what the file differs from the point that this sweep has at the same value."""
        settings, parameter = _settings(archive), self._family.parameter
        if difference := mismatch("parameter", settings.get("parameter"), parameter):
            return difference
        value = _value(archive)
        try:
            problem = self._family.at(value)
        except Exception as error:
            return f"this one has no problem at {parameter} = {value:g} ({error})"
        # Version 1 leaves the number that varies out of the settings.
        archive = _with_settings(archive, {parameter: value} | settings)
        fingerprint, found = self._fingerprint(problem), stored_fingerprint(archive)
        known = self._probes.get(_fields(problem))
        if known is not None and _same_probes(found, known):
            return fingerprint.settings_difference(archive)
        self._probes[_fields(problem)] = found
        return fingerprint.difference(archive)


def _stem(parameter: str) -> str:
    """What stands for the parameter in a file name: only letters, digits and underscores."""
    return "_".join(re.findall("[A-Za-z0-9]+", parameter)) or "value"


def _is_point(file: Path, stem: str) -> bool:
    """Whether some sweep has written this file, under this name."""
    try:
        archive = Archive.load(file)
        return (
            "sweep" in archive.header and _stem(entry(_settings(archive), "parameter", str)) == stem
        )
    except (OSError, ValueError):
        return False


def _settings(archive: Archive) -> dict[str, Any]:
    return dict(entry(entry(archive.header, "origin", dict), "settings", dict))


def _with_settings(archive: Archive, settings: dict[str, Any]) -> Archive:
    return archive | Archive({"origin": archive.header["origin"] | {"settings": settings}}, {})


def _value(archive: Archive) -> float:
    """That of the parameter. In version 1 it is the state's own omega or beta."""
    if "value" in (notes := entry(archive.header, "sweep", dict)):
        return float(entry(notes, "value", float))
    return float(entry(archive.header, entry(_settings(archive), "parameter", str), float))


def _fields(problem: Problem) -> tuple[int, ...]:
    """Tells the domain and the potentials, for as long as the problem lives."""
    return tuple(map(id, (problem.domain, *problem.model.potentials)))


def _same_probes(a: Archive, b: Archive) -> bool:
    return all(np.array_equal(a.arrays.get(name, ()), array) for name, array in b.arrays.items())
