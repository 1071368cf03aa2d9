"""Getting a file's bytes, within the limits on size."""

import io
import os
import sys
from pathlib import Path
from typing import Any

from uresiduals.conventions.errors import InputError

MAX_BYTES = 1_000_000_000
MAX_COLUMNS = 20_000
MAX_CELLS = 100_000_000
_BLOCK = 1 << 24


def refuse_bytes(size: int) -> None:
    if size > MAX_BYTES:
        raise InputError(
            f"The file is too large: the limit is {MAX_BYTES / 1e9:g} GB, uncompressed. Save only "
            "the columns that the model uses, or a sample of the rows."
        )


def refuse_shape(rows: int, columns: int) -> None:
    if columns > MAX_COLUMNS or rows * columns > MAX_CELLS:
        raise InputError(
            f"The table is too large, with {columns:,} columns and {rows:,} rows or more: the "
            f"limits are {MAX_COLUMNS:,} columns and {MAX_CELLS:,} cells. Save only the columns "
            "that the model uses."
        )


def drained(file: Any) -> bytes:
    """All of a stream, stopping as soon as it passes the limit."""
    content = io.BytesIO()
    while block := file.read(_BLOCK):
        content.write(block.encode(errors="replace") if isinstance(block, str) else block)
        refuse_bytes(content.tell())
    return content.getvalue()


def _stored_bytes(source: Any) -> bytes:
    if isinstance(source, str) and source == "-":
        if sys.stdin is None:
            raise InputError("There is no standard input to read.")
        return drained(getattr(sys.stdin, "buffer", sys.stdin))
    if hasattr(source, "read"):
        return drained(source)
    if not isinstance(source, str | os.PathLike):
        raise InputError(f'Give a path, an open file or "-", not a {type(source).__name__}.')
    path = Path(source).expanduser()
    refuse_bytes(path.stat().st_size)
    with path.open("rb") as file:
        return drained(file)


def read_bytes(source: Any) -> bytes:
    """The content of a path, an open file, or standard input for "-"."""
    try:
        content = _stored_bytes(source)
    except (OSError, UnicodeError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"Cannot read {source}: {reason}.") from None
    if not content:
        raise InputError("The file is empty.")
    return content
