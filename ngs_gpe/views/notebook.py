"""A view in a notebook: a widget while the kernel lives, and a still for those who read it later.

The still is an output of its own, since JupyterLab prefers even a dead widget to an image in the
same output, and builds a widget anew when its output changes. A style sheet between the two
outputs shows one of them.
"""

import base64
import os
from collections.abc import Sequence
from typing import Any

from ..state import State
from .frames import Style
from .widgets import DisplayHandle, Panel, display, get_ipython

_WIDGET = "application/vnd.jupyter.widget-view+json"
_OUTPUT = ".jp-OutputArea-child"
# It hides itself, the still after a live widget, and the error that stands for a dead one.
_SWITCH = f"""<style class="gpe-switch">
{_OUTPUT}:has(.gpe-switch),
{_OUTPUT}:has(.gpe-panel) + {_OUTPUT}:has(.gpe-switch) + {_OUTPUT}:has(img),
{_OUTPUT}:has(+ {_OUTPUT} .gpe-switch):not(:has(.gpe-panel, [data-mime-type]))
{{ display: none !important; }}
</style>"""


class NotebookView:
    """A place in the current cell's output, whose state can be replaced."""

    def __init__(self, style: Style) -> None:
        self._style = style
        self._panel = Panel() if _attended() else None
        self._still: DisplayHandle | None = None

    def show(self, state: State, detail: float = 1.0, leading: bool = False) -> None:
        """Show `state`, in the current cell if the view has no place yet."""
        picture = base64.b64encode(self._style.still(state, leading)).decode("ascii")
        if self._panel is not None:
            self._panel.show(self._style.frame(state, detail, leading))
        still = {"image/jpeg": picture, "text/plain": f"<picture of the {self._style.kind}>"}
        if self._still is None:
            self._display(still)
        else:
            self._still.update(still, raw=True)

    def reserve(self) -> None:
        """Take a place in the current cell, for states that come later."""
        self._display({"text/plain": ""})

    def add_slider(self, states: Sequence[State], name: str) -> None:
        """Let the widget slide through the `states`. The still stays as it is."""
        if self._panel is not None:
            self._panel.add_slider(
                len(states), lambda place: self._style.frame(states[place]), name
            )

    def _display(self, still: dict[str, str]) -> None:
        if self._panel is not None:
            model = {"version_major": 2, "version_minor": 0, "model_id": self._panel.box.model_id}
            display({_WIDGET: model, "text/plain": ""}, raw=True)
            display({"text/html": _SWITCH, "text/plain": ""}, raw=True)
        self._still = display(still, raw=True, display_id=True)


def _attended() -> bool:
    """Whether someone can use a widget, which nbconvert and its like would store in megabytes.

    Those programs tell the kernel that no one can answer `input()`. So does Voilà, although it
    shows live widgets.
    """
    kernel: Any = getattr(get_ipython(), "kernel", None)
    request = kernel.get_parent() if hasattr(kernel, "get_parent") else {}
    return request.get("content", {}).get("allow_stdin", True) or "VOILA_REQUEST_URL" in os.environ
