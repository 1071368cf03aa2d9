"""Tables in JSON: records in a list or one to a line, and the other layouts that pandas writes."""

import json
import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from typing import Any, NamedTuple

import pandas as pd

from bayesgof.tables.layout import Cells, clean_name
from bayesgof.tables.options import Options, flag
from bayesgof.tables.sources import refuse_shape
from bayesgof.tables.typed_files import (
    EXACT_IN_A_FLOAT,
    cells_of,
    counts_rows,
    like_text,
    with_row_labels,
)
from uresiduals.conventions.errors import InputError, unknown_name

_OPENING = re.compile(
    r"""\s*(?:\{\s*(?:["'}]|\w+ *:|/[/*])|\[\s*(?:[{["\]]|null|/[/*]|-?[\d.]+, ?-?\d))"""
)
_AFTER_A_TITLE = re.compile(r'(?:[^\r\n]*(?:\r\n?|\n)){1,5}?(?=(?:\[\s*)?\{\s*"[^"\n]+"\s*:)')
_BETWEEN_VALUES = re.compile(r"[\s,\x1e\ufeff]*")


class _Rows(NamedTuple):
    records: list[Any]
    labels: Sequence[Any] = ()


def json_start(text: str) -> int | None:
    """Where the JSON begins, if this is JSON."""
    if _OPENING.match(text):
        return 0
    title = _AFTER_A_TITLE.match(text[:10_000])
    return title.end() if title else None


