"""The columns of an R data frame, from the tree that the rdata package parses.

rdata's own conversion loses repeated names, NA in a matrix, and the attributes that give a vector
its meaning, so only its parser and its decoding of text are used.
"""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd

from bayesgof.tables.dates import from_seconds
from bayesgof.tables.layout import Remark, clean_name
from bayesgof.tables.options import Options
from bayesgof.tables.value_labels import with_labels

_SECONDS_IN_A_DAY = 86_400
_EPOCH = "1970-01-01"
_ATOMIC = ("LGL", "INT", "REAL", "STR")
# These add nothing to the values of a vector.
_PLAIN_CLASSES = {"AsIs", "ts", "matrix", "array", "numeric", "integer", "double", "character"}
_TIME_UNITS = {"secs": "seconds", "mins": "minutes"}


class RObject:
    """A node of the parsed file. Only the attributes that are asked for are decoded."""

    def __init__(self, node: Any, convert: Callable[[Any], Any]) -> None:
        self.node = node
        self.convert = convert
        self.type: str = node.info.type.name
        self._attributes = dict(pairs_in(node.attributes, convert))

    def attribute(self, name: str) -> "RObject | None":
        node = self._attributes.get(name)
        return None if node is None else RObject(node, self.convert)

    def listed(self, name: str) -> list[Any]:
        """The values of an attribute, or none if it is absent."""
        found = self.attribute(name)
        return found.values().tolist() if found is not None and found.type in _ATOMIC else []

    def elements(self) -> list["RObject"]:
        return [RObject(node, self.convert) for node in self.node.value]

    def named_elements(self) -> list[tuple[str, "RObject"]]:
        names = self.listed("names") or [f"V{k + 1}" for k in range(len(self.node.value))]
        return list(zip(map(str, names), self.elements(), strict=True))

    def values(self) -> pd.Series:
        """An atomic vector without its attributes, with NA as missing."""
        if self.type == "STR":
            return pd.Series([self.convert(each) for each in self.node.value], dtype=object)
        data, is_na = np.ma.getdata(self.node.value), np.ma.getmaskarray(self.node.value)
        if self.type == "LGL":
            return pd.Series(pd.arrays.BooleanArray(data.astype(bool), is_na))
        if self.type == "INT" and not is_na.any():
            return pd.Series(data.astype(np.int64))
        with np.errstate(invalid="ignore"):  # R's NA is a signalling NaN
            return pd.Series(np.where(is_na | np.isnan(data), np.nan, data))


def pairs_in(node: Any, convert: Callable[[Any], Any]) -> Iterator[tuple[str, Any]]:
    """The names and nodes in a pairlist, such as an object's attributes or a workspace."""
    while node is not None and node.tag is not None:
        name = str(convert(node.tag))
        value, node = node.value
        yield name, value


def columns_of(
    name: str, vector: RObject, options: Options, remarks: list[Remark]
) -> list[tuple[str, pd.Series]]:
    """One column; or several, such as m.1 and m.2, for a matrix or a data frame in the table."""
    classes = vector.listed("class")
    if "data.frame" in classes:
        return [
            column
            for inner, part in vector.named_elements()
            for column in columns_of(f"{name}.{inner}", part, options, remarks)
        ]
    values = _by_class(clean_name(name), vector, options, remarks).reset_index(drop=True)
    shape = vector.listed("dim")
    if len(shape) < 2 or shape[0] == len(values):
        return [(name, values)]
    starts = range(0, len(values), shape[0])
    return [
        (f"{name}.{k}", values.iloc[start : start + shape[0]].reset_index(drop=True))
        for k, start in enumerate(starts, start=1)
    ]


