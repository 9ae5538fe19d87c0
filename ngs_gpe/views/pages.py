"""Self-contained HTML pages."""

import html
import json
from collections.abc import Sequence
from importlib import resources, util
from pathlib import Path
from string import Template

from ..storage.atomic import PathLike, replacing, writable
from .scenes import Scene


def page_path(path: PathLike) -> Path:
    """The absolute path, if a page can be written there."""
    target = writable(path)
    if target.suffix.lower() not in (".html", ".htm"):
        raise ValueError(f"a page's name must end in .html, not {target.name!r}")
    return target


def write_page(
    path: Path, frames: Sequence[Scene], reloading: bool = False, slider: str = "level"
) -> None:
    """Write a page that shows the last of the `frames`, and a slider if there are several."""
    template = Template(resources.files(__package__).joinpath("page.html").read_text("utf-8"))
    text = template.substitute(
        title=html.escape(frames[-1]["overlay"]["title"] or "ngs_gpe"),
        reloading='<meta http-equiv="refresh" content="5">' if reloading else "",
        slider=slider,
        webgui="" if "image" in frames[-1] else _webgui(),
        # With no "<" in it, no text can end the script element that holds it.
        frames=json.dumps(frames).replace("<", "\\u003c"),
    )
    with replacing(path) as draft:
        draft.write_text(text, "utf-8", errors="replace")


def _webgui() -> str:
    """The script of the webgui. Its package is not imported, since that loads IPython."""
    package = util.find_spec("webgui_jupyter_widgets")
    if package is None or package.origin is None:
        raise ImportError("drawing needs webgui_jupyter_widgets; install ngs_gpe[notebook]")
    return Path(package.origin).with_name("js").joinpath("webgui.js").read_text("utf-8")
