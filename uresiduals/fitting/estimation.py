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
) -> FittedModel:
    """Fit a regression by maximum likelihood.

    Parameters
    ----------
    formula : a patsy formula for the mean, such as ``"np.log(y) ~ x + g"``. It is code.
    data : a table. Rows with a missing value in a column that is used are dropped and counted.
    family : "gaussian", "student-t", "skew-normal", "gamma", "inverse-gaussian", "beta",
        "poisson", "negative-binomial" or "binomial"
    link : by default identity for the first three, logit for beta and binomial, otherwise log
    dispersion : a formula for the log of the scale, dispersion, precision or alpha
    weights : a column's name or an array. The variance is divided by them; for a binomial
        proportion they are the trials, and for a Poisson rate the exposure.
    offset : a column's name or an array, added to the linear predictor
    exposure : the same, but its log is added, as for counts over times that differ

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
    )
    return fit_in(patsy.EvalEnvironment.capture(1), call, data)


def fit_in(environment: Any, call: Call, data: Any) -> FittedModel:
    """`fit`, with names that are not columns looked up in a patsy `environment`."""
    return FittedModel.of(estimate(environment, call, data))
