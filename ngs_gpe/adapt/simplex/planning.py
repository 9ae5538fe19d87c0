"""The fast method's choice between h and p, and of how far to go on one level of simplices."""

from typing import NamedTuple

import numpy as np

from ...fem.simplex.refinement import Nesting, smooth
from ...fem.simplex.space import MAX_ORDER, SimplexSpace
from ..adaptation import Aim
from ..marking import mark_bulk
from ..pricing import after_splitting, at_common_price
from .estimate import SimplexEstimate
from .singularities import Focus, find_singularities, grade, layer_orders

# Rates hold over so many orders, and for a space that grows by so much, at most.
_MOST_RAISE = 7
_MOST_GROWTH = {1: 8.0, 2: 4.5, 3: 4.5}
# Splitting an element also bisects others, to keep the mesh conforming.
_SPLIT_COST = {1: 2.0, 2: 5.0, 3: 12.0}
# At the highest order, the work for each dof is larger by this share.
_ORDER_COST = 0.5
# With h alone, the marked share of the error is this factor more than the aim needs, within these.
_BULK_MARGIN, _BULK = 1.3, (0.2, 0.9)
# The share of the aim that is left to singular points.
_FOCI_SHARE = 0.4
# Grading tetrahedra by more halvings than this bisects the next ring too, to keep the mesh
# conforming, which lowers the error there by at least the second number.
_DEEP, _RING_GAIN = 3, 4
# Above a low order, an element with a slower rate than this gets no higher order unless it splits.
_HOPELESS_RATE, _LOW_ORDER = 0.55, 4
# At low orders the estimated rates are too slow, and a split gains less than in theory: orders,
# and the share that is believed at each. The rates are then held within the last pair.
_MATURITY, _BELIEVED_RATES = ((6, 11), (0.65, 0.9)), (0.03, 0.7)


class SimplexPlan(NamedTuple):
    """How to get to the next space."""

    split: np.ndarray  # (elements,)
    raised: np.ndarray  # (elements,)
    foci: list[Focus]
    expected: float  # the predicted error
    recurve: bool = False  # whether the walls get a higher order

    @property
    def cut(self) -> np.ndarray:
        """(elements,): those that are split, or graded towards a focus."""
        cut = self.split.copy()
        for focus in self.foci:
            cut[focus.elements] = True
        return cut

    def carry_out(self, space: SimplexSpace) -> tuple[Nesting, np.ndarray]:
        """The new triangulation and its orders."""
        nesting = grade(Nesting.start(space.triangulation).split(self.split), self.foci)
        orders = (space.orders + self.raised)[nesting.parents] + layer_orders(nesting, self.foci)
        return nesting, smooth(nesting.triangulation, np.minimum(orders, MAX_ORDER[space.dim]))


def plan(space: SimplexSpace, estimate: SimplexEstimate, aims: Aim, refinement: str) -> SimplexPlan:
    """The cheapest refinement that should reach the next aim, on the way to the last."""
    errors, (aim, goal) = estimate.errors.copy(), aims
    if refinement == "h":
        share = _BULK_MARGIN * (1 - aim / max(errors.sum(), 1e-300))
        split = mark_bulk(errors, float(np.clip(share, *_BULK)))
        return SimplexPlan(split, np.zeros(len(errors), int), [], float(errors[~split].sum()))

    foci = find_singularities(space, estimate) if refinement == "hp" else []
    foci = [focus.aimed_at(errors, _FOCI_SHARE * aim / len(foci)) for focus in foci]
    foci, left = [focus for focus in foci if focus.halvings], 0.0
    for focus in foci:
        left += errors[focus.elements].sum() / focus.gain**focus.halvings
        errors[focus.elements] = 0
        if space.dim == 3 and focus.halvings > _DEEP:
            vertices = space.triangulation.vertices
            errors[np.isin(vertices, vertices[focus.elements]).any(axis=1)] /= _RING_GAIN
    aim = max((1 - _FOCI_SHARE) * aim, left / 100) if foci else aim
    split, raised, expected = _cheapest(
        space, errors, estimate.rates, aim, min(aim, goal), refinement == "hp"
    )
    return SimplexPlan(split, raised, foci, expected + left)


def _cheapest(
    space: SimplexSpace,
    errors: np.ndarray,
    rates: np.ndarray,
    aim: float,
    goal: float,
    may_split: bool,
) -> tuple[np.ndarray, np.ndarray, float]:
    """For each element, whether to split it and by how much to raise it; and the error left."""
    own, top, dim = space.orders[:, None], MAX_ORDER[space.dim], space.dim
    splits, raises = np.divmod(np.arange((1 + may_split) * top), top)
    rough = may_split & (rates[:, None] > _HOPELESS_RATE) & (own > _LOW_ORDER)
    maturity = np.interp(own, *_MATURITY)
    rates = np.clip(maturity * rates[:, None], *_BELIEVED_RATES)
    orders, halved = own + raises, after_splitting(rates)
    factors = np.where(splits, (halved / rates) ** (maturity * own) * halved**raises, rates**raises)
    predicted = errors[:, None] * factors
    dofs = np.where(splits, _SPLIT_COST[dim], 1) * orders.astype(float) ** dim
    costs = dofs * (1 + _ORDER_COST * (orders / top) ** 2)
    costs[(orders > top) | (rough & (raises > 0) & (splits == 0))] = np.inf

    # An element that will have to be split in the end should not get a high order first.
    final = at_common_price(predicted, costs, dofs, goal, np.inf)[:, None]
    costs[(splits > splits[final]) | (raises > np.minimum(raises[final], _MOST_RAISE))] = np.inf
    choice = at_common_price(
        predicted, costs, dofs, aim, _MOST_GROWTH[dim] * dofs[:, 0].sum() + 500
    )
    return splits[choice] == 1, raises[choice], float(predicted[np.arange(len(own)), choice].sum())
