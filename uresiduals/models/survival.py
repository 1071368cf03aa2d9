"""What any survival model says about its rows' hazards, whichever library fitted it."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from scipy import special

from uresiduals.conventions.validation import Array
from uresiduals.families.coarsened import Coarsened
from uresiduals.models.follow_up import Episodes, FollowUp, HasRiskSets
from uresiduals.models.regression import Regression

if TYPE_CHECKING:
    from uresiduals.models.residual_set import Residuals

_LIFETIMES = ("weibull", "lognormal", "gamma", "inverse-gaussian")
_GRID_POINTS = 24


class ProportionalHazards(NamedTuple):
    """Each array has a row for each episode."""

    episodes: Episodes
    design: Array  # orthogonal columns that span the effects that were fitted to these rows
    eta: Array  # the log of the hazard ratio to the baseline


@dataclass(frozen=True, eq=False, kw_only=True)
class Survival:
    """A model of times to an event, which may be censored on the right.

    Attributes
    ----------
    proportional : None unless it claims that the hazards are proportional
    is_accelerated : whether it claims that the predictors multiply time
    cumulative_hazards : from the start to each of some times, with the shape (rows, times)
    """

    follow_up: FollowUp
    proportional: ProportionalHazards | None
    is_accelerated: bool
    cumulative_hazards: Callable[[Array], Array]

    @classmethod
    def parametric(
        cls,
        *,
        entry: Array,
        time: Array,
        event: Array,
        design: Array,
        log_hazard_ratios: Array | None,
        is_accelerated: bool,
        cumulative_hazards: Callable[[Array], Array],
    ) -> "Survival":
        n = len(time)
        follow_up = FollowUp(
            entry=entry, time=time, event=event, strata=np.zeros(n, dtype=int), weights=np.ones(n)
        )
        proportional = None
        if log_hazard_ratios is not None:
            proportional = ProportionalHazards(
                episodes=follow_up.split(np.empty(0)), design=design, eta=log_hazard_ratios
            )
        return cls(
            follow_up=follow_up,
            proportional=proportional,
            is_accelerated=is_accelerated,
            cumulative_hazards=cumulative_hazards,
        )

    def without_ratios(self) -> "Survival":
        """For residuals that have been moved, which the model's ratios no longer describe."""
        return replace(self, proportional=None)


def time_grid(entry: Array, time: Array) -> Array:
    """Times at which a model's curves are drawn: close where rows end, and nowhere far apart."""
    start = entry.min() if np.isfinite(entry).all() else min(0.0, time.min())
    evenly = np.linspace(start, time.max(), _GRID_POINTS // 2)
    return np.union1d(np.quantile(time, np.linspace(0, 1, _GRID_POINTS), method="nearest"), evenly)


@dataclass(frozen=True, eq=False)
class Tabulated:
    """Cumulative hazards that another library gave at some times, and straight lines between."""

    times: Array
    values: Array  # (rows, times)

    def __call__(self, times: Array) -> Array:
        k = np.searchsorted(self.times, times).clip(1, len(self.times) - 1)
        share = (times - self.times[k - 1]) / (self.times[k] - self.times[k - 1])
        return (1 - share) * self.values[:, k - 1] + share * self.values[:, k]


def _cumulative_hazards(model: Regression, family: Coarsened, times: Array) -> Array:
    def at(time: float) -> Array:
        y = np.full(len(model.y), time)
        return -special.log_ndtr(-family.exact.scores(y, model.eta[:-1], model.weights))

    return np.column_stack([at(time) if time > 0 else np.zeros(len(model.y)) for time in times])


def _of_regression(model: Regression) -> Survival | None:
    family, n = model.family, len(model.y)
    if not (isinstance(family, Coarsened) and family.timed and family.exact.name in _LIFETIMES):
        return None
    if family.floor > -np.inf:  # a row that is censored on the left has no place in a risk set
        return None
    location, log_scale = model.eta[:2]
    ratios = None
    if family.exact.name == "weibull" and np.ptp(log_scale) == 0 and len(model.weights) == 1:
        ratios = np.broadcast_to(-location * np.sqrt(model.weights) / np.exp(log_scale), n)
    return Survival.parametric(
        entry=np.full(n, -np.inf),
        time=model.y,
        event=np.isfinite(model.bounds().upper),
        design=model.designs[0].columns(n),
        log_hazard_ratios=ratios,
        is_accelerated=family.link.name == "log" and family.exact.name != "inverse-gaussian",
        cumulative_hazards=partial(_cumulative_hazards, model, family),
    )


def _of_cox_model(model: HasRiskSets) -> Survival:
    rows = np.arange(len(model.follow_up.time))
    return Survival(
        follow_up=model.follow_up,
        proportional=ProportionalHazards(
            episodes=model.episodes, design=model.basis, eta=model.partial.eta
        ),
        is_accelerated=False,
        cumulative_hazards=partial(model.cumulative_hazards, rows=rows),
    )


def survival_of(residuals: "Residuals") -> Survival | None:
    if residuals.survival is not None:
        return residuals.survival
    if isinstance(residuals.null_model, HasRiskSets):
        return _of_cox_model(residuals.null_model)
    model = residuals.info.regression
    return None if model is None else _of_regression(model)
