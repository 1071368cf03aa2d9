"""The evidence that a linear model suits a power of the response better (Box and Cox, 1964)."""

from dataclasses import replace

import numpy as np

from bayesgof.faults import scales
from bayesgof.faults.changes import nearly_all_of
from bayesgof.faults.evidence.alternatives import Alternative
from uresiduals.conventions.validation import Array
from uresiduals.data.predictors import Predictor
from uresiduals.models.regression import Regression
from uresiduals.numerics.absorbed_designs import AbsorbedDesign
from uresiduals.numerics.projections import Projection

_WEIGHTS = {
    scales.LOG: 0.35,
    scales.LOG1P: 0.2,
    scales.ROOT: 0.15,
    scales.INVERSE: 0.08,
    scales.SQUARE: 0.03,
    scales.LOGIT: 0.15,
}
_BOTH_WEIGHT = 0.25


def _with_logs(model: Regression, logged: list[Predictor]) -> Array:
    """The columns of the design, with logs in place of those that are these predictors."""
    design = model.designs[0]
    is_estimated = design.transform.any(axis=1)
    if isinstance(design, AbsorbedDesign):
        columns = design.given[:, is_estimated]
    else:
        columns = design.columns(len(model.y)) @ np.linalg.inv(design.transform[is_estimated])
    for each in logged:
        gaps = np.abs(columns[:50] - each.values[:50, None]).max(axis=0)
        if gaps.min(initial=np.inf) < 1e-7 * each.values.max():
            columns[:, gaps.argmin()] = np.log(each.values)
    return columns


def power_alternatives(
    model: Regression, fitted: Projection, logged: list[Predictor]
) -> list[Alternative]:
    """`fitted` projects on the weighted design."""
    y, root = model.y, np.sqrt(model.weights)
    df = len(y) - fitted.df

    def log_marginal(scale: scales.Scale, projection: Projection) -> float:
        z = scale.forward(y) * root
        errors = projection.residualise(z)
        squares = max(errors @ errors, 1e-24 * (z @ z))
        return float(df * (scale.log_slope(y).mean() - 0.5 * np.log(squares)))

    def alternative(
        scale: scales.Scale, weight: float, value: float, **details: object
    ) -> Alternative:
        return Alternative(
            weight=weight,
            log_ratio=value - plain,
            pattern=scale.name if not details else "logs",
            details={"scale": scale, **details},
        )

    plain, allowed = log_marginal(scales.PLAIN, fitted), scales.transforms_for(y)
    found = [alternative(each, _WEIGHTS[each], log_marginal(each, fitted)) for each in allowed]
    if logged and scales.LOG in allowed:
        on_logs = fitted.absorbed.with_columns(_with_logs(model, logged) * root[:, None])
        both = log_marginal(scales.LOG, on_logs)
        if both > log_marginal(scales.PLAIN, on_logs):  # else only the predictors need logs
            names = [each.name for each in logged]
            found.append(alternative(scales.LOG, _BOTH_WEIGHT, both, logged=names))
    return _with_logs_first(found, len(y))


def _with_logs_first(found: list[Alternative], n: int) -> list[Alternative]:
    """A root, reciprocal or square gets no credit if a log has nearly all of its gain. It keeps its
    share of the prior, so this can only favour the model."""
    logs = [each for each in found if each.details["scale"] in (scales.LOG, scales.LOG1P)]
    best = max((each.log_ratio for each in logs), default=0.0)

    def is_needless(each: Alternative) -> bool:
        is_power = each.details["scale"] in scales.POWERS
        return (
            is_power and min(best, each.log_ratio) > 0 and nearly_all_of(each.log_ratio, n) <= best
        )

    return [replace(each, log_ratio=0.0) if is_needless(each) else each for each in found]
