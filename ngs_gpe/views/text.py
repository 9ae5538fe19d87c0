"""Titles and labels. Matplotlib would read users' `$…$` as a formula, and hide a label `_a`."""

from typing import Any

from matplotlib.axes import Axes

# The properties of a Text that shows its string as it is.
PLAIN: dict[str, Any] = {"parse_math": False, "usetex": False}

_ESCAPED = "\N{ZERO WIDTH SPACE}"


def check_title(title: Any, name: str = "title") -> None:
    """Refuse what is neither text nor None."""
    if not isinstance(title, str | None):
        raise TypeError(f"{name} must be a str, not {type(title).__name__}")


def add_heading(ax: Axes, note: str, title: str | None, centred: bool) -> None:
    """Stack a `note` and the `title` above the axes, and above a legend that stands there."""
    legend, height = ax.get_legend(), 4.0  # points
    if legend is not None:
        top = legend.get_window_extent().y1 - ax.get_window_extent().y1
        height += max(top, 0) * 72 / ax.figure.dpi
    if note:
        text = ax.annotate(
            note.replace(", ", "\n") if centred else note,
            (0.5 if centred else 1, 1),
            (0, height),
            xycoords="axes fraction",
            textcoords="offset points",
            ha="center" if centred else "right",
            va="bottom",
            fontsize="small",
        )
        height += text.get_window_extent().height * 72 / ax.figure.dpi + 2
    if title is not None:
        ax.set_title(title, pad=height + 3, **PLAIN)


def plain_label(text: str) -> str:
    """A label that every legend shows as `text`, also one that the user makes later."""
    if text.startswith("_") or "$" in text:
        return _ESCAPED + text.replace("$", r"\$")
    return text


def add_legend(ax: Axes) -> None:
    """A legend of all that is labelled, in which each `plain_label` is its own text again."""
    if not ax.get_legend_handles_labels()[0]:
        return
    for entry in ax.legend(frameon=False).get_texts():
        if (label := entry.get_text()).startswith(_ESCAPED):
            entry.set(text=label[1:].replace(r"\$", "$"), **PLAIN)
