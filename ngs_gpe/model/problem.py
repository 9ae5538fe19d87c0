"""The statement of a Gross–Pitaevskii problem."""

import dataclasses
import numbers
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import ngsolve as ng
import numpy as np
from numpy.typing import ArrayLike

from .. import checks
from ..geometry import fields
from ..geometry.domains import Box, Domain, as_domain
from ..geometry.fields import Field
from ..geometry.tables import Tabulated
from ..tables import Table
from .model import Model
from .terms import Contact, Dipolar, Interaction, PowerLaw, Term

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.colors import Colormap

    from .units.scales import Gas

# A summary lists so many regions.
_MOST_NAMES = 6
# It gives numbers to so many digits, which is more than a laboratory knows of them.
DIGITS = 6


@dataclass(frozen=True, init=False, eq=False)
class Problem:
    """Minimise E(u) = ∫ ½|∇u|² + V|u|² + ½β|u|⁴ − iω ū (y∂ₓ − x∂ᵧ)u, with ‖u‖ = 1.

    u vanishes on the wall of the domain. A problem cannot be changed; see `replace`.

    Args:
        domain: `box(...)`, `disc(...)`, `ball(...)`, an NGSolve or Netgen mesh, a `netgen.occ`
            shape, or the path of a mesh file. A mesh is copied, and is the starting mesh.
        potential: V, as a number, a `CoefficientFunction`, a function of the coordinates,
            a SciPy interpolator, or `tabulated(...)`.
        beta: The strength of the interaction; negative when it attracts.
        omega: The rate of rotation about the z axis; positive is anticlockwise.
        interactions: Further terms of the energy: `PowerLaw`, `Dipolar`, or a `Term` of your own.
    """

    domain: Domain
    potential: Field
    beta: float
    omega: float
    interactions: tuple[Interaction, ...] = ()

    def __init__(
        self,
        domain: Any,
        potential: Field = 0,
        beta: float = 0,
        omega: float = 0,
        interactions: Iterable[Interaction] = (),
    ) -> None:
        vars(self).update(
            beta=checks.finite("beta", beta),
            interactions=_terms(interactions),
            potential=fields.as_field("potential", potential),
        )
        self._place(domain, omega)
        if any(isinstance(term, Dipolar) for term in self.interactions):
            if not (isinstance(self.domain, Box) and self.dim == 3):
                raise ValueError(f"Dipolar needs a 3D box, but the domain is {self.domain!r}")
            if any(self.domain.periodic):
                raise ValueError("Dipolar acts in free space, so the box must not be periodic")

    def _place(self, domain: Any, omega: float) -> None:
        """Set the domain and the rotation, and try the potentials there."""
        vars(self).update(omega=checks.finite("omega", omega), domain=as_domain(domain))
        if self.dim == 1 and self.omega:
            raise ValueError(f"nothing can rotate in 1D: omega must be 0, not {self.omega:g}")
        if self.omega and any(self.domain.periodic[:2]):
            raise ValueError(
                "rotation about z needs walls in x and y, but the box is periodic there: "
                f"omega must be 0, not {self.omega:g}"
            )
        for potential in {id(field): field for field in self.model.potentials}.values():
            _try_potential(potential, self.domain.mesh())

    @property
    def dim(self) -> int:
        """The number of space dimensions."""
        return self.domain.dim

    @property
    def model(self) -> Model:
        """The energy, as the solver sees it."""
        contact = (Contact(np.array([[self.beta]])),) if self.beta else ()
        local = tuple(term for term in self.interactions if isinstance(term, Term))
        dipoles = [t.matrix for t in self.interactions if isinstance(t, Dipolar) and t.strength]
        matrix = np.sum(dipoles, axis=0) if dipoles else None
        if matrix is not None and not matrix.any():  # Several directions can cancel.
            matrix = None
        return Model(
            self.dim, (self.potential,), self.omega, contact + local, np.ones(1), dipoles=matrix
        )

    @property
    def arguments(self) -> dict[str, Any]:
        """Those that make this problem."""
        return {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}

    @property
    def parameters(self) -> dict[str, Any]:
        """The numbers that a state keeps of its problem."""
        return {"beta": self.beta, "omega": self.omega}

    def as_given(self, rows: np.ndarray) -> np.ndarray:
        """An array with a row for each component, in the shape that users see."""
        return rows[0]

    def replace(self, **changes: Any) -> "Problem":
        """A problem like this one, with the named arguments changed."""
        return type(self)(**self.arguments | changes)

    def plot(
        self,
        *,
        ax: "Axes | Sequence[Axes] | None" = None,
        window: "str | ArrayLike | None" = None,
        plane: str | tuple[str, float] | None = None,
        units: "Gas | None" = None,
        cmap: "str | Colormap | None" = None,
        vmin: float | None = None,
        vmax: float | None = None,
        colorbar: bool = True,
        title: str | None = None,
    ) -> Any:
        """Plot the potential with matplotlib, and return the axes.

        The arguments are those of `State.plot`. By default the window is the domain, and a plane
        goes through its middle, or through the bottom of a trap that lies elsewhere. With `units`,
        the potential is V / h in Hz. A mixture has a curve for each component in 1D; otherwise it
        has a panel for each, and a list of axes.
        """
        from ..views.subject import Look
        from ..views.traps import plot_trap

        look = Look(window, plane, False, cmap, vmin, vmax, colorbar)
        return plot_trap(self, ax, look, units, title)

    def __repr__(self) -> str:
        return self._table().text()

    def _repr_html_(self) -> str:
        return self._table().html()

    def _table(self) -> Table:
        rows = [("domain", repr(self.domain))]
        if not isinstance(self.domain, Box):
            names = list(dict.fromkeys(self.domain.mesh().GetMaterials()))
            if set(names) - {"", "default"}:
                more = f" and {len(names) - _MOST_NAMES} more" if len(names) > _MOST_NAMES else ""
                rows.append(("regions", ", ".join(names[:_MOST_NAMES]) + more))
        heading, own = self._rows()
        return Table(heading, [*rows, *own, ("rotation ω", f"{self.omega:.{DIGITS}g}")])

    def _rows(self) -> tuple[str, list[tuple[str, str]]]:
        rows = [
            ("potential", described(self.potential)),
            ("interaction β", f"{self.beta:.{DIGITS}g}"),
        ]
        return f"Problem in {self.dim}D", rows + [
            ("further term", _term_text(t)) for t in self.interactions
        ]


