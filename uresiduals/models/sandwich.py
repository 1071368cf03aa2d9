"""Robust standard errors: the spread of the rows' own scores, in place of the model's variance.

The definitions are those of statsmodels: HC0 to HC3 (MacKinnon and White, 1985), clusters with the
usual small-sample factor, and Bartlett's weights in time (Newey and West, 1987). The jackknife over
clusters is the one that MacKinnon, Nielsen and Webb (2023) call CV3, by one Newton step.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse

from uresiduals.conventions.errors import InputError
from uresiduals.conventions.validation import Array, counted
from uresiduals.data.predictors import Predictor
from uresiduals.data.row_labels import places_among
from uresiduals.data.structure import Structure
from uresiduals.numerics.designs import orthonormal

CLUSTERED, SERIAL = "cluster", "HAC"
CROSSED = "crossed"  # random terms, which leave no independent clusters
_LEVERAGE_POWERS = {"HC0": 0.0, "HC1": 0.0, "HC2": 0.5, "HC3": 1.0}
_FULL_LEVERAGE = 1 - 1e-9


def group_sums(values: Array, groups: Array) -> Array:
    """The rows of `values` added up within each group, in the order of the groups' codes."""
    codes = np.unique(groups, return_inverse=True)[1]
    n = len(codes)
    return sparse.csc_array((np.ones(n), codes, np.arange(n + 1))) @ values


@dataclass(frozen=True, eq=False, kw_only=True)
class Scores:
    """Each row's score. That for the mean is its weighted columns times its working residual."""

    columns: Array
    residuals: Array
    others: Array | None = None  # for the parameters that are not the mean's
    df: int  # the number of the mean's coefficients
    # With absorbed factors, the columns are swept, and these give what they no longer show.
    levels: tuple[Array, ...] = ()
    leverage: Callable[[], Array] | None = None
    remainder: Array | float = 0.0

    @cached_property
    def _basis(self) -> Array:
        return orthonormal(self.columns)[0]

    def by_row(self, residuals: Array) -> Array:
        of_mean = self.columns * residuals[:, None] + self.remainder
        return of_mean if self.others is None else np.hstack([of_mean, self.others])

    def inflated(self, power: float) -> Array:
        """Each row's score, over a power of one less its leverage."""
        by_row = self.by_row(self.residuals)
        if power == 0:
            return by_row
        if self.leverage is None:
            leverage = np.einsum("ij,ij->i", self._basis, self._basis)
        else:
            leverage = self.leverage()
        # A row with a coefficient of its own has a score of zero, and says nothing.
        return by_row / np.where(leverage < _FULL_LEVERAGE, 1 - leverage, 1.0)[:, None] ** power

    def deleted(self, groups: Array) -> Array:
        """Each group's residuals from the fit to the other groups."""
        _, codes, sizes = np.unique(groups, return_inverse=True, return_counts=True)
        order, deleted = np.argsort(codes, kind="stable"), self.residuals.copy()
        for size in np.unique(sizes):
            rows = order[sizes[codes[order]] == size].reshape(-1, size)
            left, roots, _ = np.linalg.svd(self._basis[rows], full_matrices=False)
            leverage = roots**2
            extra = np.where(leverage < _FULL_LEVERAGE, leverage, 0.0) / (1 - leverage).clip(1e-12)
            along = np.einsum("gik,gi->gk", left, self.residuals[rows])
            deleted[rows] += np.einsum("gik,gk->gi", left, extra * along)
        for levels in self.levels:
            # A level within one group goes with it. Any other is fitted without the row.
            cells = pd.factorize(levels * len(sizes) + codes)[0]
            if cells.max() > levels.max():
                deleted /= 1 - 1 / np.maximum(np.bincount(levels)[levels], 2)
        return deleted


