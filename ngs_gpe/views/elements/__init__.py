"""What pictures need of a state's elements, for each kind of cell."""

from ...state import State
from .boxes import Boxes
from .interface import Elements
from .simplices import SimplexElements

_KINDS: dict[str, type[Elements]] = {"simplex": SimplexElements, "tensor": Boxes}


def elements_of(state: State) -> Elements:
    """The elements of `state`, with its function on them."""
    return _KINDS[state.cells](state.space, state.coefficients)
