"""Bring functions into a space on simplices."""

from collections.abc import Callable, Iterable

import numpy as np

from ...geometry.fields import Field
from ...lazy import cached_property
from ...linalg.cholesky import Cholesky
from ..space import Projector, turned_back
from . import polynomials
from .forms import join, product, split
from .numbering import ElementBlock, Numbering


class SimplexProjector(Projector):
    """The L² projection, from the values at a Gauss rule on each block of elements.

    Attributes:
        weights: Those of the rule on each block.
    """

    def __init__(
        self,
        space: Numbering,
        evaluate: Callable[[np.ndarray, np.ndarray], np.ndarray],
        blur: float,
    ) -> None:
        def matrices(place: int) -> np.ndarray:
            forms = space.blocks[place].forms
            mass = forms.mass.matrices()
            return mass + blur**2 * forms.stiffness.matrices() if blur else mass

        self._space, self._evaluate = space, evaluate
        self._factor = Cholesky(space.dissection, matrices)
        self.weights = [block.cells.weights(_npoints(block)) for block in space.blocks]
        self._places = [
            (block.elements, polynomials.gauss(space.dim, _npoints(block)).points)
            for block in space.blocks
        ]

    @cached_property
    def positions(self) -> list[np.ndarray]:  # type: ignore[override]
        return [self._space.triangulation.positions(*place) for place in self._places]

    def sample(self, name: str, field: Field) -> list[np.ndarray]:
        return [self._space.triangulation.sample(name, field, *place) for place in self._places]

    def values(self, u: np.ndarray) -> list[np.ndarray]:
        pairs = zip(self._space.blocks, self._space.gather(u), strict=True)
        return [join(product(split(c), b.shapes.values(_npoints(b)))) for b, c in pairs]

    def turned(self, u: np.ndarray, centre: complex, angle: float) -> list[np.ndarray]:
        every = self.every_point()
        every[:2] = turned_back(every[0], every[1], centre, angle)
        return self.grouped(self._evaluate(u, every.T))

    def shifted(self, u: np.ndarray, axis: int, distance: float) -> list[np.ndarray]:
        every = self.every_point()
        every[axis] -= distance
        return self.grouped(self._evaluate(u, every.T))

    def __call__(self, values: Iterable[np.ndarray]) -> np.ndarray:
        moments = self._space.scatter(
            [
                join(product(split(weights * local), block.shapes.values(_npoints(block)).T))
                for block, weights, local in zip(
                    self._space.blocks, self.weights, values, strict=True
                )
            ]
        )
        rows = [self._factor.solve(row) for row in np.atleast_2d(moments)]
        return np.array(rows).reshape(moments.shape)


def _npoints(block: ElementBlock) -> int:
    return block.shapes.order + 2
