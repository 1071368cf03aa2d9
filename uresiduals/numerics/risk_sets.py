"""Cox's partial likelihood, by running sums over the sorted event times.

A row is at risk over (entry, time], which is one unbroken range of its stratum's event times. So
every sum over a risk set is a running sum, and nothing of the size rows by events is ever built.
Tied events leave the risk set a fraction at a time (Efron, 1977), or all at once (Breslow, 1974).
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse

from uresiduals.conventions.validation import Array

EFRON, BRESLOW = "efron", "breslow"


def _running_sums(values: Array, strata: Array) -> Array:
    """Begun afresh in each stratum, so that a large one leaves no rounding error in the next."""
    if strata[0] == strata[-1]:
        return values.cumsum(axis=0)
    sums = pd.DataFrame(values).groupby(strata, sort=False).cumsum(skipna=False)
    return sums.to_numpy().reshape(values.shape)


class RiskSets:
    """Who is at risk at each event time. It does not depend on any coefficient.

    Attributes
    ----------
    times, time_strata : the distinct event times of each stratum in turn, and their strata
    first, stop : a row is at risk at the event times first <= k < stop
    events : the rows that end in an event, in the order of `times`
    slot : the place of each of those among `times`
    """

    def __init__(
        self,
        *,
        entry: Array,
        time: Array,
        event: Array,
        strata: Array,
        weights: Array,
        ties: str = EFRON,
    ) -> None:
        self.event, self.strata, self.weights = event, strata, weights
        distinct = np.unique(time[event])
        span = len(distinct) + 1
        ends, starts = (
            strata * span + np.searchsorted(distinct, each, side="right") for each in (time, entry)
        )
        keys = np.unique(ends[event])
        self.times, self.time_strata = distinct[keys % span - 1], keys // span
        self.first = np.searchsorted(keys, starts, side="right")
        self.stop = np.searchsorted(keys, ends, side="right")
        self.events = np.flatnonzero(event)[np.argsort(ends[event], kind="stable")]
        self.slot = self.stop[self.events] - 1

        tied = np.bincount(self.slot)
        self._tie_starts = np.cumsum(tied) - tied
        place = np.arange(len(self.slot)) - self._tie_starts[self.slot]
        self.fractions = place / tied[self.slot] * (ties == EFRON)
        self.event_weights = (self.by_time(weights[self.events]) / tied)[self.slot]

        self._is_at_risk = self.stop > self.first
        opening = np.searchsorted(self.time_strata, strata)
        self._is_late = self._is_at_risk & (self.first > opening)
        leaving, late = np.flatnonzero(self._is_at_risk), np.flatnonzero(self._is_late)
        signs = np.repeat([1.0, -1.0], [len(leaving), len(late)])
        places = np.concatenate([self.stop[leaving], self.first[late]]) - 1
        self._changes = sparse.csr_array(
            (signs, (places, np.concatenate([leaving, late]))), shape=(len(keys), len(time))
        )

    def by_time(self, values: Array) -> Array:
        """Values for each event, added up for each event time."""
        if len(self._tie_starts) == len(values):
            return values
        return np.add.reduceat(values, self._tie_starts, axis=0)

    def at_risk(self, values: Array) -> Array:
        """The rows' values, added up over the risk set of each event time."""
        return _running_sums((self._changes @ values)[::-1], self.time_strata[::-1])[::-1]

    def for_events(self, values: Array) -> Array:
        """The same for each event, less the tied rows that count as gone before it."""
        sums = self.at_risk(values)[self.slot]
        if self.fractions.any():
            sums -= (self.fractions * self.by_time(values[self.events])[self.slot].T).T
        return sums

    def while_at_risk(self, values: Array, *, without_last: Array | None = None) -> Array:
        """Values for each event time, added up over the times at which each row is at risk.

        The rows in the mask `without_last` leave out their last time.
        """
        sums = _running_sums(values, self.time_strata)
        stop = self.stop if without_last is None else self.stop - without_last
        found = sums[stop - 1]
        found[self._is_late] -= sums[self.first[self._is_late] - 1]
        found[stop <= self.first] = 0.0
        return found

    def over_events(self, values: Array) -> Array:
        """The transpose of `for_events`: values for each event, added up for each row."""
        found = self.while_at_risk(self.by_time(values))
        if self.fractions.any():
            found[self.events] -= self.by_time((self.fractions * values.T).T)[self.slot]
        return found

    def centred(self, columns: Array) -> Array:
        """Less their means in each stratum, which the partial likelihood does not see."""
        if self.strata.max() == 0:
            return columns - columns.mean(axis=0)
        n = len(self.strata)
        members = sparse.csc_array((np.ones(n), self.strata, np.arange(n + 1)))
        means = ((members @ columns).T / np.bincount(self.strata).clip(1)).T
        return columns - means[self.strata]