def _by_class(name: str, vector: RObject, options: Options, remarks: list[Remark]) -> pd.Series:
    classes = vector.listed("class")
    if "POSIXlt" in classes:
        return _calendar_times(name, vector, remarks)
    if vector.type == "VEC":
        return _list_column(name, vector, remarks)
    if vector.type not in _ATOMIC:
        return pd.Series(vector.convert(vector.node))
    if "integer64" in classes:  # the bits of a double hold the integer
        whole = np.ascontiguousarray(vector.node.value, dtype=float).view(np.int64)
        return pd.Series(pd.arrays.IntegerArray(whole, whole == np.iinfo(np.int64).min))

    values = vector.values()
    if "factor" in classes:
        return _factor(name, vector, remarks)
    if "Date" in classes:
        return from_seconds(values * _SECONDS_IN_A_DAY, _EPOCH)
    if "POSIXct" in classes:
        return _instants(name, vector, remarks)
    if {"haven_labelled", "haven_labelled_spss", "labelled", "labelled_spss"} & set(classes):
        return _labelled(name, vector, options, remarks)
    if "difftime" in classes:
        unit = "".join(vector.listed("units"))
        unit = _TIME_UNITS.get(unit, unit)
        remarks.append(Remark(name, f"{name} is a time, and was read as a number of {unit}."))
    elif "Period" in classes:  # lubridate keeps only the seconds in the vector itself
        error = f"The column {name!r} is a Period. In R, save period_to_seconds() of it."
        remarks.append(Remark(name, error, is_error=True))
    elif unknown := [each for each in classes if each not in _PLAIN_CLASSES]:
        note = f"{name} has R's class {unknown[0]!r}, and was read as the values that R stores."
        remarks.append(Remark(name, note))
    return values


def _list_column(name: str, vector: RObject, remarks: list[Remark]) -> pd.Series:
    cells: list[list[Any]] = [
        each.values().tolist() if each.type in _ATOMIC else [] for each in vector.elements()
    ]
    remarks.append(Remark(name, f"{name} is a list in R, and each element was read as text."))
    return pd.Series([str(cell) for cell in cells], dtype=object)


def _factor(name: str, vector: RObject, remarks: list[Remark]) -> pd.Series:
    levels = vector.listed("levels")
    if None in levels:  # from addNA(), which makes a group of the missing values
        label = "<NA>" if "NA" in levels else "NA"
        levels[levels.index(None)] = label
        remarks.append(Remark(name, f"The factor {name} has NA as a level: the group {label!r}."))
    codes = vector.values().fillna(0).astype(int) - 1
    ordered = "ordered" in vector.listed("class")
    return pd.Series(pd.Categorical.from_codes(codes, levels, ordered=ordered))


def _labelled(name: str, vector: RObject, options: Options, remarks: list[Remark]) -> pd.Series:
    """What the haven package read from SPSS or Stata: codes, their labels, and missing codes."""
    codes = vector.values().rename(name)
    codes.index += 1
    is_missing = codes.isin(vector.listed("na_values"))
    if ends := vector.listed("na_range"):
        is_missing |= codes.between(*ends)
    labels = {}
    if (stored := vector.attribute("labels")) is not None:
        labels = dict(zip(stored.values().tolist(), stored.listed("names"), strict=False))
    return with_labels(codes.mask(is_missing), labels, options, remarks)


def _zone(vector: RObject) -> str | None:
    """The time zone, if the file names one that is known here."""
    zone = next(iter(vector.listed("tzone")), None)
    try:
        return zone if zone and pd.Timestamp(0, tz=zone) else None
    except (KeyError, ValueError, OSError):
        return None


def _instants(name: str, vector: RObject, remarks: list[Remark]) -> pd.Series:
    times = from_seconds(vector.values(), _EPOCH)
    zone = _zone(vector)
    if zone is None:
        note = f"The file names no known time zone for {name}, so its times are in UTC."
        remarks.append(Remark(name, note))
    if zone in (None, "UTC", "GMT"):
        return times
    return times.dt.tz_localize("UTC").dt.tz_convert(zone)


def _calendar_times(name: str, vector: RObject, remarks: list[Remark]) -> pd.Series:
    """A POSIXlt is a list of the readings of a calendar and a clock."""
    parts = {part: each.values() for part, each in vector.named_elements()}
    fields = ("year", "mon", "mday", "hour", "min", "sec", "isdst")
    year, month, day, hour, minute, second, summer = np.broadcast_arrays(
        *(parts[field].to_numpy(float, na_value=np.nan) for field in fields)
    )
    # Years count from 1900 and months from 0, and any field may run over into the next.
    months = np.nan_to_num(12 * (year - 70) + month).astype(np.int64).astype("datetime64[M]")
    days = months.astype("datetime64[D]").astype(np.int64) + day - 1
    seconds = days * _SECONDS_IN_A_DAY + hour * 3600 + minute * 60 + second
    times = from_seconds(pd.Series(seconds).mask(np.isnan(year + month)), _EPOCH)
    zone = _zone(vector)
    if zone is None:
        note = f"The file names no known time zone for {name}, so its clock times were read."
        remarks.append(Remark(name, note))
    if zone in (None, "UTC", "GMT"):
        return times
    return times.dt.tz_localize(zone, ambiguous=summer > 0, nonexistent="shift_forward")
