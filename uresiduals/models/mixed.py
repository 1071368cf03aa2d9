"""Linear mixed models, through the Rosenblatt transform within each group.

Each row is standardised given the earlier rows of its group, which makes the residuals
independent. `ordering` says which are earlier. The covariance of a group is σ² (I + Z Λ Λᵀ Zᵀ),
where Λ is the Cholesky factor for the correlated effects followed by one standard deviation for
each variance component.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from uresiduals.conventions.validation import Array
from uresiduals.models.null_model import Directions
from uresiduals.models.ordering import in_time_order
from uresiduals.numerics.newton import Maximum, differenced, maximise
from uresiduals.numerics.tails import Bounds

_CHUNK = 2_000_000


@dataclass(frozen=True, eq=False)
class MixedModel:
    y: Array
    x: Array  # orthonormal columns
    z: Array  # each row's covariates for the random effects of its own group
    groups: Array  # 0, 1, ...
    layout: Array  # Λ[j, k] is theta[layout[j, k]], or 0 where that is −1
    theta: Array
    mean: Array
    scale: float
    restricted: bool  # REML
    order: Array | None = None  # the rows, group by group and earliest first; None for the table's

    @property
    def fitted(self) -> Array:
        return self.mean

    @property
    def dependence(self) -> tuple[str, ...]:
        """What the model already allows the rows of a group to share."""
        is_constant = np.ptp(self.z, axis=0) == 0
        has = {"level": is_constant.any(), "slope": not is_constant.all()}
        return tuple(kind for kind, present in has.items() if present)

    @property
    def smallest_variance_ratio(self) -> float:
        """The least variance of a combination of the random effects, over that of the errors."""
        return float(np.linalg.svd(self._factor(self.theta[None])[0], compute_uv=False)[-1] ** 2)

    @property
    def _order(self) -> Array:
        return np.argsort(self.groups, kind="stable") if self.order is None else self.order

    def ordered_by(self, time: Array) -> "MixedModel":
        """The same fit, with each row conditional on those of its group that precede it in time."""
        return replace(self, order=in_time_order(self._order, self.groups, time))

    def _factor(self, theta: Array) -> Array:
        return np.where(self.layout >= 0, theta[:, self.layout], 0.0)

    @cached_property
    def _turns(self) -> list[Array]:
        """The first row of every group, then the second of those that have one, and so on."""
        order = self._order
        counts = np.bincount(self.groups)
        turn = np.arange(len(order)) - np.repeat(np.cumsum(counts) - counts, counts)
        return np.split(order[np.argsort(turn, kind="stable")], np.cumsum(np.bincount(turn))[:-1])

    def _by_group(self, values: Array) -> Array:
        """Σ z_i values_iᵀ within each group, for values of shape (rows, k)."""
        totals = np.zeros((len(self._turns[0]), self.z.shape[1], values.shape[1]))
        for rows in self._turns:
            totals[self.groups[rows]] += self.z[rows, :, None] * values[rows, None, :]
        return totals

    @cached_property
    def _products(self) -> tuple[Array, Array]:
        return self._by_group(self.z), self._by_group(self.x)

    def _whiten(self, errors: Array, theta: Array) -> Array:
        """Standardise each row given the earlier ones, by a Kalman filter on the random effects."""
        factor = self._factor(theta)
        count = len(self._turns[0])
        covariance = np.repeat((factor @ factor.transpose(0, 2, 1))[:, None], count, axis=1)
        effects = np.zeros((len(errors), count, self.z.shape[1]))
        whitened = np.empty(errors.shape)
        for rows in self._turns:
            z, groups = self.z[rows], self.groups[rows]
            pull = np.einsum("bgjk,gk->bgj", covariance[:, groups], z)
            sd = np.sqrt(1 + (pull * z).sum(axis=2))
            whitened[:, rows] = (errors[:, rows] - (effects[:, groups] * z).sum(axis=2)) / sd
            gain = pull / sd[:, :, None]
            effects[:, groups] += gain * whitened[:, rows, None]
            covariance[:, groups] -= gain[:, :, :, None] * gain[:, :, None, :]
        return whitened

    def _errors(self, rng: np.random.Generator, size: int) -> Array:
        """Draws of y less its mean, in units of the scale."""
        factor = self._factor(self.theta[None])[0]
        effects = rng.standard_normal((size, len(self._turns[0]), len(factor))) @ factor.T
        shared = (effects[:, self.groups] * self.z).sum(axis=2)
        return shared + rng.standard_normal(shared.shape)

    def simulate(self, rng: np.random.Generator, size: int) -> Array:
        return self.mean + self.scale * self._errors(rng, size)

    def bounds(self) -> Bounds:
        u = self._whiten((self.y - self.mean)[None], self.theta[None])[0] / self.scale
        return Bounds(u, u)

    def shift_of(self, columns: Array) -> Array:
        """The change in u for each column added to the mean, given the earlier rows."""
        return self._whiten(columns.T, self.theta[None]).T

    def directions(self) -> Directions:
        ones = np.ones(len(self.y))
        return Directions(
            shift=ones, mean=self._whiten(self.x.T, self.theta[None]).T, scale=ones[:, None]
        )

    def _profile(self, theta: Array, zy: Array, xy: Array, yy: Array) -> tuple[Array, Array, Array]:
        """The log likelihood with β and σ² at their best, and those two."""
        zz, zx = self._products
        n, p = self.x.shape
        factor = self._factor(theta)[:, None]
        turned = factor.transpose(0, 1, 3, 2)
        root = np.linalg.cholesky(turned @ zz @ factor + np.eye(zz.shape[1]))
        solved = _forward_solve(root, turned)
        wx = (solved @ zx).reshape(len(theta), -1, p)
        wy = (solved @ zy[..., None]).reshape(len(theta), -1, 1)
        normal = np.eye(p) - wx.transpose(0, 2, 1) @ wx
        moment = xy[:, :, None] - wx.transpose(0, 2, 1) @ wy
        beta = np.linalg.solve(normal, moment)
        freedom = n - p if self.restricted else n
        variance = (yy - (wy**2).sum(axis=(1, 2)) - (beta * moment).sum(axis=(1, 2))) / freedom
        log_det = 2 * np.log(np.einsum("bgjj->bgj", root)).sum(axis=(1, 2))
        if self.restricted:
            log_det += np.linalg.slogdet(normal)[1]
        return -0.5 * (log_det + freedom * np.log(variance)), beta[:, :, 0], variance

    def _sums(self, errors: Array) -> tuple[Array, Array, Array]:
        """All that the likelihood needs from each row of `errors`."""
        zy = self._by_group(errors.T).transpose(2, 0, 1)
        return zy, errors @ self.x, (errors**2).sum(axis=1)

    def _maximise(self, sums: tuple[Array, Array, Array], tolerance: float) -> Maximum:
        zy, xy, yy = sums
        start = self.theta.copy()
        # A standard deviation of 0 is a stationary point, so no refit may start there.
        diagonal = np.diag(self.layout)
        start[diagonal] = np.maximum(start[diagonal], 0.2)
        return maximise(
            differenced(lambda theta, k: self._profile(theta, zy[k], xy[k], yy[k])[0]),
            np.tile(start, (len(yy), 1)),
            tolerance=tolerance,
            max_step=0.5 * max(1.0, np.abs(start).max()),
        )

    @cached_property
    def _likelihood_parts(self) -> tuple[float, float, float]:
        """With V the covariance over σ²: log |V|, log |XᵀV⁻¹X|, and the errors' eᵀV⁻¹e."""
        zz, zx = self._products
        errors = self.y - self.mean
        factor = self._factor(self.theta[None])[0]
        root = np.linalg.cholesky(factor.T @ zz @ factor + np.eye(len(factor)))
        solved = _forward_solve(root, factor.T)
        wx = (solved @ zx).reshape(zz.shape[0] * zz.shape[1], -1)
        wy = solved @ self._by_group(errors[:, None])
        return (
            2 * np.log(np.einsum("gjj->gj", root)).sum(),
            np.linalg.slogdet(np.eye(wx.shape[1]) - wx.T @ wx)[1],
            errors @ errors - (wy**2).sum(),
        )

    def log_likelihood(self, *, restricted: bool = False) -> float:
        log_det, log_det_normal, squares = self._likelihood_parts
        freedom = len(self.y)
        if restricted:
            freedom -= self.x.shape[1]
            log_det += log_det_normal
        variance = self.scale**2
        return float(-0.5 * (log_det + freedom * np.log(2 * np.pi * variance) + squares / variance))

    def shortfall(self) -> float:
        """How far the criterion that was maximised can still rise from these estimates."""
        best = self._maximise(self._sums((self.y - self.mean)[None]), tolerance=0.02)
        n, p = self.x.shape
        freedom = n - p if self.restricted else n
        highest = best.value[0] - 0.5 * freedom * (np.log(2 * np.pi) + 1)
        return float(highest - self.log_likelihood(restricted=self.restricted))

    def refit(self, errors: Array) -> tuple[Array, Array]:
        """Refit to the mean plus each row of `errors`. Returns residuals, and which converged."""
        sums = self._sums(errors)
        best = self._maximise(sums, tolerance=1e-5)
        _, beta, variance = self._profile(best.parameters, *sums)
        whitened = self._whiten(errors - beta @ self.x.T, best.parameters)
        return whitened / np.sqrt(variance)[:, None], best.converged

    def replicate(self, rng: np.random.Generator, size: int) -> Bounds:
        count, width = len(self._turns[0]), self.z.shape[1]
        step = max(1, _CHUNK // (count * width * (width + self.x.shape[1]) + self.z.size))
        kept = []
        for first in range(0, size, step):
            u, converged = self.refit(self._errors(rng, min(step, size - first)))
            kept.append(u[converged])
        u = np.concatenate(kept)
        return Bounds(u, u)


def _forward_solve(lower: Array, right: Array) -> Array:
    """Solve many small lower-triangular systems, looping over their rows and not over them."""
    solved = np.empty(lower.shape)
    for j in range(lower.shape[-1]):
        known = np.einsum("...k,...kl->...l", lower[..., j, :j], solved[..., :j, :])
        solved[..., j, :] = (right[..., j, :] - known) / lower[..., j, j, None]
    return solved
