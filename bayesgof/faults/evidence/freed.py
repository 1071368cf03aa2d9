"""The evidence against a parameter that the user fixed: a refit with it free."""

import numpy as np

from bayesgof.faults.evidence.alternatives import Alternative
from uresiduals.conventions.errors import GofError
from uresiduals.families.tweedie import FreeTweedie, Tweedie
from uresiduals.models.regression import Regression
from uresiduals.numerics.designs import Design


def freed_alternatives(model: Regression | None) -> list[Alternative]:
    """statsmodels' GLM holds a negative binomial's alpha and a Tweedie power fixed."""
    if model is None or not model.designs[0].rank:  # nothing was fitted to these rows
        return []
    family, n = model.family, len(model.y)
    if isinstance(family, Tweedie):
        name, family = "power", FreeTweedie(family.link)
    elif family.name == "negative-binomial" and not model.designs[1].size:
        name = "alpha"
    else:
        return []
    designs = [model.designs[0], *(Design.constant() for _ in family.parameters[1:])]
    try:
        free = Regression.fitted_to(family, model.y, model.weights, designs, model.eta[0])
    except GofError:
        return []

    def value_in(fit: Regression) -> float:
        if isinstance(fit.family, Tweedie | FreeTweedie):
            return float(np.mean(fit.family.power_at(fit.eta)))
        return float(np.exp(fit.eta[1][0]))

    variances = [each.family.variance(each.eta, each.weights) for each in (free, model)]
    alternative = Alternative(
        log_ratio=free.log_likelihood() - model.log_likelihood() - 0.5 * np.log(n),
        pattern="fixed",
        details={"name": name, "given": value_in(model), "best": value_in(free)},
        size=lambda: float(np.sqrt(np.mean(variances[0] / variances[1]))),
    )
    return [alternative]
