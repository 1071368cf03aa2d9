"""A quasi-likelihood fit, whose variance is its family's times Pearson's dispersion, as in R.

The null model is a `Regression` with a dispersion of 1, of which a sandwich is free.
"""

from dataclasses import replace

from uresiduals.conventions.validation import Array
from uresiduals.families.quasi import Quasi
from uresiduals.models.regression import Regression
from uresiduals.numerics.designs import Design


def quasi_fit(family: Quasi, y: Array, weights: Array, designs: list[Design]) -> Regression:
    """The estimate does not depend on a common factor in the weights, but the test of convergence
    does. So the search is made where the average response is 1."""
    family.check_support(y, weights)
    unit = float(y.mean()) or 1.0
    found = Regression.fitted_to(family, y / unit, weights / unit, designs)
    return replace(found, y=y, weights=weights[: len(found.weights)])


def pearson_dispersion(model: object) -> float | None:
    """None unless the model is a quasi-likelihood fit."""
    if not isinstance(model, Regression) or not isinstance(model.family, Quasi):
        return None
    pearson = model.family.pearson(model.y, model.eta, model.weights)
    return float(pearson @ pearson) / (len(pearson) - model.directions().fitted.df)
