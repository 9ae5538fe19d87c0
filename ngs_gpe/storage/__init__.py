"""States in files: saving, loading, checkpoints, and exports for other programs."""

from .exports import export
from .states import load, pickled, save

__all__ = ["export", "load", "pickled", "save"]
