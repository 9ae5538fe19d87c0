"""What a view shows of one state: a scene or in 1D a picture, and a still for saved notebooks."""

import base64
import io
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.image import imsave

from .. import checks
from ..model.units import Gas
from ..state import State
from ..summaries import caption
from .canvas import layout
from .components import chosen, is_mixture, label
from .framing import check_plane
from .measures import units_of
from .mixtures import plot
from .scenes import Scene, build_scene
from .subject import Look
from .text import PLAIN, check_title

# A dozen stills of this size take 720 kB of a notebook, where they are stored as text.
STILL_BYTES = 45_000


@dataclass(frozen=True)
class Style:
    """The arguments of `State.draw` that say what to show."""

    kind: str
    title: str | None
    plane: Any
    isovalue: float
    gas: Gas | None
    component: int | None = None

    def __post_init__(self) -> None:
        checks.one_of("kind", self.kind, ("density", "phase", "mesh"))
        check_title(self.title)
        check_plane(self.plane)
        units_of(self.gas)
        if self.component is not None:
            checks.whole("component", self.component, 0)
        if not 0.01 <= checks.finite("isovalue", self.isovalue) <= 0.99:
            raise ValueError(
                f"isovalue is a share of the peak density, from 0.01 to 0.99, not {self.isovalue}"
            )

    def frame(self, state: State, detail: float = 1.0, leading: bool = False) -> Scene:
        """The webgui's data, or in 1D {"image": a data URL}; either has an "overlay"."""
        if state.dim == 1:
            frame: Scene = {"image": self._image(state), "overlay": {}}
        else:
            units = units_of(self.gas)
            frame = build_scene(
                self._shown(state), self.kind, self.plane, self.isovalue, detail, units
            )
        frame["overlay"] |= {
            "title": self.title or "",
            "caption": self._caption(state, caption(state, leading)),
        }
        return frame

    def still(self, state: State, leading: bool = False) -> bytes:
        """The figure of `State.plot`, with the view's caption, as a small JPEG."""
        figure = Figure(figsize=(6.6, 4.6), dpi=96, facecolor="white", layout=layout())
        canvas = FigureCanvasAgg(figure)
        look = Look(plane=self.plane)
        plot(self._shown(state), self.kind, figure.subplots(), look, self.gas, self.title)
        figure.supxlabel(self._caption(state, caption(state, leading)), fontsize="small", **PLAIN)
        canvas.draw()
        return _small_jpeg(np.asarray(canvas.buffer_rgba()))

    def _shown(self, state: State) -> State:
        return chosen(state, self._component(state))

    def _component(self, state: State) -> int | None:
        """A scene shows one component: by default the first."""
        if self.component is None and is_mixture(state) and state.dim > 1:
            return 0
        return self.component

    def _caption(self, state: State, text: str) -> str:
        place = self._component(state)
        named = is_mixture(state) and place is not None and self.kind != "mesh"
        return f"{label(place or 0)} · {text}" if named else text

    def _image(self, state: State) -> str:
        figure, file = Figure(figsize=(7.5, 4), layout="constrained"), io.BytesIO()
        plot(self._shown(state), self.kind, figure.subplots(), Look(plane=self.plane), self.gas)
        figure.savefig(file, format="svg", metadata={"Date": None})
        return "data:image/svg+xml;base64," + base64.b64encode(file.getvalue()).decode("ascii")


def _small_jpeg(pixels: np.ndarray) -> bytes:
    """The best JPEG of at most `STILL_BYTES`, without the white rows above and below."""
    rows = np.flatnonzero((pixels < 255).any(axis=(1, 2)))
    pixels = pixels[max(rows[0] - 6, 0) : rows[-1] + 7]
    for quality in (88, 80, 70, 55, 40, 25, 10):
        settings = {"quality": quality, "subsampling": 0 if quality > 70 else 2}
        imsave(file := io.BytesIO(), pixels, format="jpeg", origin="upper", pil_kwargs=settings)
        if file.tell() <= STILL_BYTES:
            break
    return file.getvalue()
