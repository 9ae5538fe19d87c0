"""Figures of a 1D state."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from ..state import State
from . import colours
from .framing import EMPTY, Cloud
from .maps import CHOICES, choice_legend, choice_of


def draw_curve(ax: Axes, state: State, kind: str, cloud: Cloud, window: np.ndarray) -> None:
    """The density or phase as a curve, or the elements as bars as high as their order."""
    grid = state.space.triangulation
    low, high = window[0]
    ax.set(xlim=(low, high), xlabel="$x$")
    if kind in ("mesh", "choices"):
        orders, shades = colours.order_colours(state.orders)
        fills = shades(state.orders - orders[0])
        if kind == "choices":
            fills = np.array(list(CHOICES.values()))[choice_of(state)].tolist()
            choice_legend(ax, state)
        ax.bar(grid.centres[:, 0], state.orders, grid.sizes, color=fills, ec="#15202b", lw=0.6)
        ax.set_ylabel("order $p$")
        ax.yaxis.set_major_locator(MaxNLocator(integer=True))
        return

    # The points of the elements resolve what is narrower than the even steps.
    inner = grid.positions(np.arange(len(grid)), np.linspace([1.0, 0], [0, 1], 9)).ravel()
    x = np.union1d(np.linspace(low, high, 1001), inner[(low < inner) & (inner < high)])
    values = state(x)
    density = np.abs(values) ** 2
    if kind == "density":
        (line,) = ax.plot(x, density)
        ax.fill_between(x, density, color=line.get_color(), alpha=0.15, linewidth=0)
        line.sticky_edges.y.append(0)
        ax.set_ylabel("density $|u|^2$")
    else:
        ax.plot(x, np.where(density >= EMPTY * cloud.peak, np.angle(values), np.nan))
        ax.set_yticks(list(colours.PHASE_TICKS), list(colours.PHASE_TICKS.values()))
        ax.set(ylim=(-3.4, 3.4), ylabel=r"phase $\arg u$")
