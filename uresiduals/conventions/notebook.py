"""Results as HTML for a notebook.

The style sets no colour for text or background. It inherits the notebook's own, and draws rules in
a translucent grey, so it suits any theme without having to guess which one is on. Every selector
starts with our class, so that nothing else on the page is restyled. JupyterLab sets every cell
flush right with a more specific selector than ours, which `!important` overrules.
"""

from collections.abc import Sequence
from html import escape

from uresiduals.conventions.records import preformatted, printable

STYLE = """\
.bayesgof { overflow-wrap: anywhere; }
.bayesgof p { margin: .4em 0; }
.bayesgof .quiet { opacity: .78; font-size: .9em; }
.bayesgof .wide { overflow-x: auto; }
.bayesgof table { border: 0; border-collapse: collapse; table-layout: auto; margin: .6em 0;
  color: inherit; font-size: .95em; font-variant-numeric: tabular-nums; }
.bayesgof table tr:nth-child(n), .bayesgof table tbody tr:nth-child(n) { background: none;
  break-inside: avoid; }
.bayesgof td, .bayesgof th { text-align: left !important; vertical-align: top;
  padding: .25em .9em .25em 0; border: 0; border-bottom: 1px solid #8885; }
.bayesgof .whole { overflow-wrap: normal; }
.bayesgof .number { text-align: right !important; white-space: nowrap; }
"""


class Text(str):
    """Text that shows as itself at the prompt, and not in quotes, and as `html` in a notebook."""

    html: str | None = None

    def __new__(cls, text: str, html: str | None = None) -> "Text":
        self = super().__new__(cls, text)
        self.html = html
        return self

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        return self.html or preformatted(self)


def _as_text(text: str) -> str:
    return escape(printable(text))


def paragraph(text: str) -> str:
    return f"<p>{_as_text(text)}</p>"


def table(rows: Sequence[Sequence[str]], left: int = 1) -> str:
    """A header and its rows. As in `aligned`, the columns after the first `left` are numbers."""

    def row(cells: Sequence[str], tag: str) -> str:
        shown = [
            f'<{tag} class="{"whole" if k < left else "number"}">{_as_text(cell)}</{tag}>'
            for k, cell in enumerate(cells)
        ]
        return f"<tr>{''.join(shown)}</tr>"

    lines = [row(rows[0], "th"), *(row(cells, "td") for cells in rows[1:])]
    return '<div class="wide"><table>\n' + "\n".join(lines) + "\n</table></div>"


def fragment(parts: Sequence[str], notes: Sequence[str] = ()) -> str:
    """Pieces of HTML, and then notes. The last two classes keep dollar signs from being typeset."""
    remarks = [f'<p class="quiet">Note: {_as_text(note)}</p>' for note in notes]
    opening = f'<div class="bayesgof tex2jax_ignore mathjax_ignore">\n<style>\n{STYLE}</style>'
    return "\n".join([opening, *parts, *remarks, "</div>"])
