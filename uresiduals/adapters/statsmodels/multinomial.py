"""statsmodels' MNLogit."""

from typing import Any

import numpy as np
import pandas as pd

from uresiduals.adapters.statsmodels.translation import Translation, design_of, reconciled
from uresiduals.conventions.errors import UnsupportedModelError
from uresiduals.families.links import LINKS
from uresiduals.families.multinomial import Multinomial
from uresiduals.fitting.classes import rare_class_notes
from uresiduals.models.multinomial_regression import MultinomialRegression
from uresiduals.numerics.designs import Design


def _family(model: Any) -> Multinomial:
    """statsmodels keeps the classes as dummies, and their names as text."""
    family, names = Multinomial(LINKS["logit"]), [model._ynames_map[k] for k in range(model.J)]
    numbers = pd.to_numeric(pd.Series(names, dtype=object), errors="coerce").to_numpy(float)
    if np.all(np.diff(numbers) > 0):
        return family.with_classes(numbers)
    return family.with_classes(np.arange(model.J), names)


def classes_by_row(model: Any) -> pd.Series:
    labels = list(_family(model).labels)
    if isinstance(labels[0], str):
        return pd.Series(pd.Categorical.from_codes(model.endog, labels))
    return pd.Series(np.take(labels, model.endog))


def multinomial(results: Any) -> Translation:
    model = results.model
    if not np.array_equal(model.wendog, np.eye(model.J)[model.endog]):
        raise UnsupportedModelError(
            "This MNLogit was fitted to shares or counts, and not to one class a row. List each "
            'class in a row of its own, and use fit(..., family="multinomial", weights=counts).'
        )
    family, x = _family(model), design_of(model)
    eta = list((x @ np.asarray(results.params)).T)
    y, designs = np.take(family.values, model.endog), [Design.of(x)] * len(eta)
    null = MultinomialRegression.at(family, y, np.ones(1), designs, eta)
    assert isinstance(null, MultinomialRegression)
    return Translation(
        model=null.commonest_first(),
        family=family.name,
        link=family.link.name,
        likelihoods=reconciled(results, null),
        notes=tuple(rare_class_notes(null)),
        arguments={"family": family.name},
    )
