"""Choose between splitting and raising the order, at one price for all.

The error on an element falls by its rate q with each order. For a function that is analytic
near the element, q follows from the distance to its nearest singularity, in units of the element's
size, and splitting doubles that distance. So each option has a predicted error and a cost, and each
element takes the option that is best at a common price of dofs. That is bulk marking, in which
the bulk is what it takes to reach the goal.
"""

import math

import numpy as np

# Where a few elements cannot get there in one level, the others need not make up for them: the
# goal stays this factor above the least error that the options allow.
_ATTAINABLE = 1.5


def at_common_price(
    errors: np.ndarray, costs: np.ndarray, dofs: np.ndarray, goal: float, most: float
) -> np.ndarray:
    """The option of each element, at the highest price that meets `goal` or uses `most` dofs."""
    goal = max(goal, _ATTAINABLE * np.where(np.isfinite(costs), errors, np.inf).min(axis=1).sum())
    rows = np.arange(len(errors))
    low, high = math.log(goal / dofs.sum()) - 12, math.log(errors.max() + goal)
    for _ in range(14):
        price = (low + high) / 2
        choice = (errors + math.exp(price) * costs).argmin(axis=1)
        enough = errors[rows, choice].sum() < goal or dofs[rows, choice].sum() > most
        low, high = (price, high) if enough else (low, price)
    return (errors + math.exp(low) * costs).argmin(axis=1)


def after_splitting(rates: np.ndarray) -> np.ndarray:
    """q = ρ⁻² for the Bernstein ellipse ρ, whose minor axis ρ − 1/ρ doubles."""
    minor = 1 / np.sqrt(rates) - np.sqrt(rates)
    return (minor + np.sqrt(minor**2 + 1)) ** -2
