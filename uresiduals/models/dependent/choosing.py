"""From a fitted regression and a layout to the fitted model with dependent rows."""

import numpy as np

from uresiduals.conventions.errors import InputError
from uresiduals.families.base import STEP
from uresiduals.models.dependent.base import DependentModel
from uresiduals.models.dependent.copula import SerialCopula
from uresiduals.models.dependent.gaussian import DependentGaussian, has_closed_form
from uresiduals.models.dependent.laplace import Laplace
from uresiduals.models.dependent.layout import Layout
from uresiduals.models.dependent.random_effects import RandomEffects
from uresiduals.models.dependent.several_gaussian import SeveralGaussian
from uresiduals.models.dependent.several_serial import SeveralSerial
from uresiduals.models.dependent.term_layout import TermLayout
from uresiduals.models.regression import Regression

_MAX_INTEGRATED = 2
_MAX_CLOSED_FORM = 4
_MAX_BYTES = 2e9
PLAIN = "the gaussian family with its identity link, one dispersion and no other option"


def most_sequential_effects(regression: Regression) -> int:
    """How many effects one term may have for its rows to be taken one after another."""
    return _MAX_CLOSED_FORM if has_closed_form(regression) else _MAX_INTEGRATED


def fitted_with(regression: Regression, layout: Layout, *, reml: bool = False) -> DependentModel:
    """The fit, starting from one that took the rows as independent."""
    own = np.zeros(layout.size)
    unit = float(np.median(regression.family.steps(regression.eta)[0])) / STEP
    own[layout.diagonal] = 0.5 * unit
    closed_form = has_closed_form(regression)
    if reml and not closed_form:
        raise InputError(f"reml=True is only for {PLAIN}. Leave it out.")
    if layout.width and layout.time is not None and not closed_form:
        raise InputError(f"serial goes with a random term only for {PLAIN}. Leave out one of them.")
    if isinstance(layout, TermLayout):
        _refuse_too_large(layout)
        if layout.time is not None:
            return SeveralSerial(regression, layout, own, restricted=reml).maximised()
        if closed_form:
            return SeveralGaussian(regression, layout, own, restricted=reml).started().maximised()
        _refuse_bounded_link(regression)
        return Laplace(regression, layout, own).maximised()
    if closed_form:
        return DependentGaussian(regression, layout, own, restricted=reml).maximised()
    if not layout.width:
        return SerialCopula(regression, layout, own).started().maximised()
    _refuse_bounded_link(regression)
    return RandomEffects(regression, layout, own).maximised()


def _refuse_too_large(layout: TermLayout) -> None:
    sparsity = layout.sparsity
    if sparsity.bytes_needed > _MAX_BYTES:
        raise InputError(
            f"The model is too large to fit. It has {sparsity.size:,} random effects on "
            f"{layout.z.shape[1]:,} rows, of which {sparsity.crossed_size:,} cross the others, and "
            f"would need about {sparsity.bytes_needed / 1e9:,.1f} GB; the limit is "
            f"{_MAX_BYTES / 1e9:g} GB. Drop a term or a slope, or fit a sample of the groups."
        )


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