@dataclass(frozen=True, eq=False)
class PartialLikelihood:
    """At one linear predictor. Its derivatives are in the coefficients of any columns."""

    sets: RiskSets
    eta: Array

    @cached_property
    def _centred(self) -> Array:
        return self.sets.centred(self.eta)

    @cached_property
    def relative_hazards(self) -> Array:
        """Beside the stratum's average row."""
        return np.exp(self._centred)

    @cached_property
    def _risks(self) -> Array:
        return self.sets.weights * self.relative_hazards

    @cached_property
    def _totals(self) -> Array:
        return self.sets.for_events(self._risks)

    @cached_property
    def _hazards(self) -> Array:
        """Each event's part of the baseline hazard."""
        return self.sets.event_weights / self._totals

    @cached_property
    def increments(self) -> Array:
        """The jumps of the baseline cumulative hazard at the event times."""
        return self.sets.by_time(self._hazards)

    @cached_property
    def value(self) -> float:
        sets = self.sets
        own = sets.weights[sets.events] @ self._centred[sets.events]
        return float(own - sets.event_weights @ np.log(self._totals))

    @cached_property
    def expected(self) -> Array:
        """Each row's expected number of events, times its weight."""
        return self._risks * self.sets.over_events(self._hazards)

    @cached_property
    def martingale(self) -> Array:
        """Observed less expected events."""
        return self.sets.weights * self.sets.event - self.expected

    def row_values(self) -> Array:
        """Each row's part of the likelihood. They add up to `value` less the number of events."""
        sets, values = self.sets, -self.expected
        own = sets.weights[sets.events] * self._centred[sets.events]
        values[sets.events] += own - sets.event_weights * np.log(self._totals)
        return values

    def means(self, columns: Array) -> Array:
        """For each event, the columns' means over its risk set, weighted by hazard."""
        return self.sets.for_events(self._risks[:, None] * columns) / self._totals[:, None]

    def score(self, columns: Array) -> Array:
        return self.martingale @ columns

    def information(self, columns: Array, *, along: Array | None = None) -> Array:
        """The sum over the events of the columns' covariance in the risk set.

        `along` multiplies each event's term, as g(t)² does for a coefficient that follows g(t).
        """
        weights, expected = self.sets.event_weights, self.expected
        if along is not None:
            weights = weights * along
            expected = self._risks * self.sets.over_events(self._hazards * along)
        means = self.means(columns)
        return (columns.T * expected) @ columns - (means.T * weights) @ means

    def schoenfeld(self, columns: Array) -> Array:
        """For each event, its row's columns less their mean in the risk set, times its weight."""
        sets, means = self.sets, self.means(columns)
        shared = (sets.by_time(means) / np.bincount(sets.slot)[:, None])[sets.slot]
        return sets.weights[sets.events, None] * (columns[sets.events] - shared)

    def covariances(self, columns: Array) -> Array:
        """For each event time, its part of `information`, with the shape (times, width, width)."""
        means, weights = self.means(columns), self.sets.event_weights[:, None]
        slices = [
            self.sets.by_time(
                weights * (self.means(columns * own[:, None]) - means * mean[:, None])
            )
            for own, mean in zip(columns.T, means.T, strict=True)
        ]
        return np.stack(slices, axis=1)

    def score_residuals(self, columns: Array) -> Array:
        """Each row's part of the score, with its effect on the risk sets' means allowed for."""
        drift = self.sets.over_events(self._hazards[:, None] * self.means(columns))
        found = self._risks[:, None] * drift - self.expected[:, None] * columns
        found[self.sets.events] += self.schoenfeld(columns)
        return found
