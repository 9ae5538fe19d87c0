"""Ground states of rotating Bose–Einstein condensates with hp-adaptive finite elements."""

from .geometry.domains import ball, box, disc
from .problem import Problem

__version__ = "0.1.0"

__all__ = ["Problem", "ball", "box", "disc"]
