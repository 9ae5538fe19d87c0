"""The constraint: one fixed norm for all components, or one for each."""

import numpy as np

from ..linalg.vectors import inner, overlap
from ..model.model import Model


class Sphere:
    """The functions whose groups of components have the squared `norms` (groups, 1).

    There is one group, or one for each component. Each has a phase that the energy ignores.
    """

    def __init__(self, model: Model) -> None:
        self.norms = np.ones((1, 1)) if model.fractions is None else model.fractions[:, None]
        self.groups = len(self.norms)

    def inners(self, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        """(groups, 1): Re(aᴴb) over each group."""
        if self.groups == 1:
            return np.array([[inner(a, b)]])
        return np.array([[inner(*rows)] for rows in zip(a, b, strict=True)])

    def overlaps(self, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        """(groups, 1): aᴴb over each group."""
        if self.groups == 1:
            return np.array([[overlap(a, b)]])
        return np.array([[overlap(*rows)] for rows in zip(a, b, strict=True)])

    def apart(self, array: np.ndarray) -> list[np.ndarray]:
        """For each group, `array` (k, ...) with zeros in the rows of the others."""
        if self.groups == 1:
            return [array]
        parts = [np.zeros_like(array) for _ in range(self.groups)]
        for row, part in enumerate(parts):
            part[row] = array[row]
        return parts
