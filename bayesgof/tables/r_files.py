"""The data frame in an .rds or .RData file. No code in the file is run."""

import warnings
from collections import Counter

import pandas as pd

from bayesgof.tables.layout import ROW_NAMES, Cells, Remark
from bayesgof.tables.options import Options, flag
from bayesgof.tables.r_columns import RObject, columns_of, pairs_in
from bayesgof.tables.typed_files import cells_of, like_text, with_row_labels
from uresiduals.conventions.errors import InputError, missing_extra, unknown_name


def _matrix_names(found: RObject) -> tuple[list[str], list[str]]:
    """The names of a matrix's rows and columns, as far as it has them."""
    names = found.attribute("dimnames")
    if names is None or len(found.listed("dim")) != 2:
        return [], []
    labels: list[list[str]] = [
        n.values().tolist() if n.type == "STR" else [] for n in names.elements()
    ]
    return labels[0], labels[1]


def _is_table(found: RObject) -> bool:
    if found.type == "VEC":
        return "data.frame" in found.listed("class")
    return found.type in ("LGL", "INT", "REAL", "STR") and bool(_matrix_names(found)[1])


def _chosen(
    objects: list[tuple[str, RObject]], wanted: str | int | None, notes: list[str]
) -> RObject:
    tables = [(name, each) for name, each in objects if _is_table(each)]
    names = [name for name, _ in tables]
    if not tables:
        raise InputError("The R file holds no data frame. Save one with saveRDS() or write.csv().")
    if wanted is None and len(tables) > 1:
        raise InputError(
            f"The R file holds several tables: {', '.join(map(repr, names))}. Choose one, as in "
            f"{flag('sheet', names[0])}."
        )
    name = names[0] if wanted is None else str(wanted)
    if name not in names:
        raise unknown_name("table", wanted, names)
    if len(objects) > 1:
        notes.append(f"Read the table {name!r}.")
    return tables[names.index(name)][1]


def _table(
    found: RObject, options: Options, notes: list[str], remarks: list[Remark]
) -> pd.DataFrame:
    if found.type == "VEC":
        columns = [
            column
            for name, vector in found.named_elements()
            for column in columns_of(name, vector, options, remarks)
        ]
        names = [name for name, _ in columns]
        row_names = found.listed("row.names")
        if row_names and pd.isna(row_names[0]):  # 1 to n is stored as NA and n
            row_names = []
    else:
        columns = columns_of(ROW_NAMES, found, options, remarks)
        row_names, names = _matrix_names(found)
    for name, count in Counter(names).items():
        if count > 1:
            notes.append(f"{count} columns are named {name!r}. All were kept.")
    table = pd.DataFrame({k: values.array for k, (_, values) in enumerate(columns)})
    return with_row_labels(table.set_axis(names, axis=1), row_names, notes)


def r_data(content: bytes, options: Options, notes: list[str]) -> Cells:
    try:
        import rdata
    except ImportError:
        raise missing_extra("formats", "Reading an R data file") from None
    remarks: list[Remark] = []
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about the file's extension, which it is not told
        parsed = rdata.parser.parse_data(content)
        convert = rdata.conversion.SimpleConverter(
            default_encoding=options.encoding or parsed.extra.encoding,
            force_default_encoding=options.encoding is not None,
        ).convert
        found = RObject(parsed.object, convert)
        if content.startswith(b"RD"):
            workspace = pairs_in(parsed.object, convert)
            objects = [(name, RObject(node, convert)) for name, node in workspace]
            found = _chosen(objects, options.sheet, notes)
        elif not _is_table(found):
            objects = found.named_elements() if found.type == "VEC" else []
            found = _chosen(objects, options.sheet, notes)
        table = _table(found, options, notes, remarks)
    return cells_of(like_text(table, notes), options, notes, remarks)
