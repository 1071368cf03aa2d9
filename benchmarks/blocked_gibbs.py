"""The baseline: the blocked Gibbs sampler of Barrientos and Canale (2021), in plain NumPy."""

import numpy as np
from scipy import special

from bayesgof.mixture.model import ALPHA_RATE, ALPHA_SHAPE, SIGMA_SCALE, SIGMA_SHAPE, Mixture


def visits_to_null(mixture: Mixture, iterations: int, rng: np.random.Generator) -> int:
    """Every stick, coefficient and variance is drawn, and under the null from its prior."""
    x = mixture.x
    u = mixture.bounds.upper
    labels = len(mixture.g_scale)
    member = np.zeros(mixture.n, dtype=int)
    g = mixture.g_scale.copy()
    alpha = 1.0
    beta = np.zeros((labels, mixture.p))
    variance = np.ones(labels)
    in_mixture = True
    visits = 0
    for _ in range(iterations):
        counts = np.bincount(member, minlength=labels)
        sticks = rng.beta(1 + counts, alpha + mixture.n - counts.cumsum())[:-1].clip(
            1e-300, 1 - 1e-16
        )
        log_left = np.append(0, np.log1p(-sticks).cumsum())
        alpha = rng.gamma(ALPHA_SHAPE + labels - 1, 1 / (ALPHA_RATE - log_left[-1]))
        for h in range(labels):
            rows = (member == h) & in_mixture
            root = np.linalg.cholesky(x[rows].T @ x[rows] + np.eye(mixture.p) / g[h])
            half = np.linalg.solve(root, x[rows].T @ u[rows])
            misfit = u[rows] @ u[rows] - half @ half
            variance[h] = (SIGMA_SCALE + misfit / 2) / rng.gamma(SIGMA_SHAPE + rows.sum() / 2)
            beta[h] = np.linalg.solve(
                root.T, half + np.sqrt(variance[h]) * rng.normal(size=mixture.p)
            )
        scale = mixture.g_scale + (beta**2).sum(axis=1) / (2 * variance)
        g = scale / rng.gamma(mixture.g_shape + mixture.p / 2, size=labels)

        log_weights = log_left + np.log(np.append(sticks, 1))
        joint = log_weights - 0.5 * (np.log(variance) + (u[:, None] - x @ beta.T) ** 2 / variance)
        log_ratio = special.logsumexp(joint, axis=1).sum() + 0.5 * u @ u
        in_mixture = rng.random() < special.expit(log_ratio)
        member = ((joint if in_mixture else log_weights) + rng.gumbel(size=joint.shape)).argmax(
            axis=1
        )
        if not in_mixture:
            visits += 1
    return visits
