"""From a fitted regression and a layout to the fitted model with dependent rows."""

import numpy as np

from uresiduals.conventions.errors import InputError
from uresiduals.families.base import STEP
from uresiduals.models.dependent.base import DependentModel
from uresiduals.models.dependent.copula import SerialCopula
from uresiduals.models.dependent.gaussian import DependentGaussian, has_closed_form
from uresiduals.models.dependent.layout import Layout
from uresiduals.models.dependent.random_effects import RandomEffects
from uresiduals.models.regression import Regression

_MAX_INTEGRATED = 2
_MAX_CLOSED_FORM = 4
_PLAIN = "the gaussian family with its identity link, one dispersion and no other option"


def fitted_with(regression: Regression, layout: Layout) -> DependentModel:
    """The maximum-likelihood fit, starting from one that took the rows as independent."""
    own = np.zeros(layout.size)
    unit = float(np.median(regression.family.steps(regression.eta)[0])) / STEP
    own[layout.diagonal] = 0.5 * unit
    closed_form = has_closed_form(regression)
    most = _MAX_CLOSED_FORM if closed_form else _MAX_INTEGRATED
    if layout.width > most:
        raise InputError(
            f"The random term has {layout.width} effects for each group, and this model takes at "
            f"most {most}. For more, fit the model with Bambi and pass that to check."
        )
    if closed_form:
        return DependentGaussian(regression, layout, own).maximised()
    if not layout.width:
        return SerialCopula(regression, layout, own).started().maximised()
    if layout.time is not None:
        raise InputError(
            f"serial goes with a random term only for {_PLAIN}. Leave out one of them."
        )
    _refuse_bounded_link(regression)
    return RandomEffects(regression, layout, own).maximised()


def _refuse_bounded_link(regression: Regression) -> None:
    """A normal effect can take any value, so the family must accept any linear predictor."""
    family = regression.family
    mean, *others = regression.eta
    link = family.plain.link.name
    valid = link not in ("inverse", "inverse-squared", "sqrt")
    if link in ("identity", "log"):
        beyond = -1 - np.abs(mean) if link == "identity" else np.ones(mean.shape)
        with np.errstate(all="ignore"):
            value = family.derivatives(regression.y, [beyond, *others], regression.weights).value
        valid = not np.isnan(value).any()
    if not valid:
        raise InputError(
            f"A random term cannot go with the {link} link of the {family.plain.name} "
            "family, because a normal effect could push the mean out of its range. Use the "
            "family's default link."
        )
