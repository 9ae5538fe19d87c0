"""A file that a solve saves after each level, and that the same call resumes from."""

import dataclasses
import warnings
from typing import Any

import numpy as np

from ..fem.simplex.space import SimplexSpace
from ..fem.simplex.triangulation import Triangulation
from ..model.problem import Problem
from ..search.searcher import Notes
from ..state import State
from .archive import Archive, naming, require
from .atomic import PathLike, writable
from .entries import encode, entry, numbers
from .fingerprint import Fingerprint, Initial, stored_fingerprint
from .states import decode_state, encode_state


class Checkpoint:
    """The checkpoint of one solve. A bad path, or a file of anything else, is refused at once.

    Args:
        settings: All else that decides the result, as plain values.

    Attributes:
        state: The state to go on from, on a mesh that can be refined; or None.
        guess: The stored state, if its mesh cannot be refined, so that it is only a start.
        notes: Where a search got to that had not ended.
    """

    def __init__(
        self,
        path: PathLike,
        problem: Problem,
        settings: dict[str, Any],
        initial: Initial | None,
    ) -> None:
        self._path, self._problem = writable(path), problem
        self.state: State | None = None
        self.guess: State | None = None
        self.notes: Notes | None = None
        self._failed = False
        fingerprint = Fingerprint(problem, settings, initial)
        # An empty file, as `tempfile` makes one, holds nothing to lose.
        if self._path.exists() and self._path.stat().st_size:
            with naming(self._path):
                self._origin = self._resume(Archive.load(self._path), fingerprint)
        else:
            self._origin = fingerprint.archive

    def save(self, state: State, provisional: bool, notes: Notes | None) -> None:
        """Write `state`, or warn: a full disk is no reason to give up a solve.

        Args:
            provisional: The search was cut short, so the next call has to go on with it,
                from the `notes` if there are any.
        """
        better = self.guess is None or state.error_estimate <= self.guess.error_estimate
        if not (better or state.converged):
            return
        marks = [np.flatnonzero(marked) for marked in _curved_lineage(state)]
        lineage = {
            "lineage_counts": np.array([len(marked) for marked in marks], int),
            "lineage_marks": np.concatenate([np.zeros(0, int), *marks]),
        }
        own = Archive({"checkpoint": {"provisional": bool(provisional)}}, lineage)
        if notes is not None and notes.pool:
            record = {name: value for name, value in vars(notes).items() if name != "pool"}
            own |= Archive({"search": encode(record)}, {"search_pool": np.array(notes.pool)})
        try:
            (encode_state(state) | self._origin | own).save(self._path)
        except OSError as error:
            if not self._failed:
                message = f"the checkpoint {self._path} could not be saved: {error}"
                warnings.warn(message, RuntimeWarning, stacklevel=2)
            self._failed = True

    def _resume(self, archive: Archive, fingerprint: Fingerprint) -> Archive:
        """Take over the stored state, and return the stored fingerprint."""
        stored = decode_state(archive)
        advice = "choose another path; to start from its state, pass initial=load(...)"
        if "checkpoint" not in archive.header:
            raise ValueError(f"this is a saved state, not a checkpoint; {advice}")
        if difference := fingerprint.difference(archive, stored):
            raise ValueError(f"this is the checkpoint of another problem: {difference}; {advice}")
        stored = dataclasses.replace(stored, problem=self._problem)
        if not entry(archive.header["checkpoint"], "provisional", bool):
            self.state = self._refinable(stored, archive)
            self.guess = stored if self.state is None else None
        elif "search" in archive.header:
            self.notes = _notes(archive)
        return stored_fingerprint(archive)

    def _refinable(self, stored: State, archive: Archive) -> State | None:
        """`stored` on a mesh that follows the true wall, which only replaying its making gives."""
        if not (isinstance(stored.space, SimplexSpace) and stored.space.triangulation.curved.any()):
            return stored
        old = stored.space.triangulation
        counts = archive.array("lineage_counts", "i", None)
        require(((counts >= 0) & (counts <= len(old))).all(), "a refinement is out of range")
        require(len(counts) <= len(old), "there are more refinements than elements")
        marks = archive.array("lineage_marks", "i", int(counts.sum()))
        grid = Triangulation(self._problem.domain.mesh(), 1)
        for marked in np.split(marks, np.cumsum(counts))[:-1]:
            if len(grid) > len(old):
                return None
            grid = grid.refined(np.isin(np.arange(len(grid)), marked))[0]
        if grid.points.shape != old.points.shape or not np.array_equal(grid.vertices, old.vertices):
            return None
        if np.abs(grid.points - old.points).max() > 1e-10 * np.abs(old.points).max():
            return None
        space = SimplexSpace(grid.with_curve_order(old.curve_order), stored.orders)
        u = space.from_modes(stored.space.modes(stored.coefficients))
        return dataclasses.replace(stored, space=space, coefficients=u)


def _curved_lineage(state: State) -> tuple[np.ndarray, ...]:
    space = state.space
    curved = isinstance(space, SimplexSpace) and space.triangulation.curved.any()
    return space.triangulation.lineage if isinstance(space, SimplexSpace) and curved else ()


def _notes(archive: Archive) -> Notes:
    record, pool = (
        entry(archive.header, "search", dict),
        archive.array("search_pool", "fc", None, None, None),
    )
    rounds, likely = entry(record, "rounds", int), numbers(record, "likely")
    require(len(pool) and pool.any(axis=2).all(), "the search has no candidate")
    require(
        rounds >= 0 and all(1 <= count < pool.shape[2] for count in likely),
        "the search is out of range",
    )
    explored = list(numbers(record, "explored"))
    return Notes(rounds, entry(record, "tried", int), list(pool), list(map(int, likely)), explored)
