"""Bring functions into an hp space."""

from collections.abc import Iterable

import numpy as np

from ...linalg.cholesky import Cholesky
from . import polynomials
from .forms import join, product, split
from .space import Block, HpSpace


class Projector:
    """The L² projection onto `space`, which blurs over the length `blur` if that is given.

    It takes the values (k, n) of a function at the points `points(block)` of each block.
    """

    def __init__(self, space: HpSpace, blur: float = 0.0) -> None:
        def matrices(place: int) -> np.ndarray:
            forms = space.blocks[place].forms
            mass = forms.mass.matrices()
            return mass + blur**2 * forms.stiffness.matrices() if blur else mass

        self.space, self._factor = space, Cholesky(space, matrices)
        self.weights = [block.cells.weights(self.width(block)) for block in space.blocks]

    @staticmethod
    def width(block: Block) -> int:
        """The Gauss rule that is used on `block`."""
        return block.shapes.order + 2

    def points(self, block: Block) -> np.ndarray:
        """(n, d + 1): the barycentric points of that rule."""
        return polynomials.gauss(self.space.dim, self.width(block)).points

    def values(self, u: np.ndarray) -> list[np.ndarray]:
        """The values of a function of the space."""
        pairs = zip(self.space.blocks, self.space.gather(u), strict=True)
        return [join(product(split(c), b.shapes.values(self.width(b)))) for b, c in pairs]

    def __call__(self, values: Iterable[np.ndarray]) -> np.ndarray:
        moments = [
            join(product(split(weights * local), block.shapes.values(self.width(block)).T))
            for block, weights, local in zip(self.space.blocks, self.weights, values, strict=True)
        ]
        return self._factor.solve(self.space.scatter(moments))
