"""Turn the moments of a march into snapshots."""

import copy
import dataclasses
from typing import Any

import ngsolve as ng
import numpy as np

from ..energy.exact import exact_energy
from ..energy.sphere import Sphere
from ..fem.simplex.space import SimplexSpace
from ..fem.tensor.axis import Axis, gauss
from ..fem.tensor.lens import LensedSpace, axis_moments
from ..fem.tensor.space import TensorSpace
from ..geometry import fields
from ..geometry.domains import Box
from ..geometry.fields import Field
from ..model.model import Model
from ..model.problem import Problem
from ..records import ErrorParts, Level, Refinement, StopReason, energy_parts
from ..snapshot import Snapshot
from .equation import Drive, Equation
from .march import Course, Moment
from .resolution import Held


def snapshot_of(moment: Moment, course: Course, problem: Problem, place: int) -> Snapshot:
    """The snapshot at the time in that `place`, with its exact energy."""
    equation, (space, u, _) = course.equation, moment.function
    if equation.frame is not None:
        space, u, _ = _in_the_laboratory(moment.function, equation, moment.time)
    energy, parts, mu, u = _measured(space, u, equation, moment.time)
    count, seconds = len(space.orders), course.clock.elapsed
    numbers = space.ndof, energy, moment.estimate, count, int(space.orders.max()), moment.steps
    parameters: dict[str, Any] = problem.parameters | {"omega": equation.model.omega}
    untried = np.full(count, np.nan)
    return Snapshot(
        time=moment.time,
        problem=problem,
        **parameters,
        tol=course.tol,
        method="evolve" if equation.frame is None else "release",
        refine="hp",
        seed=0,
        space=space,
        coefficients=problem.as_given(u),
        energy=energy,
        energy_parts=parts,
        chemical_potentials=mu,
        error_parts=ErrorParts(moment.estimate),
        stop_reason=moment.shortfall or StopReason.TOLERANCE,
        history=(Level(place, *numbers, seconds),),
        refinement=Refinement(untried, untried, np.zeros(count, bool), np.zeros(count, int)),
    )


def _in_the_laboratory(function: Held, equation: Equation, time: float) -> Held:
    """The envelope stretched to its true size, with the phase of the frame."""
    frame, space = equation.frame, function.space
    assert frame is not None and isinstance(space, TensorSpace)
    sizes, speeds, _, _ = frame.at(time)
    axes = [
        Axis(centre + size * (axis.breaks - centre), axis.orders, axis.periodic)
        for axis, size, centre in zip(space.axes, sizes, frame.centre, strict=True)
    ]
    lensed = LensedSpace(axes, frame.centre, np.outer(equation.model.masses, speeds / sizes))
    return Held(lensed, function.u / np.sqrt(sizes.prod()), function.misfit)


def _measured(space: Any, u: np.ndarray, equation: Equation, time: float) -> tuple[Any, ...]:
    """The energy, its parts, the mean of H for each component, and `u` at unit norm."""
    model = equation.model
    filled = model.fractions is not None and all(row.any() for row in u)
    model = dataclasses.replace(
        model,
        potentials=_driven(space, equation, time),
        fractions=model.fractions if filled else None,
    )
    if isinstance(space, TensorSpace) and space.dim == 1:
        return _on_a_line(model, space, u)
    # A copy of the axes takes the tables that this makes, which each snapshot would otherwise keep.
    space = copy.deepcopy(space) if isinstance(space, TensorSpace) else space
    found = exact_energy(model, space, u)
    if not isinstance(space, LensedSpace):
        return found.energy, found.parts, found.chemical_potentials, found.u
    squares = [axis_moments(own, found.u).pp.sum(axis=1) for own in (space, space.envelope)]
    flow = (squares[0] - squares[1]) / (2 * model.masses)
    parts = found.parts._asdict()
    parts["kinetic"] += float(flow.sum())
    mu = np.array(found.chemical_potentials) + (flow / model.shares if filled else flow.sum())
    return sum(parts.values()), energy_parts(**parts), tuple(mu.tolist()), found.u


def _on_a_line(model: Model, space: TensorSpace, u: np.ndarray) -> tuple[Any, ...]:
    """Likewise, without the dense matrices of an axis, whose cost is the cube of its length."""
    (axis,), sphere = space.axes, Sphere(model)
    nodes, shares = gauss(2 * int(axis.orders.max()) + 1)
    points = (axis.breaks[:-1, None] + np.outer(axis.lengths / 2, nodes + 1)).reshape(-1, 1)
    weights, values = np.outer(axis.lengths / 2, shares).ravel(), space.evaluate(u, points)
    scales = np.sqrt(sphere.norms / sphere.inners(values, weights * values))
    u, values = u * scales, values * scales
    density, traps = np.abs(values) ** 2, model.potentials
    rows = {
        "kinetic": np.abs(space.gradient(u, points)[..., 0]) ** 2 / (2 * model.masses[:, None]),
        "potential": density * [space.field_at("potential", trap, points) for trap in traps],
    }
    named = {name: float(own.sum(axis=0) @ weights) for name, own in rows.items()}
    named["interaction"], work = 0.0, sum(rows.values())
    for term in model.terms:
        named[term.name] = named.get(term.name, 0.0) + float(term.energy(density) @ weights)
        work = work + density * term.field(density)
    if model.coupling is not None:
        coupled = (values.conj() * (model.coupling @ values)).real
        named["coupling"], work = float(coupled.sum(axis=0) @ weights), work + coupled
    mu = (work @ weights).reshape(sphere.groups, -1).sum(axis=1) / sphere.norms[:, 0]
    parts = energy_parts(rotation=0.0, **named)
    return sum(parts), parts, tuple(np.broadcast_to(mu, len(u)).tolist()), u


def _driven(space: Any, equation: Equation, time: float) -> tuple[Field, ...]:
    """The potentials with the drive, as fields on `space`."""
    model = equation.model
    if not equation.drives:
        return model.potentials
    drives = equation.drives * (model.components // len(equation.drives))
    reaches_out = not isinstance(space, SimplexSpace) and not isinstance(equation.domain, Box)

    def total(row: int, drive: Drive) -> Field:
        trap = model.potentials[row]

        def field(*coordinates: np.ndarray) -> np.ndarray:
            points = np.array(coordinates, float).reshape(model.dim, -1)
            extra = fields.call("the drive", lambda *x: drive(time, *x), points)
            if reaches_out:  # The march has checked it inside the domain.
                extra = np.nan_to_num(extra, posinf=0, neginf=0)
            if isinstance(space, SimplexSpace) and isinstance(trap, ng.CoefficientFunction):
                return extra + np.nan_to_num(space.field_at("potential", trap, points.T))
            return extra + equation.potentials[row].at(points)

        return field

    return tuple(total(row, drive) for row, drive in enumerate(drives))
