"""The sizes of the usual faults of count models, on the scale of the counts themselves."""

import numpy as np

from uresiduals.conventions.errors import GofError
from uresiduals.families.coarsened import Coarsened
from uresiduals.families.links import LINKS
from uresiduals.families.modified_counts import ZeroInflated
from uresiduals.families.ordinal import Ordinal
from uresiduals.models.regression import Regression
from uresiduals.numerics.designs import Design


def pearson_dispersion(model: Regression | None) -> float | None:
    """Pearson's χ² over its degrees of freedom; None unless every row is a count seen in full."""
    if model is None or not model.family.discrete or isinstance(model.family, Coarsened | Ordinal):
        return None
    variance = np.maximum(model.family.variance(model.eta, model.weights), 1e-300)
    return float(
        np.sum((model.y - model.mean) ** 2 / variance) / (len(model.y) - model.designs[0].rank)
    )


def zero_inflation(model: Regression | None) -> float | None:
    """The chance of an extra zero, with the rest refitted; None where that cannot be done.

    A fit that ignores extra zeros has absorbed many of them, in a lower mean or a wider spread.
    """
    if model is None or not model.family.discrete or isinstance(model.family, Ordinal):
        return None
    if model.family is not model.family.plain:
        return None
    family = ZeroInflated(link=LINKS["logit"], count=model.family)
    designs = [*model.designs, Design.constant()]
    try:
        inflated = Regression.fitted_to(family, model.y, model.weights, designs, model.eta[0])
    except GofError:
        return None
    return float(family.link.mean(inflated.eta[-1])[0])
