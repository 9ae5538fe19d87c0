"""The outcome of the paper's trials."""

from typing import NamedTuple

import numpy as np


class Trial(NamedTuple):
    """One kind of trial, with an entry for each element."""

    decay: np.ndarray  # E(u) less the energy after the local step; NaN where it was not tried
    dofs: np.ndarray  # the dofs of the trial space on the element itself

    @property
    def per_dof(self) -> np.ndarray:
        """The paper's ΔE; 0 where the trial was not run."""
        return np.nan_to_num(self.decay) / np.maximum(self.dofs, 1)


class Decays(NamedTuple):
    """The outcome of the competition."""

    h: Trial
    p: Trial

    @property
    def best(self) -> np.ndarray:
        """The larger decay per dof, which the paper marks by."""
        return np.maximum(self.h.per_dof, self.p.per_dof)

    @property
    def h_wins(self) -> np.ndarray:
        """Where splitting gains more per dof than raising the order."""
        return self.h.per_dof > self.p.per_dof

    @property
    def error_estimate(self) -> float:
        """The sum of the elements' larger decay."""
        return float(np.nansum(np.fmax(self.h.decay, self.p.decay).clip(0)))
