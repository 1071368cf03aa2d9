"""Which rows may be correlated when only the mean is modelled, and what that does to a score.

Rows are added up into units that are taken as independent: groups, overlapping stretches of time
(which give Bartlett's weights), or the rows themselves. The units' sums give the sandwich, and one
random sign for each unit gives the wild bootstrap (Cameron, Gelbach and Miller, 2008; Shao, 2010).
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from uresiduals.conventions.errors import InputError
from uresiduals.conventions.seeds import stream
from uresiduals.conventions.validation import Array
from uresiduals.data.predictors import Predictor
from uresiduals.models.mean_only import MeanOnly
from uresiduals.models.residual_set import Residuals
from uresiduals.models.sandwich import CLUSTERED, RobustErrors
from uresiduals.numerics.projections import Projection

_LEAST_FREEDOM = 0.05  # a row with a coefficient of its own has a residual of 0, up to rounding
_PROBED_VALUES, _MOST_PROBES = 200_000, 64
_FEWEST_STRETCHES = 4


def _codes(values: Array) -> Array:
    return np.unique(values, return_inverse=True)[1]


def _adding_up(codes: Array) -> sparse.csc_array:
    return sparse.csc_array((np.ones(len(codes)), codes, np.arange(len(codes) + 1)))


def _sums(cells: sparse.sparray, scores: Array) -> Array:
    """SciPy would first copy columns that lie one after another in memory into rows."""
    if scores.flags.c_contiguous:
        return cells @ scores
    return np.column_stack([cells @ column for column in scores.T])


def _moving_sums(values: Array, width: int) -> Array:
    """The sum of each run of `width` rows, over √width."""
    totals = np.cumsum(np.vstack([np.zeros((1, values.shape[1])), values]), axis=0)
    return (totals[width:] - totals[:-width]) / math.sqrt(width)


def _bandwidth(series: Array) -> int:
    """Andrews's (1991) rule for Bartlett's weights, from a first-order autoregression."""
    count = len(series)
    rho = np.clip(series[1:] @ series[:-1] / max(series @ series, 1e-300), -0.97, 0.97)
    rule = 1.1447 * (count * (2 * rho / (1 - rho**2)) ** 2) ** (1 / 3)
    return math.ceil(min(rule, count / _FEWEST_STRETCHES))


@dataclass(frozen=True, eq=False, kw_only=True)
class Clustering:
    n: int
    words: str  # completes "The check allows for ..."
    cells: sparse.csc_array | None = None  # adds up the rows of each group, or of each time
    width: int = 1  # the number of times in a stretch
    crossed: tuple[sparse.csc_array, sparse.csc_array] | None = None  # a second way, and both ways
    unit: str = "rows"

    @classmethod
    def of(cls, residuals: Residuals) -> "Clustering":
        """Groups allow for any correlation within them, and so for that in time too."""
        model = residuals.null_model
        errors = model.errors if isinstance(model, MeanOnly) else None
        groups, time = residuals.structure.groups, residuals.structure.time
        if errors is not None:
            groups, time = groups or errors.structure.groups, time or errors.time
        if groups is not None:
            return cls._by_groups(_ways(groups, errors))
        if time is None:
            return cls(n=len(residuals), words="unequal variances, in independent rows")
        cells = _adding_up(_codes(time.values))
        usual = errors if errors is not None and errors.time is not None else None
        usual = usual or RobustErrors(kind="HAC", rows=residuals.rows, time=time)
        width = max(_bandwidth(cells @ residuals.u), min(usual.lags_used + 1, cells.shape[0]))
        return cls(
            n=len(residuals),
            words=f"unequal variances, and correlation along {time.name} over {width} steps",
            cells=cells,
            width=width,
            unit=f"independent stretches of {time.name}",
        )

    @classmethod
    def _by_groups(cls, ways: list[Predictor]) -> "Clustering":
        coded = sorted(((_codes(way.values), way.name) for way in ways), key=lambda c: c[0].max())
        codes, name = coded[0]  # the way with the fewest groups limits what can be known
        if codes.max() == 0:
            raise InputError(f"The rows are all in one group of {name}. It needs at least two.")
        crossed = None
        if len(coded) == 2:
            second = coded[1][0]
            crossed = _adding_up(second), _adding_up(_codes(codes * (second.max() + 1) + second))
        within = " and ".join(f"the {c.max() + 1:,} groups of {name}" for c, name in coded)
        return cls(
            n=len(codes),
            words=f"unequal variances, and any correlation within {within}",
            cells=_adding_up(codes),
            crossed=crossed,
            unit=f"groups of {name}",
        )

    @property
    def count(self) -> int:
        """The number of independent units."""
        return self.n if self.cells is None else max(self.cells.shape[0] // self.width, 1)

    def covariance(self, scores: Array) -> Array:
        """Of the sum of the rows of `scores`, if each has a mean of zero."""
        sums = scores if self.cells is None else _sums(self.cells, scores)
        if self.width > 1:
            sums = _moving_sums(np.pad(sums, ((self.width - 1,) * 2, (0, 0))), self.width)
        total = sums.T @ sums
        if self.crossed is not None:
            # What the second way adds may be negative by chance, and is then left out.
            second, both = (_sums(cells, scores) for cells in self.crossed)
            values, vectors = np.linalg.eigh(second.T @ second - both.T @ both)
            total += vectors * np.maximum(values, 0) @ vectors.T
        return total

    def multipliers(self, rng: np.random.Generator, size: int) -> Array:
        """Columns with mean 0 and variance 1, correlated between the rows that share a unit."""
        count = self.n if self.cells is None else self.cells.shape[0] + self.width - 1
        signs = np.where(rng.random((count, size)) < 0.5, -1.0, 1.0)
        if self.width > 1:
            signs = _moving_sums(signs, self.width)
        return signs if self.cells is None else self.cells.T @ signs

    def leverage_of_units(self, leverage: Array) -> Array:
        """For each row, a bound on the leverage of its unit, from that of every row."""
        if self.cells is None:
            return leverage
        in_cells = self.cells @ leverage
        return self.cells.T @ np.convolve(in_cells, np.ones(self.width), "same")

    def inflation(self, errors: Array, fitted: Projection) -> Array | float:
        """What multiplies residuals to undo their shrinking by the fit.

        Leverage would overstate that for groups, which lose nothing to their own fixed effects. So
        it is measured by fitting the residuals again with the groups' signs changed. Those signs
        are part of the definition, so their seed is fixed by n.
        """
        if self.cells is None:
            return 1 / np.sqrt(np.maximum(1 - fitted.leverage, _LEAST_FREEDOM))
        probes = int(np.clip(_PROBED_VALUES // self.n, 1, _MOST_PROBES))
        flipped = errors[:, None] * self.multipliers(stream(self.n, "signs"), probes)
        kept = np.sum(fitted.residualise(flipped) ** 2) / max(np.sum(flipped**2), 1e-300)
        return 1 / math.sqrt(max(kept, _LEAST_FREEDOM))


def _ways(groups: Predictor, errors: RobustErrors | None) -> list[Predictor]:
    """The fit's two ways of clustering, unless the user has named other groups."""
    own = errors.groups if errors is not None and errors.kind == CLUSTERED else ()
    return list(own) if own and np.array_equal(own[0].values, groups.values) else [groups]
