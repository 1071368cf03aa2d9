"""A fit's table of estimates, as text and as HTML."""

from collections.abc import Sequence
from itertools import takewhile

import numpy as np
import pandas as pd

from uresiduals.conventions import notebook
from uresiduals.data.predictors import Predictor
from uresiduals.fitting.quasi_fits import pearson_dispersion
from uresiduals.models.dependent.base import DependentModel
from uresiduals.models.null_model import Specification
from uresiduals.models.regression import Regression

_FORMATS = {"estimate": ".5g", "std_error": ".3g", "statistic": ".2f", "pvalue": ".2g"}


class Summary(notebook.Text):
    """What `FittedModel.summary` returns."""


def heading(
    model: Regression | DependentModel,
    specification: Specification,
    groupings: Sequence[Predictor],
    *,
    llf: float,
    aic: float,
    bic: float,
) -> list[str]:
    counts = [f"{len(each.levels or ()):,}" for each in groupings]
    groups = f" in {counts[0]} groups" if counts else ""
    if len(groupings) > 1:
        named = [f"{count} of {each.name}" for count, each in zip(counts, groupings, strict=True)]
        groups = f" in groups: {', '.join(named)}"
    is_restricted = isinstance(model, DependentModel) and model.is_restricted
    likelihood = "Restricted log-likelihood" if is_restricted else "Log-likelihood"
    dispersion = pearson_dispersion(model)
    return [
        f"{specification}, {specification.link} link, {len(model.y):,} rows{groups}",
        f"{likelihood} {llf:.2f}, AIC {aic:.2f}, BIC {bic:.2f}"
        if dispersion is None
        else f"Pearson's dispersion {dispersion:.4g}",
    ]


def table_cells(table: pd.DataFrame, freedom: float) -> list[list[str]]:
    """Of a `coefficient_table`, under a header."""
    rows = [["", "estimate", "std. error", "z" if np.isinf(freedom) else "t", "p"]]
    for name, *values in table[list(_FORMATS)].itertuples():
        cells = zip(values, _FORMATS.values(), strict=True)
        rows.append([name, *("-" if np.isnan(v) else format(v, spec) for v, spec in cells)])
    return rows


def as_html(lines: Sequence[str], cells: list[list[str]], notes: Sequence[str]) -> str:
    """`lines` is the fit's text, whose heading ends at the first blank line."""
    above = map(notebook.paragraph, takewhile(bool, lines))
    return notebook.fragment([*above, notebook.table(cells)], notes)