@dataclass(frozen=True, eq=False, kw_only=True)
class RobustErrors:
    """Which robust errors, and what they need to know of each row."""

    kind: str  # "HC0" to "HC3", CLUSTERED, SERIAL or CROSSED
    rows: Array  # the positions in the user's table that the columns below are for
    groups: tuple[Predictor, ...] = ()  # one or two ways to cluster; for SERIAL, the series
    time: Predictor | None = None
    lags: int | None = None  # None for Newey and West's (1994) rule
    jackknife: bool = False  # whether the residuals are from fits without their cluster or row

    def on(self, rows: Array) -> "RobustErrors":
        """The same errors for a fit to some of the rows."""
        places = places_among(self.rows, rows)
        if (self.groups or self.time is not None) and (places < 0).any():
            raise InputError(
                "This fit has rows that the robust errors were not given for. Call "
                "with_robust_errors after update, and not before."
            )

        def some(column: Predictor) -> Predictor:
            return replace(column, values=column.values[places])

        time = None if self.time is None else some(self.time)
        return replace(self, rows=rows, groups=tuple(map(some, self.groups)), time=time)

    @property
    def allows_for(self) -> tuple[str, ...]:
        """The keywords of `check` whose correlation these errors allow for."""
        return {CLUSTERED: ("groups",), SERIAL: ("time",)}.get(self.kind, ())

    @property
    def structure(self) -> Structure:
        """The groups and times that the errors show the user to know of."""
        return Structure(time=self.time, groups=self.groups[0] if self.groups else None)

    @property
    def cluster_counts(self) -> list[int]:
        return [len(np.unique(each.values)) for each in self.groups]

    def freedom(self, coefficients: int) -> int:
        """The degrees of freedom for Student's t."""
        if self.kind == CLUSTERED:
            return min(self.cluster_counts) - 1
        freedom = len(self.rows) - coefficients
        if self.time is not None and self.jackknife:  # many lags make the errors noisy
            freedom = min(
                freedom, int(1.5 * len(np.unique(self._cells()[0])) / (self.lags_used + 1))
            )
        return max(freedom, 1)

    @property
    def lags_used(self) -> int:
        assert self.time is not None
        if self.lags is not None:
            return self.lags
        return int(4 * (len(np.unique(self.time.values)) / 100) ** (2 / 9))

    def __str__(self) -> str:
        if self.kind == CROSSED:
            return "by row, and the model's own for its crossed random terms"
        names = " and ".join(each.name for each in self.groups)
        if self.kind == CLUSTERED:
            counts = " and ".join(f"{count:,}" for count in self.cluster_counts)
            return f"clustered by {names}, {counts} groups"
        if self.time is not None:
            within = f" within {names}" if names else ""
            return f"HAC along {self.time.name}{within}, {counted(self.lags_used, 'lag')}"
        return f"by row, {self.kind}"

    def score_covariance(self, scores: Scores) -> Array:
        """The covariance of the sum of the rows' scores: the meat of the sandwich."""
        n, left = len(scores.residuals), max(len(scores.residuals) - scores.df, 1)
        if self.kind == SERIAL:
            return self._with_lags(scores.inflated(float(self.jackknife)))
        if self.kind == CLUSTERED:
            return self._clustered(scores) * (1.0 if self.jackknife else (n - 1) / left)
        by_row = scores.inflated(_LEVERAGE_POWERS[self.kind])
        return by_row.T @ by_row * (n / left if self.kind == "HC1" else 1.0)

    def _clustered(self, scores: Scores) -> Array:
        def one_way(groups: Array) -> Array:
            residuals = scores.deleted(groups) if self.jackknife else scores.residuals
            sums = group_sums(scores.by_row(residuals), groups)
            correction = len(sums) / (len(sums) - 1)
            return sums.T @ sums * (1 / correction if self.jackknife else correction)

        if len(self.groups) == 1:
            return one_way(self.groups[0].values)
        first, second = (each.values for each in self.groups)
        # Pairs of rows that share both were counted twice (Cameron, Gelbach and Miller, 2011).
        return one_way(first) + one_way(second) - one_way(first * (second.max() + 1) + second)

    def _cells(self) -> tuple[Array, int]:
        """A code for each time in each series, and the number of times."""
        assert self.time is not None
        times, steps = np.unique(self.time.values, return_inverse=True)
        series = self.groups[0].values.astype(int) if self.groups else 0
        return series * len(times) + steps, len(times)

    def _with_lags(self, scores: Array) -> Array:
        cells, length = self._cells()
        sums, series_of = group_sums(scores, cells), np.unique(cells) // length
        total = sums.T @ sums
        for lag in range(1, self.lags_used + 1):
            together = series_of[lag:] == series_of[:-lag]
            products = sums[lag:][together].T @ sums[:-lag][together]
            total += (1 - lag / (self.lags_used + 1)) * (products + products.T)
        return total
