"""The progress display, for terminals and notebooks."""

import math
import sys
from typing import Any, TextIO

from tqdm import tqdm

from .parallel.locks import ProcessLock
from .records import Level


def in_notebook() -> bool:
    """Whether this code runs in a Jupyter kernel."""
    ipython = sys.modules.get("IPython")
    return ipython is not None and hasattr(ipython.get_ipython(), "kernel")


def progress_bar(progress: bool | None, **settings: Any) -> tqdm:
    """A bar that shows if `progress` says so, or by default if someone is there to see it."""
    stream: TextIO | None = sys.stdout if in_notebook() else sys.stderr
    if progress is None:
        progress = in_notebook() or (stream is not None and stream.isatty())
    return _Bar(file=stream, disable=not progress or stream is None, **settings)


class _Bar(tqdm):
    monitor_interval = 0  # no background thread
    # tqdm's own lock is one of `multiprocessing`, and making it fixes that module's start method.
    _lock = ProcessLock()


class Progress:
    """One line that tells how far a solve is. Its bar counts the digits that are right."""

    def __init__(self, progress: bool | None, tol: float) -> None:
        self._digits = max(-math.log10(tol), 1.0)
        layout = "{bar:12} {elapsed} {desc}"
        self._bar = progress_bar(progress, total=self._digits, bar_format=layout, leave=False)

    def say(self, text: str) -> None:
        """Show `text`."""
        self._bar.set_description_str(text)

    def refresh(self) -> None:
        """Show the time that has passed."""
        self._bar.refresh()

    def show(self, level: Level) -> None:
        """Show a finished level."""
        self.reach(
            level.error_estimate / max(1, abs(level.energy)),
            f"level {level.level}: {level.ndof:,} dofs, "
            f"E = {level.energy:.12g} ± {level.error_estimate:.0e}",
        )

    def reach(self, error: float, text: str) -> None:
        """Show `text`, and the digits of this relative `error`."""
        self._bar.n = min(max(-math.log10(max(error, 1e-300)), 0), self._digits)
        self.say(text)

    def close(self) -> None:
        """Remove the line."""
        self._bar.close()
