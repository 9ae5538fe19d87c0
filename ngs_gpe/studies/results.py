"""What a sweep returns."""

import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, overload

import numpy as np

from ..lazy import cached_property
from ..state import State
from ..storage.atomic import PathLike, as_path
from ..storage.exports import write_csv
from ..tables import Columns

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# name: (heading, format)
_COLUMNS = {
    "energy": ("energy", ".10f"),
    "error_estimate": ("error", ".1e"),
    "chemical_potential": ("μ", ".6f"),
    "angular_momentum": ("L", "z.6f"),
    "vortices": ("vortices", ".0f"),
    "ndof": ("dofs", ",.0f"),
}


def is_column(name: str) -> bool:
    """Whether a table may have a column of this name beside that of the parameter."""
    return name in (*_COLUMNS, "converged") or bool(re.fullmatch(r"fraction_\d+", name))


def symbol(parameter: str) -> str:
    """The parameter as headings and labels show it."""
    return re.sub(r"^beta(?=$|\[)", "β", "ω" if parameter == "omega" else parameter)


@dataclass(frozen=True)
class Failure:
    """An error at one point of a sweep."""

    value: float  # of the parameter
    message: str
    traceback: str = field(repr=False)


class Sweep(Sequence[State | None]):
    """The states of a sweep, in the order of its values. A point with no state holds None.

    Attributes:
        parameter: "omega", "beta", or the name in `vary`.
        values: Its values, as they were given.
        failures: The errors that occurred. A point may have a state all the same, if only one
            of the ways to reach it failed.
        interrupted: Whether Ctrl-C ended the sweep, so that lower states may have been missed.
    """

    def __init__(
        self,
        parameter: str,
        values: Iterable[float],
        states: Iterable[State | None],
        failures: Iterable[Failure] = (),
        interrupted: bool = False,
    ) -> None:
        self.parameter, self.values, self._states = parameter, tuple(values), tuple(states)
        self.failures = tuple(sorted(failures, key=lambda failure: failure.value))
        self.interrupted = interrupted

    def __len__(self) -> int:
        return len(self._states)

    @overload
    def __getitem__(self, index: int) -> State | None: ...

    @overload
    def __getitem__(self, index: slice) -> "Sweep": ...

    def __getitem__(self, index: int | slice) -> "State | Sweep | None":
        if not isinstance(index, slice):
            return self._states[index]
        values = self.values[index]
        failures = [failure for failure in self.failures if failure.value in values]
        return Sweep(self.parameter, values, self._states[index], failures, self.interrupted)

    def table(self) -> np.ndarray:
        """A structured array with a row for each value, which `pandas.DataFrame` also takes.

        The columns are the parameter, energy, error_estimate, chemical_potential,
        angular_momentum, vortices, ndof and converged; a mixture has fraction_0, fraction_1 and
        so on before the last. A point with no state has NaN in them.
        """
        return self._table.copy()

    def export(self, path: PathLike) -> None:
        """Write the table to a `.csv` file, atomically."""
        if as_path(path).suffix.lower() != ".csv":
            raise ValueError(f"a sweep exports its table to .csv, not to {as_path(path).name}")
        write_csv(path, [self.parameter, *self._columns, "converged"], self._table.tolist())

    def plot(self) -> "Figure":
        """Energy, angular momentum and vortex count over the parameter; for a mixture, fractions.

        The points are not joined, since the ground state may jump anywhere between them. A cross
        marks each state that did not converge.
        """
        from matplotlib import pyplot, ticker

        table = np.sort(self._table, order=self.parameter)
        values, unmet = table[self.parameter], ~table["converged"]
        fractions = [name for name in self._columns if name not in _COLUMNS]
        rows = 4 if fractions else 3
        size = 6, 0.5 + 2 * rows
        figure, axes = pyplot.subplots(rows, sharex=True, figsize=size, layout="constrained")
        for panel, name in zip(axes, ("energy", "angular_momentum", "vortices"), strict=False):
            panel.plot(values, table[name], "o", markersize=5)
            panel.plot(values[unmet], table[name][unmet], "x", color="tab:red", markersize=9)
            panel.set_ylabel(name.replace("_", " "))
            panel.grid(alpha=0.3)
        if not (np.abs(table["angular_momentum"]) > 1e-3).any():
            axes[1].set_ylim(-0.05, 1.05)  # rather than magnify round-off
        axes[2].yaxis.set_major_locator(ticker.MaxNLocator(integer=True, min_n_ticks=1))
        for place, name in enumerate(fractions):
            marker = "os^Dv"[place % 5]
            axes[3].plot(values, table[name], marker, markersize=5, label=f"component {place}")
        if fractions:
            axes[3].set(ylabel="fraction", ylim=(-0.05, 1.05))
            axes[3].grid(alpha=0.3)
            axes[3].legend()
        axes[-1].set_xlabel(symbol(self.parameter), parse_math=False, usetex=False)
        return figure

    def __repr__(self) -> str:
        return Columns(self._cells(), list(self._notes())).text()

    def _repr_html_(self) -> str:
        return Columns(self._cells(), list(self._notes())).html()

    @cached_property
    def _columns(self) -> dict[str, tuple[str, str]]:
        mixed = [s.coefficients for s in self._states if s and s.coefficients.ndim == 2]
        places = range(min(map(len, mixed), default=0))
        return _COLUMNS | {f"fraction_{i}": (f"fraction {i}", ".6f") for i in places}

    @cached_property
    def _table(self) -> np.ndarray:
        rows = [
            (
                value,
                *(_number(state, name) for name in self._columns),
                bool(state and state.converged),
            )
            for value, state in zip(self.values, self._states, strict=True)
        ]
        numbers = [(name, float) for name in (self.parameter, *self._columns)]
        return np.array(rows, [*numbers, ("converged", bool)])

    def _cells(self) -> list[list[str]]:
        """The headings and the rows, as text."""
        rows = [[symbol(self.parameter), *(title for title, _ in self._columns.values()), "status"]]
        for row, state in zip(self._table, self._states, strict=True):
            cells = [format(row[name], form) for name, (_, form) in self._columns.items()]
            if state is None:
                cells = ["-"] * len(cells) + ["no state"]
            else:
                cells.append("converged" if state.converged else state.stop_reason.value)
            rows.append([f"{row[self.parameter]:.10g}", *cells])
        return rows

    def _notes(self) -> list[str]:
        name = symbol(self.parameter)
        notes = [f"failure at {name} = {f.value:.10g}: {f.message}" for f in self.failures]
        return notes + ["interrupted: lower states may have been missed"] * self.interrupted


def _number(state: State | None, name: str) -> float:
    if state is None:
        return math.nan
    if name not in _COLUMNS:
        return state.fractions[int(name.removeprefix("fraction_"))]
    return len(state.vortices()) if name == "vortices" else getattr(state, name)
