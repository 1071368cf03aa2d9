"""`fit`: maximum likelihood from a formula for the mean and a formula for the dispersion."""

from typing import Any

from uresiduals.fitting.assembly import estimate
from uresiduals.fitting.call import Call
from uresiduals.fitting.fitted_model import FittedModel


def fit(
    formula: str,
    data: Any,
    *,
    family: str = "gaussian",
    link: str | None = None,
    dispersion: str = "~ 1",
    weights: Any = None,
    offset: Any = None,
    exposure: Any = None,
    zero_inflation: str | None = None,
    hurdle: str | None = None,
    truncated: bool = False,
    floor: float | None = None,
    ceiling: float | None = None,
    event: Any = None,
    rounding: float | None = None,
    serial: str | None = None,
    reml: bool = False,
    ties: str | None = None,
) -> FittedModel:
    """Fit a regression by maximum likelihood.

    Parameters
    ----------
    formula : a patsy formula for the mean, such as ``"np.log(y) ~ x + g"``. It is code. It may
        have random terms, such as ``(1 + x | g)``, ``(1 + x || g)`` or ``(1 | a/b) + (1 | c)``.
    data : a table. Rows with a missing value in a column that is used are dropped and counted.
    family : "gaussian", "student-t", "skew-normal", "gamma", "inverse-gaussian", "lognormal",
        "weibull", "tweedie", "beta", "poisson", "negative-binomial", "generalized-poisson",
        "binomial", "beta-binomial", "ordinal" or "multinomial". "quasi-poisson" and
        "quasi-binomial" take any response in their range, scale the errors by Pearson's dispersion,
        and have no likelihood. "cox" takes ``"Surv(time, event) ~ x + strata(s)"``, or
        ``Surv(entry, time, event)``.
    link : by default identity for the first three, logit for shares and levels, otherwise log
    dispersion : a formula for the log of the scale, dispersion, precision or alpha
    weights : a column's name or an array. The variance is divided by them; for a binomial
        proportion they are the trials, and for a Poisson rate the exposure. For the ordinal and
        the multinomial they count equal rows.
    offset : a column's name or an array, added to the linear predictor
    exposure : the same, but its log is added, as for counts over times that differ
    zero_inflation : for counts, a formula for the logit of the chance of an extra zero
    hurdle : a formula for the logit of P(y = 0). The family then describes y > 0.
    truncated : whether the response is a count that cannot be zero
    floor, ceiling : a response at this value means this value or beyond
    event : a column's name or an array, which is 0 where y is censored on the right and else 1
    rounding : the step to which y was rounded, so that it stands for y ± rounding / 2
    serial : "t" or "t | g", for first-order autocorrelation along the column t, within g
    reml : whether a plain Gaussian model's variances are fitted by restricted maximum likelihood
    ties : for a Cox model, "efron" (the default) or "breslow"

    Examples
    --------
    >>> data = {"x": [0, 0, 0, 1, 1, 1], "y": [1, 2, 3, 4, 6, 8]}
    >>> fit("y ~ x", data, family="poisson").fittedvalues.round(3).tolist()
    [2.0, 2.0, 2.0, 6.0, 6.0, 6.0]
    """
    import patsy

    call = Call(
        formula=formula,
        family=family,
        link=link,
        dispersion=dispersion,
        weights=weights,
        offset=offset,
        exposure=exposure,
        zero_inflation=zero_inflation,
        hurdle=hurdle,
        truncated=truncated,
        floor=floor,
        ceiling=ceiling,
        event=event,
        rounding=rounding,
        serial=serial,
        reml=reml,
        ties=ties,
    )
    return fit_in(patsy.EvalEnvironment.capture(1), call, data)


def fit_in(environment: Any, call: Call, data: Any) -> FittedModel:
    """`fit`, with names that are not columns looked up in a patsy `environment`."""
    return FittedModel.of(estimate(environment, call, data))
