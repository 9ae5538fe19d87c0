"""The colours and the legend of what a level does to each element."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Patch

from ..state import State
from . import colours
from .canvas import TALL
from .subject import Subject

_CHOICES = {
    "kept": colours.NOTHING,
    "split (h)": colours.SPLIT,
    "raised (p)": colours.RAISED,
    "both": colours.BOTH,
}


def choice_colours(state: State) -> np.ndarray:
    """(elements,) the colour of what happens to each element."""
    return np.array(list(_CHOICES.values()))[_choice_of(state)]


def choice_legend(ax: Axes, subject: Subject) -> None:
    """Name and count the choices that were made: above the axes, or beside tall ones."""
    if not subject.look.colorbar:
        return
    counts = np.bincount(_choice_of(subject.state), minlength=len(_CHOICES))
    handles = [
        Patch(facecolor=colour, edgecolor=colours.INK, linewidth=0.5, label=f"{count} {name}")
        for (name, colour), count in zip(_CHOICES.items(), counts, strict=True)
        if count
    ]
    place: dict[str, Any] = {"loc": "lower left", "bbox_to_anchor": (0, 1), "ncols": 2}
    if (subject.shape or 1) > TALL:
        place = {"loc": "upper left", "bbox_to_anchor": (1, 1)}
    ax.legend(
        handles=handles,
        title=None if counts[1:].any() else "the last level marks nothing",
        frameon=False,
        fontsize="small",
        title_fontsize="small",
        handlelength=1,
        columnspacing=1,
        borderaxespad=0.1,
        **place,
    )


def _choice_of(state: State) -> np.ndarray:
    return 1 * state.refinement.split + 2 * (state.refinement.raised > 0)
