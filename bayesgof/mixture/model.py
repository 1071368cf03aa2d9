"""The mixture's design and priors, and the arrays that the compiled sampler works on."""

import functools
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from uresiduals.conventions.errors import InputError
from uresiduals.conventions.validation import Array
from uresiduals.data.predictors import Predictor
from uresiduals.models.residual_set import Residuals
from uresiduals.numerics.designs import orthonormal
from uresiduals.numerics.tails import NARROW, Bounds, log_mass

ALPHA_SHAPE = ALPHA_RATE = 0.25
SIGMA_SHAPE, SIGMA_SCALE = 1.5, 0.5
PRIORS = ("local", "zellner-siow")
MAX_TRUNCATION = 1000
MAX_COLUMNS = 250
# Rank-one updates lose their digits past this g. Under either prior a draw of g exceeds it with
# probability below 1e-3 at n = 100,000, and such a component has no posterior weight.
MAX_G = 1e11
# Rows with unbounded intervals do give such a component weight, and let its residuals grow with g,
# so digits are lost sooner. Their limit is on g x·x for an average row. By then the component's
# mean is hundreds of σ from zero, and a larger g would give those rows the same probabilities.
MAX_OPEN_ENDED_SPREAD = 1e5


class Problem(NamedTuple):
    """The data, in the order in which rows join the mixture, and the priors."""

    x: Array  # (n, p) padded with zero columns to a multiple of four
    lower: Array  # the ends of each row's interval, which are equal for a continuous row
    upper: Array
    log_null: Array  # the log of the model's probability for the interval, or of √(2π) φ(u)
    open_ended: bool  # whether any interval is unbounded
    length: Array  # x_i · x_i
    p: int
    g_shape: float
    g_scale: Array  # for each label
    max_g: float
    gamma_ratio: Array  # Γ(A + 1/2) / Γ(A) at A = SIGMA_SHAPE + count / 2


class Particles(NamedTuple):
    """States of the sampler, one in each row.

    Rows belong to components, and `order` says which component has each stick-breaking label, so
    that two labels are swapped without touching a row.
    """

    member: Array  # (N, n): each row's component
    latent: Array  # (N, n): the residuals of discrete rows; (N, 0) if there are none
    order: Array  # (N, H)
    g: Array  # (N, H), by component; that of an empty one is never read
    alpha: Array  # (N,)

    @classmethod
    def empty(cls, alpha: Array, mixture: "Mixture") -> "Particles":
        count = len(alpha)
        n = mixture.n
        truncation = len(mixture.g_scale)
        return cls(
            member=np.zeros((count, n), dtype=np.int16),
            latent=np.zeros((count, n if mixture.intervals.any() else 0)),
            order=np.tile(np.arange(truncation), (count, 1)),
            g=np.ones((count, truncation)),
            alpha=np.array(alpha, dtype=float),
        )

    def take(self, which: Array) -> "Particles":
        return Particles(*(part[which] for part in self))

    def with_rows(self, rows: Array) -> "Particles":
        """The same states, for the data's rows in the order `rows`."""
        latent = self.latent.take(rows, axis=1) if self.latent.shape[1] else self.latent
        return self._replace(member=self.member.take(rows, axis=1), latent=latent)

    @classmethod
    def joined(cls, groups: list["Particles"]) -> "Particles":
        return cls(*map(np.concatenate, zip(*groups, strict=True)))


class Anchors(NamedTuple):
    """Which rows a sweep may move. An anchored row keeps its component and its latent residual.

    Rows before `free` move as usual, those from there to `released` move for the first time, and
    the rest stay anchored. Anchored group j is component j, and the last `groups` rows are one from
    each group, in that order.
    """

    free: int
    released: int
    groups: int

    @classmethod
    def none(cls, rows: int) -> "Anchors":
        return cls(free=rows, released=rows, groups=0)


class Components(NamedTuple):
    """Each component's posterior given its rows. Entries H to 2H − 1 hold proposals."""

    count: Array  # type: ignore[assignment]  # shadows the tuple method, which nothing calls
    covariance: Array  # (I / g + XᵀX)⁻¹
    coefficients: Array
    sum_of_squares: Array  # uᵀu − coefficientsᵀ Xᵀu
    determinant: Array  # |I + g XᵀX|, as determinant × exp(log_determinant)
    log_determinant: Array
    covariance_x: Array  # covariance · x for the current row
    leverage: Array  # x · covariance_x
    fitted: Array  # x · coefficients
    weight: Array  # (H,): the weight of each label for the current row
    prior: Array  # (H,): the prior probability of each label for the current row
    proposed_g: Array  # (H,)
    large: Array  # (H,): whether the component is rebuilt from its sums of products

    @classmethod
    def allocate(cls, problem: Problem) -> "Components":
        labels, width = len(problem.g_scale), problem.x.shape[1]
        size = 2 * labels
        return cls(
            count=np.zeros(size, dtype=np.int64),
            covariance=_aligned(size, problem.p, width),
            coefficients=np.zeros((size, width)),
            sum_of_squares=np.zeros(size),
            determinant=np.ones(size),
            log_determinant=np.zeros(size),
            covariance_x=np.zeros((size, width)),
            leverage=np.zeros(size),
            fitted=np.zeros(size),
            weight=np.zeros(labels),
            prior=np.zeros(labels),
            proposed_g=np.zeros(labels),
            large=np.zeros(labels, dtype=bool),
        )


