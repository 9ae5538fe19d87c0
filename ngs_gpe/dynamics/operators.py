"""The equation on finite elements, with the solvers that implicit steps need."""

import functools
from collections.abc import Iterator

import numpy as np

from ..fem.discretisation import Discretisation, real_product
from ..fem.simplex.discretisation import SimplexDiscretisation
from ..fem.simplex.forms import weighted_mass
from ..fem.simplex.potential import Potentials
from ..fem.simplex.space import SimplexSpace
from ..fem.tensor.diagonalisation import eigenbasis
from ..fem.tensor.space import TensorSpace
from ..linalg.banded import Banded
from ..linalg.condensed import CondensedLU
from ..parallel.threads import heed_watch
from .equation import Equation, SampledDrive
from .implicit import Operator, Solve


class ElementOperator(Operator):
    """H by the quadrature of a `discretisation`."""

    def __init__(self, equation: Equation, discretisation: Discretisation) -> None:
        self.equation, self.model, self._discretisation = equation, equation.model, discretisation
        rules = discretisation.rules if equation.drives else []
        drives = [SampledDrive(equation.drives, rule.coordinates) for rule in rules]
        self._outer = functools.lru_cache(6)(
            lambda time: (
                [rule.potential + drive(time) for rule, drive in zip(rules, drives, strict=True)]
                or [rule.potential for rule in discretisation.rules]
            )
        )

    def apply(self, u: np.ndarray, time: float) -> tuple[np.ndarray, np.ndarray]:
        sampled, rules = self._discretisation.sample(u), self._discretisation.rules
        potentials = self._potentials(sampled.values, time)
        applied = sampled.kinetic + self._discretisation.moments(
            lambda i: (potentials[i] * rules[i].weights)[:, None] * sampled.values[i]
        )
        if self.model.coupling is not None:
            applied += self.model.coupling @ sampled.mass
        return applied, sampled.mass

    def _potentials(self, values: list[np.ndarray], time: float) -> list[np.ndarray]:
        """On each block: trap, drive and mean field."""
        if not self.model.interacting:
            return self._outer(time)
        densities = [real_product(own, own) for own in values]
        totals = [
            v + self.model.field(d) for v, d in zip(self._outer(time), densities, strict=True)
        ]
        if convolution := self._discretisation.convolution:
            far = convolution.field(convolution.of(densities.__getitem__))
            totals = [total + own for total, own in zip(totals, far, strict=True)]
        return totals

    def _excess(self, u: np.ndarray, time: float, mu: np.ndarray) -> list[np.ndarray]:
        potentials = self._potentials(self._discretisation.values(u), time)
        return [potential - mu[:, None, None] for potential in potentials]


class SimplexOperator(ElementOperator):
    """Its solvers are sparse factors."""

    space: SimplexSpace
    _discretisation: SimplexDiscretisation

    def __init__(self, equation: Equation, space: SimplexSpace) -> None:
        self.space, model = space, equation.model
        potentials = Potentials(model.potentials, space)
        super().__init__(equation, SimplexDiscretisation(space, model, potentials, rough=True))

    def squares(self, u: np.ndarray) -> np.ndarray:
        return np.array([self.space.squared_norm(row) for row in u])

    def solvers(
        self, shifts: np.ndarray, u: np.ndarray, time: float, mu: np.ndarray
    ) -> list[Solve]:
        rules, excess = self._discretisation.rules, self._excess(u, time, mu)

        def factors(row: int) -> list[CondensedLU]:
            parts = [
                (
                    rule.block,
                    rule.block.forms.mass.matrices(),
                    rule.block.forms.kinetic_matrices(self.model.masses[row], self.model.omega)
                    + weighted_mass(rule.table, own[row] * rule.weights),
                )
                for rule, own in zip(rules, excess, strict=True)
            ]

            def blocks(z: complex) -> Iterator[tuple[np.ndarray, int, np.ndarray]]:
                for block, mass, rest in parts:
                    heed_watch()
                    yield block.dofs, block.shapes.skeleton, mass + z * rest

            return [CondensedLU(blocks(z), self.space.ndof) for z in shifts]

        def solve(own: tuple[CondensedLU, ...], right: np.ndarray) -> np.ndarray:
            return np.array([factor.solve(row) for factor, row in zip(own, right, strict=True)])

        each = zip(*map(factors, range(len(u))), strict=True)
        return [functools.partial(solve, own) for own in each]


class TensorOperator(ElementOperator):
    """Collocation. Its solvers diagonalise what separates by axis, and scale for the rest."""

    space: TensorSpace

    def __init__(self, equation: Equation, space: TensorSpace) -> None:
        self.space, self._weights = space, space.node_weights.ravel()
        super().__init__(equation, space.discretise(equation.model, exact=False))

    def squares(self, u: np.ndarray) -> np.ndarray:
        return (u.real**2 + u.imag**2) @ self._weights

    def solvers(
        self, shifts: np.ndarray, u: np.ndarray, time: float, mu: np.ndarray
    ) -> list[Solve]:
        excess = np.concatenate(self._excess(u, time, mu), axis=1).reshape(-1, *self.space.shape)
        rows = [_Separated(self.space, *own) for own in zip(self.model.masses, excess, strict=True)]

        def solve(own: list[Solve], right: np.ndarray) -> np.ndarray:
            return np.array([inverse(row) for inverse, row in zip(own, right, strict=True)])

        return [functools.partial(solve, [row.inverse(z) for row in rows]) for z in shifts]


class _Separated:
    """−Δ/2m + `potential`, as a sum of one operator for each axis and a rest that is positive."""

    def __init__(self, space: TensorSpace, mass: float, potential: np.ndarray) -> None:
        self._forward, self._backward = [], []
        self._values, self._rest = np.array(potential.min()), potential - potential.min()
        for place, axis in enumerate(space.axes):
            least = self._rest.min(axis=tuple(set(range(space.dim)) - {place}), keepdims=True)
            basis = eigenbasis(axis, mass, least.ravel())
            self._rest = self._rest - least
            self._values = np.add.outer(self._values, basis.values)
            self._forward.append(Banded(basis.vectors.T))
            self._backward.append(Banded(basis.vectors))

    def inverse(self, shift: complex) -> Solve:
        scale, factors = 1 / (1 + shift * self._rest), 1 / (1 + shift * self._values)

        def solve(right: np.ndarray) -> np.ndarray:
            array = right.reshape(scale.shape) * scale
            for place, matrix in enumerate(self._forward):
                array = matrix.along(array, place)
            array *= factors
            for place, matrix in enumerate(self._backward):
                array = matrix.along(array, place)
            return array.ravel()

        return solve
