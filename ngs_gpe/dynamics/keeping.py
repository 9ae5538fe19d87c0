"""Where the snapshots of a run stay: in memory or in a folder, and with a checkpoint."""

import math
import warnings
from collections.abc import Callable
from pathlib import Path

import numpy as np

from ..fem.simplex.space import SimplexSpace
from ..snapshot import Snapshot
from ..storage.archive import Archive, naming, require
from ..storage.atomic import PathLike, as_path, writable
from ..storage.entries import entry
from ..storage.functions import decode_function, encode_function
from ..storage.states import load
from .equation import SampledDrive
from .march import Bookmark, Course
from .resolution import Held
from .start import SURVEY
from .waves import WaveGrid

_NUMBERS = "time", "accuracy", "length", "estimate"
# A run is known by sums of its fields with so many random weights, and its drive at so many times.
_SUMS, _MOMENTS = 4, 32
# Those of two calls agree to this; the start, which may have been solved for again, to `tol`.
_SAME = 1e-10


class Keeper:
    """The snapshots of one run. A bad path, or the files of another run, are refused at once.

    Attributes:
        kept: Each snapshot so far, or its file.
        bookmark: Where the checkpoint says to go on.
        last: The latest snapshot.
    """

    def __init__(self, course: Course, folder: PathLike | None, checkpoint: PathLike | None):
        self._course, self._failed = course, False
        self.kept: list[Snapshot | Path] = []
        self.bookmark: Bookmark | None = None
        self.last: Snapshot | None = None
        self._file = None if checkpoint is None else writable(checkpoint)
        self._folder = None if folder is None else as_path(folder)
        resumed = self._file is not None and self._file.exists() and self._file.stat().st_size
        if self._file is not None:
            self._folder = self._folder or self._file.with_name(f"{self._file.name}.snapshots")
            self._marks = _marks(course)
            if resumed:
                with naming(self._file):
                    self._resume(Archive.load(self._file))
        if self._folder is not None:
            self._folder.mkdir(exist_ok=True)
            if not resumed and any(self._folder.glob("snapshot-*.gpe")):
                raise FileExistsError(
                    f"{self._folder} holds the snapshots of another run; choose another folder"
                )
            writable(self._path(0))

    def keep(self, snapshot: Snapshot, bookmark: Callable[[], Bookmark]) -> None:
        """Add `snapshot`. A full disk leaves it in memory, and is no reason to give up."""
        self.kept.append(snapshot)
        self.last = snapshot
        if self._folder is None:
            return
        try:
            if self._file is not None and len(self.kept) == 1:
                self._write(Archive({"motion": {"snapshots": 0}}, {}))
            snapshot.save(path := self._path(len(self.kept) - 1))
            self.kept[-1] = path
            # What missed the tolerance is done again, as by a call with a larger max_dofs.
            if self._file is not None and snapshot.converged and not self._failed:
                self._save(bookmark())
        except OSError as error:
            if not self._failed:
                message = f"the run could not be saved, and goes on in memory: {error}"
                warnings.warn(message, RuntimeWarning, stacklevel=2)
            self._failed = True

    def _path(self, place: int) -> Path:
        assert self._folder is not None
        return self._folder / f"snapshot-{place:05d}.gpe"

    def _save(self, bookmark: Bookmark) -> None:
        record = {name: float(getattr(bookmark, name)) for name in _NUMBERS}
        record |= {"steps": bookmark.steps, "snapshots": len(self.kept)}
        self._write(Archive({"motion": record}, {}) | encode_function(*bookmark.coarse[:2]))

    def _write(self, archive: Archive) -> None:
        assert self._file is not None
        marks = {f"mark_{name}": values for name, values in self._marks.items()}
        (archive | Archive({}, marks)).save(self._file)

    def _resume(self, archive: Archive) -> None:
        if "motion" not in archive.header:
            raise ValueError("this is not a checkpoint of evolve; choose another path")
        for name, values in self._marks.items():
            stored = archive.array(f"mark_{name}", "fc", None)
            allowed = max(self._course.tol, _SAME) if name == "start" else _SAME
            size = np.abs(values).max(initial=0)
            if stored.shape != values.shape or (np.abs(stored - values) > allowed * size).any():
                raise ValueError(
                    f"this is the checkpoint of another run: its {name} differs; "
                    "choose another path"
                )
        record = entry(archive.header, "motion", dict)
        count, times = entry(record, "snapshots", int), self._course.times
        require(0 <= count <= len(times), "the number of snapshots is out of range")
        if not count:
            return
        self.kept = [self._path(place) for place in range(count)]
        if missing := [path for path in map(self._path, range(count)) if not path.is_file()]:
            raise ValueError(f"its snapshot {missing[0]} is missing")
        time, accuracy, length, estimate = (entry(record, name, float) for name in _NUMBERS)
        last = load(self._path(count - 1))
        sound = all(0 < x < math.inf for x in (accuracy, length)) and 0 <= estimate < math.inf
        require(sound and time == times[count - 1], "a number is out of range")
        if not isinstance(last, Snapshot) or last.time != time:
            raise ValueError(f"{self._path(count - 1)} is not its snapshot")
        fine = Held(last.space, np.atleast_2d(last.coefficients), 0.0)
        coarse = Held(*decode_function(archive), 0.0)
        require(coarse.u.shape[:-1] == fine.u.shape[:-1], "the components differ")
        self.last, steps = last, entry(record, "steps", int)
        self.bookmark = Bookmark(time, fine, coarse, accuracy, length, estimate, steps)


def _marks(course: Course) -> dict[str, np.ndarray]:
    """A few numbers for each thing that decides the result, since functions are not stored."""
    equation, random = course.equation, np.random.default_rng(0)
    model, dim = equation.model, equation.model.dim
    grid = WaveGrid.on(equation.bounds, np.full(dim, SURVEY[dim]), equation.domain.periodic)
    nodes, weights = [a.nodes for a in grid.axes], random.uniform(-1, 1, (grid.ndof, _SUMS))
    inside = equation.inside(nodes)
    points = np.array(np.meshgrid(*nodes, indexing="ij")).reshape(dim, -1).T
    space: SimplexSpace | WaveGrid = grid if inside is None else equation.outline

    def sums(values: np.ndarray) -> np.ndarray:
        return (np.nan_to_num(values).reshape(-1, grid.ndof) @ weights).ravel()

    drive = SampledDrive(equation.drives, grid.coordinates, inside)
    moments = course.times[-1] * random.uniform(size=_MOMENTS)
    start = course.start.unit(grid.projector()(course.start.source(grid.projector())), grid)
    densities = random.uniform(size=(model.components, 2 * model.components + _SUMS))
    matrices = [np.ravel(own) for own in (model.coupling, model.dipoles) if own is not None]
    covered = np.ones(grid.ndof) if inside is None else inside
    return {
        "tol": np.array([course.tol]),
        "list of times": course.times,
        "domain": np.concatenate(
            [equation.bounds.ravel(), equation.domain.periodic, sums(covered)]
        ),
        "potential": sums(
            np.array([space.field_at("potential", v, points) for v in model.potentials])
        ),
        "interaction": np.concatenate([model.field(densities).ravel(), model.masses, *matrices]),
        "rotation": np.array([model.omega]),
        "damping": np.array([equation.damping]),
        "drive": np.concatenate([sums(drive(time)) for time in moments]),
        "start": sums(start),
    }
