"""Finding the few rows that lie far from a fit to all the others.

An outlier can pull the fit to itself and hide. So the search starts from several cores of the
data, and keeps the one that fits best: least trimmed squares (Rousseeuw, 1984).
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import special

from bayesgof.faults.evidence.baseline import Baseline, unrefittable
from uresiduals.conventions.errors import GofError
from uresiduals.conventions.validation import Array
from uresiduals.models.absorbed_regression import AbsorbedRegression
from uresiduals.models.regression import Regression
from uresiduals.models.residual_set import Residuals
from uresiduals.numerics.tails import LOG_ROOT_2PI, Bounds, log_mass

MOST_OUTLIERS = 10
_FAR, _WORTH_A_REFIT = 3.3, 2.5  # in predictive standard deviations
_MOST_TRIMMED = 30
_ROUNDS = 4
_BROAD = 6.0  # the scale of the Cauchy distribution that an outlier comes from
_REMOTE_SHARE = 0.2
_REMOTE_LEVERAGE = 12.0  # times the average
_INFLUENTIAL = 1.5  # the least squared change in coefficients, in standard errors, to refit for


class Outliers(NamedTuple):
    rows: Array  # among the residuals, the farthest first
    distances: Array  # signed, in predictive standard deviations of the fit to the rest
    log_ratio: float
    move: float  # the largest change in a coefficient without them, in its standard errors
    share: float = 0.0  # of the residual sum of squares that goes with them, where that is known


class _LeastSquares:
    """Least squares on the working residuals, from which a few rows can be left out cheaply."""

    def __init__(self, baseline: Baseline) -> None:
        self.baseline = baseline
        self.fitted, self.errors = baseline.fitted, baseline.working
        self.total = float(self.errors @ self.errors)
        self.df = baseline.residual_df

    def without(self, rows: Array) -> tuple[Array, Array, float]:
        """(I − H[rows, rows])⁻¹, the rows' deleted residuals, and the rest's sum of squares."""
        # Woodbury's identity; the ridge keeps a row that alone sets a coefficient finite.
        inner = np.linalg.inv((1 + 1e-9) * np.eye(len(rows)) - self.fitted.hat_block(rows))
        deleted = inner @ self.errors[rows]
        left = max(self.total - self.errors[rows] @ deleted, 1e-14 * self.total)
        return inner, deleted, left

    def distances(self, rows: Array) -> Array:
        """Of the rows that are left out."""
        inner, deleted, left = self.without(rows)
        scale = np.sqrt(left / (self.df - len(rows))) if self.baseline.has_spread else 1.0
        return deleted / (scale * np.sqrt(np.diag(inner)))

    def trimmed(self, count: int) -> Array:
        """The `count` rows that the best core leaves out."""
        outlying = [np.abs(self.errors), self.baseline.leverage]
        outlying.append(outlying[0] * np.sqrt(outlying[1]) / (1.001 - outlying[1]))
        for axis in self.baseline.residuals.encoded[:4]:
            if axis.is_numeric and self.baseline.n < 200:
                outlying += [axis.values, -axis.values]  # outliers often share one end of a range
        best, least = np.empty(0, dtype=int), np.inf
        for measure in outlying:
            rows = _largest(measure, count)
            for _ in range(_ROUNDS):
                _, deleted, left = self.without(rows)
                if left < least:
                    best, least = rows, left
                errors = self.errors + self.fitted.hat_product(rows, deleted)
                farthest = _largest(np.abs(errors), count)
                if np.array_equal(farthest, rows):
                    break
                rows = farthest
        return best

    def beyond(self, rows: Array, limit: float) -> Array:
        """Take back the nearest row, again and again, until all that are out lie beyond."""
        while len(rows):
            distances = np.abs(self.distances(rows))
            if distances.min() > limit:
                return rows[np.argsort(-distances)]
            rows = np.delete(rows, distances.argmin())
        return rows

    def log_ratio(self, rows: Array) -> float:
        """For these rows coming from a broad distribution, with the scale integrated out."""
        inner, _, left = self.without(rows)
        fewer = self.df - len(rows)

        def marginal(squares: float, count: int) -> float:
            return special.gammaln(count / 2) - count / 2 * np.log(np.pi * squares)

        rest = marginal(left, fewer) - marginal(self.total, self.df)
        rest += 0.5 * np.linalg.slogdet(inner)[1]
        scales = np.sqrt(left / fewer * np.diag(inner))
        # They may be outliers each in its own way, or a small group that is off by one amount.
        distances = self.distances(rows)
        apart = np.sum(_log_broad(distances))
        together = _log_broad(distances.mean()) - 0.5 * np.log(len(rows))
        together -= 0.5 * len(rows) * distances.var() + (len(rows) - 1) * LOG_ROOT_2PI
        return float(rest + np.logaddexp(apart, together) - np.log(2) - np.log(scales).sum())

    def move(self, rows: Array) -> float:
        inner, deleted, left = self.without(rows)
        out = self.fitted.basis[rows]  # absorbed levels have no coefficients to report
        change = -out.T @ deleted
        covariance = (np.eye(len(change)) + out.T @ inner @ out) * left / (self.df - len(rows))
        model = self.baseline.residuals.info.regression
        to_user = np.eye(len(change))
        if model is not None and model.info.is_linear:
            design = model.designs[0]
            weighted = self.baseline.shift[:, None] * design.columns(self.baseline.n)
            to_user = design.transform @ np.linalg.pinv(self.fitted.basis.T @ weighted)
        return _largest_move(to_user, change, covariance)


def _largest(values: Array, count: int) -> Array:
    return np.sort(np.argpartition(values, -count)[-count:])


def _log_broad(distances: Array) -> Array:
    return -np.log(np.pi * _BROAD) - np.log1p((distances / _BROAD) ** 2)


def _largest_move(to_user: Array, change: Array, covariance: Array) -> float:
    errors = np.sqrt(np.einsum("ij,ij->i", to_user @ covariance, to_user))
    return float(np.max(np.abs(to_user @ change)[errors > 0] / errors[errors > 0], initial=0.0))


def _log_prior(leverage: Array, rows: Array) -> float:
    """Each further row halves the prior. Any rows may be outliers, but one with odd predictors
    is likelier to be one, so some of the prior is kept for the rows of highest leverage."""
    count = len(rows)

    def log_one_set_of(pool: int) -> float:
        return np.log1p(pool) + special.betaln(count + 1, pool - count + 1)

    pool = int(np.sum(leverage >= leverage[rows].min() * (1 - 1e-9)))
    beyond = pool - count  # each size of pool has the prior 1 / ((beyond + 1) (beyond + 2))
    remote = np.log(_REMOTE_SHARE / ((beyond + 1) * (beyond + 2))) + log_one_set_of(pool)
    anywhere = np.log(1 - _REMOTE_SHARE) + log_one_set_of(len(leverage))
    return float(count * np.log(0.5) + np.logaddexp(remote, anywhere))


def _limit(n: int) -> float:
    """Farther than chance often takes any of n rows."""
    return max(_FAR, -float(special.ndtri(0.125 / n)))


def most_outliers(n: int) -> int:
    """More rows than this are a part of the data, and not a few outliers."""
    return min(MOST_OUTLIERS, n // 3)


def _most_removable(baseline: Baseline) -> int:
    return min(most_outliers(baseline.n), baseline.residual_df // 2)


def _remote_row(baseline: Baseline) -> Array:
    """The row whose predictors are far from all the others', if there is one. It is suspect at a
    shorter distance, since it was not picked for its residual."""
    row = _largest(baseline.leverage, 1)
    return row[baseline.leverage[row] > _REMOTE_LEVERAGE * baseline.leverage.mean()]


def _by_deletion(line: _LeastSquares, trimmed: Array) -> Outliers | None:
    n = line.baseline.n
    rows = line.beyond(trimmed, _limit(n))
    if not len(rows):
        rows = line.beyond(_remote_row(line.baseline), _WORTH_A_REFIT)
    if not 0 < len(rows) <= _most_removable(line.baseline):
        return None
    ratios = [
        line.log_ratio(rows[:k]) + _log_prior(line.baseline.leverage, rows[:k])
        for k in range(1, len(rows) + 1)
    ]
    rows = rows[: int(np.argmax(ratios)) + 1]
    return Outliers(
        rows=rows,
        distances=line.distances(rows),
        log_ratio=max(ratios),
        move=line.move(rows),
        share=1 - line.without(rows)[2] / line.total,
    )


def _with_levels(
    model: AbsorbedRegression, rest: AbsorbedRegression, rows: Array
) -> tuple[Array, Array]:
    """Under the fit to the rest, the rows' linear predictor for the mean and its standard error."""
    design, codes, is_known = model.design, [], np.ones(len(rows), dtype=bool)
    for old, new in zip(design.levels.codes, rest.design.levels.codes, strict=True):
        renumbered = np.full(old.max() + 1, -1)
        renumbered[np.delete(old, rows)] = new
        codes.append(renumbered[old[rows]].clip(0))
        is_known &= renumbered[old[rows]] >= 0
    offset = np.broadcast_to(design.offset, len(model.y))[rows]
    there, mean = rest.design.elsewhere(codes, design.given[rows], offset), rest.slices[0]
    variance = np.einsum("ij,ij->i", there.basis @ rest.covariance()[mean, mean], there.basis)
    for code, own in zip(codes, rest.design.levels.codes, strict=True):
        variance += 1 / np.bincount(own, np.abs(rest.row_information))[code]
    # A row whose level has no other rows cannot be predicted, and keeps its own fit.
    eta = np.where(is_known, there.eta(rest.theta[mean]), model.eta[0][rows])
    return eta, np.sqrt(variance)


