"""What an interactive view shows of one state: a scene, or in 1D a picture."""

import base64
import io
from dataclasses import dataclass
from typing import Any

from matplotlib.figure import Figure

from .. import checks
from ..state import State
from ..summaries import caption
from .figures import plot
from .framing import check_plane
from .scenes import Scene, build_scene


@dataclass(frozen=True)
class Style:
    """The arguments of `State.draw` that say what to show."""

    kind: str
    title: str | None
    plane: Any
    isovalue: float

    def __post_init__(self) -> None:
        checks.one_of("kind", self.kind, ("density", "phase", "mesh"))
        if not isinstance(self.title, str | None):
            raise TypeError(f"title must be a str, not {type(self.title).__name__}")
        check_plane(self.plane)
        if not 0.01 <= checks.finite("isovalue", self.isovalue) <= 0.99:
            raise ValueError(
                f"isovalue is a share of the peak density, from 0.01 to 0.99, not {self.isovalue}"
            )

    def frame(self, state: State, detail: float = 1.0) -> Scene:
        """The webgui's data, or in 1D {"image": a data URL}; either has an "overlay"."""
        if state.dim == 1:
            frame: Scene = {"image": self._image(state), "overlay": {}}
        else:
            frame = build_scene(state, self.kind, self.plane, self.isovalue, detail)
        frame["overlay"] |= {"title": self.title or "", "caption": caption(state)}
        return frame

    def _image(self, state: State) -> str:
        figure, file = Figure(figsize=(7.5, 4), layout="constrained"), io.BytesIO()
        plot(state, self.kind, figure.subplots(), plane=self.plane)
        figure.savefig(file, format="svg", metadata={"Date": None})
        return "data:image/svg+xml;base64," + base64.b64encode(file.getvalue()).decode("ascii")
