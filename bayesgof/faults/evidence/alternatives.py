"""What the families of alternatives have in common."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from enum import Enum, auto
from functools import partial
from math import comb
from typing import Any, NamedTuple, Protocol, runtime_checkable

import numpy as np

from uresiduals.conventions.validation import Array
from uresiduals.data.bases import Series
from uresiduals.data.predictors import FITTED, Predictor
from uresiduals.models.residual_set import Residuals

# The prior on an effect's root mean square, in standard deviations of u or in log scale.
EFFECT_SIZES = np.array([0.04, 0.15, 0.3, 0.6, 1.5])
EFFECT_LOG_WEIGHTS = np.log([0.02, 0.17, 0.52, 0.24, 0.05])

_FITTED_SHARE = 0.2
_SEVERAL_SHARE = 0.1
_MOST_TOGETHER = 6
ALREADY_FITTED = 0.02


class Standing(Enum):
    """How an alternative competes to be the first finding."""

    ORDINARY = auto()  # by its evidence
    FACT = auto()  # a plain fact about the response: it leads whenever it is strong
    FEW_ROWS = auto()  # it leads if the strongest fault goes once those rows do
    LAST_RESORT = auto()  # it names no cause, so it leads only if no named fault is strong


def _no_size() -> float:
    return np.nan


@dataclass(frozen=True, kw_only=True)
class Alternative:
    """One form of a fault, with its evidence."""

    predictors: tuple[str, ...] = ()
    weight: float = 1.0  # relative to the other alternatives of its fault
    log_ratio: float  # of its marginal likelihood to the model's
    size: Callable[[], float] = _no_size  # the effect, computed only if it is reported
    columns: Callable[[], Array] | None = None  # those that u follows, if it is a curve
    pattern: str | None = None  # which form it is, where the fault has words for several
    topic: str | None = None  # a report names one form of each topic, in each place
    details: Mapping[str, Any] = field(default_factory=dict)  # for the fault's own words
    among: str | None = None  # the part of the rows that it is about, if not all of them
    of_class: str | None = None  # for unordered classes, the one that it is about
    rows: Callable[[], Sequence[int]] = tuple  # the few that it is about, by position in the table
    standing: Standing = Standing.ORDINARY
    # The residuals with this fault taken out, for where the model cannot be refitted without it.
    without: Callable[[], Residuals | None] = lambda: None


class Curve(NamedTuple):
    """The evidence for a set of curves, and the most probable of them."""

    log_ratio: float
    columns: Array
    share: float  # of the prior that is on those columns
    untested: float  # the share of the prior on curves that the model has not already fitted

    def compact(self) -> "Curve":
        """Release the series that `columns` is a view of, and the columns too if the evidence is
        against them, so that memory does not grow with the number of predictors."""
        kept = self.columns if self.log_ratio > 0 else self.columns[:, :0]
        return self._replace(columns=kept.copy())


def log_sum(values: Array | Sequence[float]) -> float:
    return float(np.logaddexp.reduce(values))


def effect_variances(information: Array, n: int) -> Array:
    """Prior variances of each coefficient, so that the whole curve has each of `EFFECT_SIZES`."""
    return EFFECT_SIZES[:, None] ** 2 / max(
        1.0, min(len(information), information.sum() / (0.5 * n))
    )


class Departure(Protocol):
    """A way for u to follow some columns: by a shift, or by a change of scale."""

    def nested_log_ratios(self, columns: Array) -> tuple[Array, Callable[[int], float]]:
        """Each column's unfitted share, and the log ratio for the first so many columns."""

    def log_bayes_factor(self, columns: Array) -> float: ...

    def final_log_ratio(self, columns: Array, log_ratio: float) -> float:
        """The final log ratio of an alternative, given its most probable columns."""

    def size(self, columns: Array) -> float: ...

    def without(self, columns: Array) -> Residuals | None:
        """The residuals once the best such curve is taken out, if it can be."""


@runtime_checkable
class NoisyDeparture(Protocol):
    """One whose evidence for each alternative has a variance of its own, which is too noisy to say
    which of them is right."""

    has_own_variances: bool

    def bic_gain(self, columns: Array) -> float: ...


