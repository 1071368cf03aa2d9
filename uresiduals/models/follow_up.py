"""When each row was watched, and how that ended; and the protocol of a model of its hazard."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Protocol, runtime_checkable

import numpy as np

from uresiduals.conventions.validation import Array
from uresiduals.numerics.risk_sets import EFRON, PartialLikelihood, RiskSets


@dataclass(frozen=True, eq=False, kw_only=True)
class FollowUp:
    """A row is at risk over (entry, time]."""

    entry: Array  # minus infinity for a row that was watched from the start
    time: Array
    event: Array  # a mask; the other rows are censored
    strata: Array  # codes from 0
    weights: Array  # the number of subjects that each row stands for
    ties: str = EFRON

    def __getstate__(self) -> dict[str, object]:
        return {name: value for name, value in vars(self).items() if name != "risk_sets"}

    @cached_property
    def risk_sets(self) -> RiskSets:
        return RiskSets(
            entry=self.entry,
            time=self.time,
            event=self.event,
            strata=self.strata,
            weights=self.weights,
            ties=self.ties,
        )

    def take(self, rows: Array) -> "FollowUp":
        names = ("entry", "time", "event", "strata", "weights")
        return replace(self, **{name: getattr(self, name)[rows] for name in names})

    def split(self, cuts: Array) -> "Episodes":
        """Each row cut into the periods between some increasing times."""
        if not len(cuts):
            return Episodes(self, np.arange(len(self.time)), np.zeros(len(self.time), dtype=int))
        edges = np.concatenate([[-np.inf], cuts, [np.inf]])
        starts = np.maximum(self.entry[:, None], edges[:-1])
        ends = np.minimum(self.time[:, None], edges[1:])
        rows, periods = np.nonzero(starts < ends)
        start, end = starts[rows, periods], ends[rows, periods]
        event = self.event[rows] & (end == self.time[rows])
        return Episodes(replace(self.take(rows), entry=start, time=end, event=event), rows, periods)


class Episodes(NamedTuple):
    """Stretches of follow-up, in the order of their rows and then of time."""

    follow_up: FollowUp
    rows: Array  # the row that each is a part of
    periods: Array  # the number of cuts before it


class Column(NamedTuple):
    """One column of a design."""

    name: str  # of its coefficient
    term: str  # as the formula has it
    predictors: tuple[str, ...]  # the table's columns that it is made of
    start: float = -np.inf  # it acts only after this time


@runtime_checkable
class HasRiskSets(Protocol):
    """A model of the hazard whose baseline is free, and is judged by its partial likelihood."""

    @property
    def follow_up(self) -> FollowUp: ...

    @property
    def described(self) -> tuple[Column, ...]: ...

    @property
    def columns(self) -> Array:
        """The design, with a row for each of the data's and a column for each of `described`."""

    @property
    def fitted(self) -> Array:
        """Each row's log hazard ratio to the average row, before any split in time."""

    @property
    def episodes(self) -> Episodes:
        """The rows, cut wherever a coefficient changes. Without a split they are the rows."""

    @property
    def basis(self) -> Array:
        """Independent columns that span the design, with a row for each episode."""

    @property
    def partial(self) -> PartialLikelihood:
        """At the estimate, over the episodes."""

    def efficient(self, columns: Array) -> tuple[Array, Array]:
        """The score and information of more columns, by episode, with the fitted ones removed."""

    def cumulative_hazards(self, times: Array, rows: Array) -> Array:
        """From the start to each time, for each of some rows, with the shape (rows, times)."""

    def survival(self, times: Array, rows: Array) -> Array:
        """The mean over some rows of the chance of outliving each time, from the start."""
