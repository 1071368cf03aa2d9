"""CDFs of the further statsmodels classes, computed without this project."""

import numpy as np
from scipy import integrate, stats


def conditional_normal_cdf(errors, covariance, order=None):
    """P(e_i <= observed | the errors before it in `order`), by the textbook formula."""
    if order is not None:
        cdf = conditional_normal_cdf(errors[order], covariance[np.ix_(order, order)])
        return cdf[np.argsort(order)]
    cdf = []
    for i, error in enumerate(errors):
        pull = np.linalg.solve(covariance[:i, :i], covariance[:i, i])
        variance = covariance[i, i] - pull @ covariance[:i, i]
        cdf.append(stats.norm.cdf(error, pull @ errors[:i], np.sqrt(variance)))
    return np.array(cdf)


def _tweedie_cdf(result):
    """Integrates statsmodels' own density, at the dispersion that maximises its likelihood."""
    from scipy.optimize import minimize_scalar

    family, y, mean = result.model.family, result.model.endog, result.predict()
    scale = minimize_scalar(
        lambda s: -family.loglike(y, mean, scale=s), bounds=(0.3, 5), options={"xatol": 1e-9}
    ).x

    def density(t, mu):
        return np.exp(family.loglike_obs(np.array([t]), np.array([mu]), scale=scale))[0]

    upper = np.array(
        [
            density(0.0, mu) + integrate.quad(density, 0, t, (mu,))[0]
            for t, mu in zip(y, mean, strict=True)
        ]
    )
    return np.where(y == 0, 0, upper), upper


def independent_cdf(name, result, order=None):
    """P(Y < y) and P(Y <= y), from statsmodels' probabilities or from first principles."""
    model = result.model
    if name == "Tweedie":
        return _tweedie_cdf(result)
    if name == "GLS":
        cdf = conditional_normal_cdf(result.resid.values, model.sigma * result.ssr / result.nobs)
        return cdf, cdf
    if name == "MixedLM":
        z, errors = model.exog_re, model.endog - model.exog @ result.fe_params.values
        together = model.groups[:, None] == model.groups
        covariance = together * (z @ result.cov_re.values @ z.T) + result.scale * np.eye(len(z))
        cdf = conditional_normal_cdf(errors, covariance, order)
        return cdf, cdf
    y = model.endog.astype(int)
    if name == "FrequencyWeights":
        y, mean = (np.repeat(a, model.freq_weights.astype(int)) for a in (y, result.predict()))
        return stats.poisson.cdf(y - 1, mean), stats.poisson.cdf(y, mean)
    table = np.asarray(result.predict() if name == "OrderedModel" else result.predict(which="prob"))
    cumulative = np.column_stack([np.zeros(len(y)), table.cumsum(axis=1)])
    return cumulative[np.arange(len(y)), y], cumulative[np.arange(len(y)), y + 1]
