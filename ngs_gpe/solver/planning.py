"""The fast method's choice between h and p, and of how far to go on one level.

The error on an element falls by its rate q with each order. For a function that is analytic
near the element, q follows from the distance to its nearest singularity, in units of the element's
size, and splitting doubles that distance. So each option has a predicted error and a cost, and each
element takes the option that is best at a common price of dofs.
"""

import math
from typing import NamedTuple

import numpy as np

from ..fem.refinement import Descent, smooth
from ..fem.space import MAX_ORDER, HpSpace
from .estimate import ROUGH, Estimate
from .marking import mark_bulk

_MOST_RAISE = 5
_MOST_GROWTH = {1: 8.0, 2: 4.0, 3: 3.5}
# Splitting an element also bisects others, to keep the mesh conforming.
_SPLIT_COST = {1: 2.0, 2: 5.0, 3: 14.0}


class Plan(NamedTuple):
    """How to get to the next space."""

    split: np.ndarray  # (elements,)
    raised: np.ndarray  # (elements,)
    grading: dict[int, int]  # vertex: how many times to split the elements around it
    expected: float  # the predicted error

    def carry_out(self, space: HpSpace) -> tuple[Descent, np.ndarray]:
        """The new triangulation and its orders."""
        descent = Descent.start(space.triangulation).split(self.split)
        for done in range(1, max(self.grading.values(), default=0)):
            going = [vertex for vertex, rounds in self.grading.items() if rounds > done]
            descent = descent.split(np.isin(descent.triangulation.vertices, going).any(axis=1))
        orders = np.minimum(space.orders + self.raised, MAX_ORDER[space.dim])[descent.parents]
        return descent, smooth(descent.triangulation, orders)


def plan(space: HpSpace, estimate: Estimate, goal: float, refinement: str) -> Plan:
    """The cheapest refinement that should lower the error to `goal`, or a good way towards it."""
    errors, count = estimate.errors, len(estimate.errors)
    if refinement == "h":
        share = min(0.9, 1.3 * (1 - goal / max(errors.sum(), 1e-300)))
        split = mark_bulk(errors, max(share, 0.2))
        return Plan(split, np.zeros(count, int), {}, float(errors[~split].sum()))

    splits, raises = np.divmod(
        np.arange((1 + (refinement == "hp")) * (_MOST_RAISE + 1)), _MOST_RAISE + 1
    )
    own, rates = space.orders[:, None], np.clip(estimate.rates, 0.03, 0.7)[:, None]
    orders, halved = own + raises, _after_splitting(rates)
    predicted = errors[:, None] * np.where(
        splits, (halved / rates) ** own * halved**raises, rates**raises
    )
    dofs = np.where(splits, _SPLIT_COST[space.dim], 1) * orders.astype(float) ** space.dim
    # The work for each dof grows with the order.
    costs = dofs * (1 + (orders / MAX_ORDER[space.dim]) ** 2)
    allowed = orders <= MAX_ORDER[space.dim]

    singular = _singular_vertices(space, estimate) if refinement == "hp" else np.zeros(0, int)
    around = np.isin(space.triangulation.vertices, singular).any(axis=1)
    if refinement == "hp":
        allowed[estimate.rates > 1.3 * ROUGH, 1 : _MOST_RAISE + 1] = False
        allowed[around, 1:] = False
        predicted[around] = 0
    rest = 0.6 * goal if singular.size else goal

    low, high, rows = (
        math.log(goal / costs.sum()) - 12,
        math.log(errors.max() + goal),
        np.arange(count),
    )
    for _ in range(24):
        price = (low + high) / 2
        choice = np.where(allowed, predicted + math.exp(price) * costs, np.inf).argmin(axis=1)
        too_dear = dofs[rows, choice].sum() > _MOST_GROWTH[space.dim] * dofs[:, 0].sum() + 500
        low, high = (
            (price, high) if too_dear or predicted[rows, choice].sum() < rest else (low, price)
        )
    choice = np.where(allowed, predicted + math.exp(low) * costs, np.inf).argmin(axis=1)
    expected = float(predicted[rows, choice].sum())

    grading, split, raised = {}, splits[choice] == 1, raises[choice]
    for vertex in singular.tolist():
        star = (space.triangulation.vertices == vertex).any(axis=1)
        wanted = max(0.4 * goal, 0.5 * expected) / len(singular)
        if errors[star].sum() > wanted:
            # A halving gains 2.5 at a re-entrant corner and 4 at a Coulomb centre.
            rounds = math.log(errors[star].sum() / wanted) / math.log(3 if space.dim == 2 else 6)
            grading[vertex], split = min(math.ceil(rounds), 8), split | star
            # The first ring of children has to match the elements around it.
            ring = np.isin(space.triangulation.vertices, space.triangulation.vertices[star]).any(
                axis=1
            )
            raised[star] = np.maximum(
                (space.orders + raised)[ring].max() - 2 - space.orders[star], 0
            )
    return Plan(
        split, raised, grading, expected + (0.4 * goal if grading else errors[around].sum())
    )


def _after_splitting(rates: np.ndarray) -> np.ndarray:
    """q = ρ⁻² for the Bernstein ellipse ρ, whose minor axis ρ − 1/ρ doubles."""
    minor = 1 / np.sqrt(rates) - np.sqrt(rates)
    return (minor + np.sqrt(minor**2 + 1)) ** -2


def _singular_vertices(space: HpSpace, estimate: Estimate) -> np.ndarray:
    """Vertices whose own elements converge slowly, and hold far more error than the next ring."""
    grid, errors = space.triangulation, estimate.errors
    totals = np.bincount(grid.vertices.ravel(), np.repeat(errors, grid.dim + 1))
    found = []
    for vertex in np.argsort(-totals)[:24]:
        star = (grid.vertices == vertex).any(axis=1)
        if totals[vertex] < 0.01 * errors.sum():
            break
        ring = np.isin(grid.vertices, grid.vertices[star]).any(axis=1) & ~star
        slow = errors[star] @ estimate.rates[star] > 0.7 * ROUGH * totals[vertex]
        spread = errors[star].max() < 0.6 * totals[vertex]
        if slow and spread and totals[vertex] > 10 * errors[ring].sum():
            found.append(vertex)
    return np.array(found, int)
