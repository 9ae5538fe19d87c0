"""The energy as a public building block, on plain vectors."""

from typing import Any, Protocol, runtime_checkable

import numpy as np

from ..fem.space import HpSpace
from ..geometry import fields
from ..geometry.fields import Field
from ..model.problem import Problem
from ..records import EnergyParts
from .functional import Functional, Point


@runtime_checkable
class _Solved(Protocol):
    """A state."""

    space: HpSpace
    coefficients: np.ndarray


class Energy:
    """The energy of a problem on an hp space.

    `energy(u)` is E(u / ‖u‖) for a coefficient vector u. |u|⁴ is integrated exactly, and the
    potential adaptively.
    """

    def __init__(self, problem: Problem, space: HpSpace) -> None:
        if problem.dim != space.dim:
            raise ValueError(f"the problem is {problem.dim}D, but the space is {space.dim}D")
        if problem.domain.periodic != space.periodic:
            raise ValueError(
                f"the problem has periodic={problem.domain.periodic}, "
                f"but the space has periodic={space.periodic}"
            )
        self.problem, self.space = problem, space
        self.functional = Functional(space, space.discretise(problem.model))

    def __getstate__(self) -> dict[str, Any]:
        return {"problem": self.problem, "space": self.space}

    def __setstate__(self, state: dict[str, Any]) -> None:
        Energy.__init__(self, state["problem"], state["space"])

    def __call__(self, u: np.ndarray) -> float:
        return self.at(u).energy

    def gradient(self, u: np.ndarray) -> np.ndarray:
        """The vector g for which Re(gᴴv) is the derivative of `self` at `u` in the direction v."""
        point, sphere = self.at(u), self.functional.sphere
        scales = sphere.norms / sphere.inners(np.atleast_2d(u), point.mass)
        return self.vector(2 * scales * point.residual)

    def project(self, function: Field) -> np.ndarray:
        """The projection of a function, given like a potential, scaled to unit norm.

        One function serves all components of a mixture. A state gives each its own.
        """
        function = fields.as_field("the function", function)
        projector = self.space.projector()
        if isinstance(function, _Solved) and function.coefficients.ndim == 2:
            rows = projector(projector.sample_function(function.space, function.coefficients))
        else:
            u = projector(projector.sample("the function", function))
            rows = np.tile(u, (self.problem.model.components, 1))
        return self.vector(self.at(rows).u)

    def parts(self, u: np.ndarray) -> EnergyParts:
        """The terms of E(u / ‖u‖)."""
        return self.at(u).parts

    def at(self, u: np.ndarray) -> Point:
        """Evaluate everything at u / ‖u‖."""
        rows, wanted = np.atleast_2d(u), self.problem.model.components
        if rows.shape != (wanted, self.space.ndof):
            raise ValueError(
                f"the space has {self.space.ndof} dofs for each of {wanted} component(s), "
                f"but the vector has shape {np.shape(u)}"
            )
        return self.functional.at(rows)

    def vector(self, rows: np.ndarray) -> np.ndarray:
        """A function (k, ndof) in the shape that users see."""
        return self.problem.as_given(rows)
