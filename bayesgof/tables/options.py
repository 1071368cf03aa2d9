"""The options that settle an ambiguous file, and how messages spell them."""

import re
from dataclasses import dataclass

from uresiduals.conventions.errors import InputError
from uresiduals.conventions.validation import choice, whole

_NUMBER = r"[-+]?((\d+\.?\d*|\.\d+)([eE][-+]?\d+)?|[iI]nf)"
_SEPARATORS = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}


@dataclass(frozen=True)
class Options:
    """See `read_table`."""

    sep: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    header_row: int | None = None
    skip_footer: int = 0
    sheet: str | int | None = None
    date_order: str | None = None
    na: tuple[str, ...] = ()
    text: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        if self.separator is not None and (len(self.separator) != 1 or self.separator in '"\r\n'):
            raise InputError(f"sep must be one character, tab or space, not {self.sep!r}.")
        if self.decimal is not None:
            choice(self.decimal, "decimal", (".", ","))
        if self.date_order is not None:
            choice(self.date_order, "date_order", ("dmy", "mdy"))
        if self.header_row is not None:
            whole(self.header_row, "header_row")
        whole(self.skip_footer, "skip_footer", 0)

    @property
    def missing_numbers(self) -> list[float]:
        """The codes in `na` that are numbers: -99 also marks -99.0 as missing."""
        return [float(code) for code in self.na if re.fullmatch(_NUMBER, code.strip())]

    @property
    def separator(self) -> str | None:
        return None if self.sep is None else _SEPARATORS.get(self.sep, str(self.sep))


def flag(name: str, value: object) -> str:
    """An option as the command and as Python spell it."""
    written = [value] if name in ("na", "text") else value
    return f"--{name.replace('_', '-')} {value!r} ({name}={written!r})"


def quoted(cell: object) -> str:
    """A cell's text, short enough for a message."""
    text = str(cell)
    return repr(text if len(text) <= 40 else text[:39] + "…")
