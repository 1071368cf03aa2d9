"""statsmodels' count models as null models."""

from typing import Any, NamedTuple

import numpy as np

from uresiduals.adapters.statsmodels.classes import library_class
from uresiduals.adapters.statsmodels.translation import (
    Translation,
    design_of,
    offset_arguments,
    offset_of,
    reconciled,
)
from uresiduals.conventions.errors import FitError
from uresiduals.conventions.validation import Array, counted, vector
from uresiduals.families import FAMILIES, family_named
from uresiduals.families.base import Family
from uresiduals.families.generalized_poisson import GeneralizedPoisson
from uresiduals.families.links import LINKS
from uresiduals.families.modified_counts import Hurdle, Truncated, ZeroInflated
from uresiduals.families.negative_binomial import NegativeBinomial
from uresiduals.families.poisson import Poisson
from uresiduals.models.regression import Regression
from uresiduals.numerics.absorbed_designs import absorbing_dummies
from uresiduals.numerics.designs import Design

_LOG = LINKS["log"]


class _Part(NamedTuple):
    family: Family
    designs: list[Design]
    eta: list[Array]


def _part(model: Any, x: Array, offset: Array, params: Array) -> _Part:
    """A plain count model, whose parameters are the coefficients and then perhaps alpha."""
    designs = [absorbing_dummies(x, offset)]
    eta = [x @ params[: x.shape[1]] + offset]
    alpha = params[x.shape[1] :]
    name = library_class(model)
    if name == "Poisson":
        return _Part(Poisson(_LOG), designs, eta)
    if name == "GeneralizedPoisson":
        family = GeneralizedPoisson(_LOG, model.parameterization + 1)
        return _Part(family, [*designs, Design.constant()], [*eta, alpha])
    method = getattr(model, "loglike_method", None)
    if method == "geometric":
        return _Part(NegativeBinomial(_LOG), [*designs, Design.fixed(0.0)], [*eta, np.zeros(1)])
    if alpha[0] <= 0:
        raise FitError(
            f"The negative binomial fit did not converge to a valid alpha (it is {alpha[0]:.3g}), "
            "which happens when the counts are not overdispersed. Use a Poisson model."
        )
    power = {"nb1": 1, "nb2": 2}[method] if method else model.parameterization
    return _Part(
        NegativeBinomial(_LOG, power), [*designs, Design.constant()], [*eta, np.log(alpha)]
    )


def _arguments(model: Any, count: _Part) -> dict[str, Any] | None:
    """What `fit` needs for a count part, if it has that family."""
    name = count.family.name
    if name not in FAMILIES or family_named(name, "log") != count.family:
        return None
    if any(design.size == 0 for design in count.designs[1:]):  # the geometric's alpha is fixed
        return None
    return {"family": name} | offset_arguments(model)


def _translation(results: Any, part: _Part, name: str) -> Translation:
    y = vector(results.model.endog, "The response")
    null = Regression.at(part.family, y, np.ones(1), part.designs, part.eta)
    return Translation(model=null, family=name, link="log", likelihoods=reconciled(results, null))


def plain(results: Any) -> Translation:
    model = results.model
    part = _part(model, design_of(model), offset_of(model), results.params)
    translation = _translation(results, part, part.family.name)
    return translation._replace(arguments=_arguments(model, part))


def zero_inflated(results: Any) -> Translation:
    model = results.model
    z = np.array(model.exog_infl, dtype=float).reshape(len(model.endog), -1)
    inflation, params = np.split(results.params, [z.shape[1]])
    count = _part(model.model_main, design_of(model), offset_of(model), params)
    family = ZeroInflated(LINKS[model.inflation], count.family)
    part = _Part(family, [*count.designs, Design.of(z)], [*count.eta, z @ inflation])
    arguments = _arguments(model, count)
    # With nothing but an intercept, the link makes no difference.
    is_logit = model.inflation == "logit" or not np.ptp(z, axis=0).any()
    return _translation(results, part, f"zero-inflated {count.family.name}")._replace(
        extra_design=z,
        arguments=arguments | {"zero_inflation": z} if arguments and is_logit else None,
    )


def truncated(results: Any) -> Translation:
    """statsmodels drops the truncated rows from its arrays, and keeps them in its data."""
    model = results.model
    count = _part(model.model_main, design_of(model), offset_of(model), results.params)
    arguments = _arguments(model, count)
    if model.truncation < 0:
        translation = _translation(results, count, count.family.name)._replace(arguments=arguments)
    else:
        kept = np.asarray(model.data.endog).ravel() > model.truncation
        dropped = counted(int((~kept).sum()), "row")
        note = f"The fit dropped {dropped} at or below {model.truncation}."
        part = count._replace(family=Truncated(_LOG, count.family, model.truncation))
        is_plain = model.truncation == 0 and kept.all()
        translation = _translation(results, part, f"truncated {count.family.name}")._replace(
            notes=() if kept.all() else (note,),
            picks=np.flatnonzero(kept),
            arguments=arguments | {"truncated": True} if arguments and is_plain else None,
        )
    if getattr(model, "exposure", None) is None:
        return translation
    return translation._replace(
        known_trap="statsmodels' truncated models take the log of exposure= twice. Fit again "
        "with offset=np.log(exposure)."
    )


def hurdle(results: Any) -> Translation:
    model = results.model
    x = design_of(model)
    first, second = np.split(results.params, [len(results.results_zero.params)])
    gate = _part(model.model1.model_main, x, np.zeros(1), first)
    count = _part(model.model2.model_main, x, np.zeros(1), second)
    family = Hurdle(_LOG, count.family, gate.family)
    part = _Part(family, count.designs + gate.designs, count.eta + gate.eta)
    return _translation(results, part, f"hurdle {count.family.name}")