def _refitted(model: Regression, rows: Array, leverage: Array) -> Outliers:
    """The exact predictive distances, from the model refitted without the rows."""
    rest = model.take(np.delete(np.arange(len(model.y)), rows))
    mean, design = model.slices[0], model.designs[0]
    transforms = [each.transform for each in rest.designs]  # from the rest's θ to the model's
    if isinstance(model, AbsorbedRegression):
        transforms[0] = np.linalg.pinv(design.transform) @ transforms[0]
    parts = zip(transforms, rest.slices, strict=True)
    theta = np.concatenate([transform @ rest.theta[part] for transform, part in parts])
    y, weights, *eta = (
        np.broadcast_to(part, len(model.y))[rows]
        for part in (model.y, model.weights, *replace(model, theta=theta).eta)
    )
    back = transforms[0]
    covariance = back @ rest.covariance()[rest.slices[0], rest.slices[0]] @ back.T
    basis = design.columns(len(model.y))[rows]
    error = np.sqrt(np.einsum("ij,ij->i", basis @ covariance, basis))
    if isinstance(model, AbsorbedRegression) and isinstance(rest, AbsorbedRegression):
        eta[0], error = _with_levels(model, rest, rows)
    # Each row is given the benefit of two standard errors in its own linear predictor.
    ends = [model.family.bounds(y, [eta[0] + k * error, *eta[1:]], weights) for k in (-2, 2)]
    lower = np.nan_to_num(np.fmin(ends[0].lower, ends[1].lower), nan=-np.inf)
    upper = np.nan_to_num(np.fmax(ends[0].upper, ends[1].upper), nan=np.inf)
    plain = model.family.bounds(y, eta, weights)
    nearest = np.clip(0.0, lower, upper)
    distances = np.clip(np.clip(0.0, *plain), -np.abs(nearest) - 1, np.abs(nearest) + 1)
    distances = np.where(nearest == 0, 0.0, np.clip(distances, -1e6, 1e6))

    # The rows' own densities give way to broad ones; the rest gain from the new fit.
    fitted = Bounds(*(end[rows] for end in model.bounds()))
    spread = np.arctan(fitted.upper / _BROAD) - np.arctan(fitted.lower / _BROAD)
    own = np.where(
        fitted.upper - fitted.lower > 1e-4,
        np.log(spread / np.pi) - log_mass(fitted),
        _log_broad(distances) + 0.5 * (fitted.upper**2 + np.log(2 * np.pi)),
    )
    others = np.delete(model.row_log_likelihoods(), rows).sum()
    log_ratio = rest.log_likelihood() - others + own.sum() + _log_prior(leverage, rows)
    move = _largest_move(design.transform, theta[mean] - model.theta[mean], covariance)
    return Outliers(rows=rows, distances=distances, log_ratio=float(log_ratio), move=move)


