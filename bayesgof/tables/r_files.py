"""The data frame in an .rds or .RData file. No code in the file is run."""

import warnings
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from bayesgof.tables.layout import ROW_NAMES, Cells
from bayesgof.tables.options import Options, flag
from bayesgof.tables.typed_files import cells_of, like_text, with_labels
from uresiduals.conventions.errors import InputError, missing_extra, unknown_name

_SECONDS_IN_A_DAY = 86_400


def _floats(values: Any) -> np.ndarray:
    with np.errstate(invalid="ignore"):
        return np.ma.masked_invalid(np.ma.asarray(values, dtype=float)).filled(np.nan)


def _times(seconds: np.ndarray) -> Any:
    return pd.to_datetime((seconds * 1e6).round(), unit="us").array


class _Classes:
    """How R's classes become columns and tables, for those that the rdata package leaves out."""

    def __init__(self, defaults: Mapping[Any, Any]) -> None:
        self.defaults = defaults
        self.constructors = {
            **defaults,
            "Date": lambda days, _: _times(_floats(days) * _SECONDS_IN_A_DAY),
            "POSIXct": lambda seconds, _: _times(_floats(seconds)),
            "integer64": self._long_integers,
            "haven_labelled": self._labelled,
            "ts": lambda values, _: values,
            "data.frame": self._data_frame,
        }

    @staticmethod
    def _long_integers(bits: np.ndarray, _: Any) -> Any:
        values = np.ascontiguousarray(bits, dtype=float).view(np.int64)
        return pd.arrays.IntegerArray(values, values == np.iinfo(np.int64).min)

    @staticmethod
    def _labelled(codes: Any, attributes: Mapping[str, Any]) -> Any:
        return _Labelled(codes, attributes.get("labels"))

    def _data_frame(self, columns: Mapping[str, Any], attributes: Mapping[str, Any]) -> Any:
        flat = {}
        labels = {}
        for name, values in columns.items():
            if isinstance(values, _Labelled):
                labels[name] = values.labels
                values = values.codes
            if hasattr(values, "dims"):  # a vector or a matrix with names
                values = values.to_numpy()
            if isinstance(values, list | dict):
                flat[name] = np.array([str(each) for each in values])
            elif np.ndim(values) == 2:  # as scale() and cbind() leave behind
                parts = list(np.asarray(values).T)
                for k, part in enumerate(parts, start=1):
                    flat[name if len(parts) == 1 else f"{name}.{k}"] = part
            else:
                flat[name] = values
        table = self.defaults["data.frame"](flat, attributes)
        table.attrs["labels"] = labels
        return table


class _Labelled:
    """A column that the haven package read from SPSS or Stata: codes, and a label for some."""

    def __init__(self, codes: Any, labels: Any) -> None:
        self.codes = codes
        self.labels = {}
        if hasattr(labels, "dims"):
            names = labels.coords[labels.dims[0]].to_numpy().tolist()
            self.labels = dict(zip(labels.to_numpy().tolist(), names, strict=True))


def _as_table(found: Any) -> pd.DataFrame | None:
    if hasattr(found, "dims") and found.ndim == 2 and found.dims[1] in found.coords:
        return found.to_pandas()  # a matrix with column names
    return found if isinstance(found, pd.DataFrame) else None


def _chosen(found: Any, wanted: str | int | None, notes: list[str]) -> pd.DataFrame:
    if (table := _as_table(found)) is not None:
        return table
    objects = {str(name): each for name, each in found.items()} if isinstance(found, dict) else {}
    tables = {name: t for name, each in objects.items() if (t := _as_table(each)) is not None}
    if not tables:
        advice = "Save one with saveRDS() or write.csv()."
        raise InputError(" ".join([*notes, "The R file holds no data frame.", advice]))
    if wanted is None and len(tables) > 1:
        raise InputError(
            f"The R file holds several tables: {', '.join(map(repr, tables))}. Choose one, as in "
            f"{flag('sheet', next(iter(tables)))}."
        )
    name = next(iter(tables)) if wanted is None else str(wanted)
    if name not in tables:
        raise unknown_name("table", wanted, tables)
    if len(objects) > 1:
        notes.append(f"Read the table {name!r}.")
    return tables[name]


def _workspace(node: Any, convert: Callable[[Any], Any], notes: list[str]) -> dict[str, Any]:
    """Each object by itself, so that a function or a fitted model cannot hide the tables."""
    objects: dict[str, Any] = {}
    while node.tag is not None:
        name = str(convert(node.tag))
        stored, node = node.value
        objects[name] = None
        if stored.info.type.name in ("VEC", "REAL", "INT"):  # a list or a matrix
            try:
                objects[name] = convert(stored)
            except MemoryError:
                raise
            except Exception:  # the converter has many ways to fail on a class that it lacks
                notes.append(f"The object {name!r} in the R file cannot be read.")
    return objects


def r_data(content: bytes, options: Options, notes: list[str]) -> Cells:
    try:
        import rdata
    except ImportError:
        raise missing_extra("formats", "Reading an R data file") from None
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about the classes of objects that are not tables
        parsed = rdata.parser.parse_data(content)
        converter = rdata.conversion.SimpleConverter(
            _Classes(rdata.conversion.DEFAULT_CLASS_MAP).constructors,
            default_encoding=options.encoding or parsed.extra.encoding,
            force_default_encoding=options.encoding is not None,
        )
        if content.startswith(b"RD"):
            found = _workspace(parsed.object, converter.convert, notes)
        else:
            found = converter.convert(parsed)
    table = _chosen(found, options.sheet, notes)
    for name, labels in table.attrs.pop("labels", {}).items():
        table[name] = with_labels(table[name], labels, options, notes)
    if not pd.api.types.is_integer_dtype(table.index):
        table.insert(0, ROW_NAMES, [str(name) for name in table.index], allow_duplicates=True)
    return cells_of(like_text(table, notes), options, notes)
