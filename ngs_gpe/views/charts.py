"""Figures of how a solve went: the trials on a level, and the errors of all levels."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from .. import checks
from ..state import State
from . import colours
from .canvas import axes_for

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
        runs: A state, several states, or a mapping from labels to states.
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
    root, ax = checks.whole("root", root, 1), axes_for(ax)

    for label, state in labelled:
        x = np.array([level.ndof for level in state.history]) ** (1 / root)
        estimates = _positive(np.array([level.error_estimate for level in state.history]))
        marker = _MARKERS[sum(line.get_marker() != "None" for line in ax.lines) % len(_MARKERS)]
        errors = estimates
        if reference is not None:
            errors = _positive(np.abs([level.energy - reference for level in state.history]))
        (line,) = ax.plot(x, errors, marker=marker, markersize=4 if len(x) < 40 else 2, label=label)
        if reference is not None:
            ax.plot(x, estimates, ":", color=line.get_color(), linewidth=1)

    sign = r"\sqrt" if root == 2 else rf"\sqrt[{root}]"
    ax.set_xlabel("dofs" if root == 1 else rf"${sign}{{\mathrm{{dofs}}}}$")
    exact = r"$|E - E_\mathrm{ref}|$  (dotted: estimate)"
    ax.set_ylabel("estimated energy error" if reference is None else exact)
    ax.set_yscale("log")
    ax.grid(True, alpha=0.3)
    ax.legend(frameon=False)
    return ax


def draw_decays(ax: Axes, state: State) -> None:
    """What each trial would gain, with the elements in falling order of their larger gain."""
    trials = state.refinement
    h, p = _positive(trials.h_decay), _positive(trials.p_decay)
    best = np.nan_to_num(np.fmax(h, p))
    rank = 1 + np.argsort(np.argsort(-best, kind="stable"))
    size = float(np.clip(70 / np.sqrt(len(rank)), 2, 5))
    for decays, taken, name, colour, marker in (
        (h, trials.split, "split (h)", colours.SPLIT, "^"),
        (p, trials.raised > 0, "raise (p)", colours.RAISED, "o"),
    ):
        for chosen, label, fill, alpha in (
            (taken, f"{name}: chosen", colour, 1.0),
            (~taken, f"{name}: tried", "none", 0.5),
        ):
            if (shown := chosen & np.isfinite(decays)).any():
                style: dict[str, Any] = {
                    "ms": size,
                    "mec": colour,
                    "mfc": fill,
                    "mew": 0.7,
                    "alpha": alpha,
                }
                ax.plot(rank[shown], decays[shown], marker, label=label, **style)
    ax.set(xlabel="elements, by falling decay", ylabel="energy decay of the trial")
    if not best.any():
        ax.text(0.5, 0.5, "no trial lowers the energy", ha="center", transform=ax.transAxes)
        return
    ax.set_yscale("log")
    # In the empty tail of the cloud the decays fall without end.
    ax.set_ylim(max(np.nanmin([h, p]) / 5, 1e-12 * best.max()), 5 * best.max())
    ax.grid(True, alpha=0.3)
    ax.legend(frameon=False, fontsize="small", loc="upper right")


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
        return list(zip(map(str, runs), states, strict=True))
    varied = [name for name in ("beta", "omega") if len({getattr(s, name) for s in states}) > 1]
    return [
        (", ".join([s.refine, s.method, *(rf"$\{n} = {getattr(s, n):g}$" for n in varied)]), s)
        for s in states
    ]


def _positive(values: np.ndarray) -> np.ndarray:
    """NaN in place of what a logarithmic axis cannot show."""
    return np.where(values > 0, values, np.nan)
