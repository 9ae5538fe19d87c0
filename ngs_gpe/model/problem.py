"""The statement of a Gross–Pitaevskii problem."""

import dataclasses
from dataclasses import dataclass
from typing import Any

import ngsolve as ng
import numpy as np

from .. import checks, summaries
from ..geometry import fields
from ..geometry.domains import Domain, as_domain
from ..geometry.fields import Field


@dataclass(frozen=True, init=False, eq=False)
class Problem:
    """Minimise E(u) = ∫ ½|∇u|² + V|u|² + ½β|u|⁴ − iω ū (y∂ₓ − x∂ᵧ)u, with ‖u‖ = 1.

    u vanishes on the wall of the domain. A problem cannot be changed; see `replace`.

    Args:
        domain: `box(...)`, `disc(...)`, `ball(...)`, an NGSolve or Netgen mesh, a `netgen.occ`
            shape, or the path of a mesh file. A mesh is copied, and is the starting mesh.
        potential: V, as a number, a `CoefficientFunction`, or a function of the coordinates
            that takes NumPy arrays.
        beta: The strength of the interaction; negative when it attracts.
        omega: The rate of rotation about the z axis; positive is anticlockwise.
    """

    domain: Domain
    potential: Field
    beta: float
    omega: float

    def __init__(
        self, domain: Any, potential: Field = 0, beta: float = 0, omega: float = 0
    ) -> None:
        object.__setattr__(self, "beta", checks.finite("beta", beta))
        object.__setattr__(self, "omega", checks.finite("omega", omega))
        fields.check("potential", potential)
        object.__setattr__(self, "potential", potential)
        object.__setattr__(self, "domain", as_domain(domain))
        if self.dim == 1 and self.omega:
            raise ValueError(f"nothing can rotate in 1D: omega must be 0, not {self.omega:g}")
        _try_potential(potential, self.domain.mesh())

    @property
    def dim(self) -> int:
        """The number of space dimensions."""
        return self.domain.dim

    def replace(self, **changes: Any) -> "Problem":
        """A problem like this one, with the named arguments changed."""
        return dataclasses.replace(self, **changes)

    def __repr__(self) -> str:
        return summaries.problem_text(self)

    def _repr_html_(self) -> str:
        return summaries.problem_html(self)


def _try_potential(potential: Field, mesh: ng.Mesh) -> None:
    """Evaluate the potential at a few hundred points, so that a bad one fails here."""
    # The points stay clear of the facets, where a straight element may leave a curved domain.
    spread = np.random.default_rng(0).dirichlet([4.0] * (mesh.dim + 1), 1 + 500 // mesh.ne)
    rule = ng.IntegrationRule([tuple(point[1:]) for point in spread], [1.0] * len(spread))
    points = mesh.MapToAllElements(rule, ng.VOL)
    coordinates = ng.CF((ng.x, ng.y, ng.z))(points).T[: mesh.dim]
    if isinstance(potential, ng.CoefficientFunction):
        values = potential(points).ravel()
    elif callable(potential):
        values = fields.call("potential", potential, coordinates)
    else:
        values = np.full(len(points), potential + 0.0)
    fields.require_real("potential", values)
    fields.require_finite("potential", values, coordinates)
