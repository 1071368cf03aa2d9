"""What every result shares: strict JSON, and text that is safe to print."""

import dataclasses
import html
import math
import re
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

# Control characters and direction overrides: a terminal would act on them, not show them.
_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")


def printable(text: object) -> str:
    """Spell out control characters, so that a user's text cannot drive a terminal."""
    return _UNPRINTABLE.sub(lambda found: ascii(found.group())[1:-1], str(text))


def jsonable(value: Any) -> Any:
    """Convert to what strict JSON can hold; NaN and infinities become None."""
    if isinstance(value, Record):
        return value.to_dict()
    if isinstance(value, Mapping):
        return {str(key): jsonable(item) for key, item in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        return jsonable(value.tolist())
    if isinstance(value, list | tuple):
        return [jsonable(item) for item in value]
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    return value if value is None or isinstance(value, bool | int | str) else str(value)


def aligned(rows: list[list[str]], left: int = 1) -> list[str]:
    """Lay out a table as lines: the first `left` columns flush left, the rest flush right."""
    rows = [[printable(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return [
        "  ".join(
            cell.ljust(width) if k < left else cell.rjust(width)
            for k, (cell, width) in enumerate(zip(row, widths, strict=True))
        ).rstrip()
        for row in rows
    ]


def preformatted(text: str) -> str:
    """As HTML. The classes stop a notebook from typesetting the dollar signs in a column name."""
    opening = '<pre class="tex2jax_ignore mathjax_ignore" style="white-space:pre-wrap">'
    return f"{opening}{html.escape(text)}</pre>"


def with_notes(lines: Iterable[str], notes: Iterable[str]) -> str:
    """A result's text, safe to print."""
    return "\n".join(map(printable, [*lines, *(f"Note: {note}" for note in notes)]))


class Record:
    """Mixin for frozen dataclasses. A subclass supplies `_lines`, its text for a reader.

    Fields declared with `repr=False` are working data and stay out of `to_dict`.
    """

    notes: tuple[str, ...]

    def __post_init__(self) -> None:
        for value in vars(self).values():
            if isinstance(value, np.ndarray):
                value.setflags(write=False)

    def _lines(self) -> list[str]:
        raise NotImplementedError

    def to_dict(self) -> dict[str, Any]:
        """Return the result as plain values that strict JSON can hold."""
        fields = dataclasses.fields(self)  # type: ignore[arg-type]
        # A record from an old pickle lacks the fields that came later, and says nothing of them.
        held = [field.name for field in fields if field.repr and field.name in vars(self)]
        return {name: jsonable(getattr(self, name)) for name in held}

    def __repr__(self) -> str:
        return with_notes(self._lines(), getattr(self, "notes", ()))

    def _repr_html_(self) -> str:
        return preformatted(repr(self))
