"""A curve that turns has an effect on each side, which one contrast across it would hide."""

import numpy as np

from bayesgof.remedies.contrasts import Contrast, Contrasts, rows_at
from bayesgof.remedies.effects import Estimator, scenarios_of
from bayesgof.remedies.fits import Fit

_GRID = np.linspace(0.05, 0.95, 37)  # the quantiles at which the curve is traced
_ROWS = 40  # are enough to find where an average curve turns


def _may_turn(contrast: Contrast, contrasts: Contrasts, fit: Fit) -> bool:
    name = contrast.predictor
    if name not in contrasts.overlap.numbers:
        return False
    formula = fit.residuals.specification.parsed(contrasts.table.columns)
    return bool(contrast.along) or formula.forms_of(name) not in ([], [name])


def _sides(contrast: Contrast, contrasts: Contrasts, fit: Fit, model: Estimator) -> list[Contrast]:
    """From the median of the rows below the turn to the turn, and on to the median above it."""
    name, values = contrast.predictor, contrasts.overlap.numbers[contrast.predictor]
    rows = np.ones(len(values), dtype=bool) if contrast.rows is None else contrast.rows
    grid = list({values[row]: row for row in rows_at(values, rows, _GRID)}.values())
    if len(grid) < 3:
        return []
    traced = [contrasts.between(name, (grid[0], row), rows) for row in grid]
    curve = model.effects(scenarios_of(fit, traced, _ROWS))[:, 0]
    depths = {
        k: min(abs(curve[k] - curve[0]), abs(curve[k] - curve[-1]))
        for k in (int(curve.argmin()), int(curve.argmax()))
    }
    deepest = max(depths, key=lambda k: depths[k])
    if not depths[deepest] > 0:
        return []
    turn = grid[deepest]
    (low,) = rows_at(values, rows & (values < values[turn]), [0.5])
    (high,) = rows_at(values, rows & (values > values[turn]), [0.5])
    return [contrasts.between(name, ends, rows) for ends in ((low, turn), (turn, high))]


def split_at_turn(
    contrast: Contrast, contrasts: Contrasts, fit: Fit, model: Estimator, no_effect: float
) -> list[Contrast]:
    """Two contrasts if the model clearly falls on one side and rises on the other, or else one."""
    sides = _sides(contrast, contrasts, fit, model) if _may_turn(contrast, contrasts, fit) else []
    if sides:
        _, low, high = model.effects(scenarios_of(fit, sides, _ROWS)).T
        if (low > no_effect).any() and (high < no_effect).any():
            return sides
    return [contrast]
