"""`State.draw`, `State.replay` and `LiveView`: in a notebook a widget, and elsewhere a page."""

import os
import sys
import tempfile
import time
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from ..model.units import Gas
from ..progress import in_notebook
from ..records import StopReason
from ..state import State
from ..storage.atomic import PathLike
from .frames import Style
from .pages import page_path, write_page

if TYPE_CHECKING:
    from .notebook import NotebookView

# A page holds the data of all its levels, each with less detail the more there are.
_MOST_FRAMES = 24


def show(
    states: Sequence[State], style: Style, filename: PathLike | None, slider: str = "level"
) -> Path | None:
    """Show the last of the `states`, with a slider if there are more. Returns the page, if any."""
    if filename is None and in_notebook():
        view = _notebook_view(style)
        if len(states) > 1:
            view.add_slider(states, slider)
        view.show(states[-1])
        return None
    path = None if filename is None else page_path(filename)
    places = np.linspace(0, len(states) - 1, min(len(states), _MOST_FRAMES)).round().astype(int)
    frames = [style.frame(states[place], min(1, 4 / len(places))) for place in places]
    path = path or _announced_page(style)
    write_page(path, frames, slider=slider)
    return path


class LiveView:
    """A view that follows a solve: `ground_state(problem, callback=LiveView("mesh"))`.

    Calling it with a state shows that state. In a notebook it appears where it is made, and keeps
    its camera. Elsewhere, or with a `filename`, it rewrites a page that reloads itself until the
    solve ends. Levels that follow each other faster than they are drawn are left out, but never
    the last. During a search it shows the leader. If drawing fails, it warns once, and the solve
    goes on. The arguments are those of `State.draw`.
    """

    def __init__(
        self,
        kind: str = "density",
        *,
        filename: str | os.PathLike[str] | None = None,
        title: str | None = None,
        plane: str | tuple[str, float] | None = None,
        isovalue: float = 0.1,
        units: Gas | None = None,
        component: int | None = None,
    ) -> None:
        self._style = Style(kind, title, plane, isovalue, units, component)
        self._path = None if filename is None else page_path(filename)
        self._view = _notebook_view(self._style) if filename is None and in_notebook() else None
        self._level, self._rest_until, self._warned = -1, 0.0, False
        if self._view is not None:
            self._view.reserve()

    def __call__(self, state: State) -> None:
        """Show `state`."""
        _check_state(state)
        start, running = time.monotonic(), state.stop_reason is StopReason.RUNNING
        previous, self._level = self._level, state.history[-1].level
        if running and self._level == previous + 1 and start < self._rest_until:
            return
        self._try_to_show(state, running, leading=False)
        self._rest_until = 2 * time.monotonic() - start

    def preview(self, state: State) -> None:
        """Show `state` as the leader of an unfinished search, which calls this now and then."""
        _check_state(state)
        self._try_to_show(state, running=True, leading=True)

    def _try_to_show(self, state: State, running: bool, leading: bool) -> None:
        try:
            self._show(state, running, leading)
        except Exception as error:  # No picture is worth the solve that it follows.
            if not self._warned:
                self._warned = True
                what = "the leader of the search" if leading else f"level {self._level}"
                message = f"{self!r} could not show {what}, and will keep trying"
                warnings.warn(f"{message}: {error}", RuntimeWarning, stacklevel=3)

    def _show(self, state: State, running: bool, leading: bool) -> None:
        detail = 0.4 if running else 1
        if self._view is not None:
            self._view.show(state, detail, leading)
            return
        frame = self._style.frame(state, detail, leading)
        self._path = self._path or _announced_page(self._style)
        write_page(self._path, [frame], reloading=running)

    def __repr__(self) -> str:
        return f"<LiveView of the {self._style.kind}{f' in {self._path}' if self._path else ''}>"


def _check_state(state: object) -> None:
    if not isinstance(state, State):
        raise TypeError(f"a LiveView shows a State, not {type(state).__name__}")


def _notebook_view(style: Style) -> "NotebookView":
    from .notebook import NotebookView

    return NotebookView(style)


def _announced_page(style: Style) -> Path:
    """A new temporary file, of which the user is told."""
    descriptor, name = tempfile.mkstemp(".html", f"ngs_gpe-{style.kind}-")
    os.close(descriptor)
    print(f"Open the view in a browser: {Path(name).as_uri()}", file=sys.stderr)
    return Path(name)
