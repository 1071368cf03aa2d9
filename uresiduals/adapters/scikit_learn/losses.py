"""The loss that an estimator minimises, and the family and the link that go with it.

Settings are read by name, so that LightGBM, XGBoost, CatBoost and glum need not be imported.
"""

import re
from typing import Any

from uresiduals.adapters.scikit_learn.wrappers import is_a, last_step, settings

_LOSS_SETTINGS = ("loss", "objective", "loss_function", "application", "criterion", "family")
_LOSS_OF_CLASS = {
    "QuantileRegressor": "quantile",
    "HuberRegressor": "huber",
    "SVR": "epsilon_insensitive",
    "NuSVR": "epsilon_insensitive",
    "PoissonRegressor": "poisson",
    "GammaRegressor": "gamma",
}
_FAMILY_OF_POWER = {0.0: "gaussian", 1.0: "poisson", 2.0: "gamma", 3.0: "inverse-gaussian"}
# Each word is looked for in the loss, in this order, without its punctuation.
_FAMILY_OF_WORD = {
    "negativebinomial": "negative-binomial",
    "inversegaussian": "inverse-gaussian",
    "poisson": "poisson",
    "gamma": "gamma",
    "tweedie": "tweedie",
    "binomial": "binomial",
    "crossentropy": "binomial",
}
_USUAL_POWER = 1.5


def loss_of(part: Any) -> str:
    """The name of the loss in lower case; "custom" for a function, and empty if there is none."""
    for name, loss in _LOSS_OF_CLASS.items():
        if is_a(part, name):
            return loss
    given = settings(part)
    if is_a(part, "DummyRegressor"):
        return {"median": "absolute_error", "quantile": "quantile"}.get(given["strategy"], "")
    if is_a(part, "TweedieRegressor"):
        return "tweedie"
    for name in _LOSS_SETTINGS:
        value = given.get(name)
        if isinstance(value, str):
            return value.lower()
        if is_a(value, "ExponentialDispersionModel"):  # one of glum's families
            return type(value).__name__.lower()
        if callable(value):
            return "custom"
    return ""


def tweedie_power(part: Any) -> float:
    given = settings(part)
    written = re.search(r"\d+\.?\d*", loss_of(part))  # as in glum's "tweedie (1.2)"
    powers = [
        given.get("power"),
        given.get("tweedie_variance_power"),
        getattr(given.get("family"), "power", None),
        written and written[0],
    ]
    return next((float(power) for power in powers if power is not None), _USUAL_POWER)


def family_of(part: Any) -> str | None:
    """The family whose likelihood the loss is, if that is not the normal."""
    letters = re.sub("[^a-z]", "", loss_of(part))
    family = next((name for word, name in _FAMILY_OF_WORD.items() if word in letters), None)
    if family == "tweedie" and not 1 < (power := tweedie_power(part)) < 2:
        family = _FAMILY_OF_POWER.get(power)
    return None if family == "gaussian" else family


def link_of(estimator: Any, *, classifier: bool) -> str:
    """The scale on which an estimator that takes an offset adds it."""
    part = last_step(estimator)
    link = settings(part).get("link", "auto")
    if link != "auto":
        return link if isinstance(link, str) else type(link).__name__.lower().removesuffix("link")
    family = "binomial" if classifier else family_of(part)
    return {None: "identity", "binomial": "logit"}.get(family, "log")
