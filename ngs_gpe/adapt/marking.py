"""Choose the elements to refine."""

import numpy as np


def mark_maximum(values: np.ndarray, theta: float = 1 / 3) -> np.ndarray:
    """The paper's rule: mark the elements whose value is at least θ times the largest."""
    return values >= theta * values.max()


def mark_bulk(values: np.ndarray, share: float = 0.7) -> np.ndarray:
    """Mark the fewest elements that hold this share of the total, and those that tie with them."""
    ranked = np.sort(values)[::-1]
    last = min(np.searchsorted(np.cumsum(ranked), share * ranked.sum()), len(ranked) - 1)
    return values >= ranked[last] - 1e-6 * abs(ranked[last])
