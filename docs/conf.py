"""Sphinx's settings for the manual. Build it with `python3 dev.py docs`.

The pages are plain Markdown, so that they also read well in a checkout. Whatever only the site
needs, such as its tables of contents, is added here as each page is read.
"""

import re
from pathlib import Path
from typing import Any

import bayesgof

DOCS = Path(__file__).resolve().parent

project = "bayesgof"
author = "The bayesgof developers"
release = bayesgof.__version__

extensions = ["myst_parser", "sphinx.ext.autodoc"]
myst_heading_anchors = 3
default_role = "code"
smartquotes = False  # they would turn the two hyphens of a flag into a dash
autodoc_typehints = "none"
autodoc_member_order = "groupwise"
toc_object_entries_show_parents = "hide"

html_theme = "pydata_sphinx_theme"
html_title = "bayesgof"
html_static_path = ["_static"]
html_css_files = ["manual.css"]
html_show_copyright = False
html_show_sourcelink = False
html_sidebars = {"index": [], "tutorial": [], "analyses": [], "gallery": []}
html_theme_options = {"header_links_before_dropdown": 7, "show_toc_level": 2}

# The pages under each page, in order. A page that is in none of these lists fails the build.
CONTENTS = {
    "index": [
        "Tutorial <tutorial>",
        "Analyses <analyses>",
        "Gallery <gallery>",
        "Guide <guide>",
        "Case studies <case_studies/README>",
        "Studies <studies/README>",
        "API <api>",
    ],
    "guide": [
        "reading-a-report",
        "focus",
        "repair",
        "models",
        "fitting",
        "survival",
        "formulas",
        "pymc",
        "new-rows",
        "mean-alone",
        "command-line",
        "from-r",
        "choosing-a-test",
        "simulation",
        "method",
        "differences",
        "code-map",
    ],
    "case_studies/README": ["*"],
    "studies/README": ["*", "../benchmarks"],
    "api": ["reference/*"],
}

_LINK_TO_TABLE = "[The README lists the pages.](../README.md#manual)"
_LINK = re.compile(r"\]\((\.\./[^)#]+)(#[^)]*)?\)")
_SECTION = re.compile(r"^(\w[\w ]*)\n-{4,}\n", re.MULTILINE)
_ABSOLUTE_VALUE = re.compile(r"(?<= )\|(\w[\w ]*)\|")
_ENTRY = re.compile(r"^(\*{0,2}\w+(?:, \*{0,2}\w+)*) : ?(.*(?:\n    .*)*)", re.MULTILINE)


def table_of_pages() -> str:
    """The README's table of the manual's pages, with its links made relative to docs/."""
    readme = (DOCS.parent / "README.md").read_text(encoding="utf-8")
    section = readme.split("## Manual\n")[1]
    rows = [line for line in section.splitlines() if line.startswith("|")]
    return "\n".join(rows).replace("](docs/", "](")


def prepare_page(app: Any, name: str, source: list[str]) -> None:
    """Add the page's table of contents, and offer files from outside docs/ as downloads."""

    def link(match: re.Match[str]) -> str:
        is_inside = ((DOCS / name).parent / match[1]).resolve().is_relative_to(DOCS)
        return match[0] if is_inside else f"](path:{match[1]})"

    source[0] = source[0].replace(_LINK_TO_TABLE, table_of_pages())
    source[0] = _LINK.sub(link, source[0])
    if name in CONTENTS:
        lines = ["", "```{toctree}", ":hidden:", ":glob:", "", *CONTENTS[name], "```", ""]
        source[0] += "\n".join(lines)


def prepare_docstring(
    app: Any, what: str, name: str, member: Any, options: Any, lines: list[str]
) -> None:
    """Our docstrings have NumPy's sections, but with words after each colon, and not a type."""

    def entry(match: re.Match[str]) -> str:
        return f"``{match[1]}``\n    {' '.join(match[2].split())}"

    text = _SECTION.sub(r".. rubric:: \1\n\n", "\n".join(lines))
    text = _ABSOLUTE_VALUE.sub(r"\\|\1\\|", text)  # which would be read as a substitution
    lines[:] = _ENTRY.sub(entry, text).split("\n")


def shorten_signature(
    app: Any, what: str, name: str, member: Any, options: Any, signature: str, returns: str
) -> tuple[str, None] | None:
    """Records are returned, and never built by hand, so their constructors are left out."""
    return ("", None) if what == "class" and signature else None


def setup(app: Any) -> None:
    app.connect("source-read", prepare_page)
    app.connect("autodoc-process-docstring", prepare_docstring)
    app.connect("autodoc-process-signature", shorten_signature)