def _by_refitting(line: _LeastSquares, trimmed: Array, model: Regression) -> Outliers | None:
    """The line only nominates rows here, since an outlier can pull a nonlinear fit too far."""
    leverage = line.fitted.leverage
    influence = line.errors**2 * leverage / (1.001 - leverage) ** 2
    far = line.beyond(trimmed, _WORTH_A_REFIT)
    if len(far) > _MOST_TRIMMED // 2 and line.baseline.n < 1_000:
        return None
    rows = far[:MOST_OUTLIERS]
    if influence[rows].sum() < _INFLUENTIAL:
        rows = rows[:0]
    influential = _largest(influence, 2)
    rows = np.union1d(rows, influential[influence[influential] > 2 * _INFLUENTIAL]).astype(int)
    try:
        while len(rows):
            found = _refitted(model, rows, leverage)
            beyond = np.abs(found.distances) > _limit(len(model.y))
            if beyond.all():
                order = np.argsort(-np.abs(found.distances))
                found = found._replace(rows=rows[order], distances=found.distances[order])
                return found if len(rows) <= _most_removable(line.baseline) else None
            rows = rows[beyond]
    except GofError:  # the rest cannot be fitted
        pass
    return None


def find_outliers(baseline: Baseline) -> Outliers | None:
    """None unless a few rows, and only a few, lie far from the rest."""
    line = _LeastSquares(baseline)
    count = min(_MOST_TRIMMED, 2 * baseline.n // 5, line.df // 2)
    if count < 1 or line.total <= 0:
        return None
    trimmed, model = line.trimmed(count), baseline.residuals.info.regression
    if model is not None and not model.info.is_linear:
        return _by_refitting(line, trimmed, model)
    found = _by_deletion(line, trimmed)
    if found is not None and baseline.residuals.discrete:
        # An interval's working residual overstates how far out it lies.
        nearest = np.clip(0.0, *baseline.residuals.bounds)
        if np.abs(nearest[found.rows]).min() < _WORTH_A_REFIT:
            return None
    return found


def without_rows(baseline: Baseline, rows: Array) -> Residuals | None:
    """The residuals of the other rows, under the fit to them."""
    residuals, model = baseline.residuals, baseline.residuals.info.regression
    rest = np.delete(np.arange(baseline.n), rows)
    try:
        if model is not None:
            refitted = model.take(rest)
            return replace(residuals.take(rest, refitted), fitted=refitted.fitted)
        _, deleted, left = _LeastSquares(baseline).without(rows)
        shift = -(baseline.fitted.hat_product(rows, deleted) / baseline.root)[rest]
        scale = np.sqrt(left / len(rest)) if baseline.scale_fitted else 1.0
        ends = ((end[rest] - shift) / scale for end in residuals.bounds)
        return unrefittable(residuals, Bounds(*ends), rest)
    except GofError:
        return None
