"""Cox's proportional hazards model (Cox, 1972), on plain arrays.

A row's residual is an interval under Breslow's baseline, given that it lived until its entry. An
event takes the baseline's whole jump at its time, so tied and rounded times need nothing more. A
censored row takes everything beyond its time.
"""

from dataclasses import dataclass, fields, replace
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import special

from uresiduals.conventions.errors import FitError
from uresiduals.conventions.validation import Array
from uresiduals.models.capabilities import ModelInfo
from uresiduals.models.follow_up import Column, Episodes, FollowUp
from uresiduals.models.null_model import Directions
from uresiduals.numerics.designs import orthonormal
from uresiduals.numerics.newton import maximise
from uresiduals.numerics.risk_sets import EFRON, PartialLikelihood, RiskSets
from uresiduals.numerics.tails import Bounds

EXACT, REFIT = 1e-13, 1e-5  # twice the gain that is left when a search stops
_UNSEEN = 1e-9  # the share of a column's information that rounding alone can leave
_FLAT = 1e-7  # the share of its information that an infinite coefficient has lost by convergence
_LONGEST_STEP = 3.0  # in the log hazard ratio for a standard deviation of a column
_MOST_STRATA = 50  # that get a direction of their own
_CHUNK = 1_000_000  # rows times points of a survival curve


class Top(NamedTuple):
    """The maximum of a partial likelihood, less any penalty."""

    theta: Array
    value: float
    converged: bool


def maximum(
    sets: RiskSets,
    columns: Array,
    offset: Array | float,
    *,
    start: Array | None = None,
    precisions: Array | None = None,
    tolerance: float = REFIT,
) -> Top:
    """`precisions` are those of independent normal priors about zero."""
    size = columns.shape[1]
    ridge = np.zeros(size) if precisions is None else precisions

    def objective(thetas: Array, problems: Array) -> tuple[Array, Array, Array]:
        (theta,) = thetas
        partial = PartialLikelihood(sets, offset + columns @ theta)
        return (
            np.array([partial.value - ridge @ theta**2 / 2]),
            (partial.score(columns) - ridge * theta)[None],
            (partial.information(columns) + np.diag(ridge))[None],
        )

    first = np.zeros(size) if start is None else start
    found = maximise(objective, first[None], tolerance=tolerance, max_step=_LONGEST_STEP)
    return Top(found.parameters[0], float(found.value[0]), bool(found.converged[0]))


def _informative(sets: RiskSets, columns: Array) -> list[int]:
    """The columns that vary within some risk set, beyond what the earlier ones do."""
    information = PartialLikelihood(sets, np.zeros(len(columns))).information(columns)
    floor, kept = _UNSEEN * sets.event_weights.sum(), []
    for k in range(len(information)):
        if information[k, k] > floor:
            kept.append(k)
            information = information - np.outer(information[k], information[k]) / information[k, k]
    return kept


def _normal_scores(cumulative_hazards: Array) -> Array:
    return -special.ndtri_exp(-np.maximum(cumulative_hazards, 0.0))


