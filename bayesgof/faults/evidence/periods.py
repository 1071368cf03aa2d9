"""A survival model's follow-up in periods, as the steps between which an effect could differ.

Cox's partial likelihood is a product over the events, and so over the periods. It serves a Weibull
model too, whose baseline hazard then cannot be at fault.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from bayesgof.faults.evidence.cut_points import spaced_cuts
from bayesgof.faults.evidence.varying_effects import MOST_STEPS, StepDerivatives, polynomials
from uresiduals.conventions.validation import Array
from uresiduals.data.bases import Series
from uresiduals.models.cox import maximum
from uresiduals.models.survival import ProportionalHazards
from uresiduals.numerics.risk_sets import PartialLikelihood, RiskSets

# The prior on the course of a log hazard ratio, along the ranks of the event times. It drifts
# steadily, or changes early and then settles as along log time; less often it turns once or twice.
_STEADY, _SETTLING, _TURNING = 0.45, 0.35, (0.15, 0.05)
_RIDGE = 0.01  # for a column that the partial likelihood does not see, as an intercept
_EVENTS_FOR_A_BEND = 15  # in a drawn curve


def _ends(event_times: Array, count: int) -> Array:
    """The last times of at most so many periods, with equal numbers of events as ties allow."""
    times, events = np.unique(event_times, return_counts=True)
    shares = np.cumsum(events)[:-1] / len(event_times)
    return np.append(times[spaced_cuts(shares, count - 1)], times[-1])


@dataclass(frozen=True, eq=False, kw_only=True)
class Periods:
    model: ProportionalHazards
    ends: Array

    @classmethod
    def of(cls, model: ProportionalHazards | None) -> "Periods | None":
        """None unless the hazards are proportional, and there are events at two times or more."""
        if model is None:
            return None
        follow_up = model.episodes.follow_up
        times = follow_up.time[follow_up.event]
        if len(np.unique(times)) < 2:
            return None
        return cls(model=model, ends=_ends(times, MOST_STEPS))

    def halves(self, splits: Sequence[float] = ()) -> "Periods":
        """Of the whole follow-up, or of each stretch into which these times split it."""
        times, ends = self.event_times, []
        for start, end in pairwise([-np.inf, *splits, np.inf]):
            within = times[(times > start) & (times <= end)]
            if len(np.unique(within)) > 1:
                ends.append(_ends(within, 2)[0])
            if len(within):
                ends.append(min(end, times[-1]))
        return replace(self, ends=np.array(ends))

    @property
    def rows(self) -> Array:
        return self.model.episodes.rows

    @property
    def design(self) -> Array:
        return self.model.design

    @property
    def eta(self) -> Array:
        return self.model.eta

    @property
    def count(self) -> int:
        return len(self.ends)

    @cached_property
    def event_times(self) -> Array:
        follow_up = self.model.episodes.follow_up
        return np.sort(follow_up.time[follow_up.event])

    @cached_property
    def _shares(self) -> Array:
        """Of the events, in each period."""
        passed = np.searchsorted(self.event_times, self.ends, side="right")
        return np.diff(passed, prepend=0) / len(self.event_times)

    @cached_property
    def _ranks(self) -> Array:
        return np.cumsum(self._shares) - self._shares / 2

    @property
    def centres(self) -> Array:
        """The median event time of each period."""
        return np.quantile(self.event_times, self._ranks, method="inverted_cdf")

    @cached_property
    def patterns(self) -> list[Series]:
        curves = polynomials(self._ranks, self._shares, 1 + len(_TURNING))[:, 1:]
        orders = np.arange(1, curves.shape[1] + 1)
        settling = polynomials(np.log(self._ranks), self._shares, 1)[:, 1:]
        return [
            Series(curves, orders, np.array([_STEADY, *_TURNING])[: len(orders)]),
            Series(settling, orders[:1], np.array([_SETTLING])),
        ]

    @property
    def smooth_curves(self) -> Array:
        """For a plot: polynomials in the ranks, as far as the events allow."""
        degree = int(np.clip(len(self.event_times) // _EVENTS_FOR_A_BEND, 1, 3))
        return polynomials(self._ranks, self._shares, degree)

    @cached_property
    def _risk_sets(self) -> list[tuple[Array, RiskSets]]:
        """For each period, the episodes that are at risk in it, and their sets at its events."""
        whole, found = self.model.episodes.follow_up, []
        for start, end in pairwise([-np.inf, *self.ends]):
            at_risk = np.flatnonzero((whole.time > start) & (whole.entry < end))
            some = whole.take(at_risk)
            found.append((at_risk, replace(some, event=some.event & (some.time <= end)).risk_sets))
        return found

    def centred(self, columns: Array) -> Array:
        return self.model.episodes.follow_up.risk_sets.centred(columns)

    def _at(self, columns: Array, etas: Iterable[Array]) -> tuple[float, StepDerivatives]:
        value, scores, informations = 0.0, [], []
        for (at_risk, sets), eta in zip(self._risk_sets, etas, strict=True):
            likelihood, some = PartialLikelihood(sets, eta[at_risk]), columns[at_risk]
            value += likelihood.value
            scores.append(likelihood.score(some))
            informations.append(likelihood.information(some))
        return value, StepDerivatives(score=np.array(scores), within=np.array(informations))

    def after_changes(self, columns: Array, changes: Array) -> tuple[float, StepDerivatives]:
        """The log partial likelihood and its derivatives, once each period's coefficients of the
        columns have had their change."""
        return self._at(columns, (self.eta + columns @ change for change in changes))

    def derivatives(self, columns: Array) -> StepDerivatives:
        """At the top of the partial likelihood, which a Weibull model's estimate is only near."""
        eta, width = self.eta, self.design.shape[1]
        if width:
            sets = self.model.episodes.follow_up.risk_sets
            top = maximum(sets, self.design, eta, precisions=np.full(width, _RIDGE))
            eta = eta + self.design @ top.theta
        return self._at(columns, [eta] * self.count)[1]
