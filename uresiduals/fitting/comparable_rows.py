"""Making sure that a formula means on new rows what it meant on the fitted ones."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
import pandas as pd

from uresiduals.conventions.errors import InputError
from uresiduals.data.predictors import as_numbers, select

_ROUNDING = 1e-8  # as a share of a column's largest value

USE_CENTER = (
    "Use center() or standardize(), write the numbers into the term, or make the column before "
    "the fit."
)
WRITE_NUMBERS = "Write the numbers into the term, or make the column before the fit."


def refuse_text(new: pd.DataFrame, old: pd.DataFrame, names: Iterable[str]) -> None:
    """Refuse text in a column that held numbers or dates when the model was fitted."""
    shared = [name for name in names if name in old.columns and name in new.columns]
    for name, column in select(new, shared).items():
        if column.dtype.kind != "O" or as_numbers(old[name]) is None:
            continue
        texts = pd.Series([value for value in column if isinstance(value, str)], dtype=object)
        if texts.empty:
            continue
        words = texts[pd.to_numeric(texts, errors="coerce").isna()]
        example = (texts if words.empty else words).iloc[0]
        held, convert = (
            ("dates", "to_datetime") if old[name].dtype.kind == "M" else ("numbers", "to_numeric")
        )
        raise InputError(
            f"{name} held {held} when the model was fitted, but holds text in data, such as "
            f"{example!r}. Convert it first, as with pd.{convert}."
        )


def dependence_error(what: str, advice: str) -> InputError:
    return InputError(
        f"{what} depends on the other rows of the table, so it would mean something else on new "
        f"ones. {advice}"
    )


def refuse_dependence_on_rows(
    what: str,
    evaluate: Callable[[pd.DataFrame], Any],
    old: pd.DataFrame,
    new: pd.DataFrame,
    advice: str = USE_CENTER,
) -> None:
    """Refuse a term, such as y - y.mean(), whose values change when the two tables are joined.

    `evaluate` gives the term's values on a table, with one row for each of its rows.
    """
    old, new = old.reset_index(drop=True), new[old.columns].reset_index(drop=True)
    if old.equals(new):
        return
    joined = _joined(old, new)
    parts = joined.iloc[: len(old)], joined.iloc[len(old) :].reset_index(drop=True)
    with np.errstate(all="ignore"):
        apart = np.concatenate([np.asarray(evaluate(part)) for part in parts])
        together = np.asarray(evaluate(joined))
    if not _agree(apart, together):
        raise dependence_error(what, advice)


def _joined(old: pd.DataFrame, new: pd.DataFrame) -> pd.DataFrame:
    """pandas forgets the order of levels unless both tables have the same ones."""
    joined = pd.concat([old, new], ignore_index=True)
    for name, kind in old.dtypes.items():
        if isinstance(kind, pd.CategoricalDtype) and joined[name].isin(kind.categories).all():
            joined[name] = joined[name].astype(kind)
    return joined


def _agree(first: Any, second: Any) -> bool:
    if first.shape != second.shape:
        return False
    if first.dtype.kind != "f" or second.dtype.kind != "f":
        return pd.Series(first.ravel(), dtype=object).equals(
            pd.Series(second.ravel(), dtype=object)
        )
    size = np.abs(np.where(np.isfinite(first), first, 0.0)).max(axis=0)
    return bool(np.isclose(first, second, rtol=0, atol=_ROUNDING * size, equal_nan=True).all())
