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

from ..fem.refinement import Descent, smooth
from ..fem.space import MAX_ORDER, HpSpace
from .estimate import Estimate
from .marking import mark_bulk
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


def plan(space: HpSpace, estimate: Estimate, goal: float, refinement: str) -> Plan:
    """The cheapest refinement that should lower the error to `goal`, or a good way towards it."""
    errors = estimate.errors.copy()
    if refinement == "h":
        share = min(0.9, 1.3 * (1 - goal / max(errors.sum(), 1e-300)))
        split = mark_bulk(errors, max(share, 0.2))
        return Plan(split, np.zeros(len(errors), int), [], float(errors[~split].sum()))

    foci = find_singularities(space, estimate) if refinement == "hp" else []
    foci = [focus.aimed_at(errors, 0.4 * goal / len(foci)) for focus in foci]
    foci, left = [focus for focus in foci if focus.halvings], 0.0
    for focus in foci:
        left += errors[focus.elements].sum() / focus.gain**focus.halvings
        errors[focus.elements] = 0
    split, raised, expected = _cheapest(
        space,
        errors,
        estimate.rates,
        max(0.6 * goal, 0.01 * left) if foci else goal,
        refinement == "hp",
    )
    return Plan(split, raised, foci, expected + left)


def _cheapest(
    space: HpSpace, errors: np.ndarray, rates: np.ndarray, goal: float, may_split: bool
) -> tuple[np.ndarray, np.ndarray, float]:
    """For each element, whether to split it and by how much to raise it; and the error left."""
    splits, raises = np.divmod(np.arange((1 + may_split) * (_MOST_RAISE + 1)), _MOST_RAISE + 1)
    own, top = space.orders[:, None], MAX_ORDER[space.dim]
    rough = may_split & (rates[:, None] > 0.55) & (own > 4)
    # The estimated rates compare a conforming gain with a broken norm, which makes them too slow.
    rates = np.clip(0.65 * rates, 0.03, 0.7)[:, None]
    orders, halved = own + raises, _after_splitting(rates)
    # At moderate orders a split gains less than the asymptotic theory says.
    factors = np.where(splits, (halved / rates) ** (0.6 * own) * halved**raises, rates**raises)
    predicted = errors[:, None] * factors
    dofs = np.where(splits, _SPLIT_COST[space.dim], 1) * orders.astype(float) ** space.dim
    costs = dofs * (1 + 0.5 * (orders / top) ** 2)  # The work for each dof grows with the order.
    costs[(orders > top) | (rough & (raises > 0) & (splits == 0))] = np.inf

    # Where a few elements cannot get there in one level, the others need not make up for them.
    goal = max(goal, 2 * np.where(np.isfinite(costs), predicted, np.inf).min(axis=1).sum())
    rows, most = np.arange(len(errors)), _MOST_GROWTH[space.dim] * dofs[:, 0].sum() + 500
    low, high = math.log(goal / dofs.sum()) - 12, math.log(errors.max() + goal)
    for _ in range(16):
        price = (low + high) / 2
        choice = (predicted + math.exp(price) * costs).argmin(axis=1)
        enough = predicted[rows, choice].sum() < goal or dofs[rows, choice].sum() > most
        low, high = (price, high) if enough else (low, price)
    choice = (predicted + math.exp(low) * costs).argmin(axis=1)
    return splits[choice] == 1, raises[choice], float(predicted[rows, choice].sum())


def _after_splitting(rates: np.ndarray) -> np.ndarray:
    """q = ρ⁻² for the Bernstein ellipse ρ, whose minor axis ρ − 1/ρ doubles."""
    minor = 1 / np.sqrt(rates) - np.sqrt(rates)
    return (minor + np.sqrt(minor**2 + 1)) ** -2
