"""Integrating over each group's random effects e, which are standard normal.

The likelihood uses Gauss-Hermite nodes placed by the group's posterior (Liu and Pierce, 1994).
Residuals need the posterior after each row, which is wide at first and narrows to that one. They
use the trapezoid rule on a grid whose spacing grows with the distance from the final mode: a
posterior that lies further out is wider in proportion, so one grid resolves them all.

Arrays have the axes (effects, nodes, data sets, groups or rows), less those that do not apply.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy import special

from uresiduals.conventions.validation import Array
from uresiduals.families.base import Eta, Family
from uresiduals.models.dependent.grouping import Grouping
from uresiduals.numerics.chain import picked
from uresiduals.numerics.small_matrices import (
    log_diagonal,
    root_of_identity_plus,
    solve_lower,
    solve_upper,
)
from uresiduals.numerics.tails import Bounds, normal_scores, rough_tails

_CHUNK = 30_000  # values worked on together: few enough to stay in the processor's cache
_LEAST_GRID_CHUNK = 5  # nodes, since each chunk of the grid also has a cost for every row
_REACH = 6.5  # of the grid, in the prior's standard deviations
_LEAST_CURVATURE = 0.25  # of a log posterior that is not concave; the prior's own is 1
_CELLS = {1: 41, 2: 19}  # along each axis of the grid for draws, for one effect and for two
_CELLS_REACH = 6.0  # in standard deviations of the posterior, by its curvature at the mode
_IMPOSSIBLE = -1e250
FAR = 5.0  # a residual beyond this is worked out again, with the nodes and digits that it needs
_NEGLIGIBLE = -22.0  # the log weight of a node that cannot move any nearer residual

TailSums = Callable[[Array, Array, Array, int], Array]


class Modes(NamedTuple):
    """Each group's posterior mode, and the Cholesky factor of the curvature there."""

    effects: Array
    root: Array


@cache
def hermite_rule(points: int, width: int) -> tuple[Array, Array]:
    """Nodes (effects, nodes) and log weights for the mean over a standard normal vector."""
    nodes, weights = special.roots_hermitenorm(points)
    picks = np.array(list(product(range(points), repeat=width))).T
    log_weights = np.log(weights / weights.sum())[picks].sum(axis=0)
    kept = log_weights > -200
    return nodes[picks][:, kept], log_weights[kept]


