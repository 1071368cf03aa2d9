"""`battery`: many tests on one set of resamples, with one overall p-value.

The smallest p-value is calibrated on the same resamples (Westfall and Young, 1993). A test that
runs along several predictors first combines them, so that it counts once however many there are.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, fields, replace
from typing import Any, NamedTuple, Unpack

import numpy as np
import pandas as pd

from freqgof import (
    correlations,
    dependence,
    mean_tests,
    moments,
    normality,
    rank_tests,
    regression_cvm,
    stopping,
    trends,
)
from freqgof.cosine_series import CosineSeries
from freqgof.global_validation import part_statistics
from freqgof.resampling import Draws, Sample, Statistic, monte_carlo_pvalue, open_sample
from freqgof.run_options import Run, RunOptions, takes_run_options
from freqgof.smallest_pvalue import adjusted_pvalues
from freqgof.smooth_tests import smooth_statistic
from freqgof.smoothing_plan import SmoothingPlan
from uresiduals.adapters.dispatch import prepare
from uresiduals.conventions.errors import InputError
from uresiduals.conventions.parallel import serial_blas
from uresiduals.conventions.records import Record, aligned
from uresiduals.conventions.seeds import RandomState
from uresiduals.conventions.validation import Array, choice
from uresiduals.data.predictors import Predictor
from uresiduals.models.capabilities import RefittableByGroup
from uresiduals.models.posterior import Posterior
from uresiduals.models.residual_set import Residuals


class Built(NamedTuple):
    """One test, made ready for one model."""

    along: list[str]  # what each of its statistics runs along; empty if it does not apply
    statistic: Statistic  # a column for each
    notes: tuple[str, ...] = ()


Builder = Callable[[Residuals, Sample], Built]


def _without_axis(build: Callable[[Residuals], Statistic]) -> Builder:
    def builder(residuals: Residuals, sample: Sample) -> Built:
        statistic = build(residuals)
        return Built(along=[""], statistic=lambda draws: statistic(draws)[:, None])

    return builder


def _numeric_axes(residuals: Residuals) -> list[Predictor]:
    return [p for p in residuals.axes if p.is_numeric and len(np.unique(p.values)) > 2]


def _smoothing(build: Callable[[SmoothingPlan], regression_cvm.Built]) -> Builder:
    def builder(residuals: Residuals, sample: Sample) -> Built:
        axes = _numeric_axes(residuals)
        each = [build(SmoothingPlan.of(residuals, sample, p, "epanechnikov"))[0] for p in axes]
        return Built(
            along=[p.name for p in axes],
            statistic=lambda draws: np.column_stack([s(draws) for s in each]),
        )

    return builder


def _ranked(summary: rank_tests.Summary) -> Builder:
    def builder(residuals: Residuals, sample: Sample) -> Built:
        axes = _numeric_axes(residuals)
        each = [CosineSeries(p.values) for p in axes]

        def statistic(draws: Draws) -> Array:
            scaled = each[0].scaled(draws.values, ranks=True)
            return np.column_stack([summary(series.scaled_terms(*scaled)) for series in each])

        return Built(along=[p.name for p in axes], statistic=statistic)

    return builder


def _pena_slate(residuals: Residuals) -> Statistic:
    parts = part_statistics(residuals)
    return lambda draws: parts(draws).sum(axis=1)


def _correlated(build: Callable[[Residuals], correlations.Correlation]) -> Builder:
    def builder(residuals: Residuals, sample: Sample) -> Built:
        try:
            found = build(residuals)
        except correlations.NothingToCorrelateError as error:
            return Built(along=[], statistic=lambda draws: draws.values[:, :0], notes=(str(error),))
        return Built(
            along=[found.along],
            statistic=lambda draws: found.statistic(draws)[:, None],
            notes=found.notes,
        )

    return builder


def _trend(build: Callable[[Residuals], tuple[list[str], Statistic]]) -> Builder:
    return lambda residuals, _: Built(*build(residuals))


BUILDERS: dict[str, Builder] = {
    "mean_trend": _trend(trends.mean_trends),
    "spread_trend": _trend(trends.spread_trends),
    "interaction": _trend(trends.interactions),
    "order_selection": _ranked(rank_tests.largest_average),
    "neyman_series": _ranked(rank_tests.series_sum),
    "bayes_sum": _ranked(rank_tests.log_bayes_sum),
    "alcala": _smoothing(regression_cvm.alcala_statistic),
    "van_keilegom": _smoothing(regression_cvm.van_keilegom_statistic),
    "ducharme_ferrigno": _smoothing(regression_cvm.ducharme_ferrigno_statistic),
    "icm": _without_axis(lambda residuals: moments.icm_statistic(residuals)[0]),
    "aicm": _without_axis(lambda residuals: moments.aicm_statistic(residuals)[0]),
    "smooth": _without_axis(lambda residuals: smooth_statistic(residuals)[0]),
    "kolmogorov_smirnov": _without_axis(lambda _: normality.ks_statistic),
    "shapiro_wilk": _without_axis(lambda _: normality.shapiro_shortfall),
    "cramer_von_mises": _without_axis(lambda _: normality.cvm_statistic),
    "anderson_darling": _without_axis(lambda _: normality.ad_statistic),
    "pena_slate": _without_axis(_pena_slate),
    "serial": _correlated(correlations.in_time),
    "intraclass": _correlated(correlations.within_groups),
    "moran": _correlated(correlations.in_space),
}
DEFAULT_TESTS = (
    "mean_trend",
    "spread_trend",
    "interaction",
    "order_selection",
    "shapiro_wilk",
    "smooth",
)


@dataclass(frozen=True)
class BatteryRow(Record):
    """One statistic of a battery. `along` is empty for a test of all the residuals together."""

    test: str
    along: str
    statistic: float
    pvalue: float
    adjusted_pvalue: float


@dataclass(frozen=True, eq=False, repr=False)
class BatteryResult(Record):
    """The battery's overall `pvalue`, and its `results`, most significant first.

    An adjusted p-value allows for every other row; the overall one is the smallest of them.
    """

    pvalue: float
    results: tuple[BatteryRow, ...]
    n: int
    n_resamples: int
    failed_refits: int
    seed: int
    notes: tuple[str, ...]

    def to_frame(self) -> pd.DataFrame:
        """One row for each test and predictor."""
        return pd.DataFrame(
            [row.to_dict() for row in self.results], columns=[f.name for f in fields(BatteryRow)]
        )

    def _table(self) -> list[list[str]]:
        """A header, and the most significant row of each test."""
        first: dict[str, BatteryRow] = {}
        for row in self.results:
            first.setdefault(row.test, row)
        return [["test", "strongest along", "p", "adjusted p"]] + [
            [row.test, row.along, f"{row.pvalue:.3f}", f"{row.adjusted_pvalue:.3f}"]
            for row in first.values()
        ]

    def _lines(self) -> list[str]:
        return [
            f"Battery: overall p = {self.pvalue:.3g} ({self.n:,} rows, {self.n_resamples:,} "
            f"resamples, seed {self.seed})",
            *aligned(self._table(), left=2),
        ]


def _default_names(residuals: Residuals) -> list[str]:
    structure, model = residuals.structure, residuals.null_model
    names = list(DEFAULT_TESTS)
    if structure.time is not None:
        names.append("serial")
    if structure.groups is not None and not (
        isinstance(model, Posterior) and model.info.dependence
    ):
        names.append("intraclass")
    if structure.space:
        names.append("moran")
    absorbed = model.absorbed_tests(structure) if isinstance(model, RefittableByGroup) else []
    return [name for name in names if name not in absorbed]


def _names(tests: Iterable[Any]) -> list[str]:
    listed = [tests] if isinstance(tests, str) or callable(tests) else tests
    names = [choice(getattr(test, "__name__", test), "test", BUILDERS) for test in listed]
    return list(dict.fromkeys(names))


def _opened(model: Any, run: Run, **structure: Any) -> tuple[Residuals, Sample]:
    residuals, seed = prepare(model, run.rng, **structure)
    residuals.require_fixed_shape("The battery")
    if residuals.is_mean_only:
        return residuals, mean_tests.wild_sample(residuals, run, seed)
    return open_sample(residuals, run._replace(rng=seed))


def _of_the_mean(
    residuals: Residuals, sample: Sample, tests: Iterable[Any] | None
) -> dict[str, Built]:
    names = list(mean_tests.TESTS) if tests is None else _names(tests)
    if others := [name for name in names if name not in mean_tests.TESTS]:
        raise InputError(
            f"This model gives only a mean, so its tests are {', '.join(mean_tests.TESTS)}, and "
            f"not {', '.join(others)}."
        )
    return {name: Built(*mean_tests.TESTS[name](residuals, sample)) for name in names}


@takes_run_options
def battery(
    model: Any,
    *,
    tests: Iterable[Any] | None = None,
    time: Any = None,
    groups: Any = None,
    space: Any = None,
    **run: Unpack[RunOptions],
) -> BatteryResult:
    """Run several tests on the universal residuals, with one overall p-value.

    `tests` holds any of this package's tests of a model, by name or as the function, and
    "mean_trend", "spread_trend" and "interaction". The default is those three, "order_selection",
    "shapiro_wilk" and "smooth". A test with an `along` option runs along every numeric predictor
    and the fitted value. Every row's statistic rejects when large, so the Shapiro-Wilk row holds
    1 − W, and the Bayes sum's holds its log.

    `time`, `groups` and `space` add `serial`, `intraclass` and `moran` to the default. Their rows
    hold the correlation, and `serial` rejects for a negative one too.

    A model of the mean alone gets "icm", "alcala" and "order_selection", by a wild bootstrap that
    allows for correlation within `groups` or along `time`.

    Examples
    --------
    >>> import freqgof
    >>> import numpy as np
    >>> x, noise = np.random.default_rng(0).normal(size=(2, 100))
    >>> line = freqgof.fit("y ~ x", {"x": x, "y": x**2 + noise})
    >>> result = freqgof.battery(line, tests=["mean_trend", "smooth"], n_resamples=99, rng=0)
    >>> result.pvalue, result.results[0].test, result.results[0].along
    (0.01, 'mean_trend', 'x')
    """
    residuals, sample = _opened(model, Run(**run), time=time, groups=groups, space=space)
    return _run_battery(residuals, sample, tests, stages=None)


def budgeted_battery(
    residuals: Residuals,
    n_resamples: int | None,
    *,
    rng: RandomState = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> BatteryResult:
    """The default battery, as `bayesgof.check` runs it.

    With `n_resamples` None it stops once the p-value is clearly large, and otherwise at a cap that
    is lower for a model that is slow to refit.
    """
    if n_resamples is not None:
        return battery(
            residuals, n_resamples=n_resamples, rng=rng, n_jobs=n_jobs, progress=progress
        )
    cap = stopping.most_resamples(residuals)
    residuals, sample = _opened(residuals, Run(rng=rng, n_jobs=n_jobs, progress=progress))
    result = _run_battery(residuals, sample, None, stages=stopping.stages(cap))
    if result.n_resamples == cap < stopping.USUAL_CAP:
        note = (
            f"The model is large or slow to refit, so the battery stopped at {cap} resamples. "
            "Set n_resamples for more."
        )
        return replace(result, notes=(*result.notes, note))
    return result


def _build(
    residuals: Residuals, sample: Sample, tests: Iterable[Any] | None
) -> tuple[dict[str, Built], list[str]]:
    """The tests that apply to this model, and notes on what was left out."""
    if residuals.is_mean_only:
        asked = _of_the_mean(residuals, sample, tests)
    else:
        names = _default_names(residuals) if tests is None else _names(tests)
        asked = {name: BUILDERS[name](residuals, sample) for name in names}
    notes = [
        note if test.along else f"The battery left out {name}. {note}"
        for name, test in asked.items()
        for note in test.notes
    ]
    built = {name: test for name, test in asked.items() if test.along}
    if not built and tests is not None:
        reason = "None of the tests asked for applies to this model's predictors."
        raise InputError(" ".join([reason, *notes]))
    idle = [name for name, test in asked.items() if not test.along and not test.notes]
    if idle and tests is not None:
        notes.append(f"Nothing to run along for: {', '.join(idle)}.")
    if "interaction" in built and len(residuals.encoded) > trends.MAX_INTERACTING:
        notes.append(
            f"The battery tests interactions among the {trends.MAX_INTERACTING} of "
            f"{len(residuals.encoded)} predictors most related to the fitted value."
        )
    return built, notes


def _run_battery(
    residuals: Residuals,
    sample: Sample,
    tests: Iterable[Any] | None,
    stages: list[stopping.Stage] | None,
) -> BatteryResult:
    with serial_blas():
        built, notes = _build(residuals, sample, tests)
    sample = sample.with_details(*notes)
    if not built:
        return BatteryResult(
            pvalue=1.0,
            results=(),
            n=sample.n,
            n_resamples=0,
            failed_refits=0,
            seed=sample.seed,
            notes=(*sample.notes, "The battery found nothing to test the mean along."),
        )
    labels = [(name, axis) for name, test in built.items() for axis in test.along]
    widths = [len(test.along) for test in built.values()]

    def statistics(draws: Draws) -> Array:
        return np.hstack([test.statistic(draws) for test in built.values()])

    observed = statistics(sample.observed)

    def pooled(null: Array) -> Array:
        pool = np.vstack([observed, null])
        if "serial" in built:
            k = labels.index(("serial", built["serial"].along[0]))
            pool[:, k] = dependence.oriented(pool[:, k], dependence.serial_alternative(residuals))
        return pool

    if stages is None:
        null, sample = sample.resample(statistics)
    else:
        null, sample = sample.resample_in_stages(
            statistics, lambda null: adjusted_pvalues(pooled(null), widths).min(), stages
        )
    pool = pooled(null)
    adjusted = adjusted_pvalues(pool, widths)
    rows = [
        BatteryRow(
            test=name,
            along=axis,
            statistic=float(observed[0, k]),
            pvalue=monte_carlo_pvalue(pool[0, k], pool[1:, k]),
            adjusted_pvalue=float(adjusted[k]),
        )
        for k, (name, axis) in enumerate(labels)
    ]
    rows.sort(key=lambda row: (row.adjusted_pvalue, row.pvalue))
    return BatteryResult(
        pvalue=rows[0].adjusted_pvalue,
        results=tuple(rows),
        n=sample.n,
        n_resamples=sample.details["n_resamples"],
        failed_refits=sample.details["failed_refits"],
        seed=sample.seed,
        notes=sample.notes,
    )
