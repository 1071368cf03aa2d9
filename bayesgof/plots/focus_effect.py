"""The effect of the focus, where it bends or depends on another column."""

import numpy as np
import pandas as pd

from bayesgof.focus.answer import Answer
from bayesgof.plots.axis import of_levels, spanning
from bayesgof.plots.panel import BLUE, DASHED, FLAG, GREY, Band, Line, Mark, Panel, shortened
from uresiduals.conventions.errors import GofError
from uresiduals.conventions.validation import Array
from uresiduals.data.predictors import Predictor
from uresiduals.fitting.fitted_model import FittedModel
from uresiduals.fitting.inference import quantile, standard_errors
from uresiduals.formulas.parsing import quote
from uresiduals.models.class_residuals import classes_of

_POINTS, _ROWS, _MOST_LINES = 25, 200, 4
_COLOURS = (BLUE, FLAG, "#009e73", "#cc79a7")


def _flexible(
    model: FittedModel, axes: dict[str, Predictor], column: str, by: str | None
) -> FittedModel:
    formula = model._adapted.residuals.specification.parsed(model._source.columns)
    own = formula.form_of(column) or quote(column)
    if by is not None:
        other = quote(by) if axes[by].is_numeric else f"C({quote(by)})"
        return model._updated(formula=str(formula.with_term(f"{own}:{other}")))
    df = min(4, len(np.unique(axes[column].values)) - 1)
    curve = f"cr({quote(column)}, df={df}, constraints='center')"
    return model._updated(formula=str(formula.with_term(curve)))


def _settings(column: pd.Series, axis: Predictor, shares: Array) -> list:
    """Values that occur: some quantiles of a number, or the commonest levels."""
    if axis.is_numeric:
        return list(dict.fromkeys(column.quantile(shares, interpolation="nearest")))
    return sorted(column.value_counts().index[: len(shares)], key=str)


def _means(
    model: FittedModel, rows: pd.DataFrame, column: str, values: list
) -> tuple[Array, Array]:
    """The expected response at each value, averaged over the rows, and its half interval."""
    table = pd.concat([rows.assign(**{column: value}) for value in values], ignore_index=True)
    expected = model._expected(table, model._given_at(np.tile(rows.index, len(values))))

    def means(theta: Array) -> Array:
        return expected(theta).reshape(len(values), -1).mean(axis=1)

    theta, covariance, freedom = model._inference
    return means(theta), quantile(0.975, freedom) * standard_errors(means, theta, covariance)


def _panel(model: FittedModel, column: str, by: str | None) -> Panel:
    residuals = model._adapted.residuals
    axes = {axis.name: axis for axis in residuals.encoded}
    table = model._source.reset_index(drop=True).iloc[residuals.rows]
    rows = table.iloc[np.unique(np.linspace(0, len(table) - 1, _ROWS).astype(int))]
    values = _settings(table[column], axes[column], np.linspace(0.01, 0.99, _POINTS))
    is_number = axes[column].is_numeric and not axes[column].is_date
    x = np.array(values, dtype=float) if is_number else np.arange(len(values), dtype=float)
    flexible = _flexible(model, axes, column, by)
    lines = {"with a curve": rows}
    if by is not None:
        shares = np.array([0.1, 0.5, 0.9]) if axes[by].is_numeric else np.zeros(_MOST_LINES)
        lines = {
            shortened(
                f"{by} {value:.3g}" if isinstance(value, float) else f"{by} {value}", 18
            ): rows.assign(**{by: value})
            for value in _settings(table[by], axes[by], shares)
        }
    straight = _means(model, rows, column, values)[0]
    marks: list[Mark] = []
    heights = [straight]
    for (label, some), colour in zip(lines.items(), _COLOURS, strict=False):
        means, half = _means(flexible, some, column, values)
        marks += [Band(x, means - half, means + half, colour), Line(x, means, colour, label=label)]
        heights += [means - half, means + half]
    marks.append(Line(x, straight, GREY, dashes=DASHED, label="one effect" if by is None else None))
    response = residuals.specification.parsed().response
    if classes := classes_of(residuals):
        response = f"share of {next(iter(classes))}"
    what, label = "expected response", f"expected {shortened(response, 24)}"
    if residuals.cox is not None:
        what, label = "hazard ratio to the average row", "hazard ratio"
    return Panel(
        title=f"The effect of {shortened(column, 16)}" + (f" by {shortened(by, 12)}" if by else ""),
        where="in the focus",
        caption=f"The {what}, averaged over the rows, with 95% intervals. The dashed "
        "line is from the model that gives the focus one effect.",
        x=spanning(column, x) if is_number else of_levels(column, list(map(str, values))),
        y=spanning(label, *heights),
        marks=marks,
    )


def focus_panels(answer: Answer | None) -> list[Panel]:
    panels = []
    for column, by in () if answer is None else answer._varies:
        assert answer is not None
        try:
            with np.errstate(all="ignore"):
                panels.append(_panel(answer.model, column, by))
        except (GofError, KeyError):  # the rows do not support a wider model, or lack the column
            continue
    return panels
