"""The mixture's posterior given a partition of the rows into a few groups, by quadrature.

With the groups fixed, what remains is α, each group's g, and which stick-breaking label each group
has. The first two lie on grids and the last is enumerated.
"""

import functools
import itertools
import math

import numpy as np
from scipy import special

from bayesgof.mixture.model import SIGMA_SCALE, SIGMA_SHAPE, Mixture, Particles, alpha_quantile
from uresiduals.conventions.validation import Array

_ALPHAS = alpha_quantile((np.arange(100) + 0.5) / 100)
# An empty label before a group of m rows costs a factor α / (α + m), so few are ever skipped.
_MOST_SKIPPED_LABELS = 3


@functools.cache
def _label_choices(groups: int, labels: int) -> Array:
    return np.array(list(itertools.permutations(range(labels), groups)))


def _log_marginal(x: Array, u: Array, weights: Array, log_g: Array) -> Array:
    """One group's log marginal likelihood at each g, without its factors of √(2π)."""
    values, vectors = np.linalg.eigh((x.T * weights) @ x)
    moments = (weights * u) @ x @ vectors
    g = np.exp(log_g)[:, None]
    spread = 1 + g * np.maximum(values, 0.0)
    sum_of_squares = np.maximum(weights @ u**2 - (g * moments**2 / spread).sum(axis=1), 0.0)
    shape = SIGMA_SHAPE + weights.sum() / 2
    return (
        SIGMA_SHAPE * math.log(SIGMA_SCALE)
        - math.lgamma(SIGMA_SHAPE)
        + math.lgamma(shape)
        - shape * np.log(SIGMA_SCALE + sum_of_squares / 2)
        - 0.5 * np.log(spread).sum(axis=1)
    )


def _log_label_prior(counts: Array, choices: Array, truncation: int) -> Array:
    """The prior probability of the rows' labels, for each choice of labels and each α."""
    at_label = np.zeros((len(choices), choices.max() + 1))
    np.put_along_axis(at_label, choices, counts, axis=1)
    from_label = at_label[:, ::-1].cumsum(axis=1)[:, ::-1]
    # The last label takes what is left, so it has no stick of its own.
    sticks = truncation - 1
    on_last = at_label[:, sticks:].sum(axis=1, keepdims=True)
    log_prior = special.gammaln(1 + at_label[:, :sticks]).sum(axis=1, keepdims=True)
    # Each count is a sum over some of the groups, so few of them are distinct.
    sums, which = np.unique(from_label[:, :sticks], return_inverse=True)
    times = np.zeros((len(choices), len(sums)))
    np.add.at(times, (np.arange(len(choices))[:, None], which.reshape(len(choices), -1)), 1)
    log_prior = log_prior - times @ np.log1p(sums[:, None] / _ALPHAS)
    sums, which = np.unique(on_last.ravel(), return_inverse=True)
    of_last = special.gammaln(_ALPHAS + sums[:, None])[which]
    return log_prior + of_last - special.gammaln(_ALPHAS + counts.sum())


def _draw_index(log_weights: Array, rng: np.random.Generator) -> Array:
    """One index along the last axis, in proportion to the weights."""
    return (log_weights + rng.gumbel(size=log_weights.shape)).argmax(axis=-1)


class GivenPartition:
    """`membership` is (groups, n): indicators of each group's rows, or their probabilities.

    `log_evidence` is the log joint density of the residuals u and the partition, over the model's
    likelihood. For continuous rows and indicators it is one term of the sum that gives 1/BF.
    """

    def __init__(self, mixture: Mixture, u: Array, membership: Array) -> None:
        self.mixture = mixture
        groups, truncation = len(membership), len(mixture.g_scale)
        labels = min(truncation, groups + _MOST_SKIPPED_LABELS)
        shape, scales = mixture.g_shape, mixture.g_scale[:labels, None]
        # The posterior of log g has a standard deviation of at least twice this step.
        self._step = 0.5 / math.sqrt(shape + mixture.p / 2)
        lowest = math.log(scales.min() / (shape + mixture.p / 2)) - 4
        self._log_g = np.arange(lowest, math.log(mixture.max_g) - self._step, self._step)
        ratio = scales / np.exp(self._log_g)
        log_prior = shape * np.log(ratio) - ratio - math.lgamma(shape) + math.log(self._step)
        marginals = np.array([_log_marginal(mixture.x, u, w, self._log_g) for w in membership])
        self._by_g = marginals[:, None] + log_prior  # (groups, labels, grid)
        by_label = np.logaddexp.reduce(self._by_g, axis=2)

        self._choices = _label_choices(groups, labels)
        joint = _log_label_prior(membership.sum(axis=1), self._choices, truncation)
        joint += by_label[np.arange(groups), self._choices].sum(axis=1, keepdims=True)
        top = joint.max()
        weights = np.exp(joint - top)  # (choices, α)
        self._probabilities = weights / weights.sum()
        log_density = top + math.log(weights.sum() / len(_ALPHAS))
        self.log_evidence = float(log_density - mixture.log_null.sum())

    def draw(self, count: int, rng: np.random.Generator) -> Particles:
        """Draws of α, g and the labels, in which group j is component j. No row is filled in."""
        cells = rng.choice(self._probabilities.size, count, p=self._probabilities.ravel())
        choice, alpha = np.unravel_index(cells, self._probabilities.shape)
        labels = self._choices[choice]
        groups = labels.shape[1]
        state = Particles.empty(_ALPHAS[alpha], self.mixture)
        log_g = self._log_g[_draw_index(self._by_g[np.arange(groups), labels], rng)]
        state.g[:, :groups] = np.exp(log_g + self._step * (rng.random(log_g.shape) - 0.5))
        for order, taken in zip(state.order, labels, strict=True):
            order[np.delete(np.arange(len(order)), taken)] = np.arange(groups, len(order))
            order[taken] = np.arange(groups)
        return state


def disagreement(members: Array, partition: Array) -> Array:
    """For each row of `members`, the share of pairs that only one of it and `partition` joins.

    This is one minus the index of Rand (1971).
    """
    count, n = members.shape
    components, groups = int(members.max()) + 1, int(partition.max()) + 1
    cells = (np.arange(count)[:, None] * components + members) * groups + partition
    table = np.bincount(cells.ravel(), minlength=count * components * groups)
    table = table.reshape(count, components, groups)
    in_members = (table.sum(axis=2) ** 2).sum(axis=1)
    in_partition = (table.sum(axis=1) ** 2).sum(axis=1)
    in_both = (table**2).sum(axis=(1, 2))
    return (in_members + in_partition - 2 * in_both) / n**2