def _aligned(*shape: int) -> Array:
    """Zeros that start on a cache line, so that no vector load straddles two."""
    size = int(np.prod(shape))
    spare = np.zeros(size + 8)
    return spare[-spare.ctypes.data % 64 // 8 :][:size].reshape(shape)


def linear_columns(predictor: Predictor) -> Array:
    """The predictor scaled to [0, 1], or dummies for its levels."""
    values = predictor.values
    if predictor.levels is not None:
        return (values[:, None] == np.arange(1, len(predictor.levels))).astype(float)
    low, high = values.min(), values.max()
    return (values[:, None] / 2 - low / 2) / (high / 2 - low / 2)


def spline_columns(predictor: Predictor) -> Array:
    """With the intercept, these span a cubic B-spline without interior knots, or the levels."""
    t = linear_columns(predictor)
    if predictor.levels is not None:
        return t
    return np.hstack([t * (1 - t) ** 2, t * t * (1 - t), t**3])


def column_count(predictor: Predictor) -> int:
    return 3 if predictor.levels is None else len(predictor.levels) - 1


@functools.cache
def prior_weights(prior: str, truncation: int) -> Array:
    """w̄_h, the share of the rows that the prior on g_h expects component h to hold."""
    labels = np.arange(truncation)
    if prior == "local":
        left = (10 / 11) ** labels
    else:
        alpha = alpha_quantile((np.arange(20_000) + 0.5) / 20_000)
        ratio, left = alpha / (1 + alpha), np.ones(truncation)
        power = np.ones_like(ratio)
        for h in labels[1:]:
            power *= ratio
            left[h] = power.mean()
    return left - np.append(left[1:], 0.0)


def alpha_quantile(level: Array | float) -> Array:
    return np.maximum(special.gammaincinv(ALPHA_SHAPE, level) / ALPHA_RATE, 1e-200)


def draw_alpha(rng: np.random.Generator, count: int) -> Array:
    """A stratified sample of α's prior, in increasing order."""
    return alpha_quantile((np.arange(count) + rng.random(count)) / count)


@dataclass(frozen=True, eq=False)
class Mixture:
    """The alternative for one set of residuals. Rows are held in their canonical order."""

    bounds: Bounds
    x: Array
    order: Array  # each row's position among the residuals
    g_shape: float
    g_scale: Array
    linear: Array | None = None  # as x, with straight lines for the curves; older pickles lack it
    factors: tuple[Array, ...] = ()  # for each factor, every row's level

    @classmethod
    def of(
        cls, residuals: Residuals, predictors: list[Predictor], prior: str, truncation: int
    ) -> "Mixture":
        width = 1 + sum(map(column_count, predictors))
        if width > MAX_COLUMNS:
            raise InputError(
                f"The mixture's design would have {width} columns; the limit is {MAX_COLUMNS}. "
                "Choose some with residuals(model, predictors=[...]), or use check, which does."
            )
        order = residuals.canonical_order
        n = len(residuals)
        columns = np.hstack([np.ones((n, 1)), *map(spline_columns, predictors)])
        x = orthonormal(columns[order], 1e-9)[0]
        lines = np.hstack([np.ones((n, 1)), *map(linear_columns, predictors)])
        linear = orthonormal(lines[order], 1e-9)[0]
        factors = tuple(each.values[order] for each in predictors if each.levels is not None)
        g_shape = (x.shape[1] + 1) / 2 if prior == "local" else 0.5
        g_scale = (n * prior_weights(prior, truncation) + 1) / 2
        bounds = Bounds(residuals.bounds.lower[order], residuals.bounds.upper[order])
        return cls(
            bounds=bounds,
            x=x,
            order=order,
            g_shape=g_shape,
            g_scale=g_scale,
            linear=linear,
            factors=factors,
        )

    @property
    def n(self) -> int:
        return self.x.shape[0]

    @property
    def p(self) -> int:
        return self.x.shape[1]

    @functools.cached_property
    def intervals(self) -> Array:
        """Which rows have an interval too wide to be taken for a point."""
        return self.bounds.upper - self.bounds.lower > NARROW

    @functools.cached_property
    def open_ended_share(self) -> float:
        """The share of the rows whose interval is unbounded."""
        return float(np.isinf(self.bounds.upper - self.bounds.lower).mean())

    @property
    def max_g(self) -> float:
        return MAX_OPEN_ENDED_SPREAD * self.n / self.p if self.open_ended_share > 0 else MAX_G

    def problem(self, rng: np.random.Generator) -> tuple[Problem, Array]:
        """Arrange the data for one run. Also returns the order that it put the rows in."""
        rows = _balanced_order(self.n, rng)
        return self.in_order(rows), rows

    def in_order(self, rows: Array) -> Problem:
        lower = np.where(self.intervals, self.bounds.lower, self.bounds.upper)[rows]
        upper = self.bounds.upper[rows]
        x = _aligned(self.n, 4 * math.ceil(self.p / 4))
        x[:, : self.p] = self.x[rows]
        return Problem(
            x=x,
            lower=lower,
            upper=upper,
            log_null=self.log_null[rows],
            open_ended=self.open_ended_share > 0,
            length=(x * x).sum(axis=1),
            p=self.p,
            g_shape=self.g_shape,
            g_scale=self.g_scale,
            max_g=self.max_g,
            gamma_ratio=self._gamma_ratio,
        )

    @functools.cached_property
    def log_null(self) -> Array:
        return np.where(self.intervals, log_mass(self.bounds), -0.5 * self.bounds.upper**2)

    @functools.cached_property
    def _gamma_ratio(self) -> Array:
        return special.poch(SIGMA_SHAPE + np.arange(self.n + 1) / 2, 0.5)


def _balanced_order(n: int, rng: np.random.Generator) -> Array:
    """A random order of rows sorted by u, in which every prefix covers u evenly.

    The posterior then drifts smoothly as rows join, which steadies the weights.
    """
    golden = (np.sqrt(5) - 1) / 2
    return np.argsort((np.arange(n) * golden + rng.random()) % 1)
