"""The rarer settings of `ground_state`."""

from dataclasses import dataclass

from . import checks


@dataclass(frozen=True, kw_only=True)
class Options:
    """Settings of the adaptive loop. The defaults need no tuning.

    Attributes:
        order: The polynomial order to start from, and the fixed one of `refine="h"`. By default
            the fast method takes 6 (4 in 3D) on simplices, and 16, 14 or 10 in 1D, 2D or 3D on
            tensor cells. The paper's method takes 2 (1 with `refine="h"`, but 2 in 3D).
        max_levels: The most spaces to go through: by default 100, or 2000 for the paper's method.
        theta: The paper's method marks elements whose decay is at least θ times the largest.
        gamma: The paper's method leaves a level once a step gains at most γ times the level's gain.
        cells: "simplex", "tensor" (for boxes), or "auto", which takes tensor cells for a 3D box
            whose potential suits them, and for a 2D box with many vortices.
    """

    order: int | None = None
    max_levels: int | None = None
    theta: float = 1 / 3
    gamma: float = 1e-3
    cells: str = "auto"

    def __post_init__(self) -> None:
        checks.one_of("cells", self.cells, ("auto", "simplex", "tensor"))
        for name in ("order", "max_levels"):
            if getattr(self, name) is not None:
                object.__setattr__(self, name, checks.whole(name, getattr(self, name), 1))
        for name in ("theta", "gamma"):
            if checks.positive(name, getattr(self, name)) >= 1:
                raise ValueError(f"{name} must lie between 0 and 1, not {getattr(self, name)}")
            object.__setattr__(self, name, float(getattr(self, name)))


@dataclass(frozen=True, kw_only=True)
class Search:
    """Settings of the search for the lowest minimum.

    Attributes:
        effort: Scales the number of starts, and of attempts to improve on the best of them.
        rivals: The most minima to carry through refinement while they cannot be told apart.
    """

    effort: float = 1.0
    rivals: int = 4

    def __post_init__(self) -> None:
        object.__setattr__(self, "effort", checks.positive("effort", self.effort))
        object.__setattr__(self, "rivals", checks.whole("rivals", self.rivals, 1))
