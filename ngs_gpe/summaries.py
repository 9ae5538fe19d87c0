"""Short summaries of problems and states, as text and as HTML."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from .state import State


def state_text(state: "State") -> str:
    """The text summary of a state."""
    return f"E = {state.energy:.12f} ± {state.error_estimate:.1e}: {state.stop_reason.explanation}"
