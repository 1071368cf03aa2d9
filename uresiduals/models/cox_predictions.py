"""A Cox model's coefficients and baseline hazard, applied to rows that it was not fitted to.

The baseline is known only at the fit's event times. A new event between two of them is therefore
an interval, which takes the jump at the later one.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np
from scipy import special

from uresiduals.conventions.validation import Array
from uresiduals.models.follow_up import Episodes, FollowUp
from uresiduals.numerics.risk_sets import EFRON, PartialLikelihood
from uresiduals.numerics.tails import Bounds


@dataclass(frozen=True, eq=False, kw_only=True)
class Prognosis:
    """Rows' follow-up, with the log hazard ratio that a model gives each of them."""

    follow_up: FollowUp
    index: Array  # without the offset, with a column for each period between the cuts
    cuts: Array  # the times at which some effect changes
    offset: Array

    def take(self, rows: Array) -> "Prognosis":
        return replace(
            self,
            follow_up=self.follow_up.take(rows),
            index=self.index[rows],
            offset=self.offset[rows],
        )

    @cached_property
    def episodes(self) -> Episodes:
        return self.follow_up.split(self.cuts)

    @property
    def index_by_episode(self) -> Array:
        return self.index[self.episodes.rows, self.episodes.periods]

    @property
    def eta(self) -> Array:
        """For each episode."""
        return self.index_by_episode + self.offset[self.episodes.rows]


@dataclass(frozen=True, eq=False, kw_only=True)
class BaselineHazard:
    """Each list has an entry for each stratum."""

    times: list[Array]  # of the events
    totals: list[Array]  # zero, and then the cumulative hazard at each of those times
    centres: Array  # the log hazard ratio of the row that they are for

    @classmethod
    def of(cls, fitted: Prognosis) -> "BaselineHazard":
        """Breslow's, with Efron's correction for ties."""
        sets = replace(fitted.episodes.follow_up, ties=EFRON).risk_sets
        jumps = PartialLikelihood(sets, fitted.eta).increments
        sizes = np.bincount(sets.strata)
        edges = np.searchsorted(sets.time_strata, np.arange(1, len(sizes)))
        return cls(
            times=np.split(sets.times, edges),
            totals=[np.append(0.0, each.cumsum()) for each in np.split(jumps, edges)],
            centres=np.bincount(sets.strata, fitted.eta) / sizes.clip(1),
        )

    def ends(self, strata: Array) -> Array:
        """The last event time of each row's stratum; minus infinity if it had no event."""
        return np.array([each.max(initial=-np.inf) for each in self.times])[strata]


@dataclass(frozen=True, eq=False)
class CoxPredictions:
    baseline: BaselineHazard
    prognosis: Prognosis

    @cached_property
    def follow_up(self) -> FollowUp:
        """Censored where the baseline ends."""
        whole = self.prognosis.follow_up
        ends = self.baseline.ends(whole.strata)
        time = np.minimum(whole.time, ends)
        return replace(whole, time=time, event=whole.event & (whole.time <= ends))

    def _up_to(self, times: Array, *, side: str = "right", further: int = 0) -> Array:
        """Cumulative hazards at `times`, which has a row for each row. With side="left" a jump at
        the time itself is left out, and `further` takes in so many more."""
        prognosis, baseline, found = self.prognosis, self.baseline, np.zeros(times.shape)
        strata = prognosis.follow_up.strata
        for stratum in np.unique(strata):
            rows = np.flatnonzero(strata == stratum)
            own, totals = baseline.times[stratum], baseline.totals[stratum]
            reached = own.searchsorted(times[rows], side) + further  # type: ignore[call-overload]
            edges = own.searchsorted([-np.inf, *prognosis.cuts, np.inf], "right")
            level = prognosis.offset[rows] - baseline.centres[stratum]
            for index, (start, end) in zip(prognosis.index[rows].T, pairwise(edges), strict=True):
                in_period = totals[reached.clip(start, end)] - totals[start]
                found[rows] += np.exp(index + level)[:, None] * in_period
        return found

    def cumulative_hazards(self, times: Array) -> Array:
        """From the start to each time, with the shape (rows, times)."""
        return self._up_to(np.broadcast_to(times, (len(self.prognosis.offset), len(times))))

    @cached_property
    def _since_entry(self) -> tuple[Array, Array, Array]:
        """Each row's hazard before its time, through it, and through the jump that holds it."""
        time, at_entry = self.follow_up.time[:, None], self._up_to(self.follow_up.entry[:, None])
        before, through, whole = (
            (each - at_entry)[:, 0]
            for each in (
                self._up_to(time, side="left"),
                self._up_to(time),
                self._up_to(time, side="left", further=1),
            )
        )
        return before, through, whole

    def bounds(self) -> Bounds:
        (before, through, whole), event = self._since_entry, self.follow_up.event
        ends = np.where(event, before, through), np.where(event, whole, np.inf)
        return Bounds(*(-special.ndtri_exp(-np.maximum(each, 0.0)) for each in ends))

    def expected_events(self) -> Array:
        """An event that ties with the fit's was at risk for only a part of the jump at its time."""
        before, through, _ = self._since_entry
        return np.where(
            self.follow_up.event, before + 1 - 1 / special.exprel(through - before), through
        )
