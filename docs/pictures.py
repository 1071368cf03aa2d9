"""Draw the pictures of the README, the tutorial and the gallery: `python -m docs.pictures`.

Each picture is made by the page's own example, so the two cannot drift apart. An example that ends
by drawing something is saved to the first image that the page shows after it.
"""

import ast
import re
import sys
import tempfile
from contextlib import chdir
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
from matplotlib.axes import Axes
from matplotlib.figure import Figure

ROOT = Path(__file__).resolve().parent.parent
PAGES = [ROOT / "README.md", ROOT / "docs" / "tutorial.md", ROOT / "docs" / "gallery.md"]
_EXAMPLE_OR_IMAGE = re.compile(r"```python\n(.*?)```|!\[[^\]]*\]\(([^)]+)\)", re.DOTALL)


def last_value(code: str, names: dict[str, Any]) -> Any:
    """Run an example as a notebook runs a cell, and return what its last line gives."""
    module = ast.parse(code)
    last = module.body.pop() if isinstance(module.body[-1], ast.Expr) else None
    exec(compile(module, "example", "exec"), names)
    if last is None:
        return None
    return eval(compile(ast.Expression(last.value), "example", "eval"), names)


def draw(page: Path) -> None:
    names: dict[str, Any] = {}
    figure = None
    for code, image in _EXAMPLE_OR_IMAGE.findall(page.read_text(encoding="utf-8")):
        if code:
            drawn = last_value(code, names)
            figure = drawn.figure if isinstance(drawn, Axes | Figure) else None
        elif figure is not None:
            path = page.parent / image
            path.parent.mkdir(exist_ok=True)
            figure.savefig(path, dpi=110)
            plt.close("all")
            figure = None


def main(pages: list[str]) -> None:
    plt.switch_backend("Agg")
    chosen = [Path(page).resolve() for page in pages] or PAGES
    with tempfile.TemporaryDirectory() as scratch, chdir(scratch):  # some examples write files
        for page in chosen:
            draw(page)


if __name__ == "__main__":
    main(sys.argv[1:])
