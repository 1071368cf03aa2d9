"""Dates as people write them. The order of day and month comes from the column, or the user."""

import warnings

import numpy as np
import pandas as pd

from bayesgof.tables.numerals import full_matches
from bayesgof.tables.options import flag, quoted
from uresiduals.conventions.errors import InputError

_TIME = (
    r"(?:(?:T|,? +)[0-9]{1,2}:[0-9]{2}[0-9:.]*(?: ?[AaPp][Mm])?(?: ?(?:Z|UTC|[-+][0-9:]{2,5}))?)?"
)
_MONTH = r"(?i:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[A-Za-z]{0,6}\.?"
_DAY = "[0-9]{1,2}(?:st|nd|rd|th)?"
_YEAR = "(?:[0-9]{4}|[0-9]{2})"
_YEAR_LAST = rf"^([0-9]{{1,2}})([-/.]) ?([0-9]{{1,2}})[-/.] ?({_YEAR})({_TIME})$"
_FORMS = (
    "[0-9]{4}[-/.][0-9]{1,2}[-/.][0-9]{1,2}",
    rf"[0-9]{{1,2}}[-/.] ?[0-9]{{1,2}}[-/.] ?{_YEAR}",
    rf"(?:[A-Za-z]{{3,9}}, )?{_DAY}[-/. ]*{_MONTH}[-/, ]*{_YEAR}",
    rf"(?:[A-Za-z]{{3,9}}, )?{_MONTH}[-/ ]{_DAY}[-/, ]+{_YEAR}",
)
PATTERN = f"(?:{'|'.join(_FORMS)}){_TIME}"
WITH_OFFSET = r":[0-9]{2}[0-9:.]*(?: ?[AaPp][Mm])? ?[-+][0:]*[1-9][0-9:]*$"
ISO_DURATION = r"P-?[0-9]+DT[0-9]+H[0-9]+M[0-9.]+S"  # as pandas writes one


def from_seconds(seconds: pd.Series, epoch: str) -> pd.Series:
    """Times from the seconds since a day. What is not finite is missing."""
    values = seconds.to_numpy(float, na_value=np.nan)
    known = np.isfinite(values)
    fraction, whole = np.modf(np.where(known, values, 0))
    microseconds = whole.astype(np.int64) * 10**6 + np.round(fraction * 1e6).astype(np.int64)
    times = np.datetime64(epoch, "us") + microseconds.astype("timedelta64[us]")
    return pd.Series(times, seconds.index).where(known)


def matches(text: pd.Series) -> pd.Series:
    return full_matches(text, PATTERN)


def _day_is_first(parts: pd.DataFrame, text: pd.Series, order: str | None) -> bool:
    first, second = parts[0].astype(int), parts[2].astype(int)
    if order is not None:
        return order == "dmy"
    if (first > 12).any() or (second > 12).any():
        return bool((first > 12).sum() >= (second > 12).sum())
    if (parts[1] == ".").all() or (first == second).all():  # nobody puts dots after a month first
        return True
    row = (first != second).idxmax()
    raise InputError(
        f"In the column {text.name!r}, {quoted(text[row])} in row {row:,} could have the day or "
        f"the month first. Choose {flag('date_order', 'dmy')} or 'mdy'."
    )


def parse(text: pd.Series, order: str | None) -> pd.Series:
    """Cells that match, as times; NaT where there is no such day. Zoned times become UTC."""
    year_last = text.str.contains("^[0-9]{1,2}[-/.] ?[0-9]").astype(bool)
    if year_last.any():
        parts = text[year_last].str.extract(_YEAR_LAST).dropna()
        day, month = (0, 2) if _day_is_first(parts, text, order) else (2, 0)
        year = parts[3].astype(int)
        year = year.where(parts[3].str.len() > 2, 1969 + (year - 69) % 100)  # as POSIX reads them
        pieces = [parts[month].str.zfill(2), parts[day].str.zfill(2) + parts[4].str.lstrip(",")]
        text = text.copy()
        text[parts.index] = year.astype(text.dtype).str.cat(pieces, sep="-")
    times = pd.to_datetime(text, format="ISO8601", utc=True, errors="coerce").dt.as_unit("us")
    # An impossible year-first date must not be retried, which would swap its day and month.
    rest = times.isna() & text.str.contains("[A-SU-Za-z]|^[0-9]{4}.(?:0?[0-9]|1[0-2])[^0-9]")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        retried = pd.to_datetime(text[rest], format="mixed", utc=True, errors="coerce")
    return times.fillna(retried.dt.as_unit("us")).dt.tz_localize(None)
