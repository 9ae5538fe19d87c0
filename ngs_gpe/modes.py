"""The excitations of a state, as they are reported."""

from __future__ import annotations

import numbers
import os
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from . import checks
from .energy.exact import exact_energy
from .records import Refinement, StopReason
from .tables import Table

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from .model.units import Gas

# The module of `State` imports this one, which therefore cannot name it.
State: TypeAlias = Any

# The `method` of a kicked state, which tells it from a stationary one.
KICKED = "kicked"

_EXPLANATIONS = {
    StopReason.TOLERANCE: "every error estimate is within the tolerance",
    StopReason.ROUND_OFF: "the tolerance is below the round-off of the frequencies",
}
_AT_ZERO = (
    "a frequency cannot be told from zero, as when a symmetry moves the state freely, "
    "and its error is then the root of the others'"
)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Mode:
    """The small oscillation δψ = u exp(−iνt) + v̄ exp(iν̄t) of a state, in the rotating frame.

    Attributes:
        state: The stationary state, on the space of the mode.
        frequency: ν. The mode grows at the rate of its imaginary part.
        error_estimate: That of the frequency.
        norm: ∫|u|² − |v|². It is 1, but 0 for a complex frequency, and small for a zero mode.
            Those two have ∫|u|² + |v|² = 1 instead.
        angular_momentum: The m by which u winds more than the state, or its mean where the state
            is not round. It is NaN in 1D, and if the box is periodic in x or y.
        coefficients: Those of u and of v, each like the state's.
    """

    state: State
    frequency: complex
    error_estimate: float
    norm: float
    angular_momentum: float
    coefficients: tuple[np.ndarray, np.ndarray]
    _size: float

    @property
    def kind(self) -> str:
        """One of "normal", "anomalous" (it lowers the energy), "unstable" and "zero"."""
        error = self.error_estimate if np.isfinite(self.error_estimate) else 0.0
        if abs(self.frequency) <= error:
            return "zero"
        if self.frequency.imag > error:
            return "unstable"
        return "anomalous" if self.frequency.real < 0 else "normal"

    def u(self, points: ArrayLike, *more: ArrayLike) -> np.ndarray:
        """The amplitude u at `points`, which are given as to the state."""
        return replace(self.state, coefficients=self.coefficients[0])(points, *more)

    def v(self, points: ArrayLike, *more: ArrayLike) -> np.ndarray:
        """The amplitude v, likewise."""
        return replace(self.state, coefficients=self.coefficients[1])(points, *more)

    def kicked(self, amplitude: complex = 0.01) -> State:
        """The state plus this mode, normalised: a start for time evolution or for `initial=`.

        Its energy is its own, and its `method` is "kicked". Its history is that of the stationary
        state, which is the first of its `levels`. Its error estimate includes the mode's.

        Args:
            amplitude: The rms over a period of the L² distance from the state. Its phase
                is that of the oscillation.
        """
        amplitude = checks.scalar(amplitude)
        if isinstance(amplitude, bool) or not isinstance(amplitude, numbers.Complex):
            raise TypeError(f"amplitude must be a number, not {amplitude!r}")
        if not abs(complex(amplitude)) <= 1:
            raise ValueError(f"amplitude is a share of the state, at most 1, not {amplitude!r}")
        (u, v), factor = self.coefficients, complex(amplitude) / self._size
        rows = self.state.coefficients + factor * u + (factor * v).conj()
        kicked, errors = (
            moved(self.state, self.state.space, np.atleast_2d(rows)),
            self.state.error_parts,
        )
        if np.isfinite(own := self.error_estimate):
            errors = errors._replace(discretisation=errors.discretisation + abs(factor) ** 2 * own)
        return replace(kicked, method=KICKED, error_parts=errors, earlier=(self.state,))

    def plot(
        self, *, ax: Axes | None = None, plane: Any = None, component: int | None = None
    ) -> Axes:
        """Plot the change of the density at t = 0, and return the axes.

        Args:
            plane: The slice of a 3D mode: "x", "y" or "z" through the centre of mass, or a pair
                such as ("z", 0.5). By default it is one that shows the mode well.
            component: That of a mixture; by default the one whose density changes most.
        """
        from .views.modes import plot_mode

        return plot_mode(self, ax, plane, component)

    def animate(
        self,
        filename: str | os.PathLike[str] | None = None,
        *,
        plane: Any = None,
        component: int | None = None,
        frames: int = 24,
    ) -> Path | None:
        """Animate the density over one period, or while it grows. Returns the GIF, if written.

        Without a `filename` it appears in a notebook's cell, and elsewhere goes to a temporary
        file. See `plot` for `plane` and `component`.
        """
        from .views.modes import animate_mode

        return animate_mode(self, filename, plane, component, frames)

    def __repr__(self) -> str:
        return f"<Mode: {describe(self)}>"


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Excitations:
    """The Bogoliubov–de Gennes modes of least frequency. It is a sequence of its `modes`.

    Attributes:
        modes: By the rising modulus of their frequencies.
        tol: The tolerance that was asked for.
        stop_reason: Why the refinement ended.
    """

    modes: tuple[Mode, ...]
    tol: float
    stop_reason: StopReason

    @property
    def frequencies(self) -> np.ndarray:
        """Complex. An anomalous one is negative, and an unstable one has Im > 0 and Re ≥ 0."""
        return np.array([mode.frequency for mode in self.modes], complex)

    @property
    def error_estimates(self) -> np.ndarray:
        """An estimate of each frequency's distance from the exact one."""
        return np.array([mode.error_estimate for mode in self.modes])

    @property
    def converged(self) -> bool:
        """Whether each frequency is within tol × max(1, |frequency|)."""
        return self.stop_reason.converged

    @property
    def stable(self) -> bool:
        """Whether none of these modes grows by more than its error estimate."""
        return all(mode.kind != "unstable" for mode in self.modes)

    @property
    def state(self) -> State:
        """The stationary state, on the space of the modes."""
        return self.modes[0].state

    @property
    def explanation(self) -> str:
        """The `stop_reason` in words."""
        rough = (m for m in self.modes if m.error_estimate > self.tol * max(1, abs(m.frequency)))
        if self.stop_reason is StopReason.ROUND_OFF and all(m.kind == "zero" for m in rough):
            return _AT_ZERO
        return _EXPLANATIONS.get(self.stop_reason, self.stop_reason.explanation)

    def plot(self, *, ax: Axes | None = None, units: Gas | None = None) -> Axes:
        """Plot the frequencies against angular momentum, or against their place if it is NaN.

        With a `Condensate` as `units`, they are in hertz.
        """
        from .views.modes import plot_spectrum

        return plot_spectrum(self, ax, units)

    def __len__(self) -> int:
        return len(self.modes)

    def __getitem__(self, place: int) -> Mode:
        return self.modes[place]

    def __iter__(self) -> Iterator[Mode]:
        return iter(self.modes)

    def __repr__(self) -> str:
        return self._table().text()

    def _repr_html_(self) -> str:
        return self._table().html()

    def _table(self) -> Table:
        stable = "yes: none of these modes grows" if self.stable else "no"
        if self.stable and any(mode.kind == "anomalous" for mode in self.modes):
            stable += ", but the state is a saddle, and a higher mode may"
        rows = [(f"mode {place}", describe(mode)) for place, mode in enumerate(self.modes)]
        rows += [
            ("converged", f"{'yes' if self.converged else 'no'}: {self.explanation}"),
            ("stable", stable),
            ("dofs", f"{self.state.ndof:,}"),
        ]
        return Table(f"Excitations in {self.state.dim}D, tol = {self.tol:g}", rows)


