"""The colours that figures and scenes share."""

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import Colormap, LinearSegmentedColormap, ListedColormap

DENSITY = colormaps["inferno"]
# Matplotlib's cyclic maps pass through white, which is the colour of no atoms, or band badly.
PHASE = LinearSegmentedColormap.from_list(
    "phase", ["#dca62a", "#c8553a", "#86337c", "#3a4fa3", "#2b90ad", "#74b56a", "#dca62a"]
)
PHASE_TICKS = {-np.pi: "−π", -np.pi / 2: "−π/2", 0.0: "0", np.pi / 2: "π/2", np.pi: "π"}
NOTHING, INK = "#f0f3f5", "#15202b"
ONE_ORDER = "#a9dcd0"  # pale, since only the edges have something to show

# From Okabe and Ito's palette, which the colour-blind can tell apart.
SPLIT, RAISED, BOTH, VORTEX = "#d55e00", "#0072b2", "#009e73", "#56d4ff"


def order_colours(
    lowest: int, highest: int, cmap: str | Colormap | None = None
) -> tuple[range, Colormap]:
    """The orders from the `lowest` to the `highest`, and a map with one colour for each."""
    every = range(lowest, highest + 1)
    if cmap is not None:
        shares = (np.arange(len(every)) + 0.5) / len(every)
        return every, ListedColormap(colormaps.get_cmap(cmap)(shares))
    if len(every) == 1:
        return every, ListedColormap([ONE_ORDER])
    return every, ListedColormap(colormaps["viridis"](np.linspace(0.3, 1, len(every))))
