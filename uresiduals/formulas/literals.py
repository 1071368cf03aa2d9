"""Values as they are written in a formula or in code."""

from typing import Any


def text(value: str) -> str:
    """A string literal, in double quotes where it can be."""
    written = repr(value)
    return written if '"' in value else f'"{written[1:-1]}"'


def number(value: float) -> str:
    """As short as possible, and exact: it may go into a formula."""
    return f"{value:.0f}" if float(value).is_integer() and abs(value) < 1e15 else repr(float(value))


def literal(value: Any) -> str:
    if isinstance(value, str):
        return text(value)
    return number(value) if isinstance(value, float) else repr(value)
