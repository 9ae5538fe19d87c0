"""A state to and from the file format."""

import dataclasses
import io
from typing import Any

import numpy as np

from ..model import packing
from ..records import EnergyParts, ErrorParts, Level, Minimum, Refinement, StopReason, energy_parts
from ..snapshot import Snapshot
from ..state import State
from ..version import __version__
from .archive import VERSION, Archive, naming, require
from .atomic import PathLike, as_path
from .entries import encode, entry, numbers, record
from .functions import decode_function, encode_function

_SCALARS = {
    "omega": float,
    "tol": float,
    "method": str,
    "refine": str,
    "seed": int,
    "energy": float,
}
_RECORDS = ("energy_parts", "error_parts", "history", "minima", "chemical_potentials", "metastable")
_MARKS = {"h_decay": "f", "p_decay": "f", "split": "b", "raised": "i"}


def save(state: State, path: PathLike) -> None:
    """Write `state` to `path`, atomically: if that fails, an old file there stays whole."""
    if (suffix := as_path(path).suffix.lower()) in (".vtu", ".csv"):
        raise ValueError(f"save writes the package's own format; use export for {suffix}")
    encode_state(state).save(path)


def load(path: PathLike) -> State:
    """Read a state that `State.save`, a checkpoint or a sweep wrote. No code in it is run.

    Its `problem` is None, since a potential is not stored. Raises an OSError if the file cannot
    be opened, and a ValueError if it is truncated, damaged, foreign, or of a newer format.
    """
    path = as_path(path)
    with naming(path):
        return decode_state(Archive.load(path))


def encode_state(state: State) -> Archive:
    """All that a file holds of `state`."""
    header = {name: kind(getattr(state, name)) for name, kind in _SCALARS.items()}
    header |= {"beta": np.asarray(state.beta, float).tolist()}
    header |= {name: getattr(state, name) for name in _RECORDS}
    header |= {"stop_reason": state.stop_reason.value, "written_by": f"ngs_gpe {__version__}"}
    header["version"] = 1 if _fits_version_1(state) else VERSION
    if isinstance(state, Snapshot):
        header["time"] = float(state.time)
    marks: dict[str, np.ndarray] = {
        name: np.asarray(getattr(state.refinement, name), {"f": float, "b": bool, "i": int}[kind])
        for name, kind in _MARKS.items()
    }
    return Archive(encode(header), marks) | encode_function(state.space, state.coefficients)


def decode_state(archive: Archive) -> State:
    """The state in `archive`, which is not trusted."""
    header = archive.header
    if "motion" in header:
        raise ValueError("this is a checkpoint of evolve; load the snapshots in its folder")
    scalars = {name: entry(header, name, kind) for name, kind in _SCALARS.items()}
    reason = entry(header, "stop_reason", str)
    require(reason in {known.value for known in StopReason}, "the stop reason is unknown")
    history = tuple(record(Level, level) for level in entry(header, "history", list))
    require(history, "the history is empty")
    space, coefficients = decode_function(archive)
    count = len(space.orders)
    marks = {name: archive.array(name, kind, count, finite=False) for name, kind in _MARKS.items()}
    if "time" in header:
        scalars["time"] = entry(header, "time", float)
        require(0 <= scalars["time"] < np.inf, "the time is out of range")
    return (Snapshot if "time" in header else State)(
        problem=None,
        beta=_beta(header, coefficients),
        space=space,
        coefficients=coefficients,
        energy_parts=_energy_parts(entry(header, "energy_parts", dict)),
        chemical_potentials=_chemical_potentials(header, coefficients),
        metastable=_metastable(header),
        error_parts=record(ErrorParts, entry(header, "error_parts", dict)),
        stop_reason=StopReason(reason),
        history=history,
        refinement=Refinement(**marks),
        minima=tuple(record(Minimum, minimum) for minimum in entry(header, "minima", list)),
        **scalars,
    )


def pickled(state: State) -> tuple[Any, ...]:
    """What `State.__reduce__` returns: the state's file, and its problem, lambdas included."""
    problem = None if state.problem is None else packing.pack(state.problem)
    encode_state(state).write(stream := io.BytesIO())
    return _unpickled, (stream.getvalue(), problem)


def _unpickled(data: bytes, problem: bytes | None) -> State:
    state = decode_state(Archive.read(io.BytesIO(data)))
    if problem is None:
        return state
    return dataclasses.replace(state, problem=packing.unpack(problem))


def _fits_version_1(state: State) -> bool:
    """Whether the first release reads `state` rightly."""
    contact_alone = not np.ndim(state.beta) and len(state.energy_parts) == len(EnergyParts._fields)
    known_stop = state.stop_reason not in (StopReason.MEMORY, StopReason.ROUGH_START)
    plain = state.cells == "simplex" and not isinstance(state, Snapshot)
    return plain and contact_alone and known_stop


def _energy_parts(table: dict[str, Any]) -> EnergyParts:
    names = dict.fromkeys([*EnergyParts._fields, *table])
    require(all(name.isidentifier() and name[0] != "_" for name in names), "a term has a bad name")
    return energy_parts(**{name: entry(table, name, float) for name in names})


def _beta(header: dict[str, Any], u: np.ndarray) -> float | np.ndarray:
    """A number, or the matrix of a mixture, which each of its components keeps too."""
    if not isinstance(header.get("beta"), list):
        require(u.ndim == 1, "beta is one number, but the state is a mixture")
        return float(entry(header, "beta", float))
    rows = [numbers({"beta": row}, "beta") for row in header["beta"]]
    require(rows and all(len(row) == len(rows) for row in rows), "beta is no square matrix")
    require(u.ndim == 1 or len(rows) == len(u), "beta has not a row for each component")
    matrix = np.array(rows)
    require(np.isfinite(matrix).all() and (matrix == matrix.T).all(), "beta is not symmetric")
    matrix.flags.writeable = False
    return matrix


def _chemical_potentials(header: dict[str, Any], u: np.ndarray) -> tuple[float, ...]:
    """Version 1 has none, since for contact interaction μ follows from the energy's parts."""
    found, name = numbers(header, "chemical_potentials"), "chemical_potentials"
    derived = name not in header and not isinstance(header["beta"], list)
    require(
        derived or len(found) == len(np.atleast_2d(u)),
        "there is not one chemical potential for each component",
    )
    return found


def _metastable(header: dict[str, Any]) -> bool:
    if "metastable" in header:
        return bool(entry(header, "metastable", bool))
    # Version 1 knew contact interaction alone.
    return bool(header["dim"] == 3 and entry(header["energy_parts"], "interaction", float) < 0)
