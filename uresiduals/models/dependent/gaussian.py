"""The normal linear model with a random term, serial correlation or both, in closed form.

Taking from each row what the previous row predicts of it makes the errors independent, and leaves
a plain linear mixed model. The coefficients and the scale are then known given Λ and ρ.
This is the model of `fit`, and of statsmodels' MixedLM too.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from scipy import linalg

from uresiduals.conventions.validation import Array
from uresiduals.families.base import STEP
from uresiduals.families.gaussian import Gaussian
from uresiduals.families.links import LINKS
from uresiduals.models.dependent import many_effects
from uresiduals.models.dependent.base import DependentModel
from uresiduals.models.dependent.layout import Layout, effects_given_earlier
from uresiduals.models.regression import Regression
from uresiduals.numerics.designs import Design
from uresiduals.numerics.newton import Maximum, differenced, maximise
from uresiduals.numerics.small_matrices import (
    log_diagonal,
    root_of_identity_plus,
    solve_lower,
    solve_upper,
)
from uresiduals.numerics.tails import LOG_ROOT_2PI, Bounds

_FULL_REFIT_CELLS = 5_000  # rows times coefficients
_CHUNK_CELLS = 1_000_000  # in the working arrays of the responses that are refitted together
_MAX_RATIO = 1e6  # of the random effects' spread to the errors', past which digits run out

# Maps the free parameters of some problems to their log likelihoods, and to their whole θ.
Profile = Callable[[Array, Array], tuple[Array, Array]]


def has_closed_form(regression: Regression) -> bool:
    if type(regression.family) is not Gaussian or regression.family.link.name != "identity":
        return False
    scale = regression.designs[1]
    return scale.basis.shape == (1, 1) and not scale.offset.any()


class _Decorrelated(NamedTuple):
    """The designs with the serial correlation taken out, for b values of ρ, and their products."""

    x: Array  # (b, coefficients, rows)
    z: Array  # (effects, b, rows)
    xx: Array  # (b, coefficients, coefficients)
    zz: Array  # (effects, effects, b, groups)
    zx: Array  # (effects, coefficients, b, groups)


def _eliminate_effects(
    factor: Array, zz: Array, zx: Array, zy: Array
) -> tuple[Array, Array, Array]:
    """L⁻¹ΛᵀZᵀX, L⁻¹ΛᵀZᵀy and log |L| for each group, where LLᵀ = I + ΛᵀZᵀZΛ."""
    factor = np.moveaxis(factor, 0, -1)[..., None]
    half = np.einsum("jk...,jl...->kl...", factor, zz)
    root = root_of_identity_plus(np.einsum("kl...,lm...->km...", half, factor), 1.0)
    wx = solve_lower(root, np.einsum("jk...,jp...->kp...", factor, zx))
    wy = solve_lower(root, np.einsum("jk...,j...->k...", factor, zy))
    return wx, wy, log_diagonal(root)


@dataclass(frozen=True, eq=False)
class DependentGaussian(DependentModel):
    restricted: bool = False  # whether it is fitted, and refitted, by REML

    @classmethod
    def at_estimates(
        cls,
        y: Array,
        x: Array,
        layout: Layout,
        *,
        mean: Array,
        scale: float,
        own: Array,
        restricted: bool,
    ) -> Self:
        """The model as another fitter has estimated it."""
        designs = [Design.of(x), Design.constant()]
        family = Gaussian(LINKS["identity"])
        regression = Regression.at(family, y, np.ones(1), designs, [mean, np.log([scale])])
        return cls(regression=regression, layout=layout, own=own, restricted=restricted)

    def _decorrelated(self, values: Array, own: Array) -> tuple[Array, Array]:
        """`values` as if the errors were independent and alike, and each row's divisor for that."""
        root = np.sqrt(self.weights)
        if self.layout.time is None:
            return values * root, np.broadcast_to(1 / root, self.y.shape)
        correlation = self.layout.correlations(own)
        left = np.sqrt(1 - correlation**2)
        values = values * root
        before = np.take(values, self.layout.grouping.previous, axis=-1)
        return (values - correlation * before) / left, left / root

    def _whitened(self, errors: Array, theta: Array) -> tuple[Array, Array]:
        """Errors standardised given the earlier rows, and their standard deviations given those.

        Both `errors` and `theta` have two axes, and their first axes broadcast together.
        """
        eta, own = self.split(theta)
        scale = np.exp(eta[1])
        errors, divisor = self._decorrelated(errors / scale, own)
        if not self.layout.width:
            return errors, scale * divisor
        loadings = self._decorrelated(self.layout.loadings(own) / scale, own)[0]
        if self.layout.has_many_effects:
            mean, variance = many_effects.kalman_filter(self.layout.grouping, loadings, errors)
        else:
            mean, variance = effects_given_earlier(self.layout.grouping, loadings, 1.0, errors)
        spread = np.sqrt(1 + variance)
        return (errors - mean) / spread, scale * divisor * spread

    def _residuals(self, theta: Array, responses: Array) -> tuple[Array, Array]:
        return self._whitened(responses - self.split(theta)[0][0], theta)

    def _log_likelihoods(self, theta: Array) -> Array:
        u, deviation = self._residuals(theta, self.y[None])
        return -(0.5 * u * u + np.log(deviation) + LOG_ROOT_2PI).sum(axis=1)

    def log_likelihood(self) -> float:
        return float(self._log_likelihoods(self.theta[None])[0])

    def criterion(self) -> float:
        """The log likelihood, or for REML its integral over the coefficients in θ."""
        if not self.restricted:
            return self.log_likelihood()
        log_determinant = np.linalg.slogdet(self._coefficient_information)[1]
        adjustment = self.designs[0].size * LOG_ROOT_2PI - 0.5 * log_determinant
        return self.log_likelihood() + float(adjustment)

    def _bounds_at(self, theta: Array, responses: Array) -> Bounds:
        u = self._residuals(theta, responses)[0]
        return Bounds(u, u)

    def _given_earlier(self, theta: Array) -> tuple[Array, Array]:
        eta = self.split(theta)[0]
        u, deviation = self._residuals(theta[None], self.y[None])
        unit = np.exp(eta[1]) / np.sqrt(self.weights)
        return (self.y - eta[0] - deviation[0] * u[0]) / unit, deviation[0] / unit

    def _effects_modes(self) -> tuple[Array, Array]:
        """The posterior mean of each group's e, and the Cholesky factor of its precision."""
        layout = self.layout
        scale = np.exp(self.eta[1])
        errors = self._decorrelated((self.y - self.eta[0]) / scale, self.own)[0]
        loadings = self._decorrelated(layout.loadings(self.own) / scale, self.own)[0]
        products = self._group_products(loadings[:, None], loadings[:, None])[:, :, 0]
        root = root_of_identity_plus(products, 1.0)
        effects = solve_upper(root, solve_lower(root, layout.grouping.totals(loadings * errors)))
        return effects, root

    def group_effects(self) -> Array:
        return (self.layout.transform @ self.layout.factor(self.own) @ self._effects_modes()[0]).T

    def _effects_posterior(self, rng: np.random.Generator, draws: int) -> tuple[Array, ...]:
        effects, root = self._effects_modes()
        inverse = np.linalg.inv(np.tril(np.moveaxis(root, -1, 0)))
        shocks = rng.standard_normal((draws, *effects.T.shape))
        sample = effects.T + np.einsum("dgj,gjk->dgk", shocks, inverse)
        return effects.T, np.linalg.norm(inverse, axis=1), sample

    def _moved_by(self, columns: Array) -> Array:
        return self._whitened(columns, self.theta[None])[0]

    @cached_property
    def _own_shift(self) -> Array:
        return 1 / self._residuals(self.theta[None], self.y[None])[1][0]

    def _random_share(self) -> Array:
        divisor = self._decorrelated(self.y, self.own)[1]
        return 1 - (np.exp(self.eta[1]) * divisor * self._own_shift) ** 2

    def simulate(self, rng: np.random.Generator, size: int) -> Array:
        errors = self.layout.draw_series(self.own, rng, size)
        errors *= np.exp(self.eta[1]) / np.sqrt(self.weights)
        return self.eta[0] + self.layout.draw_effects(self.own, rng, size) + errors

    @property
    def _coefficient_information(self) -> Array:
        whitened = self._moved_by(self.designs[0].columns(len(self.y)).T)
        return whitened @ whitened.T

    @cached_property
    def _information(self) -> Array:
        """The coefficients are independent of the other estimates in large samples."""
        size = self.designs[0].size
        units = self._units[size:].copy()
        entries = slice(1, 1 + self.layout.entries)
        units[entries] = np.maximum(units[entries], np.abs(self.own[: self.layout.entries]))

        def value(changes: Array, _: Array) -> Array:
            points = self.theta + np.pad(changes * units, ((0, 0), (size, 0)))
            if self.restricted:
                return np.array([self.at(theta).criterion() for theta in points])
            return self._log_likelihoods(points)

        rest = differenced(value, STEP)(np.zeros((1, len(units))), np.arange(1))[2][0]
        return linalg.block_diag(self._coefficient_information, rest / np.outer(units, units))

    # The search runs over the arcsinh of Λ / σ, which may be of any size, and ρ's parameter.

    def _free(self, theta: Array) -> Array:
        eta, own = self.split(theta)
        free = own.copy()
        entries = slice(self.layout.entries)
        free[entries] = np.arcsinh(own[entries] / np.exp(eta[1]))
        return free

    def _group_products(self, left: Array, right: Array) -> Array:
        if self.layout.has_many_effects:
            return many_effects.group_products(self.layout.grouping, left, right)
        return self.layout.grouping.totals(left[:, None] * right)

    def _design_at(self, free: Array) -> _Decorrelated:
        x = self._decorrelated(self.designs[0].columns(len(self.y)).T[:, None], free)[0]
        z = self._decorrelated(self.layout.z[:, None], free)[0]
        stacked = x.transpose(1, 0, 2)
        return _Decorrelated(
            x=stacked,
            z=z,
            xx=stacked @ stacked.transpose(0, 2, 1),
            zz=self._group_products(z, z),
            zx=self._group_products(z, x),
        )

    @cached_property
    def _constant_design(self) -> _Decorrelated:
        """Without serial correlation, no parameter changes it."""
        return self._design_at(self.own)

    def _products(self, errors: Array, free: Array) -> tuple[Array, ...]:
        """Products of the decorrelated x and errors in all, and with z in each group."""
        design = self._constant_design if self.layout.time is None else self._design_at(free)
        y = self._decorrelated(errors, free)[0]
        xy = (design.x @ y[:, :, None])[:, :, 0]
        zy = self.layout.grouping.totals(design.z * y)
        return design.xx, design.zz, design.zx, xy, (y * y).sum(axis=1), zy

    def _profile(self, responses: Array) -> Profile:
        layout = self.layout
        errors = responses - self.eta[0]
        n = len(self.y)
        freedom = n - self.designs[0].size if self.restricted else n
        eliminate = (
            many_effects.eliminate_effects if layout.has_many_effects else _eliminate_effects
        )
        constant_products = self._products(errors, self.own) if layout.time is None else None

        def profile(free: Array, problems: Array) -> tuple[Array, Array]:
            log_root = np.zeros(len(free))
            if constant_products is None:
                xx, zz, zx, xy, yy, zy = self._products(errors[problems], free)
                log_root += 0.5 * np.log1p(-(layout.correlations(free) ** 2)).sum(axis=1)
            else:
                xx, zz, zx, xy, yy, zy = constant_products
                xy, yy, zy = xy[problems], yy[problems], zy[:, problems]
            relative = np.sinh(free[:, : layout.entries])
            if layout.width:
                wx, wy, log_roots = eliminate(layout.factor(relative), zz, zx, zy)
                stacked = wx.transpose(0, 2, 1, 3)
                xx = xx - (stacked @ stacked.swapaxes(2, 3)).sum(axis=0)
                xy = xy - np.einsum("kpbg,kbg->bp", wx, wy)
                yy = yy - np.einsum("kbg,kbg->b", wy, wy)
                log_root += log_roots.sum(axis=1)
            ridge = 1e-15 * n * self.weights.mean() * np.eye(xy.shape[1])
            change = np.linalg.solve(xx + ridge, xy[:, :, None])[:, :, 0]
            if self.restricted:
                log_root += 0.5 * np.linalg.slogdet(xx + ridge)[1]
            log_scale = 0.5 * np.log((yy - (change * xy).sum(axis=1)) / freedom)[:, None]
            theta = np.hstack(
                [
                    self.regression.theta[:-1] + change,
                    log_scale * self.designs[1].basis,
                    relative * np.exp(log_scale),
                    free[:, layout.entries :],
                ]
            )
            return -freedom * log_scale[:, 0] - log_root, theta

        return profile

    def _maximise(self, responses: Array, starts: Array, tolerance: float) -> Maximum:
        profile = self._profile(responses)
        objective = differenced(lambda free, problems: profile(free, problems)[0])
        free, value, converged = maximise(objective, starts, tolerance=tolerance, max_step=1.0)
        with np.errstate(all="ignore"):
            theta = profile(free, np.arange(len(free)))[1]
        converged &= (np.abs(free[:, : self.layout.entries]) < np.arcsinh(_MAX_RATIO)).all(axis=1)
        return Maximum(theta, value, converged)

    def _search(self) -> Maximum:
        starts = np.tile(self._free(self._restart()), (3 if self.layout.width else 1, 1))
        # With few groups, or beside serial correlation, the likelihood can have two peaks.
        starts[1:2, self.layout.diagonal] = 0.1
        starts[2:, self.layout.diagonal] = 2.0
        found = self._maximise(np.tile(self.y, (len(starts), 1)), starts, 1e-10)
        best = np.lexsort([found.value, found.converged])[-1:]
        return Maximum(*(part[best] for part in found))

    def _refit_batch(self, responses: Array) -> Maximum:
        starts = np.tile(self._free(self._restart()), (len(responses), 1))
        return self._maximise(responses, starts, 1e-5)

    @property
    def _chunk_size(self) -> int:
        layout = self.layout
        if layout.time is not None:
            return super()._chunk_size
        matrices = len(layout.grouping.sizes) * (layout.width + self.designs[0].size)
        return max(1, _CHUNK_CELLS // (layout.width * (matrices + len(self.y))))

    @property
    def refits_in_full(self) -> bool:
        # One Newton step imitates maximum likelihood, and needs many independent groups.
        if self.restricted or self.layout.pattern is not None:
            return True
        return len(self.y) * self.designs[0].size <= _FULL_REFIT_CELLS

    @property
    def refit_cost(self) -> float:
        return 2.0 * self.layout.size**2 if self.refits_in_full else 1.0