def describe(mode: Mode, with_error: bool = True) -> str:
    """One line about a mode."""
    error, value = mode.error_estimate, mode.frequency
    places = int(np.clip(np.ceil(-np.log10(max(error, 1e-300))) + 1, 2, 13)) if with_error else 4
    text = f"ν = {value.real:.{places}f}" + (f" + {value.imag:.{places}f}i" if value.imag else "")
    parts = [text + f" ± {error:.0e}" * with_error]
    if not np.isnan(mode.angular_momentum):
        parts.append(f"m = {round(mode.angular_momentum, 2) + 0.0:g}")
    return ", ".join(parts + [mode.kind] * (mode.kind != "normal"))


def moved(state: State, space: Any, rows: np.ndarray) -> State:
    """`state` with another function, and the energy of that. It keeps the record of the solve."""
    assert state.problem is not None
    result = exact_energy(state.problem.model, space, rows)
    nothing = np.zeros(len(space.orders), int)
    marks = Refinement(nothing * np.nan, nothing * np.nan, nothing > 0, nothing)
    return replace(
        state,
        space=space,
        coefficients=state.problem.as_given(result.u),
        energy=result.energy,
        energy_parts=result.parts,
        chemical_potentials=result.chemical_potentials,
        refinement=marks,
        earlier=(),
    )
