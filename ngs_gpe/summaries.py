"""Short summaries of problems and states, as text and as HTML. None of them takes long."""

import html
import math
import numbers
from collections.abc import Sequence
from typing import TYPE_CHECKING, TypeAlias

import ngsolve as ng

from .geometry.domains import Box
from .records import StopReason

if TYPE_CHECKING:
    from .model.problem import Problem
    from .state import State

_Rows: TypeAlias = Sequence[tuple[str, str]]
_MOST_NAMES = 6


def problem_text(problem: "Problem") -> str:
    """The text summary of a problem."""
    return _text(*_problem_table(problem))


def problem_html(problem: "Problem") -> str:
    """The HTML summary of a problem."""
    return _html(*_problem_table(problem))


def state_text(state: "State") -> str:
    """The text summary of a state."""
    return _text(*_state_table(state))


def state_html(state: "State") -> str:
    """The HTML summary of a state."""
    return _html(*_state_table(state))


def caption(state: "State") -> str:
    """One line about a state, for a picture."""
    energy = _digits(state.energy, state.error_estimate, guard=1)
    parts = [
        _parameters(state),
        f"E = {energy} ± {state.error_estimate:.0e}",
        f"level {state.history[-1].level}",
        f"{state.ndof:,} dofs",
    ]
    if not state.converged and state.stop_reason is not StopReason.RUNNING:
        parts.append("not converged")
    return " · ".join(parts)


def _problem_table(problem: "Problem") -> tuple[str, _Rows]:
    rows = [("domain", repr(problem.domain))]
    if not isinstance(problem.domain, Box):
        names = list(dict.fromkeys(problem.domain.mesh().GetMaterials()))
        if set(names) - {"", "default"}:
            more = f" and {len(names) - _MOST_NAMES} more" if len(names) > _MOST_NAMES else ""
            rows.append(("regions", ", ".join(names[:_MOST_NAMES]) + more))
    rows += [
        ("potential", _potential(problem.potential)),
        ("interaction β", f"{problem.beta:.12g}"),
        ("rotation ω", f"{problem.omega:.12g}"),
    ]
    return f"Problem in {problem.dim}D", rows


def _potential(potential: object) -> str:
    if isinstance(potential, numbers.Real):
        return f"{float(potential):.12g}"
    if isinstance(potential, ng.CoefficientFunction):
        return "a CoefficientFunction"
    name = getattr(potential, "__name__", type(potential).__name__)
    return "a function" if name == "<lambda>" else f"the function {name}"


def _state_table(state: "State") -> tuple[str, _Rows]:
    last, error, reason = state.history[-1], state.error_estimate, state.stop_reason
    low, high = state.orders.min(), state.orders.max()
    orders = f"order {low}" if low == high else f"orders {low} to {high}"
    # The energy's error is the square of the function's, which the other numbers share.
    rough = math.sqrt(max(error, 0) * abs(state.energy))
    momentum = round(state.angular_momentum, 6) + 0.0
    rows = [
        ("energy E", _digits(state.energy, error, guard=3)),
        ("error estimate", f"{error:.1e} (tol = {state.tol:g})"),
        ("converged", f"{'yes' if state.converged else 'no'}: {reason.explanation}"),
        ("chemical potential μ", _digits(state.chemical_potential, rough, guard=3)),
        *([("angular momentum L", f"{momentum:.6f}")] if state.dim > 1 else []),
        ("dofs", f"{state.ndof:,} on {_count(last.elements, 'element')} of {orders}"),
        (
            "solve",
            f"{state.method}, {state.refine}: {_count(len(state.history), 'level')} "
            f"in {last.seconds:.2f} s",
        ),
    ]
    if len(state.minima) > 1:
        gap = state.minima[1].energy - state.minima[0].energy
        rows.append(("search", f"{len(state.minima)} minima; the second lies {gap:.1e} higher"))
    if reason is StopReason.ENERGY_DECAY and error > state.tol * max(1, abs(state.energy)):
        rows.append(("note", "the paper's stop does not bound the error: the estimate exceeds tol"))
    if state.dim == 3 and state.beta < 0 and reason is not StopReason.COLLAPSE:
        rows.append(("note", "only metastable: in 3D with β < 0 the energy has no lower bound"))
    return f"State in {state.dim}D, {_parameters(state)}", rows


def _parameters(state: "State") -> str:
    return f"β = {state.beta:g}" + (f", ω = {state.omega:g}" if state.dim > 1 else "")


def _count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def _digits(value: float, error: float, guard: int) -> str:
    """`value`, to `guard` digits beyond the first that `error` puts in doubt."""
    if not (value and math.isfinite(value) and 0 < error < math.inf):
        return f"{value:.15g}"
    sure = math.floor(math.log10(abs(value))) - math.floor(math.log10(error))
    return f"{value:#.{min(max(sure + 1 + guard, 4), 16)}g}".rstrip(".")


def _text(heading: str, rows: _Rows) -> str:
    width = max(len(name) for name, _ in rows)
    return "\n".join([heading, *(f"  {name:{width}}  {_printable(text)}" for name, text in rows)])


def _html(heading: str, rows: _Rows) -> str:
    left = 'style="text-align: left"'
    cells = "".join(
        f"<tr><th {left}>{name}</th><td {left}>{html.escape(_printable(text))}</td></tr>"
        for name, text in rows
    )
    # The classes keep MathJax from reading a name with dollar signs as a formula.
    return (
        '<table class="tex2jax_ignore mathjax_ignore" style="margin-left: 0">'
        f'<thead><tr><th colspan="2" {left}>{html.escape(heading)}</th></tr></thead>'
        f"<tbody>{cells}</tbody></table>"
    )


def _printable(text: str) -> str:
    """Spell out control characters, which a name from a file could send to the terminal."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)
