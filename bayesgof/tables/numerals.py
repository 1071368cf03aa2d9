"""Numbers as people write them: either decimal mark, thousands separators, signs and units."""

import re

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

MARKS = (".", ",")
_SPACES = " '’\xa0\u202f\u2009"
_CURRENCY = "$€£¥"
_SHORT = 1_000
_EXPONENT = "[eE][-+−]?[0-9]{1,4}"


def _pattern(decimal: str) -> str:
    other = "," if decimal == "." else "."
    threes = rf"[1-9][0-9]{{0,2}}(?:[{other}{_SPACES}][0-9]{{3}})+"
    lakhs = rf"[1-9][0-9]?(?:[{other}][0-9]{{2}})+[{other}][0-9]{{3}}"
    digits = rf"(?:(?:[0-9]+|{threes}|{lakhs})(?:[{decimal}][0-9]*)?|[{decimal}][0-9]+)"
    number = f"{digits}(?:{_EXPONENT}|[{_SPACES}]?[%{_CURRENCY}])?"
    money = f"(?:[{_CURRENCY}][{_SPACES}]?)?"
    signed = f"(?:[-+−–]?{money}|{money}[-−])(?:{number}|[iI][nN][fF](?:inity)?)"
    return rf"(?:{signed}|\({money}{number}\))"


PATTERNS = {decimal: _pattern(decimal) for decimal in MARKS}

_UNIT = "[A-Za-zµμ°℃Ω‰][A-Za-zµμ°²³/·.]{0,11}(?:\\^?[23])?(?:/[A-Za-z²³]{1,6})?"
_MONEY = r"(?:USD|EUR|GBP|CHF|JPY|CNY|INR|CAD|AUD|SEK|NOK|DKK|Rs\.?|kr\.?|(?:US|[RAC])\$|₹)"
_DIGITS = f"[-+−]?[.,]?[0-9][0-9.,{_SPACES}]*?"
MEASURE = f"(?:{_DIGITS}[{_SPACES}]?(?:{_UNIT}|zł|Kč|₹)|{_MONEY}[{_SPACES}]?{_DIGITS})"
_ORDINAL = "(?i)[0-9]+(?:st|nd|rd|th)"


def full_matches(text: pd.Series, pattern: str) -> pd.Series:
    """Arrow compiles a pattern at every call, which for a short column costs more than matching."""
    if len(text) > _SHORT:
        return text.str.fullmatch(pattern).astype(bool)
    match = re.compile(pattern).fullmatch
    return pd.Series([match(cell) is not None for cell in text.tolist()], text.index, dtype=bool)


def all_match(cells: pa.ChunkedArray, pattern: str) -> bool:
    return bool(pc.all(pc.match_substring_regex(cells, f"^(?:{pattern})$")).as_py())


def plain_mark(cells: pa.ChunkedArray) -> str | None:
    """The decimal mark, if every cell is a number as a program writes it."""
    for mark in MARKS:
        if all_match(cells, f"-?[0-9]{{1,18}}(?:[{mark}][0-9]+)?(?:[eE][-+]?[0-9]{{1,2}})?"):
            return mark
    return None


def plain_values(cells: pa.ChunkedArray) -> np.ndarray:
    """Cells that have a `plain_mark`, as whole numbers if all are. Null cells are NaN."""
    whole = not cells.null_count and all_match(cells, "-?[0-9]+")
    numbers = pc.replace_substring(cells, ",", ".").cast(pa.int64() if whole else pa.float64())
    return np.array(numbers)


def measures(text: pd.Series) -> pd.Series:
    """Which cells are a number with a unit in letters, such as 181 mm or USD 12."""
    return full_matches(text, MEASURE) & ~full_matches(text, _ORDINAL)


def number_and_unit(text: pd.Series) -> tuple[pd.Series, pd.Series]:
    """The two parts of each of the `measures`."""
    unit = text.str.replace(f"[-+−]?[.,]?[0-9][0-9.,{_SPACES}]*(.*)$", r"\1", regex=True)
    number = text.str.replace(f"^{_MONEY}|(?:{_UNIT}|zł|Kč|₹)$", "", regex=True)
    return number.str.strip(_SPACES), unit.str.strip(_SPACES + ".")


def matches(text: pd.Series) -> dict[str, pd.Series]:
    """For each decimal mark, which cells are numbers."""
    return {mark: full_matches(text, pattern) for mark, pattern in PATTERNS.items()}


def respelled(text: pd.Series) -> pd.Series:
    """With ordinary digits for full-width ones, and a minus that follows its number put first."""
    wide = text.str.contains("[０-９]")
    if wide.any():
        text = text.mask(wide, text.str.normalize("NFKC"))
    trailing = full_matches(text, f"[0-9][0-9.,{_SPACES}]*-")
    if trailing.any() and not trailing.all():  # 0-, 5-, 10- are classes
        text = text.mask(trailing, "-" + text.str.removesuffix("-"))
    return text


def units(text: pd.Series) -> pd.Series:
    """Each number's per cent or currency sign, if it has one."""
    return text.str.replace(f"[^%{_CURRENCY}]", "", regex=True)


def parse(text: pd.Series, decimal: str) -> pd.Series:
    """Cells that match `PATTERNS[decimal]`, as whole numbers if all are, and otherwise floats."""
    other = "," if decimal == "." else "."
    if text.str.contains(f"[^-0-9e{decimal}]").any():
        text = text.str.replace(f"[{other}{_SPACES}{_CURRENCY})+]", "", regex=True)
        text = text.str.replace("[(−–]", "-", regex=True).str.replace("%", "e-2")
    text = text.str.replace(",", ".")
    kind = "int64" if text.str.fullmatch("-?[0-9]{1,18}").all() else "float64"
    return text.astype(f"{kind}[pyarrow]").astype(kind)