def _terms(interactions: Iterable[Interaction]) -> tuple[Interaction, ...]:
    terms = tuple(interactions) if isinstance(interactions, Iterable) else (interactions,)
    for term in terms:
        if not isinstance(term, Term | Dipolar):
            raise TypeError(f"interactions must be a list of terms, but holds {term!r}")
        if (
            term.name in ("kinetic", "potential", "rotation", "coupling")
            or not term.name.isidentifier()
        ):
            raise ValueError(f"a term cannot be named {term.name!r} in energy_parts")
    return terms


def _term_text(term: Interaction) -> str:
    if isinstance(term, Dipolar):
        axis = ", ".join(f"{part:.{DIGITS}g}" for part in term.axis)
        return f"Dipolar(strength={term.strength:.{DIGITS}g}, axis=({axis}))"
    if isinstance(term, PowerLaw):
        return f"PowerLaw(c={term.c:.{DIGITS}g}, s={term.s:.{DIGITS}g})"
    return type(term).__name__ if type(term).__repr__ is object.__repr__ else repr(term)


def described(potential: object) -> str:
    if isinstance(potential, numbers.Real):
        return f"{float(potential):.{DIGITS}g}"
    if isinstance(potential, ng.CoefficientFunction):
        return "a CoefficientFunction"
    if isinstance(potential, Tabulated):
        return repr(potential)
    name = getattr(potential, "__name__", type(potential).__name__)
    return "a function" if name == "<lambda>" else f"the function {name}"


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
        values = fields.try_function("potential", potential, mesh, coordinates)
    else:
        values = np.full(len(points), potential + 0.0)
    fields.require_real("potential", values)
    fields.require_finite("potential", values, coordinates, potential)
