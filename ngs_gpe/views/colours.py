"""The colours that figures and scenes share. All maps are perceptually uniform."""

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import Colormap, ListedColormap

DENSITY = colormaps["inferno"]
PHASE = colormaps["twilight"]
PHASE_TICKS = {-np.pi: "−π", -np.pi / 2: "−π/2", 0.0: "0", np.pi / 2: "π/2", np.pi: "π"}
NOTHING = "#f0f3f5"
ONE_ORDER = "#a9dcd0"  # pale, since only the edges have something to show

# From Okabe and Ito's palette, which the colour-blind can tell apart.
SPLIT, RAISED, BOTH, VORTEX = "#d55e00", "#0072b2", "#009e73", "#56d4ff"


def order_colours(orders: np.ndarray) -> tuple[range, Colormap]:
    """The orders from the lowest to the highest, and a map with one colour for each."""
    every = range(int(orders.min()), int(orders.max()) + 1)
    if len(every) == 1:
        return every, ListedColormap([ONE_ORDER])
    return every, ListedColormap(colormaps["viridis"](np.linspace(0.3, 1, len(every))))
