"""The fast method's choice between h and p for each interval, and of how far to go on one level.

The size of the space is the product of the axes' sizes, so a dof costs less on a longer axis.
"""

import math
from typing import NamedTuple

import numpy as np

from ...fem.tensor.axis import Axis
from ...fem.tensor.space import MAX_ORDER, TensorSpace, halved
from ..adaptation import Aim
from ..marking import mark_bulk
from ..pricing import after_splitting, at_common_price
from .estimate import TensorEstimate

# Rates hold over so many orders, and for a space that grows by so much, at most.
_MOST_RAISE, _MOST_GROWTH = 12, {1: 8.0, 2: 3.0, 3: 2.2}
# The halves of an interval keep this share of its order at least. The spaces are then not nested,
# so such a split must promise to leave no more than the second share of the error.
_LEAST_KEPT, _PROMISED = 0.6, 0.1
# A split gains less than in theory: this share of the order counts.
_MATURITY = 0.85
# With h alone, the marked share of the error is this factor more than the aim needs, within these.
_BULK_MARGIN, _BULK = 1.3, (0.2, 0.9)


class TensorPlan(NamedTuple):
    """For each axis of `space`: which intervals to split, and the orders that they then have."""

    space: TensorSpace
    split: list[np.ndarray]
    orders: list[np.ndarray]
    expected: float
    seen: TensorEstimate

    @property
    def cut(self) -> np.ndarray:
        """(elements,) whether an interval of each is split."""
        return self.space.by_element(self.split, np.maximum)

    @property
    def raised(self) -> np.ndarray:
        """(elements,) the most by which an order of each rises."""
        pairs = zip(self.orders, self.space.axes, strict=True)
        return self.space.by_element([(o - a.orders).clip(0) for o, a in pairs], np.maximum)

    @property
    def axes(self) -> list[Axis]:
        """Those of the next space."""
        return list(map(halved, self.space.axes, self.split, self.orders))

    @property
    def ndof(self) -> int:
        """Its size."""
        triples = zip(self.space.axes, self.split, self.orders, strict=True)
        return math.prod(int((1 + s) @ o) - (not axis.periodic) for axis, s, o in triples)


def plan(space: TensorSpace, seen: TensorEstimate, aim: Aim | None, refinement: str) -> TensorPlan:
    """The cheapest refinement that should lower the error to the next aim; none without one."""
    errors, orders = np.concatenate(seen.errors), np.concatenate([a.orders for a in space.axes])
    split, expected = np.zeros(len(orders), bool), seen.total
    if aim is not None and refinement == "h":
        split = mark_bulk(errors, float(np.clip(_BULK_MARGIN * (1 - aim.next / expected), *_BULK)))
        expected = float(errors[~split].sum() + (errors / 4.0**orders)[split].sum())
    elif aim is not None:
        split, orders, expected = _cheapest(space, seen, orders, aim.next, refinement == "hp")
    ends = np.cumsum(space.cell_shape)[:-1]
    return TensorPlan(space, np.split(split, ends), np.split(orders, ends), expected, seen)


def _cheapest(
    space: TensorSpace, seen: TensorEstimate, present: np.ndarray, aim: float, may_split: bool
) -> tuple[np.ndarray, np.ndarray, float]:
    top, own = MAX_ORDER[space.dim], present[:, None]
    errors, rates, h_wins = (
        np.concatenate(a)[:, None] for a in (seen.errors, seen.rates, seen.h_wins)
    )
    splits, orders = np.divmod(np.arange((1 + may_split) * top), top)
    orders = orders + 1
    finer = after_splitting(rates)
    at_once = (finer / rates) ** (_MATURITY * own)
    factors = np.where(splits, at_once * finer ** (orders - own), rates ** (orders - own))
    allowed = (orders <= own + _MOST_RAISE) & (orders >= np.where(splits, _LEAST_KEPT, 1) * own)
    allowed &= (orders >= own) | (factors < _PROMISED)
    allowed &= ~(may_split & h_wins & (splits == 0) & (orders > own))
    shares = np.repeat(1 / np.maximum(space.shape, 1), space.cell_shape)[:, None]
    dofs = (1 + splits) * orders * shares
    predicted = errors * np.minimum(factors, 1)
    most = space.dim * _MOST_GROWTH[space.dim]
    choice = at_common_price(predicted, np.where(allowed, dofs, np.inf), dofs, aim, most)
    return splits[choice] == 1, orders[choice], float(predicted[np.arange(len(own)), choice].sum())
