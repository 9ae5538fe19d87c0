"""The fast method's choice between h and p, and of how far to go on one level.

The error on an element falls by its rate q with each order. For a function that is analytic
near the element, q follows from the distance to its nearest singularity, in units of the element's
size, and splitting doubles that distance. So each option has a predicted error and a cost, and each
element takes the option that is best at a common price of dofs. That is bulk marking, in which
the bulk is what it takes to reach the goal.
"""

import math
from typing import NamedTuple

import numpy as np

from ...fem.simplex.refinement import Descent, smooth
from ...fem.simplex.space import MAX_ORDER, HpSpace
from ..marking import mark_bulk
from .estimate import Estimate
from .singularities import Focus, find_singularities, grade

_MOST_RAISE = 7
_MOST_GROWTH = {1: 8.0, 2: 4.5, 3: 4.5}
# Splitting an element also bisects others, to keep the mesh conforming.
_SPLIT_COST = {1: 2.0, 2: 5.0, 3: 12.0}


class Plan(NamedTuple):
    """How to get to the next space."""

    split: np.ndarray  # (elements,)
    raised: np.ndarray  # (elements,)
    foci: list[Focus]
    expected: float  # the predicted error

    @property
    def cut(self) -> np.ndarray:
        """(elements,): those that are split, or graded towards a focus."""
        cut = self.split.copy()
        for focus in self.foci:
            cut[focus.elements] = True
        return cut

    def carry_out(self, space: HpSpace) -> tuple[Descent, np.ndarray]:
        """The new triangulation and its orders."""
        descent = grade(Descent.start(space.triangulation).split(self.split), self.foci)
        orders = np.minimum(space.orders + self.raised, MAX_ORDER[space.dim])[descent.parents]
        return descent, smooth(descent.triangulation, orders)


def plan(space: HpSpace, estimate: Estimate, aim: float, goal: float, refinement: str) -> Plan:
    """The cheapest refinement that should lower the error to `aim`, on the way to `goal`."""
    errors = estimate.errors.copy()
    if refinement == "h":
        share = min(0.9, 1.3 * (1 - aim / max(errors.sum(), 1e-300)))
        split = mark_bulk(errors, max(share, 0.2))
        return Plan(split, np.zeros(len(errors), int), [], float(errors[~split].sum()))

    foci = find_singularities(space, estimate) if refinement == "hp" else []
    foci = [focus.aimed_at(errors, 0.4 * aim / len(foci)) for focus in foci]
    foci, left = [focus for focus in foci if focus.halvings], 0.0
    for focus in foci:
        left += errors[focus.elements].sum() / focus.gain**focus.halvings
        errors[focus.elements] = 0
    aim = max(0.6 * aim, 0.01 * left) if foci else aim
    split, raised, expected = _cheapest(
        space, errors, estimate.rates, aim, min(aim, goal), refinement == "hp"
    )
    return Plan(split, raised, foci, expected + left)


def _cheapest(
    space: HpSpace, errors: np.ndarray, rates: np.ndarray, aim: float, goal: float, may_split: bool
) -> tuple[np.ndarray, np.ndarray, float]:
    """For each element, whether to split it and by how much to raise it; and the error left."""
    own, top, dim = space.orders[:, None], MAX_ORDER[space.dim], space.dim
    splits, raises = np.divmod(np.arange((1 + may_split) * top), top)
    rough = may_split & (rates[:, None] > 0.55) & (own > 4)
    # At low orders the estimated rates are too slow, and a split gains less than in theory.
    maturity = np.clip(0.35 + 0.05 * own, 0.65, 0.9)
    rates = np.clip(maturity * rates[:, None], 0.03, 0.7)
    orders, halved = own + raises, _after_splitting(rates)
    factors = np.where(splits, (halved / rates) ** (maturity * own) * halved**raises, rates**raises)
    predicted = errors[:, None] * factors
    dofs = np.where(splits, _SPLIT_COST[dim], 1) * orders.astype(float) ** dim
    costs = dofs * (1 + 0.5 * (orders / top) ** 2)  # The work for each dof grows with the order.
    costs[(orders > top) | (rough & (raises > 0) & (splits == 0))] = np.inf

    # An element that will have to be split in the end should not get a high order first.
    final = _at_common_price(predicted, costs, dofs, goal, np.inf)[:, None]
    costs[(splits > splits[final]) | (raises > np.minimum(raises[final], _MOST_RAISE))] = np.inf
    choice = _at_common_price(
        predicted, costs, dofs, aim, _MOST_GROWTH[dim] * dofs[:, 0].sum() + 500
    )
    return splits[choice] == 1, raises[choice], float(predicted[np.arange(len(own)), choice].sum())


def _at_common_price(
    errors: np.ndarray, costs: np.ndarray, dofs: np.ndarray, goal: float, most: float
) -> np.ndarray:
    """The option of each element, at the highest price that meets `goal` or uses `most` dofs."""
    # Where a few elements cannot get there in one level, the others need not make up for them.
    goal = max(goal, 1.5 * np.where(np.isfinite(costs), errors, np.inf).min(axis=1).sum())
    rows = np.arange(len(errors))
    low, high = math.log(goal / dofs.sum()) - 12, math.log(errors.max() + goal)
    for _ in range(14):
        price = (low + high) / 2
        choice = (errors + math.exp(price) * costs).argmin(axis=1)
        enough = errors[rows, choice].sum() < goal or dofs[rows, choice].sum() > most
        low, high = (price, high) if enough else (low, price)
    return (errors + math.exp(low) * costs).argmin(axis=1)


def _after_splitting(rates: np.ndarray) -> np.ndarray:
    """q = ρ⁻² for the Bernstein ellipse ρ, whose minor axis ρ − 1/ρ doubles."""
    minor = 1 / np.sqrt(rates) - np.sqrt(rates)
    return (minor + np.sqrt(minor**2 + 1)) ** -2
