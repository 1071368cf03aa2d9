"""An upper bound on the mixture's log10 Bayes factor, given the groups that made the data.

1/BF is a sum over labellings of the rows, so any part of the sum bounds it. This takes those that
use exactly the first K labels, by importance sampling around the true groups. It is written from
the manual's table of priors, and shares no code with the product.
"""

import itertools

import numpy as np
from scipy import special, stats

LOG_G = np.arange(-6, 22, 0.1)
ALPHAS = stats.gamma(0.25, scale=4).ppf((np.arange(300) + 0.5) / 300)


def whitened_cubics(x: np.ndarray) -> np.ndarray:
    columns = np.column_stack([np.ones(len(x)), x, x**2, x**3])
    return np.linalg.svd(columns, full_matrices=False)[0]


def log_likelihood_by_g(u: np.ndarray, design: np.ndarray) -> np.ndarray:
    """One component's rows are multivariate t: 3 degrees of freedom, scale (I + g XXᵀ) / 3."""
    directions, singular, _ = np.linalg.svd(design, full_matrices=False)
    along = (directions.T @ u) ** 2
    variances = 1 + np.exp(LOG_G)[:, None] * singular**2
    distance = u @ u - along.sum() + (along / variances).sum(axis=1)
    m = len(u)
    constant = special.gammaln((3 + m) / 2) - special.gammaln(1.5) - m / 2 * np.log(np.pi)
    return constant - np.log(variances).sum(axis=1) / 2 - (3 + m) / 2 * np.log1p(distance)


def log_g_weights(n: int, p: int, labels: int) -> np.ndarray:
    expected_rows = n / 11 * (10 / 11) ** np.arange(labels)
    prior = stats.invgamma((p + 1) / 2, scale=(expected_rows[:, None] + 1) / 2)
    return prior.logpdf(np.exp(LOG_G)) + LOG_G + np.log(LOG_G[1] - LOG_G[0])


def log_stick_prior(counts: np.ndarray) -> float:
    """E ∏ V_h^(n_h) (1 − V_h)^(rows with later labels), averaged over α."""
    total = np.zeros(len(ALPHAS))
    for h, count in enumerate(counts):
        total += special.betaln(1 + count, ALPHAS + counts[h + 1 :].sum()) + np.log(ALPHAS)
    return np.logaddexp.reduce(total) - np.log(len(ALPHAS))


def label_chances(u: np.ndarray, x: np.ndarray, group: np.ndarray) -> np.ndarray:
    """Each row's probability of each group, under a plane fitted to each true group."""
    plane = np.column_stack([np.ones(len(u)), x])
    inside = [group == k for k in np.unique(group)]
    errors = np.array(
        [u - plane @ np.linalg.lstsq(plane[rows], u[rows], rcond=None)[0] for rows in inside]
    )
    variance = np.mean(errors[np.array(inside)] ** 2) + 2 / len(u)  # σ²'s prior adds about this
    log_odds = np.log(np.mean(inside, axis=1))[:, None] - errors**2 / (2 * variance)
    return special.softmax(log_odds, axis=0).T


def upper_bound(
    u: np.ndarray, x: np.ndarray, group: np.ndarray, rng: np.random.Generator, draws: int = 200
) -> float:
    """By Markov's inequality, it is d below the true log10 BF with probability at most 10^−d."""
    design, chances = whitened_cubics(x), label_chances(u, x, group)
    n, groups = chances.shape
    g_weights = log_g_weights(n, design.shape[1], groups)
    orders = np.array(list(itertools.permutations(range(groups))))
    log_weights = np.full(draws, -np.inf)
    for draw in range(draws):
        labels = rng.multinomial(1, chances).argmax(axis=1)
        counts = np.bincount(labels, minlength=groups)
        if not counts.all():
            continue
        by_g = [log_likelihood_by_g(u[labels == k], design[labels == k]) for k in range(groups)]
        by_label = np.logaddexp.reduce(np.array(by_g)[:, None] + g_weights, axis=2)
        joint = [by_label[o, range(groups)].sum() + log_stick_prior(counts[o]) for o in orders]
        # Every renaming of the groups is in the sum, so every renaming is in the proposal too.
        proposal = np.log(np.maximum(chances[range(n), orders[:, labels]], 1e-300)).sum(axis=1)
        log_weights[draw] = np.logaddexp.reduce(joint) - np.logaddexp.reduce(proposal)
    log_mixture = np.logaddexp.reduce(log_weights) - np.log(draws)
    return float(stats.norm.logpdf(u).sum() - log_mixture) / np.log(10)
