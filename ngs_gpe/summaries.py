"""The summary of a state. It never takes long."""

import math

import numpy as np

from .records import StopReason
from .snapshot import Snapshot, explanation
from .state import State
from .tables import Table


def caption(state: State, leading: bool = False) -> str:
    """One line about a state, for a picture. It is `leading` an unfinished search, or a level."""
    if isinstance(state, Snapshot):
        return _snapshot_caption(state)
    energy = _digits(state.energy, state.error_estimate, guard=1)
    parts = [
        _parameters(state),
        f"E = {energy} ± {state.error_estimate:.0e}",
        "leader of the search" if leading else f"level {state.history[-1].level}",
        f"{state.ndof:,} dofs",
    ]
    if not state.converged and state.stop_reason is not StopReason.RUNNING:
        parts.append("not converged")
    return " · ".join(parts)


def state_table(state: State) -> Table:
    """What `print` and a notebook show of a state."""
    if isinstance(state, Snapshot):
        return _snapshot_table(state)
    last, error, reason = state.history[-1], state.error_estimate, state.stop_reason
    low, high = state.orders.min(), state.orders.max()
    orders = f"order {low}" if low == high else f"orders {low} to {high}"
    noun = "tensor cell" if state.cells == "tensor" else "element"
    # The energy's error is the square of the function's, which the other numbers share.
    rough = math.sqrt(max(error, 0) * abs(state.energy))
    momentum = round(state.angular_momentum, 6) + 0.0
    rows = [
        ("energy E", _digits(state.energy, error, guard=3)),
        ("error estimate", f"{error:.1e} ({_allowance(state)})"),
        ("converged", f"{'yes' if state.converged else 'no'}: {reason.explanation}"),
        *_component_rows(state, rough),
        *([("angular momentum L", f"{momentum:.6f}")] if state.dim > 1 else []),
        ("dofs", f"{state.ndof:,} on {_count(last.elements, noun)} of {orders}"),
        (
            "solve",
            f"{state.method}, {state.refine}: {_count(len(state.history), 'level')} "
            f"in {last.seconds:.2f} s",
        ),
    ]
    if state.touches_wall:
        rows.append(("wall", "the cloud touches the wall, so E depends on where that stands"))
    if len(state.minima) > 1:
        gap = state.minima[1].energy - state.minima[0].energy
        rows.append(("search", f"{len(state.minima)} minima; the second lies {gap:.1e} higher"))
    if reason is StopReason.ENERGY_DECAY and error > state.allowed_error:
        rows.append(("note", "the paper's stop does not bound the error: the estimate exceeds tol"))
    if state.metastable and reason is not StopReason.COLLAPSE:
        rows.append(
            ("note", "only metastable: the attraction leaves the energy with no lower bound")
        )
    return Table(f"State in {state.dim}D, {_parameters(state)}", rows)


def _allowance(state: State) -> str:
    return f"tol = {state.tol:g} allows {state.allowed_error:.1e}"


def _component_rows(state: State, error: float) -> list[tuple[str, str]]:
    """Each chemical potential, to the digits that `error` leaves, and a mixture's fractions."""
    potentials = ", ".join(_digits(mu, error, guard=3) for mu in state.chemical_potentials)
    fractions = ", ".join(f"{fraction:.6g}" for fraction in np.round(state.fractions, 12))
    if state.coefficients.ndim == 2:
        return [("fractions", fractions), ("chemical potentials μ", potentials)]
    own = [("fraction", f"{fractions} of a mixture, whose energy this is")]
    return [*own * bool(np.ndim(state.beta)), ("chemical potential μ", potentials)]


def _snapshot_caption(snapshot: Snapshot) -> str:
    parts = [_parameters(snapshot), f"t = {snapshot.time:.6g}", f"E = {_moving_energy(snapshot)}"]
    return " · ".join(parts + ["not converged"] * (not snapshot.converged))


def _snapshot_table(snapshot: Snapshot) -> Table:
    last, released = snapshot.history[-1], snapshot.method == "release"
    momentum = round(snapshot.angular_momentum, 6) + 0.0
    verdict = "yes" if snapshot.converged else "no"
    rows = [
        ("time of flight" if released else "time", f"{snapshot.time:.12g}"),
        ("energy E", _moving_energy(snapshot)),
        ("error estimate", f"{snapshot.error_estimate:.1e} in L² (tol = {snapshot.tol:g})"),
        ("converged", f"{verdict}: {explanation(snapshot.stop_reason)}"),
        *_component_rows(snapshot, 0)[:1] * bool(np.ndim(snapshot.beta)),
        *([("angular momentum L", f"{momentum:.6f}")] if snapshot.dim > 1 else []),
        ("dofs", f"{snapshot.ndof:,}"),
        ("run", f"{_count(last.steps, 'step')} in {last.seconds:.2f} s"),
    ]
    return Table(f"Snapshot in {snapshot.dim}D, {_parameters(snapshot)}", rows)


def _moving_energy(snapshot: Snapshot) -> str:
    """Away from a minimum, the energy's error is of the order of the function's."""
    return _digits(snapshot.energy, snapshot.error_estimate * abs(snapshot.energy), guard=1)


def _parameters(state: State) -> str:
    beta = f"{len(state.beta)} components" if np.ndim(state.beta) else f"β = {state.beta:g}"
    return beta + (f", ω = {state.omega:g}" if state.dim > 1 else "")


def _count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def _digits(value: float, error: float, guard: int) -> str:
    """`value`, to `guard` digits beyond the first that `error` puts in doubt."""
    if not (value and math.isfinite(value) and 0 < error < math.inf):
        return f"{value:.15g}"
    sure = math.floor(math.log10(abs(value))) - math.floor(math.log10(error))
    return f"{value:#.{min(max(sure + 1 + guard, 4), 16)}g}".rstrip(".")
