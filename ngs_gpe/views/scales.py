"""How a panel shows numbers: as colours or heights, between limits that panels can share."""

import math
from collections.abc import Sequence
from typing import Any

from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colorbar import Colorbar
from matplotlib.colors import Colormap
from matplotlib.ticker import MaxNLocator

from . import colours
from .canvas import WIDE


class Scale:
    """What a drawing returns. `low` and `high` are the limits that its own values call for."""

    slack = 0.0  # by how much those limits lie beyond the values

    def __init__(self, low: float, high: float) -> None:
        self.low, self.high = low, high

    def set_limits(self, low: float, high: float) -> None:
        """Show the values from `low` to `high`."""
        raise NotImplementedError

    def add_bar(self, axes: Sequence[Axes], shape: float | None, clipped: str) -> None:
        """Put a colour bar, if one is needed, beside the `axes`.

        Args:
            shape: Their height over their width, all together.
            clipped: The ends that values lie beyond: "neither", "min", "max" or "both".
        """


class Heights(Scale):
    """The vertical axis of a curve."""

    def __init__(self, ax: Axes, low: float, high: float) -> None:
        super().__init__(low, high)
        self._ax = ax

    def set_limits(self, low: float, high: float) -> None:
        self._ax.set_ylim(low, high)


class Colours(Scale):
    """The colours of an image or a collection."""

    def __init__(
        self,
        shades: ScalarMappable,
        label: str,
        low: float,
        high: float,
        ticks: dict[float, str] | None = None,
    ) -> None:
        super().__init__(low, high)
        self._shades, self._label, self._ticks = shades, label, ticks

    def set_limits(self, low: float, high: float) -> None:
        self._shades.set_clim(low, high)

    def add_bar(self, axes: Sequence[Axes], shape: float | None, clipped: str) -> None:
        bar = _bar_along(axes, shape or 1, self._shades, label=self._label, extend=clipped)
        if self._ticks is not None:
            bar.set_ticks(list(self._ticks), labels=list(self._ticks.values()))
        elif bar.orientation == "horizontal":
            bar.set_ticks(MaxNLocator(5, steps=[1, 2, 5, 10]))


class Orders(Colours):
    """One colour for each polynomial order."""

    slack = 0.5

    def __init__(
        self, shades: ScalarMappable, low: int, high: int, cmap: str | Colormap | None
    ) -> None:
        super().__init__(shades, "order $p$", low - 0.5, high + 0.5)
        self._cmap = cmap

    def set_limits(self, low: float, high: float) -> None:
        first = math.ceil(low)
        orders, table = colours.order_colours(first, max(math.floor(high), first), self._cmap)
        self._shades.set_cmap(table)
        super().set_limits(orders[0] - 0.5, orders[-1] + 0.5)
        self._ticks = {order: str(order) for order in orders[:: 1 + len(orders) // 13]}


def _bar_along(
    axes: Sequence[Axes], shape: float, shades: ScalarMappable, **style: Any
) -> Colorbar:
    """A bar along the long side. Its `fraction` is of the short side, so thin axes need more."""
    if len(axes) == 1 and shape < WIDE:
        style |= {"location": "bottom", "aspect": 30, "fraction": 0.04 / shape}
    else:
        style |= {"fraction": 0.055 * max(shape, 1), "pad": 0.03 * max(shape, 0.4)}
    return axes[0].figure.colorbar(shades, ax=axes[0] if len(axes) == 1 else axes, **style)
