"""Figures of a 1D state."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator
from numpy.typing import ArrayLike

from . import colours, components
from .choices import choice_colours, choice_legend
from .elements import elements_of
from .framing import EMPTY
from .scales import Heights
from .subject import Subject
from .text import add_legend

_HEADROOM = 1.05


def density(ax: Axes, subject: Subject) -> Heights:
    """|u|² as a filled curve, or one for each component."""
    x, values = _samples(ax, subject)
    densities = subject.units.density(1) * np.abs(values) ** 2
    for line in _curves(ax, subject, x, densities):
        ax.fill_between(x, line.get_ydata(), color=line.get_color(), alpha=0.15, linewidth=0)
    ax.set_ylabel(subject.units.density_label(1))
    # The axes may hold earlier curves, which stay in view.
    return Heights(ax, 0, _HEADROOM * ax.dataLim.ymax or 1)


def phase(ax: Axes, subject: Subject) -> None:
    """arg u, as far as the cloud reaches."""
    x, values = _samples(ax, subject)
    filled = np.abs(values) ** 2 >= EMPTY * subject.cloud.peak
    _curves(ax, subject, x, np.where(filled, np.angle(values), np.nan))
    ax.set_yticks(list(colours.PHASE_TICKS), list(colours.PHASE_TICKS.values()))
    ax.set(ylim=(-3.4, 3.4), ylabel=r"phase $\arg u$")


def _curves(ax: Axes, subject: Subject, x: np.ndarray, heights: np.ndarray) -> list[Line2D]:
    """A curve for each column of `heights`, and for a mixture a legend."""
    lines = ax.plot(x, heights)
    if components.is_mixture(subject.state):
        for place, line in enumerate(lines):
            line.set_label(components.label(place))
        if subject.look.colorbar:
            add_legend(ax)
    return lines


def mesh(ax: Axes, subject: Subject) -> Heights:
    """The elements as bars, as high as their order."""
    orders = subject.state.orders
    every, shades = colours.order_colours(orders.min(), orders.max(), subject.look.cmap)
    return _bars(ax, subject, shades(orders - every[0]))


def choices(ax: Axes, subject: Subject) -> Heights:
    """The same bars, coloured by how this level refines the elements."""
    choice_legend(ax, subject)
    return _bars(ax, subject, choice_colours(subject.state).tolist())


def _bars(ax: Axes, subject: Subject, fills: ArrayLike) -> Heights:
    ends = subject.units.length * elements_of(subject.state).intervals()
    centres, sizes = ends.mean(axis=1), np.ptp(ends, axis=1)
    ax.bar(centres, subject.state.orders, sizes, color=fills, ec=colours.INK, lw=0.6)
    ax.set(xlim=subject.window[0], xlabel=subject.units.axis_label(0), ylabel="order $p$")
    ax.yaxis.set_major_locator(MaxNLocator(integer=True))
    return Heights(ax, 0, _HEADROOM * ax.dataLim.ymax)


def _samples(ax: Axes, subject: Subject) -> tuple[np.ndarray, np.ndarray]:
    """Set up the horizontal axis, and return positions along it with the values there."""
    ends, length = elements_of(subject.state).intervals(), subject.units.length
    ax.set(xlim=subject.window[0], xlabel=subject.units.axis_label(0))
    low, high = subject.window[0] / length
    # The points of the elements resolve what is narrower than the even steps.
    inner = np.linspace(ends[:, 0], ends[:, 1], max(9, 2 * subject.state.orders.max() + 1)).ravel()
    x = np.union1d(np.linspace(low, high, 1001), inner[(low < inner) & (inner < high)])
    return length * x, subject.state(x)
