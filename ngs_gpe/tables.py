"""Tables for terminals and for notebooks."""

import html
import locale
import sys
from collections.abc import Sequence
from typing import NamedTuple

# What stands for each sign of the summaries where only ASCII is safe.
_SPELLED = str.maketrans(
    {"β": "beta", "γ": "gamma", "λ": "lambda", "μ": "mu", "ω": "omega", "π": "pi", "ħ": "hbar"}
    | {"µ": "u", "×": "x", "±": "+/-", "−": "-", "–": "-", "·": "*", "²": "^2", "³": "^3"}
    | {"≤": "<=", "≥": ">=", "≈": "~", "‖": "||", "⟨": "<", "⟩": ">", "…": "..."}
)


class Table(NamedTuple):
    """A heading over rows of a name and a text. Its texts may come from users, and stay text."""

    heading: str
    rows: Sequence[tuple[str, str]]

    def text(self) -> str:
        """For a terminal."""
        rows = [(encodable(name), encodable(_printable(text))) for name, text in self.rows]
        width = max(len(name) for name, _ in rows)
        lines = (f"  {name:{width}}  {text}" for name, text in rows)
        return "\n".join([encodable(self.heading), *lines])

    def html(self) -> str:
        """For a notebook."""
        left = 'style="text-align: left"'
        cells = "".join(
            f"<tr><th {left}>{name}</th><td {left}>{html.escape(_printable(text))}</td></tr>"
            for name, text in self.rows
        )
        # The classes keep MathJax from reading a name with dollar signs as a formula.
        return (
            '<table class="tex2jax_ignore mathjax_ignore" style="margin-left: 0">'
            f'<thead><tr><th colspan="2" {left}>{html.escape(self.heading)}</th></tr></thead>'
            f"<tbody>{cells}</tbody></table>"
        )


class Columns(NamedTuple):
    """Rows of cells, of which the first has the headings, and notes below them."""

    rows: Sequence[Sequence[str]]
    notes: Sequence[str] = ()

    def text(self) -> str:
        """For a terminal."""
        rows = [[encodable(cell) for cell in row] for row in self.rows]
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        lines = ["  ".join(map(str.rjust, row, widths)) for row in rows]
        return "\n".join([*lines, *map(encodable, self.notes)])

    def html(self) -> str:
        """For a notebook."""
        rows = "".join(
            "<tr>" + "".join(f"<{tag}>{html.escape(cell)}</{tag}>" for cell in row) + "</tr>"
            for tag, row in zip(["th"] + ["td"] * len(self.rows), self.rows, strict=False)
        )
        notes = "".join(f"<pre>{html.escape(note)}</pre>" for note in self.notes)
        return f"<table>{rows}</table>{notes}"


def encodable(text: str) -> str:
    """`text`, spelled in ASCII unless both the terminal and a file that `open` makes take it."""
    try:
        for encoding in (getattr(sys.stdout, "encoding", None), locale.getpreferredencoding(False)):
            text.encode(encoding or "utf-8")
    except (UnicodeError, LookupError):
        return text.translate(_SPELLED).encode("ascii", "backslashreplace").decode()
    return text


def _printable(text: str) -> str:
    """Spell out control characters, which a name from a file could send to the terminal."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)
