"""The paper's competition between splitting an element and raising its order."""

from typing import Any

import numpy as np

from ..energy.energy import Energy
from .decays import Decays, Trial
from .simplex.trials import PatchTrials
from .tensor.trials import SlabTrials


class CompetitiveTrials:
    """The h and p trials of Algorithm 1, for the function `u` on the space of `energy`.

    The h trial red-refines an element and green-refines its neighbours, all at the element's
    order. The p trial takes the same patch unrefined, one order higher. On tensor cells the trials
    halve or raise the element's interval on each axis, and it gets its share of each slab's gain.
    """

    def __init__(self, energy: Energy, u: np.ndarray) -> None:
        self._energy, self._u = energy, u
        kind = SlabTrials if energy.space.cells == "tensor" else PatchTrials
        self._trials = kind(energy.at(u))

    def __getstate__(self) -> dict[str, Any]:
        return {"_energy": self._energy, "_u": self._u}

    def __setstate__(self, state: dict[str, Any]) -> None:
        u = state["_u"] if "_u" in state else state["_point"].u  # as released pickles hold it
        CompetitiveTrials.__init__(self, state["_energy"], u)

    def compete(self) -> Decays:
        """Run both trials on all elements."""
        return Decays(self.h(), self.p())

    def h(self, where: np.ndarray | bool = True) -> Trial:
        """The h trial, on all elements or on those marked in `where`."""
        return self._trials.h(where)

    def p(self, where: np.ndarray | bool = True) -> Trial:
        """The p trial, on all elements or on those marked in `where`."""
        return self._trials.p(where)
