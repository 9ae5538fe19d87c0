"""The equation and the start of a free flight, in a frame that grows with the cloud."""

import dataclasses
from collections.abc import Callable

import numpy as np

from ..energy.exact import exact_energy
from ..fem.space import Projector
from ..fem.tensor.axis import Axis
from ..fem.tensor.lens import axis_moments
from ..fem.tensor.space import TensorSpace
from ..model.model import Model
from ..model.problem import Problem
from ..state import State
from .equation import Equation
from .frame import Frame, Moments
from .start import InitialValue, Sum, as_start

# The widths of a state on simplices come from so many intervals of this order on each axis.
_INTERVALS, _ORDER = {1: 64, 2: 10, 3: 4}, 8
# They span the points at which the density exceeds this share of its peak.
_VISIBLE = 1e-8


def free_flight(
    state: State, problem: Problem, duration: float, polish: Callable[[State], Sum]
) -> tuple[Equation, InitialValue]:
    """`problem` with no trap, wall or rotation; and `state` as the frame sees it."""
    model = problem.model
    model = dataclasses.replace(model, potentials=(0.0,) * model.components, omega=0.0)
    equation = Equation(model, problem.domain, walls=False)
    start = as_start(state, equation, polish)
    # A coupling would turn the difference between the phases of two masses into a fast pattern.
    alike = model.coupling is None or np.ptp(model.masses) == 0
    frame = Frame(_moments(state, model), ~np.array(problem.domain.periodic) & alike, duration)

    def source(projector: Projector) -> list[np.ndarray]:
        ((values,), (x,)) = start.source(projector), projector.positions
        angles = np.tensordot(frame.first_speeds / 2, (x - frame.centre[:, None, None]) ** 2, 1)
        return [values * np.exp(-1j * np.multiply.outer(model.masses, angles))]

    return dataclasses.replace(equation, frame=frame), dataclasses.replace(start, source=source)


def _moments(state: State, model: Model) -> Moments:
    """They need not be accurate: a poor frame costs time, and nothing else."""
    space, u = _on_tensor_cells(state, model)
    own, masses = axis_moments(space, u), model.masses
    mass = masses @ [space.squared_norm(row) for row in u]
    centre, momentum = masses @ own.x / mass, own.p.sum(axis=0)
    inertia = masses @ own.xx - mass * centre**2
    rates = (own.xp.sum(axis=0) - centre * momentum) / inertia
    motion = (1 / masses) @ own.pp - momentum**2 / mass - inertia * rates**2
    density, weights = np.abs(u) ** 2, space.node_weights.ravel()
    pressures = [
        (
            float(weights @ ((density * term.field(density)).sum(axis=0) - term.energy(density))),
            (term.power or 2) - 1,
        )
        for term in model.terms
    ]
    if model.dipoles is not None:
        pressures.append((exact_energy(model, space, u).parts._asdict()["dipolar"], 1))
    return Moments(centre, inertia, rates, motion, pressures)


def _on_tensor_cells(state: State, model: Model) -> tuple[TensorSpace, np.ndarray]:
    rows = np.atleast_2d(state.coefficients)
    if isinstance(state.space, TensorSpace):
        return state.space, rows
    points, _, values, _ = state.space.samples(model, rows)
    density = (np.abs(values) ** 2).sum(axis=0)
    seen, count = points[:, density > _VISIBLE * density.max()], _INTERVALS[state.dim]
    margins = np.ptp(seen, axis=1) / 8
    ends = zip(seen.min(axis=1) - margins, seen.max(axis=1) + margins, strict=True)
    space = TensorSpace(
        [Axis(np.linspace(*own, count + 1), np.full(count, _ORDER)) for own in ends]
    )
    projector = space.projector()
    return space, projector(projector.sample_function(state.space, rows))
