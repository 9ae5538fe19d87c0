"""The errors of all the levels of a solve."""

from collections.abc import Iterable, Mapping

import numpy as np
from matplotlib.axes import Axes

from .. import checks
from ..state import State
from .canvas import axes_for
from .components import varied_numbers
from .text import add_legend, plain_label

_MARKERS = "os^Dv<>P"


def plot_convergence(
    runs: State | Iterable[State] | Mapping[str, State],
    *,
    reference: float | None = None,
    root: int | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Plot the energy error of each level against a root of its dofs, and return the axes.

    Exponential convergence is a straight line.

    Args:
        runs: A state, several states, or a mapping from labels, which are plain text, to states.
        reference: The exact energy. With it, the lines show the distance from that energy and
            dotted lines the estimates; without it, the lines show the estimates.
        root: Which root of the dofs to take: by default 2, or 3 for 3D states.
        ax: The axes to draw on; by default those of a new pyplot figure.
    """
    labelled = _labelled(runs)
    if reference is not None:
        reference = checks.finite("reference", reference)
    if root is None:
        root = max(2, *(state.dim for _, state in labelled))
    root = checks.whole("root", root, 1)
    with axes_for(ax) as axes:
        _draw_runs(axes, labelled, reference, root)
    return axes


def _draw_runs(
    ax: Axes, labelled: list[tuple[str, State]], reference: float | None, root: int
) -> None:
    for label, state in labelled:
        x = np.array([level.ndof for level in state.history]) ** (1 / root)
        estimates = positive(np.array([level.error_estimate for level in state.history]))
        marker = _MARKERS[sum(line.get_marker() != "None" for line in ax.lines) % len(_MARKERS)]
        errors = estimates
        if reference is not None:
            errors = positive(np.abs([level.energy - reference for level in state.history]))
        (line,) = ax.plot(x, errors, marker=marker, markersize=4 if len(x) < 40 else 2, label=label)
        if reference is not None:
            ax.plot(x, estimates, ":", color=line.get_color(), linewidth=1)

    sign = r"\sqrt" if root == 2 else rf"\sqrt[{root}]"
    ax.set_xlabel("dofs" if root == 1 else rf"${sign}{{\mathrm{{dofs}}}}$")
    exact = r"$|E - E_\mathrm{ref}|$  (dotted: estimate)"
    ax.set_ylabel("estimated energy error" if reference is None else exact)
    ax.set_yscale("log")
    ax.grid(True, alpha=0.3)
    add_legend(ax)


def _labelled(runs: State | Iterable[State] | Mapping[str, State]) -> list[tuple[str, State]]:
    if isinstance(runs, Mapping):
        states = list(runs.values())
    else:
        states = list(runs) if isinstance(runs, Iterable) else [runs]
    if not states:
        raise ValueError("runs is empty")
    for state in states:
        if not isinstance(state, State):
            raise TypeError(f"runs must be states, not {type(state).__name__}")
    if isinstance(runs, Mapping):
        return [(plain_label(str(label)), state) for label, state in runs.items()]
    varied = varied_numbers(states)
    return [
        (", ".join([s.refine, s.method, *(rf"$\{n} = {getattr(s, n):g}$" for n in varied)]), s)
        for s in states
    ]


def positive(values: np.ndarray) -> np.ndarray:
    """NaN in place of what a logarithmic axis cannot show."""
    return np.where(values > 0, values, np.nan)
