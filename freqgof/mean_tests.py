"""The battery for a model of the mean alone: tests of the mean, by a wild bootstrap over groups.

Each resample changes the signs of whole groups of Pearson residuals, and takes out again what the
model fitted. Ranks are not used, since skewed errors of changing spread have a trend in theirs.
"""

import numpy as np

from freqgof import moments, rank_tests, regression_cvm, trends
from freqgof.blocks import MAX_PAIRWISE_ROWS
from freqgof.cosine_series import CosineSeries
from freqgof.resampling import Draws, Sample, Statistic
from freqgof.run_options import Run
from freqgof.smoothing_plan import SmoothingPlan
from uresiduals.conventions.validation import Array
from uresiduals.data.predictors import Predictor
from uresiduals.models.clustering import Clustering
from uresiduals.models.residual_set import Residuals

# What each statistic runs along, a column for each, and why a test was left out.
Columns = tuple[list[str], Statistic, tuple[str, ...]]


def _scaled(values: Array) -> Array:
    return values / np.sqrt(np.mean(values**2, axis=1, keepdims=True) + 1e-300)


def wild_sample(residuals: Residuals, run: Run, seed: int) -> Sample:
    fitted, clustering = residuals.directions.fitted, Clustering.of(residuals)
    errors = fitted.residualise(residuals.u)
    restored = errors * clustering.inflation(errors, fitted)

    def draw(rng: np.random.Generator, size: int) -> Draws:
        flipped = restored[:, None] * clustering.multipliers(rng, size)
        return Draws(_scaled(fitted.residualise(flipped).T))

    return Sample(
        observed=Draws(_scaled(errors[None])),
        draw=draw,
        run=run,
        seed=seed,
        notes=residuals.notes,
        details={"on": "response", "multiplier": "rademacher"},
    )


def _free_axes(residuals: Residuals) -> list[Predictor]:
    """The numeric axes along which the model has not fitted every curve already."""
    free = trends.mean_trends(residuals)[0]
    return [
        axis
        for axis in residuals.axes
        if axis.name in free and axis.is_numeric and len(np.unique(axis.values)) > 2
    ]


def _side_by_side(axes: list[Predictor], each: list[Statistic], *notes: str) -> Columns:
    names = [axis.name for axis in axes]
    return names, lambda draws: np.column_stack([test(draws) for test in each]), notes


def icm(residuals: Residuals, sample: Sample) -> Columns:
    """The kernel widens with the number of predictors, or no two rows would be near."""
    is_free = trends.mean_trends(residuals)[0] or trends.interactions(residuals)[0]
    if not (is_free and residuals.encoded):
        return _side_by_side([], [])
    if len(residuals) > MAX_PAIRWISE_ROWS:
        note = f"It is limited to {MAX_PAIRWISE_ROWS:,} rows."
        return _side_by_side([], [], note)
    statistic = moments.icm_statistic(residuals, width=np.sqrt(len(residuals.encoded)))[0]
    return [""], lambda draws: statistic(draws)[:, None], ()


def alcala(residuals: Residuals, sample: Sample) -> Columns:
    """Along the ranks, so that the sparse ends of a predictor do not rule the integral."""
    axes = _free_axes(residuals)
    plans = [
        SmoothingPlan.of(residuals, sample, Predictor(axis.name, axis.ranks), "epanechnikov")
        for axis in axes
    ]
    return _side_by_side(axes, [regression_cvm.alcala_statistic(plan)[0] for plan in plans])


def order_selection(residuals: Residuals, sample: Sample) -> Columns:
    def along(axis: Predictor) -> Statistic:
        series = CosineSeries(axis.values)
        return lambda draws: rank_tests.largest_average(
            series.scaled_terms(draws.values, np.ones(len(draws.values)))
        )

    axes = _free_axes(residuals)
    return _side_by_side(axes, [along(axis) for axis in axes])


TESTS = {"icm": icm, "alcala": alcala, "order_selection": order_selection}