def _object(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    found = dict(pairs)
    if len(found) < len(pairs):
        name = Counter(name for name, _ in pairs).most_common(1)[0][0]
        raise InputError(f"An object in the JSON has the name {name!r} twice. Rename one of them.")
    return found


def _decimal(text: str) -> float | int:
    """A whole number that is written with a point keeps the digits that a float would lose."""
    value = float(text)
    is_long = abs(value) >= EXACT_IN_A_FLOAT and text.endswith(".0")
    return int(text.removesuffix(".0")) if is_long else value


def _values(text: str, start: int) -> list[Any]:
    """The one value in the text, or each of several, as in JSON Lines."""
    decoder = json.JSONDecoder(object_pairs_hook=_object, parse_float=_decimal, strict=False)
    values = []
    while (start := _BETWEEN_VALUES.match(text, start).end()) < len(text):  # type: ignore[union-attr]
        try:
            value, start = decoder.raw_decode(text, start)
        except json.JSONDecodeError as error:
            raise InputError(
                f"The file looks like JSON, but line {error.lineno:,} cannot be read at column "
                f"{error.colno:,}: {error.msg}. JSON has double quotes, no comments, and no "
                "comma before a closing bracket."
            ) from None
        values.append(value)
    return values


def _flat(record: dict[str, Any], prefix: str = "") -> dict[str, Any]:
    """Nested objects give names such as size.length."""
    pairs: list[tuple[str, Any]] = []
    for name, value in record.items():
        if isinstance(value, dict):
            pairs += _flat(value, f"{prefix}{clean_name(name)}.").items()
        else:
            cell = json.dumps(value) if isinstance(value, list) else value
            pairs.append((prefix + name.strip(), cell))
    return _object(pairs)


def _all_are(values: Any, kind: type) -> bool:
    present = [value for value in values if value is not None]
    return bool(present) and all(isinstance(value, kind) for value in present)


def _from_rows(names: list[Any], rows: list[Any]) -> list[dict[str, Any]]:
    header = _object([(str(name), None) for name in names])
    for number, row in enumerate(rows, start=1):
        if row and len(row) != len(header):
            raise InputError(f"Row {number:,} has {len(row)} values, for {len(header)} names.")
    return [dict(zip(header, row or (), strict=False)) for row in rows]


def _labels(keys: list[str]) -> list[Any]:
    """The keys of an object are always text, even those that were numbers."""
    return [int(key) for key in keys] if all(map(str.isdecimal, keys)) else list(keys)


def _from_nested(value: dict[str, dict[str, Any]], notes: list[str]) -> _Rows:
    """An object of objects. pandas puts the columns outside, unless it is asked for the rows."""
    outer = list(value)
    inner = list(dict.fromkeys(key for each in value.values() for key in each))
    outer_numbered, inner_numbered = (all(map(str.isdecimal, keys)) for keys in (outer, inner))
    if outer_numbered and inner_numbered:
        rows_outside = counts_rows(outer) and not counts_rows(inner)
    else:
        rows_outside = outer_numbered
    if rows_outside:
        if inner_numbered or not counts_rows(outer):
            notes.append("The outer names in the JSON were taken as rows, the inner as columns.")
        return _Rows(records=list(value.values()), labels=_labels(outer))
    if outer_numbered or not inner_numbered:
        notes.append("The outer names in the JSON were taken as columns, the inner as rows.")
    refuse_shape(len(inner), len(outer))
    records = [{name: column.get(row) for name, column in value.items()} for row in inner]
    return _Rows(records=records, labels=_labels(inner))


def _note_time_zones(schema: Any, notes: list[str]) -> None:
    """pandas' orient="table" writes times in UTC, and their zone in the schema."""
    fields = schema.get("fields") if isinstance(schema, dict) else None
    for field in fields if isinstance(fields, list) else ():
        if isinstance(field, dict) and field.get("tz", "UTC") != "UTC":
            notes.append(f"The times in {field.get('name')} are in UTC, and not in {field['tz']}.")


def _rows(value: Any, wanted: str | int | None, notes: list[str]) -> _Rows:
    if isinstance(value, list) and _all_are(value, dict):
        return _Rows(records=value)
    if isinstance(value, list) and _all_are(value, list) and _all_are(value[0] or (), str):
        return _Rows(records=_from_rows(value[0], value[1:]))
    if isinstance(value, dict):
        split = all(isinstance(value.get(key), list) for key in ("columns", "data"))
        if split and _all_are(value["data"], list):
            labels = value["index"] if isinstance(value.get("index"), list) else []
            if labels and len(labels) != len(value["data"]):
                raise InputError(
                    f"The JSON's index has {len(labels):,} labels, for {len(value['data']):,} rows."
                )
            return _Rows(records=_from_rows(value["columns"], value["data"]), labels=labels)
        if tables := _lists_of_records(value):
            _note_time_zones(value.get("schema"), notes)
            return _Rows(records=_chosen(tables, wanted, notes))
        if (
            _all_are(value.values(), list)
            and len({len(each or ()) for each in value.values()}) == 1
        ):
            return _Rows(records=_from_rows(list(value), list(zip(*value.values(), strict=True))))
        if _all_are(value.values(), dict) and None not in value.values():
            return _from_nested(value, notes)
    raise InputError(
        'The JSON holds no table. Save it as records with names: [{"x": 1, "y": 2}, ...].'
    )


def _lists_of_records(wrapper: dict[str, Any]) -> dict[str, list[Any]]:
    found = {}
    for name, value in wrapper.items():
        if isinstance(value, list) and _all_are(value, dict):
            found[name] = value
        elif isinstance(value, dict) and name != "schema":
            found.update({f"{name}.{k}": each for k, each in _lists_of_records(value).items()})
    return found


def _chosen(tables: dict[str, list[Any]], wanted: str | int | None, notes: list[str]) -> list[Any]:
    if wanted is None and len(tables) > 1:
        raise InputError(
            f"The JSON holds several tables: {', '.join(map(repr, list(tables)[:10]))}. Choose "
            f"one, as in {flag('sheet', next(iter(tables)))}."
        )
    name = next(iter(tables)) if wanted is None else str(wanted)
    if name not in tables:
        raise unknown_name("table", wanted, tables)
    notes.append(f"Read the records under {name!r}.")
    return tables[name]


def json_table(text: str, start: int, options: Options, notes: list[str]) -> Cells:
    if text[:start].strip():
        notes.append("The text above the JSON was skipped.")
    try:
        values = _values(text, start)
        if len(values) > 1 and all(isinstance(v, list) and _all_are(v, dict) for v in values):
            values = [[record for page in values for record in page]]
        found = _rows(values[0] if len(values) == 1 else values, options.sheet, notes)
        records = [_flat(record or {}) for record in found.records]
    except InputError:
        raise
    except (RecursionError, ValueError) as error:  # nested too deeply, or a huge number
        raise InputError(f"The JSON cannot be read: {str(error)[:100]}.") from None
    names = list(dict.fromkeys(name for record in records for name in record))
    refuse_shape(len(records), len(names))
    spellings = defaultdict(list)
    for name in names:
        spellings[name.casefold()].append(name)
    for first, second, *_ in (each for each in spellings.values() if len(each) > 1):
        if not any(first in record and second in record for record in records):
            notes.append(f"Some records have {first!r} and others {second!r}: two columns.")
    table = pd.DataFrame(records, columns=names, dtype=object)
    table = with_row_labels(table, found.labels, notes)
    # JSON is often made from a CSV, with its spellings of a missing value left as text.
    return cells_of(like_text(table, notes), options, notes)._replace(declares_missing=False)