@dataclass(frozen=True, eq=False)
class Posterior:
    """The random effects' posterior in each group of several data sets."""

    family: Family
    grouping: Grouping
    y: Array
    eta: Eta
    weights: Array
    loadings: Array

    def _eta_at(self, effects: Array) -> list[Array]:
        pairs = zip(self.loadings, effects, strict=True)
        random = sum(loading * self.grouping.spread(effect) for loading, effect in pairs)
        return [self.eta[0] + random, *self.eta[1:]]

    def _chunks(self, nodes: int, least: int = 1) -> list[slice]:
        step = max(least, _CHUNK // self.y.size)
        return [slice(k, k + step) for k in range(0, nodes, step)]

    def modes(self, start: Array | None = None) -> Modes:
        """Newton's method in every group at once."""
        totals = self.grouping.totals
        shape = (len(self.loadings), len(self.y), len(self.grouping.sizes))
        effects = np.zeros(shape) if start is None else start
        step = np.zeros(shape)
        root = root_of_identity_plus(np.zeros((shape[0], *shape)))
        height = np.full(shape[1:], -np.inf)
        gain = np.ones(shape[1:])
        for _ in range(100):
            trial = effects + step
            value, scores, parts = self.family.derivatives(
                self.y, self._eta_at(trial), self.weights
            )
            new_height = totals(value) - 0.5 * (trial**2).sum(axis=0)
            curvature = totals(self.loadings[:, None] * self.loadings * parts[0, 0])
            new_root = root_of_identity_plus(curvature, _LEAST_CURVATURE)
            half = solve_lower(new_root, totals(self.loadings * scores[0]) - trial)
            new_gain = (half**2).sum(axis=0)
            better = np.isfinite(new_height + new_gain) & (new_height >= height - 1e-9)
            height = np.where(better, new_height, height)
            effects = np.where(better, trial, np.where(np.isfinite(height), effects, 0.0))
            root = np.where(better, new_root, root)
            step = np.where(better, solve_upper(new_root, half), 0.3 * step)
            gain = np.where(better, new_gain, 0.3 * gain)
            if not (gain > 1e-4).any():
                break
        return Modes(effects + step, root)

    def _hermite_nodes(self, modes: Modes, points: int) -> Iterator[tuple[Array, Array]]:
        """Effects and the log weights that turn their likelihoods into the group's."""
        nodes, log_weights = hermite_rule(points, len(self.loadings))
        log_weights = log_weights + 0.5 * (nodes**2).sum(axis=0)
        log_volume = log_diagonal(modes.root)
        for chunk in self._chunks(len(log_weights)):
            effects = modes.effects[:, None] + solve_upper(modes.root, nodes[:, chunk, None, None])
            prior = -0.5 * (effects**2).sum(axis=0)
            yield effects, log_weights[chunk, None, None] + prior - log_volume

    def log_likelihood(self, modes: Modes, points: int) -> Array:
        """That of each group."""
        total = np.full(modes.effects.shape[1:], -np.inf)
        for effects, log_weights in self._hermite_nodes(modes, points):
            with rough_tails():
                value = self.family.logpdf(self.y, self._eta_at(effects), self.weights)
            top, weights = _scaled(log_weights + self.grouping.totals(value))
            total = np.logaddexp(total, top + np.log(weights.sum(axis=0)))
        return total

    def scores(self, modes: Modes, points: int) -> tuple[Array, Array, Array]:
        """Each group's log likelihood, less constants, and its gradients in each row's linear
        predictors and loadings. These are posterior means of the gradients given the effects."""
        grouping = self.grouping
        value = self.family.derivatives(self.y, self._eta_at(modes.effects), self.weights).value
        top = grouping.totals(value) - 0.5 * (modes.effects**2).sum(axis=0)
        total = np.zeros(top.shape)
        by_eta = np.zeros((len(self.eta), *self.y.shape))
        by_loading = np.zeros((len(self.loadings), *self.y.shape))
        for effects, log_weights in self._hermite_nodes(modes, points):
            value, scores, _ = self.family.derivatives(self.y, self._eta_at(effects), self.weights)
            weights = np.exp(log_weights + grouping.totals(value) - top)
            # Far nodes can overflow the family, and count for nothing.
            usable = np.isfinite(sum(scores) + value)
            if not usable.all():
                weights = np.where(grouping.totals(~usable) > 0, 0.0, weights)
                scores = [np.where(usable, score, 0.0) for score in scores]
            total += weights.sum(axis=0)
            row_weights = grouping.spread(weights)
            for k, score in enumerate(scores):
                by_eta[k] += (row_weights * score).sum(axis=0)
            by_loading += (grouping.spread(weights * effects) * scores[0]).sum(axis=1)
        row_totals = grouping.spread(total)
        return top + np.log(total), by_eta / row_totals, by_loading / row_totals

    def summary_and_draws(
        self, modes: Modes, rng: np.random.Generator, draws: int
    ) -> tuple[Array, Array, Array]:
        """The effects' means and standard deviations (groups, effects), and draws.

        A draw picks a cell of an even grid about the mode, and then a point in that cell.
        """
        width, groups = len(self.loadings), len(self.grouping.sizes)
        side, step = np.linspace(-_CELLS_REACH, _CELLS_REACH, _CELLS[width], retstep=True)
        nodes = np.array(list(product(side, repeat=width))).T
        effects = modes.effects[:, None] + solve_upper(modes.root, nodes[:, :, None, None])
        heights = -0.5 * (effects**2).sum(axis=0)
        for chunk in self._chunks(nodes.shape[1]):
            with rough_tails():
                value = self.family.logpdf(self.y, self._eta_at(effects[:, chunk]), self.weights)
            heights[chunk] += self.grouping.totals(value)
        weights = _scaled(heights[:, 0])[1]
        weights /= weights.sum(axis=0)
        means = (weights * effects[:, :, 0]).sum(axis=1)
        variances = (weights * (effects[:, :, 0] - means[:, None]) ** 2).sum(axis=1)

        # One search serves all the groups, when each has its own unit interval.
        starts = np.arange(groups)
        levels = (np.arange(draws)[:, None] + rng.random((draws, groups))) / draws
        ends = (weights.cumsum(axis=0) + starts).T.ravel()
        cells = np.searchsorted(ends, rng.permuted(levels, axis=0) + starts) % nodes.shape[1]
        points = nodes[:, cells] + step * (rng.random((width, draws, groups)) - 0.5)
        sample = modes.effects[:, None] + solve_upper(modes.root, points[:, :, None])
        return means.T, np.sqrt(variances).T, np.moveaxis(sample[:, :, 0], 0, -1)

    def _grid_axes(self) -> Array:
        """Orthonormal axes (axis, effects, ...) for each group's grid.

        The first row alone confines two effects to a ridge, so one axis runs along that ridge.
        """
        first = self.loadings[..., self.grouping.first_rows]
        if len(first) == 1:
            return np.ones((1, *first.shape))
        angle = np.arctan2(first[1], first[0])
        return np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])

    def _grid_nodes(
        self, modes: Modes, spacing: float
    ) -> Iterator[tuple[list[Array], Array, Array]]:
        """At some nodes of the grid: the linear predictors, each row's log weight given the earlier
        rows, and its log likelihood."""
        axes = self._grid_axes()
        centre = (axes * modes.effects).sum(axis=1)
        width = 2 / np.sqrt((np.einsum("aj...,jk...->ak...", axes, modes.root) ** 2).sum(axis=1))
        low = np.arcsinh((np.minimum(-centre, 0) - _REACH) / width)
        high = np.arcsinh((np.maximum(-centre, 0) + _REACH) / width)
        counts = [2 + int(np.nanmax(span, initial=1.0) / spacing) for span in high - low]
        shares = np.array(list(product(*(np.linspace(0, 1, count) for count in counts)))).T
        shares = shares[:, np.argsort(((shares - 0.5) ** 2).sum(axis=0))]  # the weightiest first
        for chunk in self._chunks(shares.shape[1], _LEAST_GRID_CHUNK):
            places = low[:, None] + (high - low)[:, None] * shares[:, chunk, None, None]
            points = centre[:, None] + width[:, None] * np.sinh(places)
            prior = (np.log(np.cosh(places)) - 0.5 * points**2).sum(axis=0)
            eta = self._eta_at((axes[:, :, None] * points[:, None]).sum(axis=0))
            value = self.family.logpdf(self.y, eta, self.weights)
            value = np.where(np.isfinite(value), np.maximum(value, _IMPOSSIBLE), _IMPOSSIBLE)
            yield eta, self.grouping.spread(prior) + self.grouping.earlier(value), value

    def bounds(self, modes: Modes, spacing: float) -> Bounds:
        """Each row's residual given the earlier rows of its group, accurate out to ±`FAR`."""
        tails = np.full((2, 2, *self.y.shape), -np.inf)
        highest = np.full(self.y.shape, -np.inf)
        with rough_tails():
            for eta, log_weights, _ in self._grid_nodes(modes, spacing):
                highest = np.maximum(highest, log_weights.max(axis=0))
                log_weights -= highest
                part = self._tails(eta, log_weights, log_weights > _NEGLIGIBLE, _sums_of_tails)
                tails = np.logaddexp(tails, highest + part)
        return _as_bounds(tails)

    def with_far_tails(self, bounds: Bounds, modes: Modes, spacing: float) -> Bounds:
        """`bounds`, with those beyond ±`FAR` worked out again from every node."""
        at_mode = self.family.bounds(self.y, self._eta_at(modes.effects), self.weights)
        far = np.logical_or(*(~(np.abs(bounds) < FAR) & np.isfinite(at_mode)))
        if not far.any():
            return bounds
        tails = np.full((2, 2, *self.y.shape), -np.inf)
        highest = np.full(self.y.shape, -np.inf)
        for eta, log_weights, value in self._grid_nodes(modes, spacing):
            # A far tail is about as small as the density, which shows the few nodes that decide it.
            highest = np.maximum(highest, (log_weights + value).max(axis=0))
            decisive = log_weights + value > highest + _NEGLIGIBLE
            exact = self._tails(eta, log_weights, far & decisive, _sums_of_far_tails)
            with rough_tails():
                rest = self._tails(eta, log_weights, far & ~decisive, _sums_of_far_tails)
            tails = np.logaddexp(tails, np.logaddexp(exact, rest))
        return _merged(*np.where(far, _as_bounds(tails), bounds))

    def _tails(self, eta: Eta, log_weights: Array, wanted: Array, sums: TailSums) -> Array:
        """Weighted sums over the `wanted` nodes, as logs, with the axes (end, tail, ...)."""
        shape = (2, 2, *self.y.shape)
        if not wanted.any():
            return np.full(shape, -np.inf)
        y, weights, *there = picked(wanted, self.y, self.weights, *eta)
        lower, upper = self.family.bounds(y, there, weights)
        rows = np.flatnonzero(wanted) % self.y.size
        above = sums(upper, log_weights[wanted], rows, self.y.size)
        below = above if lower is upper else sums(lower, log_weights[wanted], rows, self.y.size)
        return np.reshape([below, above], shape)

    def running_means(self, modes: Modes, spacing: float) -> Array:
        """The mean of each row's first linear predictor, given that row and the earlier ones."""
        top = np.full(self.y.shape, -np.inf)
        sums = np.zeros((2, *self.y.shape))
        for eta, log_weights, value in self._grid_nodes(modes, spacing):
            new_top = np.maximum(top, (log_weights + value).max(axis=0))
            weights = np.exp(log_weights + value - new_top)
            sums *= np.exp(top - new_top)
            sums += np.array([weights.sum(axis=0), (weights * eta[0]).sum(axis=0)])
            top = new_top
        return sums[1] / sums[0]


