"""The result of a solve."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import ngsolve as ng
import numpy as np
from numpy.typing import ArrayLike

from . import checks
from .analysis.measurable import Measurable
from .analysis.observables import wall_energy
from .analysis.stability import Stability, stability
from .analysis.vortices import CUTOFF, Vortices, find_vortices
from .energy.exact import exact_energy
from .energy.functional import Functional, Point
from .fem.space import HpSpace
from .lazy import cached_property
from .model.problem import Problem
from .modes import Excitations
from .parallel.threads import shared_cores
from .records import EnergyParts, ErrorParts, Level, Minimum, Refinement, StopReason
from .spectrum import excitations

# A state belongs to a problem if their energies agree within this many times its error.
_SAME_ENERGY = 10

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.colors import Colormap

    from .model.units import Gas


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class State(Measurable):
    """A wave function of unit norm, with its energy and how it was found. It never changes.

    Attributes:
        problem: What was solved. None after `load`, since a file does not hold the potential.
        space: The hp space of the function.
        beta: A number, or the matrix of a mixture.
        coefficients: The function as a vector of that space; for a mixture, a row for each part.
        energy: E(u).
        energy_parts: Its kinetic, potential, interaction and rotation terms.
        chemical_potentials: μ of each component.
        metastable: The energy has no lower bound, so that this minimum is only a local one.
        error_parts: The terms of `error_estimate`.
        stop_reason: Why the solve ended.
        history: A record of each level, the last of which is this state's.
        minima: The distinct minima that the search found, the lowest first; empty with no search.
        refinement: The trials on this level, and what they marked.
        earlier: The states of the levels before, as far as this process computed them.
    """

    problem: Problem | None
    beta: Any
    omega: float
    tol: float
    method: str
    refine: str
    seed: int
    space: HpSpace
    coefficients: np.ndarray
    energy: float
    energy_parts: EnergyParts
    error_parts: ErrorParts
    stop_reason: StopReason
    history: tuple[Level, ...]
    refinement: Refinement
    minima: tuple[Minimum, ...] = ()
    chemical_potentials: tuple[float, ...] = ()
    metastable: bool = False
    earlier: tuple["State", ...] = field(default=())
    _is_component: bool = False

    def __post_init__(self) -> None:
        self.coefficients.flags.writeable = False
        if not self.chemical_potentials:
            mu = self.energy + self.energy_parts.interaction
            object.__setattr__(self, "chemical_potentials", (mu,))

    @property
    def converged(self) -> bool:
        """Whether the tolerance was met."""
        return self.stop_reason.converged

    @property
    def error_estimate(self) -> float:
        """An estimate of the distance from `energy` to the exact energy of this minimum."""
        return float(sum(self.error_parts))

    @property
    def allowed_error(self) -> float:
        """The error of the energy that the tolerance allows: tol × max(1, |E|)."""
        return self.tol * max(1, abs(self.energy))

    @property
    def chemical_potential(self) -> float:
        """μ = ⟨u, Hu⟩; for contact interaction that is E + ½β ∫|u|⁴."""
        if self.coefficients.ndim == 1:
            return self.chemical_potentials[0]
        return float(np.dot(self.fractions, self.chemical_potentials))

    @cached_property
    def fractions(self) -> tuple[float, ...]:
        """‖uᵢ‖² of each component."""
        return tuple(map(self.space.squared_norm, np.atleast_2d(self.coefficients)))

    @cached_property
    def components(self) -> tuple["State", ...]:
        """Each component of a mixture as a state of its own, whose squared norm is its fraction.

        It has no `problem`, and keeps the energy and the history of the whole.
        """
        if self.coefficients.ndim == 1:
            return (self,)
        return tuple(
            replace(
                self,
                problem=None,
                coefficients=row,
                _is_component=True,
                chemical_potentials=(self.chemical_potentials[place],),
                earlier=tuple(state.components[place] for state in self.earlier),
            )
            for place, row in enumerate(self.coefficients)
        )

    @cached_property
    def angular_momentum(self) -> float:
        """⟨u, Lu⟩ with L = −i(x∂ᵧ − y∂ₓ): the angular momentum of each atom, in units of ħ."""
        return self.space.angular_momentum(self.coefficients)

    @property
    def dim(self) -> int:
        """The number of space dimensions."""
        return self.space.dim

    @property
    def cells(self) -> str:
        """The kind of cell: "simplex" or "tensor"."""
        return self.space.cells

    @property
    def ndof(self) -> int:
        """The number of free dofs."""
        return self.space.ndof

    @property
    def mesh(self) -> ng.Mesh:
        """The final mesh."""
        return self.space.mesh

    @property
    def orders(self) -> np.ndarray:
        """The polynomial order of each element of `mesh`."""
        return self.space.orders

    @cached_property
    def u(self) -> ng.GridFunction:
        """The wave function, as a complex NGSolve function on `mesh`; for a mixture, a vector."""
        if self.coefficients.ndim == 2:
            return ng.CF(tuple(component.u for component in self.components))
        return self.space.grid_function(self.coefficients)

    @property
    def levels(self) -> tuple["State", ...]:
        """The state on each level, ending with this one."""
        return (*self.earlier, self)

    @cached_property
    def touches_wall(self) -> bool:
        """Whether the cloud presses on the wall, enough to raise E by more than its error."""
        allowed = max(self.allowed_error, self.error_estimate)
        return wall_energy(self.space, self._rows, self.energy_parts) > allowed

    def vortices(self, cutoff: float = CUTOFF) -> Vortices:
        """The vortices, from the axis outwards: points in 2D, lines in 3D.

        A zero of u counts if a loop around it has a density of at least `cutoff` times the peak.
        That leaves out the zeros in the empty tail. Zeros that no such loop separates count as
        one vortex of higher winding. A mixture lists those of one component after another.
        """
        if checks.positive("cutoff", cutoff) >= 1:
            raise ValueError(f"cutoff is a share of the peak density, below 1, not {cutoff}")
        return find_vortices(self.space, self.coefficients, cutoff)

    def stability(self, count: int = 4, *, problem: Problem | None = None) -> Stability:
        """The `count` lowest eigenvalues of the constrained Hessian, and a verdict.

        A loaded state needs its `problem`.
        """
        count, problem = checks.whole("count", count, 1, 100), problem or self.problem
        if self._is_component:
            raise ValueError("a component has no stability of its own; ask the whole mixture")
        if problem is None:
            raise ValueError("a loaded state has no potential; call stability(problem=problem)")
        with shared_cores():
            return stability(self._point(problem), self.error_estimate, count)

    def excitations(
        self,
        count: int = 8,
        tol: float = 1e-6,
        *,
        problem: Problem | None = None,
        max_dofs: int | None = None,
        max_seconds: float | None = None,
        progress: bool | None = None,
    ) -> Excitations:
        """The `count` Bogoliubov–de Gennes modes of least frequency, in the rotating frame.

        The state and the modes are refined until each frequency is within tol × max(1, its
        modulus). Otherwise, and on Ctrl-C, the last result comes with a `ConvergenceWarning`.
        A loaded state needs its `problem`. The other arguments are those of `ground_state`.
        """
        return excitations(self, count, tol, problem, max_dofs, max_seconds, progress)

    def _point(self, problem: Problem) -> Point:
        """This function under the minimiser's own quadrature, if it solves `problem`."""
        rows, model = np.atleast_2d(self.coefficients), problem.model
        if (model.dim, model.components) != (self.dim, len(rows)):
            raise ValueError("this state does not belong to that problem: their shapes differ")
        allowed = self.allowed_error + self.error_estimate
        if abs(exact_energy(model, self.space, rows).energy - self.energy) > _SAME_ENERGY * allowed:
            raise ValueError("this state does not belong to that problem: the energies differ")
        return Functional(self.space, self.space.discretise(model, rows, exact=False)).at(rows)

    # What follows is built on top of this class, so it is imported when it is used.

    def draw(
        self,
        kind: str = "density",
        *,
        filename: str | os.PathLike[str] | None = None,
        title: str | None = None,
        plane: str | tuple[str, float] | None = None,
        isovalue: float = 0.1,
        units: "Gas | None" = None,
        component: int | None = None,
    ) -> Path | None:
        """Show an interactive view, which needs no internet. Returns the page, if one is written.

        In a notebook the view appears in the cell's output, and leaves a still picture for
        readers with no kernel. Elsewhere, with no `filename`, it goes to a temporary page whose
        address is printed.

        Args:
            kind: "density", "phase", or "mesh" for the elements coloured by order.
            filename: Write a self-contained .html page there, and show nothing.
            title: Plain text to put above the view.
            plane: Where a 3D state is cut open: "x", "y" or "z" (the default) through the centre
                of mass, or a pair such as ("z", 0.5).
            isovalue: The density on the isosurface of a 3D state, as a share of the peak.
            units: A `Condensate`, for micrometres and atoms per µmᵈ. `plane` is then in µm too.
            component: The one to show of a mixture: by default the first, or in 1D all.
        """
        from .views.interactive import Style, show

        return show([self], Style(kind, title, plane, isovalue, units, component), filename)

    def replay(
        self,
        kind: str = "density",
        *,
        filename: str | os.PathLike[str] | None = None,
        title: str | None = None,
        plane: str | tuple[str, float] | None = None,
        isovalue: float = 0.1,
        units: "Gas | None" = None,
        component: int | None = None,
    ) -> Path | None:
        """Like `draw`, with a slider through the `levels`. A page holds at most 24 of them."""
        from .views.interactive import Style, show

        return show(self.levels, Style(kind, title, plane, isovalue, units, component), filename)

    def plot(
        self,
        kind: str = "density",
        *,
        ax: "Axes | Sequence[Axes] | None" = None,
        window: "str | ArrayLike | None" = None,
        plane: str | tuple[str, float] | None = None,
        axis: str | None = None,
        line: "str | ArrayLike | None" = None,
        vortices: bool = True,
        units: "Gas | None" = None,
        cmap: "str | Colormap | None" = None,
        vmin: float | None = None,
        vmax: float | None = None,
        colorbar: bool = True,
        title: str | None = None,
        component: int | None = None,
    ) -> "Axes":
        """Plot with matplotlib, and return the axes.

        A mixture has a panel for each component, of which the first is returned; in 1D, a curve
        for each. As `ax` it takes a list of axes, or one pair for its total density.

        Args:
            kind: "density", "phase", "column" (an absorption image), "cut" (the density along a
                line), "velocity", "mesh" (the elements, coloured by order), "decays" (what
                each trial would gain), "choices" (how each element is refined) or "convergence".
                The last level refines nothing, so see `levels` for the choices.
            ax: The axes to draw on; by default those of a new pyplot figure.
            window: "cloud" (the default for density and phase), "domain" (for meshes), or a
                (low, high) range for each axis of the figure.
            plane: The slice of a 3D state: "x", "y" or "z" (the default) through the centre of
                mass, or a pair such as ("z", 0.5).
            axis: The line of sight of a "column": by default "z", or "y" for a 2D state.
            line: That of a "cut": "x" (the default), "y" or "z" through the centre of mass, or
                a pair of points.
            vortices: Mark the vortices on the density, the phase and the velocity.
            units: A `Condensate`, for micrometres and atoms per µmᵈ. `window`, `plane`, `line`,
                `vmin` and `vmax` are then in those units too.
            cmap: A matplotlib colour map, or its name, for the density, phase or mesh.
            vmin, vmax: The ends of the scale of the density or the orders.
            colorbar: Show the colour bar, or the legend of the choices.
            title: Plain text to put above the axes.
            component: Show only this one of a mixture, counted from 0.
        """
        from .views.mixtures import Look, plot

        look = Look(window, plane, vortices, cmap, vmin, vmax, colorbar, axis, line)
        return plot(self, kind, ax, look, units, title, component)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the state to a file that `load` reads."""
        from .storage import save

        save(self, path)

    def export(self, path: str | os.PathLike[str], **kwargs: Any) -> None:
        """Write `.vtu`, `.npz` or `.csv` for other programs; see `ngs_gpe.storage.export`."""
        from .storage import export

        export(self, path, **kwargs)

    def __repr__(self) -> str:
        from .summaries import state_table

        return state_table(self).text()

    def _repr_html_(self) -> str:
        from .summaries import state_table

        return state_table(self).html()

    def __reduce__(self) -> tuple[Any, ...]:
        # NGSolve's own pickling scrambles a function of variable order.
        from .storage import pickled

        return pickled(self)