def average_curves(departure: Departure, curves: list[Series]) -> Curve | None:
    """Average over nested curves. One whose newest columns are already fitted gets no weight."""
    weights, ratios, chosen = [], [], []
    for columns, orders, prior in curves:
        free, log_ratio = departure.nested_log_ratios(columns)
        for before, order, weight in zip([0, *orders], orders, prior, strict=False):
            novelty = free[before:order].max(initial=0.0)
            if novelty > ALREADY_FITTED:
                weights.append(weight * min(1.0, 2 * novelty))
                ratios.append(log_ratio(order))
                chosen.append(columns[:, :order])
    if not weights:
        return None
    terms, total = np.log(weights) + ratios, sum(weights)
    best = int(terms.argmax())
    return Curve(
        log_ratio=log_sum(terms) - np.log(total),
        columns=chosen[best],
        share=weights[best] / total,
        untested=min(1.0, 4 * total),
    )


def curve_alternative(
    departure: Departure,
    curve: Curve,
    columns: Callable[[], Array],
    *,
    predictors: tuple[str, ...],
    weight: float,
) -> Alternative:
    """`columns` builds the curve's columns again: holding every alternative's would fill memory."""
    return Alternative(
        predictors=predictors,
        weight=weight,
        log_ratio=departure.final_log_ratio(curve.columns, curve.log_ratio),
        size=lambda: departure.size(columns()),
        columns=columns,
        without=lambda: departure.without(columns()),
    )


def best_columns(departure: Departure, curves: Callable[[], list[Series]]) -> Array:
    curve = average_curves(departure, curves())
    assert curve is not None  # it was built once before
    return curve.columns


def _apportioned(found: list[Alternative], gains: dict[int, float]) -> list[Alternative]:
    """The same evidence in all, shared among some alternatives by how much each explains."""
    log_weights = np.log([found[k].weight for k in gains])
    ratios, merits = np.array([found[k].log_ratio for k in gains]), np.array([*gains.values()])
    merits *= ratios.max() / max(merits.max(), ratios.max())
    shared = merits + log_sum(log_weights + ratios) - log_sum(log_weights + merits)
    changed = {
        k: replace(found[k], log_ratio=ratio) for k, ratio in zip(gains, shared, strict=True)
    }
    return [changed.get(k, each) for k, each in enumerate(found)]


def along_axes(
    departure: Departure,
    axes: Sequence[Predictor],
    curves_of: Callable[[Predictor], list[Series]],
) -> list[Alternative]:
    """One alternative for each axis, and some for several at once."""
    found, singles, favoured = [], {}, {}
    for axis in axes:
        curve = average_curves(departure, curves_of(axis))
        if curve is None:
            continue
        weight = curve.untested
        if axis.name == FITTED:  # it stands for all the predictors at once
            weight *= max(1.0, (len(axes) - 1) * _FITTED_SHARE / (1 - _FITTED_SHARE))
        else:
            singles[axis.name] = curve.compact()
        columns = partial(best_columns, departure, partial(curves_of, axis))
        found.append(
            curve_alternative(departure, curve, columns, predictors=(axis.name,), weight=weight)
        )
        if curve.log_ratio > 0 and isinstance(departure, NoisyDeparture):
            favoured[len(found) - 1] = departure.bic_gain(curve.columns)
    if len(favoured) > 1:
        found = _apportioned(found, favoured)
    return found + _together(departure, singles, sum(each.weight for each in found))


def _together(
    departure: Departure, singles: dict[str, Curve], total_weight: float
) -> list[Alternative]:
    """Alternatives with a curve in each of several predictors.

    Every subset has its prior weight, but only those on a greedy path are evaluated. Leaving the
    rest out can only favour the model.
    """

    def columns(names: Sequence[str]) -> Array:
        return np.hstack([singles[name].columns for name in names])

    def log_ratio(names: Sequence[str]) -> float:
        joined = columns(names)
        log_share = sum(np.log(singles[name].share) for name in names)
        return departure.log_bayes_factor(joined) + log_share

    ranked = sorted(singles, key=lambda name: -singles[name].log_ratio)[:_MOST_TOGETHER]
    ranked = [name for name in ranked if singles[name].log_ratio > 0]
    chosen, found = ranked[:1], []
    best = singles[ranked[0]].log_ratio if ranked else 0.0
    while rest := [name for name in ranked if name not in chosen]:
        ratio, added = max((log_ratio([*chosen, name]), name) for name in rest)
        if ratio < best:
            break
        best, chosen = ratio, [name for name in singles if name in chosen or name == added]
        share = _SEVERAL_SHARE * 0.5 ** (len(chosen) - 1) / comb(len(singles), len(chosen))
        together = Curve(log_ratio=ratio, columns=columns(chosen), share=1.0, untested=1.0)
        alternative = curve_alternative(
            departure,
            together,
            partial(columns, chosen),
            predictors=tuple(chosen),
            weight=share * total_weight,
        )
        found.append(alternative)
    return found
