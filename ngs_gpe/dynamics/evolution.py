"""The result of `evolve`."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, overload

import numpy as np

from ..lazy import cached_property
from ..model.problem import Problem
from ..records import StopReason
from ..snapshot import Snapshot, explanation
from ..storage.states import load
from ..tables import Table

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from ..model.units import Gas


@dataclass(frozen=True, eq=False, repr=False)
class Evolution(Sequence[Snapshot]):
    """A snapshot for each of `times`. Those in a folder are loaded whenever they are asked for.

    Attributes:
        times: The times that were reached, which are all unless the run was cut short.
        error_estimate: That of the L² error of the last snapshot; infinite if there is none.
        stop_reason: Why the run ended.
    """

    problem: Problem
    tol: float
    times: np.ndarray
    error_estimate: float
    stop_reason: StopReason
    _kept: tuple[Snapshot | Path, ...]

    @property
    def converged(self) -> bool:
        """Whether the last time was reached within the tolerance."""
        return self.stop_reason.converged

    def __len__(self) -> int:
        return len(self._kept)

    @overload
    def __getitem__(self, index: int) -> Snapshot: ...

    @overload
    def __getitem__(self, index: slice) -> list[Snapshot]: ...

    def __getitem__(self, index: int | slice) -> Snapshot | list[Snapshot]:
        if isinstance(index, slice):
            return [self[place] for place in range(len(self))[index]]
        kept = self._kept[index]
        if isinstance(kept, Snapshot):
            return kept
        stored = load(kept)
        if not isinstance(stored, Snapshot) or stored.time != self.times[index]:
            raise ValueError(f"{kept} is not the snapshot of this run: it has been replaced")
        return replace(stored, problem=self.problem)

    def table(self) -> np.ndarray:
        """A structured array with a row for each snapshot, which `pandas.DataFrame` also takes.

        The columns are time, energy, error_estimate, centre_x, width_x and so on for each axis,
        angular_momentum from 2D on, fraction_0 and so on for a mixture, and ndof.
        """
        return self._table.copy()

    def plot(self, *, units: "Gas | None" = None) -> "Figure":
        """The energy, centre, widths, angular momentum and fractions over time."""
        from ..views.motion import plot_observables

        return plot_observables(self._table, self.tol, units)

    def replay(
        self,
        kind: str = "density",
        *,
        filename: str | os.PathLike[str] | None = None,
        title: str | None = None,
        plane: str | tuple[str, float] | None = None,
        isovalue: float = 0.1,
        units: "Gas | None" = None,
    ) -> Path | None:
        """Like `State.draw`, with a slider through the times. A page holds at most 24 of them."""
        from ..views.interactive import Style, show

        return show(self._shown(), Style(kind, title, plane, isovalue, units), filename, "time")

    def animate(
        self,
        filename: str | os.PathLike[str],
        kind: str = "density",
        *,
        fps: float = 10,
        units: "Gas | None" = None,
        **look: Any,
    ) -> Path:
        """Write an animated GIF of the density or the phase, with one window and one scale.

        `look` takes `window`, `plane`, `vortices`, `cmap`, `vmin`, `vmax` and `colorbar`, as
        `State.plot` does.
        """
        from ..views.motion import write_animation

        return write_animation(self._shown(), filename, kind, fps, units, look)

    def __repr__(self) -> str:
        return self._summary().text()

    def _repr_html_(self) -> str:
        return self._summary().html()

    def _shown(self) -> "Evolution":
        if not len(self):
            raise ValueError("the run has no snapshot to show")
        return self

    def _summary(self) -> Table:
        span = f", from t = {self.times[0]:g} to {self.times[-1]:g}" if len(self) else ""
        rows = [
            ("snapshots", f"{len(self)}{span}"),
            ("error estimate", f"{self.error_estimate:.1e} in L² (tol = {self.tol:g})"),
            ("converged", f"{'yes' if self.converged else 'no'}: {explanation(self.stop_reason)}"),
        ]
        if len(self) and isinstance(self._kept[0], Path):
            rows.append(("folder", str(self._kept[0].parent)))
        return Table(f"Evolution in {self.problem.dim}D", rows)

    @cached_property
    def _table(self) -> np.ndarray:
        dim, count = self.problem.dim, self.problem.model.components
        names = ["time", "energy", "error_estimate"]
        names += [f"{name}_{axis}" for name in ("centre", "width") for axis in "xyz"[:dim]]
        names += ["angular_momentum"] * (dim > 1)
        names += [f"fraction_{row}" for row in range(count) if count > 1]

        def row(own: Snapshot) -> tuple[float, ...]:
            turning = [own.angular_momentum] if dim > 1 else []
            shares = own.fractions if count > 1 else ()
            first = own.time, own.energy, own.error_estimate
            return (*first, *own.centre, *own.widths, *turning, *shares, own.ndof)

        return np.array(list(map(row, self)), [*((name, float) for name in names), ("ndof", int)])
