"""Stata, SPSS and SAS files, whose numbers get their meaning from labels and display formats."""

import io
import re
import warnings

import pandas as pd

from bayesgof.tables.dates import from_seconds
from bayesgof.tables.layout import Cells, Remark, clean_name
from bayesgof.tables.options import Options
from bayesgof.tables.sources import refuse_shape
from bayesgof.tables.typed_files import cells_of, like_text
from bayesgof.tables.value_labels import with_labels
from uresiduals.conventions.errors import missing_extra

_SECONDS_IN_A_DAY = 86_400
_SPSS_EPOCH = "1582-10-14"
_SAS_AND_STATA_EPOCH = "1960-01-01"

# The names of display formats, without their widths.
_SPSS_DATES = re.compile("[AEJS]?DATE|DATETIME|YMDHMS|MOYR|QYR|WKYR")
_SAS_DAYS = re.compile(
    "DATE|(DDMMYY|MMDDYY|YYMMDD|YYMM|MMYY|YYQ)[BCDNPS]?|MONYY|YYMON|(WEEK|WORD)DAT[EX]|JULIAN"
    "|NLDATE|(B|E|IS)8601DA"
)
_SAS_SECONDS = re.compile("DATETIME|DATEAMPM|DTDATE|MDYAMPM|NLDATM|(B|E|IS)8601D[NTZ]")
_DURATIONS = re.compile("[DM]?TIME|TIMEAMPM|TOD|HHMM|MMSS|HOUR|(B|E|IS)8601TM")
_STATA_DURATION = re.compile(r"%-?tc(HH|Hh|hH|hh|MM|mm|SS|ss|[.:_s]|[ap]m|[AP]M)+")
_STATA_PERIODS = {"w": "week", "m": "month", "q": "quarter", "h": "half-year"}


def stata(content: bytes, options: Options, notes: list[str]) -> Cells:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UnicodeWarning)
        with pd.read_stata(io.BytesIO(content), iterator=True) as reader:
            table = reader.read(convert_categoricals=False)
            label_sets = reader.value_labels()
            # pandas has no public way to a column's format, or to the name of its set of labels.
            described = list(zip(table.columns, reader._fmtlist, reader._lbllist, strict=True))
    table.index = pd.RangeIndex(1, len(table) + 1)
    remarks: list[Remark] = []
    for name, display, label_set in described:
        if table[name].dtype.kind == "M":
            table[name] = _stata_times(table[name], display, remarks)
        elif label_set in label_sets:
            labels = label_sets[label_set]
            table[name] = with_labels(table[name], labels, options, remarks, ordered=True)
    return cells_of(table, options, notes, remarks)


def _stata_times(times: pd.Series, display: str, remarks: list[Remark]) -> pd.Series:
    """pandas makes a date of every time format, though a year and a duration are numbers."""
    name = clean_name(times.name)
    unit = display.lstrip("%-")[:2]
    if unit == "ty":
        return times.dt.year
    if _STATA_DURATION.fullmatch(display):
        remarks.append(Remark(name, f"{name} is a time, and was read as a number of milliseconds."))
        return (times - pd.Timestamp(_SAS_AND_STATA_EPOCH)) / pd.Timedelta(milliseconds=1)
    if unit[0] == "t" and (period := _STATA_PERIODS.get(unit[1:])):
        remarks.append(Remark(name, f"Each {period} in {name} was read as its first day."))
    return times


def with_readstat(reader: str, content: bytes, options: Options, notes: list[str]) -> Cells:
    """SPSS or SAS, by one of pyreadstat's readers. The codes that SPSS calls missing are."""
    try:
        import pyreadstat
    except ImportError:
        raise missing_extra("formats", "Reading an SPSS or SAS file") from None
    read = getattr(pyreadstat, reader)
    encoding = {"encoding": options.encoding} if options.encoding and reader != "read_por" else {}
    about = read(io.BytesIO(content), metadataonly=True, **encoding)[1]
    refuse_shape(about.number_rows or 0, about.number_columns)
    # pyreadstat's own conversion takes the days off a duration, and the hours off a date.
    table, about = read(io.BytesIO(content), disable_datetime_conversion=True, **encoding)
    table.index = pd.RangeIndex(1, len(table) + 1)
    is_spss = reader in ("read_sav", "read_por")
    remarks: list[Remark] = []
    for name, labels in about.variable_value_labels.items():
        table[name] = with_labels(table[name], labels, options, remarks)
    for name, display in about.original_variable_types.items():
        if display and table[name].dtype.kind in "iuf":
            table[name] = _by_format(table[name], display, is_spss, remarks)
    return cells_of(like_text(table, notes), options, notes, remarks)


def _by_format(values: pd.Series, display: str, is_spss: bool, remarks: list[Remark]) -> pd.Series:
    """Dates, if the display format is one of dates; otherwise the numbers as they are stored."""
    display = display.upper().rstrip("0123456789.")
    if is_spss and _SPSS_DATES.fullmatch(display):
        return from_seconds(values, _SPSS_EPOCH)
    if not is_spss and _SAS_DAYS.fullmatch(display):
        return from_seconds(values * _SECONDS_IN_A_DAY, _SAS_AND_STATA_EPOCH)
    if not is_spss and _SAS_SECONDS.fullmatch(display):
        return from_seconds(values, _SAS_AND_STATA_EPOCH)
    if _DURATIONS.fullmatch(display):
        name = clean_name(values.name)
        remarks.append(Remark(name, f"{name} is a time, and was read as a number of seconds."))
    return values
