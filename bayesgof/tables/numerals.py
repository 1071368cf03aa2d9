"""Numbers as people write them: either decimal mark, thousands separators, signs and units."""

import pandas as pd

MARKS = (".", ",")
_SPACES = " '’\xa0\u202f\u2009"
_CURRENCY = "$€£¥"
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


def matches(text: pd.Series) -> dict[str, pd.Series]:
    """For each decimal mark, which cells are numbers."""
    return {mark: text.str.fullmatch(pattern).astype(bool) for mark, pattern in PATTERNS.items()}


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