@dataclass(frozen=True, eq=False, kw_only=True)
class CoxModel:
    follow_up: FollowUp
    columns: Array
    described: tuple[Column, ...]
    offset: Array
    to_coefficients: Array  # from θ, with a row of zeros for a column that cannot be estimated
    theta: Array

    def __getstate__(self) -> dict[str, object]:
        return {each.name: getattr(self, each.name) for each in fields(self)}

    @classmethod
    def fitted_to(
        cls, follow_up: FollowUp, columns: Array, described: tuple[Column, ...], offset: Array
    ) -> "CoxModel":
        if not follow_up.event.any():
            raise FitError("Every row is censored, so there is no estimate. Is 1 an event?")
        model = cls(
            follow_up=follow_up,
            columns=columns,
            described=described,
            offset=offset,
            to_coefficients=np.empty((len(described), 0)),
            theta=np.empty(0),
        )
        sets, by_episode = model.risk_sets, model.by_episode(columns)
        centred = sets.centred(by_episode)
        is_constant = np.abs(centred).max(axis=0) <= 1e-12 * np.abs(by_episode).max(axis=0)
        centred[:, is_constant] = 0.0
        basis, transform = orthonormal(centred)
        root = np.sqrt(len(centred))
        if len(kept := _informative(sets, basis * root)) < basis.shape[1]:
            unseen = np.delete(np.flatnonzero(transform.any(axis=1)), kept)
            centred[:, unseen] = 0.0
            basis, transform = orthonormal(centred)
        top = maximum(sets, basis * root, offset[model.episodes.rows], tolerance=EXACT)
        model = replace(model, to_coefficients=transform * root, theta=top.theta)
        if not top.converged:
            named = ", ".join(model.infinite) or "some of the predictors"
            raise FitError(
                f"The Cox fit did not converge, as when {named} put the events in perfect order. "
                "Drop or pool that predictor."
            )
        return model

    @property
    def info(self) -> ModelInfo:
        return ModelInfo(has_likelihood=True)

    @property
    def y(self) -> Array:
        return self.follow_up.time

    @property
    def parameter_count(self) -> int:
        return self.theta.size

    @property
    def is_estimated(self) -> Array:
        """A mask of the columns."""
        return np.asarray(self.to_coefficients.any(axis=1))

    @property
    def transform(self) -> Array:
        """The map from θ to the user's coefficients, NaN for those that cannot be estimated."""
        return np.where(self.is_estimated[:, None], self.to_coefficients, np.nan)

    @property
    def coefficients(self) -> Array:
        """With zero for those that cannot be estimated."""
        return self.to_coefficients @ self.theta

    @cached_property
    def starts(self) -> Array:
        return np.array([each.start for each in self.described], dtype=float)

    @cached_property
    def cuts(self) -> Array:
        """The times at which some effect changes."""
        return np.unique(self.starts[np.isfinite(self.starts)])

    @cached_property
    def episodes(self) -> Episodes:
        return self.follow_up.split(self.cuts)

    @property
    def risk_sets(self) -> RiskSets:
        return self.episodes.follow_up.risk_sets

    def by_episode(self, columns: Array) -> Array:
        """A design like this one's, with zeros wherever a column does not yet act."""
        if not len(self.cuts):
            return columns
        episodes = self.episodes
        return columns[episodes.rows] * (episodes.follow_up.time[:, None] > self.starts)

    def by_row(self, values: Array) -> Array:
        """Values for each episode, added up for each row."""
        if not len(self.cuts):
            return values
        openings = np.searchsorted(self.episodes.rows, np.arange(len(self.y)))
        return np.add.reduceat(values, openings, axis=0)

    @cached_property
    def basis(self) -> Array:
        return self.risk_sets.centred(self.by_episode(self.columns)) @ self.to_coefficients

    @cached_property
    def partial(self) -> PartialLikelihood:
        eta = self.basis @ self.theta + self.offset[self.episodes.rows]
        return PartialLikelihood(self.risk_sets, eta)

    def log_hazard_ratios(self, columns: Array, offset: Array | float) -> Array:
        """Of any rows to this fit's average one, before any split in time."""
        early = np.where(np.isinf(self.starts), self.coefficients, 0.0)
        return (columns - self.columns.mean(axis=0)) @ early + offset - self.offset.mean()

    @cached_property
    def fitted(self) -> Array:
        return self.log_hazard_ratios(self.columns, self.offset)

    @property
    def indices(self) -> Array:
        """The linear predictor without its offset, as a column."""
        return (self.fitted - self.offset)[:, None]

    def log_likelihood(self) -> float:
        return self.partial.value

    @cached_property
    def information(self) -> Array:
        return self.partial.information(self.basis)

    @cached_property
    def _covariance(self) -> Array:
        values, vectors = np.linalg.eigh(self.information)
        return vectors / np.maximum(values, 1e-14 * values.max(initial=1.0)) @ vectors.T

    def covariance(self) -> Array:
        """Of θ."""
        return self._covariance

    @property
    def infinite(self) -> list[str]:
        """The coefficients along which the likelihood rises for ever."""
        at_zero = PartialLikelihood(self.risk_sets, np.zeros(len(self.basis)))
        before, after = (
            np.einsum("ij,ij->i", self.to_coefficients @ covariance, self.to_coefficients)
            for covariance in (np.linalg.pinv(at_zero.information(self.basis)), self.covariance())
        )
        return [self.described[k].name for k in np.flatnonzero(before < _FLAT * after)]

    def row_scores(self) -> Array:
        """The score residuals in θ. Times the covariance, they are the rows' dfbeta."""
        return self.by_row(self.partial.score_residuals(self.basis))

    def leverage(self) -> Array:
        """Each row's share of the information, in all directions together."""
        partial = self.partial
        expected = partial.expected[:, None]
        # The row's own columns, less the risk sets' means while it was at risk.
        events = np.zeros(self.basis.shape)
        events[self.risk_sets.events] = partial.schoenfeld(self.basis)
        centred = (events - partial.score_residuals(self.basis)) / np.sqrt(expected + 1e-300)
        return self.by_row(np.einsum("ij,ij->i", centred @ self.covariance(), centred))

    @cached_property
    def _weighted_basis(self) -> tuple[Array, Array, Array]:
        """What every call of `efficient` needs of the fitted columns."""
        partial, weights = self.partial, self.risk_sets.event_weights
        means = partial.means(self.basis)
        return self.basis.T * partial.expected, means.T * weights, partial.score(self.basis)

    def efficient(self, columns: Array) -> tuple[Array, Array]:
        partial, (rows, events, own_score) = self.partial, self._weighted_basis
        means = partial.means(columns)
        own = (columns.T * partial.expected) @ columns
        own -= (means.T * self.risk_sets.event_weights) @ means
        shared = rows @ columns - events @ means
        slopes = self.covariance() @ shared
        return partial.score(columns) - own_score @ slopes, own - shared.T @ slopes

    @cached_property
    def increments(self) -> Array:
        """The baseline hazard at the event times, for a stratum's average episode.

        Efron's correction is made whatever the fit's own ties. Without it, heavy ties would leave
        too little probability at their times.
        """
        follow_up = self.episodes.follow_up
        if follow_up.ties == EFRON:
            return self.partial.increments
        return PartialLikelihood(
            replace(follow_up, ties=EFRON).risk_sets, self.partial.eta
        ).increments

    def bounds(self) -> Bounds:
        sets, hazards = self.risk_sets, self.partial.relative_hazards
        before, through = (
            self.by_row(hazards * sets.while_at_risk(self.increments, without_last=mask))
            for mask in (sets.event, None)
        )
        upper = np.where(self.follow_up.event, _normal_scores(through), np.inf)
        return Bounds(_normal_scores(before), upper)

    def directions(self) -> Directions:
        """Roughly, for plots of u. Evidence takes the exact ones from `efficient`."""
        strata, n = self.follow_up.strata, len(self.y)
        levels = np.ones((n, 1))
        if strata.max() < _MOST_STRATA:
            levels = np.eye(strata.max() + 1)[strata]
        early = self.columns[:, np.isinf(self.starts) & self.is_estimated]
        mean = np.hstack([levels, early - early.mean(axis=0)])
        return Directions(shift=np.ones(n), mean=mean, scale=np.ones((n, 1)))

    @cached_property
    def _centres(self) -> Array:
        """The linear predictor of each stratum's average episode, which `increments` is for."""
        strata = self.risk_sets.strata
        eta = self.by_episode(self.columns) @ self.coefficients + self.offset[self.episodes.rows]
        return np.bincount(strata, eta) / np.bincount(strata).clip(1)

    def cumulative_hazards(self, times: Array, rows: Array) -> Array:
        """From the start to each time, for each of some rows, with the shape (rows, times)."""
        sets, centres = self.risk_sets, self._centres
        edges = np.concatenate([[-np.inf], self.cuts, [np.inf]])
        found = np.zeros((len(rows), len(times)))
        for stratum in np.unique(self.follow_up.strata[rows]):
            here = np.flatnonzero(self.follow_up.strata[rows] == stratum)
            own = sets.time_strata == stratum
            steps = np.concatenate([[0.0], self.increments[own].cumsum()])
            for start, end in pairwise(edges):
                reached = np.searchsorted(sets.times[own], np.clip(times, start, end), "right")
                baseline = steps[reached] - steps[np.searchsorted(sets.times[own], start, "right")]
                acting = np.where(self.starts <= start, self.coefficients, 0.0)
                level = self.columns[rows[here]] @ acting + self.offset[rows[here]]
                found[here] += np.outer(np.exp(level - centres[stratum]), baseline)
        return found

    def survival(self, times: Array, rows: Array) -> Array:
        weights, total = self.follow_up.weights, np.zeros(len(times))
        for some in np.array_split(rows, 1 + len(rows) * len(times) // _CHUNK):
            total += weights[some] @ np.exp(-self.cumulative_hazards(times, some))
        return total / weights[rows].sum()

    def draw_times(self, rng: np.random.Generator, size: int) -> Array:
        """Event times after each row's entry, as rows; infinite beyond its stratum's last one."""
        n = len(self.y)
        endless = replace(self.follow_up, time=np.full(n, np.inf)).split(self.cuts)
        sets, centres = self.risk_sets, self._centres
        drawn = np.full((size, n), np.inf)
        # A wait has no memory, so each period draws its own, and the earliest event counts.
        for period, start in enumerate(np.concatenate([[-np.inf], self.cuts])):
            acting = np.where(self.starts <= start, self.coefficients, 0.0)
            for stratum in np.unique(sets.time_strata):
                here = (endless.periods == period) & (endless.follow_up.strata == stratum)
                rows, spans = endless.rows[here], endless.follow_up.take(here)
                is_own = sets.time_strata == stratum
                times = np.append(sets.times[is_own], np.inf)
                steps = np.concatenate([[0.0], self.increments[is_own].cumsum()])
                level = self.columns[rows] @ acting + self.offset[rows] - centres[stratum]
                waits = rng.exponential(size=(size, len(rows))) * np.exp(-level)
                waits += steps[np.searchsorted(times, spans.entry, "right")]
                found = times[np.searchsorted(steps[1:], waits)]
                found[found > spans.time] = np.inf
                drawn[:, rows] = np.minimum(drawn[:, rows], found)
        return drawn

    def take(self, rows: Array) -> "CoxModel":
        """The same model refitted to some of the rows."""
        return self.fitted_to(
            self.follow_up.take(rows), self.columns[rows], self.described, self.offset[rows]
        )

    def with_columns(self, columns: Array) -> "CoxModel":
        """The model refitted with more columns, which act at all times."""
        added = (Column(name="an added column", term="", predictors=()),) * columns.shape[1]
        design = np.hstack([self.columns, columns])
        return self.fitted_to(self.follow_up, design, self.described + added, self.offset)

    def applied_to(self, rows: Array, coefficients: Array) -> Array:
        """Each of some rows' part of their own partial likelihood, at other coefficients."""
        some = replace(self, follow_up=self.follow_up.take(rows))
        eta = some.by_episode(self.columns[rows]) @ coefficients
        eta += self.offset[rows][some.episodes.rows]
        return some.by_row(PartialLikelihood(some.risk_sets, eta).row_values())
