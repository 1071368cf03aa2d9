"""The mixture's evidence by enumeration, and the part of it that lies near a mode."""

from itertools import product

import numpy as np
from scipy import special, stats

from bayesgof.mixture.partitions import disagreement

LEVELS = (np.arange(4000) + 0.5) / 4000
LOG_G = np.arange(-8, 25, 0.05)
ALPHAS = stats.gamma.ppf(LEVELS, 0.25, scale=4)


def g_priors(prior, n, p, labels):
    if prior == "local":
        left, shape = (10 / 11) ** np.arange(labels), (p + 1) / 2
    else:
        left, shape = ((ALPHAS / (1 + ALPHAS)) ** np.arange(labels)[:, None]).mean(axis=1), 0.5
    return [stats.invgamma(shape, scale=(n * w + 1) / 2) for w in left - np.append(left[1:], 0)]


def exact_log10_bf(u, design, prior, labels, labellings=None):
    """Sum over every labelling, or those given, with quadrature over α and each g."""
    n, p = design.shape
    hat = design @ np.linalg.pinv(design)
    gs = np.exp(LOG_G)[:, None]
    g_weights = [each.pdf(gs[:, 0]) * gs[:, 0] * 0.05 for each in g_priors(prior, n, p, labels)]

    def marginal(rows, label):
        values, vectors = np.linalg.eigh(hat[np.ix_(rows, rows)])
        spread, k = 1 + gs * values.clip(0), len(rows)
        form = ((u[rows] @ vectors) ** 2 / spread).sum(axis=1)
        constant = special.poch(1.5, k / 2) * np.pi ** (-k / 2)
        each = np.exp(-0.5 * np.log(spread).sum(axis=1) - (1.5 + k / 2) * np.log1p(form))
        return constant * (each @ g_weights[label])

    total, known = 0.0, {}
    for labelling in map(np.array, labellings or product(range(labels), repeat=n)):
        chance, likelihood = np.ones_like(ALPHAS), 1.0
        for h in range(labels):
            rows = np.flatnonzero(labelling == h)
            if h < labels - 1:
                chance *= ALPHAS * special.beta(1 + len(rows), ALPHAS + (labelling > h).sum())
            if len(rows) and (h, *rows) not in known:
                known[h, *rows] = marginal(rows, h)
            likelihood *= known.get((h, *rows), 1.0)
        total += chance.mean() * likelihood
    return np.log10(stats.norm.pdf(u).prod() / total)


def is_near(mode, members):
    return disagreement(members, mode.partition) <= disagreement(members, 0 * mode.partition)


def evidence_near(mode, islands):
    """The part of 1/BF from partitions nearer to the mode than to one group, and its error."""
    parts = [np.exp(one.log_evidence) * is_near(mode, one.draws.member).mean() for one in islands]
    return np.mean(parts), stats.sem(parts)
