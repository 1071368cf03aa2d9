"""The input's rows with the residuals beside them, as text that a spreadsheet cannot execute."""

import numpy as np
import pandas as pd

from bayesgof.tables import numerals
from bayesgof.tables.columns import Typist
from bayesgof.tables.layout import TEXT, Cells
from bayesgof.tables.options import Options


def _defused(text: pd.Series) -> pd.Series:
    """An apostrophe before whatever a spreadsheet would take for a formula, and not a number."""
    found = numerals.matches(text)
    active = text.str.contains("^[ \t\r\n]*[-=+@＝＋－＠]|^[\t\r]") & ~(found["."] | found[","])
    return text.mask(active, "'" + text)


def residuals_file(cells: Cells, options: Options, residuals: pd.DataFrame, tabs: bool) -> bytes:
    """`residuals` is indexed by position in the table; a row that is not in it gets empty cells.

    A file with semicolons and decimal commas gets the same, so that it opens where the input did.
    """
    separator = "\t" if tabs else ";" if cells.separator == ";" else ","
    marks = {options.decimal} if options.decimal else Typist(cells, options).marks_in_file
    decimal = "," if "," in marks and separator != "," else "."
    names = list(cells.table.columns)
    columns = [_defused(column.astype(TEXT).fillna("")).array for _, column in cells.table.items()]
    for name, values in residuals.reindex(np.arange(len(cells.table))).items():
        label = str(name)
        while label in names:
            label = f"residual_{label}"
        names.append(label)
        columns.append(values.array)
    header = list(_defused(pd.Series(names, dtype=TEXT)))
    text = pd.DataFrame(dict(enumerate(columns))).to_csv(
        index=False, header=header, sep=separator, decimal=decimal, lineterminator="\r\n"
    )
    return text.encode("utf-8-sig")  # without the mark, Excel garbles accents
