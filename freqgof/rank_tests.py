"""Hart's (2008) lack-of-fit tests: order selection, Neyman series and Bayes sum."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, Unpack

import numpy as np
from scipy import special

from freqgof.axes import choose_axis
from freqgof.cosine_series import CosineSeries, penalised_order
from freqgof.resampling import Draws, exceedances, open_sample, scaled_sample
from freqgof.result import GofResult
from freqgof.run_options import Run, RunOptions, takes_run_options
from uresiduals.conventions.errors import InputError
from uresiduals.conventions.validation import Array, choice, whole
from uresiduals.models.residual_set import Residuals

MAX_EXACT_ROWS = 10
METHODS = ("auto", "resample", "permutation", "exact", "limit")
_LARGEST_LOG = 709.0

Summary = Callable[[Array], Array]  # from the terms of each data set to its statistic


def largest_average(terms: Array) -> Array:
    averages = terms.cumsum(axis=-1)
    averages /= np.arange(1.0, terms.shape[-1] + 1)
    return averages.max(axis=-1)


def log_bayes_sum(terms: Array) -> Array:
    return special.logsumexp(terms / 2 - 2 * np.log(np.arange(1, terms.shape[-1] + 1)), axis=-1)


def _series_order(terms: Array, order: int | str) -> Array:
    if isinstance(order, str):
        return penalised_order(terms, 2.0 if order == "mallows" else np.log(terms.shape[-1] + 1))
    return np.full(terms.shape[:-1], whole(order, "order", 1, terms.shape[-1]))


def series_sum(terms: Array, order: int | str = "mallows") -> Array:
    return (terms * (np.arange(terms.shape[-1]) < _series_order(terms, order)[..., None])).sum(-1)


def order_selection_limit(statistic: float) -> float:
    """The large-sample p-value of the order selection test: 1 − exp(−Σ_j P(χ²_j > j t) / j)."""
    if statistic <= 1:
        return 1.0
    decay = (statistic - 1 - np.log(statistic)) / 2
    j = np.arange(1, int(min(40 / max(decay, 1e-12), 1e6)) + 20)
    return float(-np.expm1(-np.sum(special.chdtrc(j, j * statistic) / j)))


def _permutations(n: int) -> Array:
    table = np.zeros((1, 0), dtype=np.int8)
    for k in range(n):
        table = np.concatenate([np.insert(table, place, k, axis=1) for place in range(k + 1)])
    return table


def _exact_null(series: CosineSeries, values: Array, ranks: bool, summary: Summary) -> Array:
    if series.n > MAX_EXACT_ROWS:
        raise InputError(
            f"The exact null is limited to {MAX_EXACT_ROWS} rows, not {series.n}. "
            'Use method="permutation".'
        )
    table = _permutations(series.n)
    chunks = np.array_split(table, 1 + len(table) // 20_000)
    return np.concatenate([summary(series.terms(values[chunk], ranks)) for chunk in chunks])


def _exchangeable(residuals: Residuals) -> bool:
    """Whether every order of the residuals is equally likely, as with one common distribution."""
    return residuals.fitted_predictor is None or not residuals.specification.estimated


def _rank_test(
    name: str,
    *,
    summary: Summary,
    limit: Callable[[float], float] | None,
    describe: Callable[[Array], dict[str, Any]],
    model: Any,
    along: Any,
    on: str,
    multiplier: str,
    ranks: bool,
    method: str,
    run: Run,
) -> GofResult:
    residuals, sample = open_sample(model, run, on, multiplier)
    axis = choose_axis(model, residuals, along)
    series = CosineSeries(axis.values)
    values = sample.observed.values[0]
    if choice(method, "method", METHODS) == "auto":
        method = "exact" if series.n <= MAX_EXACT_ROWS and _exchangeable(residuals) else "resample"
    if ranks and method == "resample" and sample.observed.mean is not None:
        sample = scaled_sample(residuals, sample, axis.values)
    terms = series.terms(values, ranks)
    observed = float(summary(terms))
    unfitted = method != "resample" and not _exchangeable(residuals)
    notes = [f'method="{method}" ignores that the mean was fitted.'] if unfitted else []
    sample = sample.with_details(
        *notes, along=axis.name, ranks=ranks, method=method, **describe(terms)
    )
    if method == "exact":
        null = _exact_null(series, values, ranks, summary)
        return sample.result(name, observed, exceedances(observed, null) / len(null), null)
    if method == "limit" and limit is not None:
        return sample.result(name, observed, limit(observed), np.empty(0))
    if method == "limit":  # no formula: simulate the limit, in which the terms are independent χ²
        sample = replace(
            sample,
            observed=Draws(np.append(terms, 0.0)[None]),
            draw=lambda rng, size: Draws(rng.chisquare(1, (size, series.n))),
        )
        return sample.test(name, lambda draws: summary(draws.values[:, :-1]))
    if method == "permutation":
        sample = replace(
            sample, draw=lambda rng, size: Draws(rng.permuted(np.tile(values, (size, 1)), axis=1))
        )
    return sample.test(name, lambda draws: summary(series.terms(draws.values, ranks)))


@takes_run_options
def order_selection(
    model: Any,
    *,
    along: Any = None,
    on: str = "universal",
    ranks: bool = True,
    method: str = "auto",
    multiplier: str = "mammen",
    **run: Unpack[RunOptions],
) -> GofResult:
    """Test the mean with max_m m⁻¹ Σ_{j <= m} 2 n φ_j² / σ², for cosine coefficients φ.

    Parameters
    ----------
    along, on, multiplier : as in `alcala`. Without predictors, the rows' order is used.
    ranks : expand rank / (n + 1); otherwise the raw values, with Rice's variance. Ranks of the
        response are resampled from one shape with a scale that changes, and not by `multiplier`.
    method : "resample" refits the model. "permutation", "exact" (at most 10 rows) and "limit"
        assume that the residuals are exchangeable. "auto" is "exact" where that holds and the
        rows allow, and otherwise "resample".

    Examples
    --------
    >>> import freqgof
    >>> import numpy as np
    >>> x, noise = np.random.default_rng(0).normal(size=(2, 100))
    >>> line = freqgof.fit("y ~ x", {"x": x, "y": x**2 + noise})
    >>> freqgof.order_selection(line, n_resamples=99, rng=0).pvalue
    0.01
    """
    return _rank_test(
        "Order selection",
        summary=largest_average,
        limit=order_selection_limit,
        describe=lambda terms: {
            "limit_pvalue": order_selection_limit(float(largest_average(terms)))
        },
        model=model,
        along=along,
        on=on,
        multiplier=multiplier,
        ranks=ranks,
        method=method,
        run=Run(**run),
    )


@takes_run_options
def neyman_series(
    model: Any,
    *,
    order: int | str = "mallows",
    along: Any = None,
    on: str = "universal",
    ranks: bool = True,
    method: str = "auto",
    multiplier: str = "mammen",
    **run: Unpack[RunOptions],
) -> GofResult:
    """Test the mean with Σ_{j <= m} 2 n φ_j² / σ².

    `order` is m, or the rule that chooses it: "mallows" or "bic". Either rule may choose 0, and
    the p-value is then 1. Other options are as in `order_selection`.

    Examples
    --------
    >>> import freqgof
    >>> import numpy as np
    >>> x, noise = np.random.default_rng(0).normal(size=(2, 100))
    >>> line = freqgof.fit("y ~ x", {"x": x, "y": x**2 + noise})
    >>> freqgof.neyman_series(line, n_resamples=99, rng=0).pvalue
    0.01
    """
    fixed = not isinstance(order, str)
    if not fixed:
        order = choice(str(order).lower(), "order", ("mallows", "bic"))
    return _rank_test(
        "Neyman series",
        summary=lambda terms: series_sum(terms, order),
        limit=(lambda value: float(special.chdtrc(order, value))) if fixed else None,
        describe=lambda terms: {"order": int(_series_order(terms, order))},
        model=model,
        along=along,
        on=on,
        multiplier=multiplier,
        ranks=ranks,
        method=method,
        run=Run(**run),
    )


@takes_run_options
def bayes_sum(
    model: Any,
    *,
    along: Any = None,
    on: str = "universal",
    ranks: bool = True,
    method: str = "auto",
    multiplier: str = "mammen",
    **run: Unpack[RunOptions],
) -> GofResult:
    """Test the mean with B_n = Σ_j j⁻² exp(n φ_j² / σ²). Options are as in `order_selection`.

    The p-value is computed from log B_n, which is in `details`.

    Examples
    --------
    >>> import freqgof
    >>> import numpy as np
    >>> x, noise = np.random.default_rng(0).normal(size=(2, 100))
    >>> line = freqgof.fit("y ~ x", {"x": x, "y": x**2 + noise})
    >>> freqgof.bayes_sum(line, n_resamples=99, rng=0).pvalue
    0.01
    """
    result = _rank_test(
        "Bayes sum",
        summary=log_bayes_sum,
        limit=None,
        describe=lambda terms: {"log_statistic": float(log_bayes_sum(terms))},
        model=model,
        along=along,
        on=on,
        multiplier=multiplier,
        ranks=ranks,
        method=method,
        run=Run(**run),
    )
    notes = result.notes
    if result.statistic > _LARGEST_LOG:
        notes = (*notes, "B_n is too large for a float; see log_statistic.")
    return replace(
        result,
        statistic=float(np.exp(min(result.statistic, _LARGEST_LOG))),
        null_distribution=np.exp(np.minimum(result.null_distribution, _LARGEST_LOG)),
        notes=notes,
    )