def _scaled(log_weights: Array) -> tuple[Array, Array]:
    """The largest log weight over the nodes, and the weights relative to it."""
    log_weights = np.fmax(log_weights, 1e50 * _IMPOSSIBLE)
    top = log_weights.max(axis=0)
    return top, np.exp(log_weights - top)


def _as_bounds(tails: Array) -> Bounds:
    tails = tails - np.logaddexp(tails[:, :1], tails[:, 1:])
    return _merged(*normal_scores(tails[:, 0], tails[:, 1]))


def _merged(lower: Array, upper: Array) -> Bounds:
    """One array for both ends if every row is a point, which is how the rest knows that."""
    return Bounds(upper if np.array_equal(lower, upper) else np.minimum(lower, upper), upper)


def _sums_of_tails(scores: Array, log_weights: Array, rows: Array, size: int) -> Array:
    """For each row, the logs of Σ weights · Φ(scores) and of Σ weights · Φ(−scores)."""
    weights = np.where(np.isnan(scores), 0.0, np.exp(log_weights))
    # Probabilities near 1 lose digits here, but only those of residuals beyond ±FAR.
    below = np.bincount(rows, weights * np.fmax(special.ndtr(scores), 0.0), size)
    return np.log([below, np.maximum(np.bincount(rows, weights, size) - below, 0.0)])


def _sums_of_far_tails(scores: Array, log_weights: Array, rows: Array, size: int) -> Array:
    """The same, however small they are."""
    sums = np.full((2, size), -np.inf)
    for total, sign in zip(sums, (1, -1), strict=True):
        np.logaddexp.at(
            total, rows, np.fmax(log_weights + special.log_ndtr(sign * scores), -np.inf)
        )
    return sums
