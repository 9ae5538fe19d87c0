"""The trials on one level."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from ..adapt.trials import CompetitiveTrials
from ..energy.energy import Energy
from ..parallel.threads import shared_cores
from ..state import State
from . import colours
from .charts import positive

# The h trials that a figure may run, in units of `_work`: a few seconds in any dimension.
_MOST_WORK = 3e8


def draw_decays(ax: Axes, state: State) -> None:
    """What each trial would gain, with the elements in falling order of their larger gain."""
    trials = state.refinement
    h_decay, note = _h_decays(state)
    h, p = positive(h_decay), positive(trials.p_decay)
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
    ax.xaxis.set_major_locator(MaxNLocator("auto", integer=True))
    if note:
        backing = {"facecolor": "white", "edgecolor": "none", "alpha": 0.8, "pad": 1}
        ax.text(0.02, 0.02, note, fontsize="small", bbox=backing, transform=ax.transAxes)
    if not best.any():
        ax.text(0.5, 0.5, "no trial shows a decay", ha="center", transform=ax.transAxes)
        return
    ax.set_yscale("log")
    # In the empty tail of the cloud the decays fall without end.
    ax.set_ylim(max(np.nanmin([h, p]) / 5, 1e-12 * best.max()), 5 * best.max())
    ax.grid(True, alpha=0.3)
    ax.legend(frameon=False, fontsize="small", loc="upper right")


def _h_decays(state: State) -> tuple[np.ndarray, str]:
    """The decays of the h trial, and what to say about those that are missing.

    The fast method predicts most of its splits, so their trials are run here: first on the split
    elements, and then on those where a higher order gains most.
    """
    trials = state.refinement
    decays = trials.h_decay.copy()
    untried = np.flatnonzero(np.isnan(decays))
    if untried.size and state.problem is not None:
        queue = untried[np.lexsort((-trials.p_decay[untried], ~trials.split[untried]))]
        work = _work(state)[queue]
        wanted = np.isin(np.arange(len(decays)), queue[np.cumsum(work) - work < _MOST_WORK])
        with shared_cores():
            energy = Energy(state.problem, state.space)
            decays[wanted] = CompetitiveTrials(energy, state.coefficients).h(wanted).decay[wanted]
    missing = np.isnan(decays)
    if not missing.any():
        return decays, ""
    note = f"no h trial on {missing.sum():,} of {len(decays):,} elements"
    if splits := (missing & trials.split).sum():
        note += f", {splits:,} of them split"
    reason = "a loaded state has no potential" if state.problem is None else "it would take long"
    return decays, f"{note}:\n{reason}"


def _work(state: State) -> np.ndarray:
    """(elements,) roughly the cost of the h trial: its matrices, and an overhead."""
    return 1e4 * state.dim**2 + (state.orders + 1.0) ** (3 * state.dim) / state.dim**2
