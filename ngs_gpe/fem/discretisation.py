"""A space with a quadrature rule: the linear operators of a model, and values at points.

A function is an array (k, ndof), with a row for each component. The quadrature points come in
blocks of shape (m, n). Values there are (k, parts, m, n): the parts are the real and the imaginary
one, or a single real or complex one, as suits the space.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Protocol, TypeAlias, TypeVar

import numpy as np

from ..linalg.vectors import Solver
from ..model.model import Model
from ..parallel.threads import each

Result = TypeVar("Result")


class Rule(Protocol):
    """One block of quadrature points."""

    @property
    def weights(self) -> np.ndarray:
        """(m, n), or what broadcasts to that."""

    @property
    def potential(self) -> np.ndarray:
        """(k, m, n)"""

    @property
    def coordinates(self) -> Sequence[np.ndarray]:
        """d arrays that broadcast to (m, n)."""

    @property
    def radii(self) -> np.ndarray:
        """(m, n): x² + y²."""


# Gives the coefficient of an operator's term without derivatives, from a rule and the values of
# a function there: (k, m, n) if it acts on each component alone, or (r, r, m, n) if it couples the
# r = k × parts real unknowns of a point.
Coefficient: TypeAlias = Callable[[Rule, np.ndarray], np.ndarray]


class Nonlocal(Protocol):
    """The convolution with the kernel of a model's dipoles."""

    def of(self, density: Callable[[int], np.ndarray]) -> np.ndarray:
        """The coefficients of the density (1, m, n) that is given for each block."""

    def gram(self, densities: Sequence[Callable[[int], np.ndarray]]) -> np.ndarray:
        """∫ (U∗ρᵢ) ρⱼ of such densities, to single precision, which serves a line search."""

    def field(self, coefficients: np.ndarray) -> list[np.ndarray]:
        """U∗ρ on each block."""


@dataclass(frozen=True, eq=False)
class Sampled:
    """A function with what depends linearly on it, so that combinations come cheaply."""

    u: np.ndarray
    kinetic: np.ndarray  # (−Δ/2m − ωL) u, tested with each shape function
    mass: np.ndarray  # u, tested likewise
    values: list[np.ndarray]  # for each block


class Discretisation(ABC):
    """The operators of `model` on a space.

    Attributes:
        rules: The blocks of quadrature points.
        convolution: That of the model's dipoles, if it has any.
        least_energy: The scale of kinetic energies, where a constant function has none.
        precision: The type of the real numbers to compute with.
        threaded: Whether the blocks are worth handing to several threads.
        factors: Whether operators are factored. If not, `factor` must not be called.
        costly_factors: Whether a factor is worth avoiding where another argument serves.
        curved: Whether some elements are curved, which adds round-off.
    """

    model: Model
    rules: Sequence[Rule]
    precision: type = np.float64
    least_energy = 0.0
    convolution: Nonlocal | None = None
    threaded = factors = costly_factors = curved = False

    def each_block(self, function: Callable[[int], Result]) -> list[Result]:
        """Call `function` with the place of each block."""
        return each(function, range(len(self.rules)), self.threaded)

    @abstractmethod
    def sample(self, u: np.ndarray) -> Sampled:
        """Apply the linear operators to `u`, and evaluate it at the quadrature points."""

    @abstractmethod
    def values(self, u: np.ndarray) -> list[np.ndarray]:
        """`u` at the quadrature points."""

    @abstractmethod
    def moments(self, weighted: Callable[[int], np.ndarray]) -> np.ndarray:
        """The transpose of `values`, applied to `weighted(place)` for each block."""

    @abstractmethod
    def angular_momentum(self, u: np.ndarray) -> float:
        """⟨u, Lu⟩, by the rule that `sample` uses."""

    @abstractmethod
    def preconditioner(self, u: Sampled, coefficient: Coefficient) -> Solver:
        """A cheap stand-in for the inverse of −Δ/2m − ωL + coefficient, which must be positive."""

    def values_in(self, u: np.ndarray) -> list[np.ndarray] | None:
        """The values as views of `u`, if its coefficients are its values."""
        return None

    def factor(self, u: Sampled, coefficient: Coefficient, exact: bool) -> Solver | None:
        """The inverse of −Δ/2m − ωL + coefficient; None if that is not positive.

        Unless it is `exact`, it may come from a cheaper rule.
        """
        raise NotImplementedError("this space does not factor its operators")

    def can_couple(self, unknowns: int) -> bool:
        """Whether an operator that couples so many real unknowns of a point is cheap to factor."""
        return False

    def cheap_values(self, u: Sampled) -> list[tuple[Rule, np.ndarray]] | None:
        """The rules and values of a factor that is not exact; None if they miss the potential."""
        return None

    def in_one_piece(self, masks: list[np.ndarray], paths: list[np.ndarray]) -> bool:
        """Whether the points that are marked (m, n) in each block are known to hang together.

        They may do so through the further points that `paths` marks.
        """
        return False

    def matrix_round_off(self, densities: list[np.ndarray]) -> float:
        """The round-off of ⟨u, Hu⟩ from assembled matrices."""
        return 0.0


def real_product(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """(k, m, n): Re(āb) of two arrays of values."""
    if a.dtype.kind == "c":
        both = a[:, 0].view(a.real.dtype) * b[:, 0].view(a.real.dtype)
        return both[..., ::2] + both[..., 1::2]
    result = a[:, 0] * b[:, 0]
    if a.shape[1] == 2:
        result += a[:, 1] * b[:, 1]
    return result


def mixed(matrix: np.ndarray, values: np.ndarray) -> np.ndarray:
    """A constant (k, k) `matrix` applied to the components of `values`."""
    if values.shape[1] == 2 and np.iscomplexobj(matrix):
        turned = np.stack([-values[:, 1], values[:, 0]], axis=1)
        return mixed(matrix.real, values) + mixed(matrix.imag, turned)
    return np.tensordot(matrix, values, 1).astype(values.dtype, copy=False)
