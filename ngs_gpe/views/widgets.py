"""Views in a notebook. The webgui's script comes from the Jupyter server, not the internet."""

import html
from collections.abc import Callable

from .scenes import Scene

try:
    import ipywidgets
    import traitlets
    from IPython import get_ipython
    from IPython.display import DisplayHandle, display
    from webgui_jupyter_widgets import WebGuiWidget
except ImportError as error:
    raise ImportError(
        f"drawing in a notebook needs {error.name}; install ngs_gpe[notebook], "
        'or pass filename="view.html"'
    ) from error

__all__ = ["DisplayHandle", "Panel", "display", "get_ipython"]


class _SceneWidget(WebGuiWidget):
    """The webgui loses a new `value` that comes while it starts, so overlay.js follows `later`."""

    later = traitlets.Dict().tag(sync=True)


class Panel:
    """The widget `box`, whose frame can be replaced."""

    def __init__(self) -> None:
        self.box = ipywidgets.VBox([ipywidgets.Label("waiting for the first level …")])
        self.box.add_class("gpe-panel")
        self._shown: tuple[bool, bool] | None = None

    def show(self, frame: Scene) -> None:
        """Replace the frame. The camera stays, unless the number of dimensions changes."""
        form = "image" in frame, "points3d" in frame
        value = _picture(frame) if "image" in frame else frame
        if form == self._shown:
            setattr(self.box.children[0], "value" if "image" in frame else "later", value)
            return
        if "image" in frame:
            view = ipywidgets.HTML(value)
        else:
            view = _SceneWidget(value=value, layout={"width": "100%", "height": "520px"})
        old, *controls = self.box.children
        self.box.children, self._shown = (view, *controls), form
        old.close()

    def add_slider(self, count: int, frame_at: Callable[[int], Scene], name: str) -> None:
        """Add a slider over `count` frames, which stands at the last."""
        slider = ipywidgets.IntSlider(
            count - 1, 0, count - 1, continuous_update=False, description=name, readout=False
        )
        slider.layout.width = "95%"
        slider.observe(lambda change: self.show(frame_at(change["new"])), "value")
        self.box.children = (*self.box.children, slider)


def _picture(frame: Scene) -> str:
    title, caption = (html.escape(frame["overlay"][part]) for part in ("title", "caption"))
    image = f'<img src="{frame["image"]}" alt="{caption}" style="max-width: 100%">'
    return f"<div><strong>{title}</strong></div><div>{caption}</div>{image}"
