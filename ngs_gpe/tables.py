"""A heading over rows of a name and a text, for terminals and for notebooks."""

import html
from collections.abc import Sequence
from typing import NamedTuple


class Table(NamedTuple):
    """A summary. Its texts may come from users, and stay text."""

    heading: str
    rows: Sequence[tuple[str, str]]

    def text(self) -> str:
        """For a terminal."""
        width = max(len(name) for name, _ in self.rows)
        lines = (f"  {name:{width}}  {_printable(text)}" for name, text in self.rows)
        return "\n".join([self.heading, *lines])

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


def _printable(text: str) -> str:
    """Spell out control characters, which a name from a file could send to the terminal."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)
