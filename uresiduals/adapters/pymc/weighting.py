"""How much each posterior draw counts in each row's residual.

A row that helped to fit the model looks less surprising than it is. That is harmless with a few
parameters, and with an effect for every few rows it makes a correct model look underdispersed.
Leave-one-out weights (Vehtari, Gelman and Gabry, 2017) undo it. Where they are unreliable, one
draw is used alone: if the model is right, that draw is distributed as the truth is, and so its
residuals are independent and standard normal (Johnson, 2007).
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from uresiduals.adapters.pymc.graphs import Response
from uresiduals.conventions.seeds import stream
from uresiduals.conventions.validation import Array, counted

_UNRELIABLE_K = 0.7
_MOST_UNRELIABLE = 0.1  # as a share of the rows
_FEWEST_FOR_WEIGHTS = 50
_VALUES_A_CALL = 2_000_000
_IMPOSSIBLE = -1e6  # stands for a log likelihood of −inf, in sums


@dataclass(frozen=True, eq=False)
class Predictive:
    """Each row's distribution, averaged over the draws."""

    response: Response
    log_weights: Array  # of shape (draws, rows), or (draws, 1)

    @classmethod
    def evenly(cls, response: Response) -> "Predictive":
        return cls(response, np.full((response.count, 1), -np.log(response.count)))

    def thinned(self, most: int) -> "Predictive":
        picks = self.response.spread_out(most)
        return Predictive(self.response.at(picks), special.log_softmax(self.log_weights[picks], 0))

    def average(self, logs: Array) -> Array:
        """The log of the weighted mean over the draws, which are the last axis but one."""
        weighted = logs + self.log_weights
        top = np.nan_to_num(weighted.max(axis=-2, keepdims=True), neginf=0.0)
        weighted -= top
        return np.log(np.exp(weighted, out=weighted).sum(axis=-2)) + top[..., 0, :]

    def log_density(self, points: Array) -> Array:
        step = max(1, _VALUES_A_CALL // (self.response.count * points.shape[1]))
        parts = [points[start : start + step] for start in range(0, len(points), step)]
        return np.concatenate([self.average(self.response.log_density(part)) for part in parts])


@dataclass(frozen=True, eq=False)
class Weighting:
    predictive: Predictive
    words: str  # ends a sentence that says what the residuals use
    notes: tuple[str, ...] = ()
    flexible: bool = False  # whether the rows' own responses sway their fitted values


def leave_one_out(log_likelihood: Array) -> tuple[Array, Array]:
    """Pareto-smoothed log weights of shape (draws, rows), and each row's Pareto k."""
    import arviz

    by_row = np.array(log_likelihood.T)
    finite = np.isfinite(by_row).all(axis=1)
    varies = finite & (np.ptp(by_row, axis=1) > 1e-10)
    weights = np.zeros_like(by_row)
    k = np.where(finite, 0.0, np.inf)
    if varies.any() and arviz.__version__.startswith("0."):
        weights[varies], k[varies] = arviz.psislw(-by_row[varies])
    elif varies.any():
        from arviz_stats.base import array_stats

        # It refuses a row whose largest weights are all the same, as those of stuck chains are.
        draws = by_row.shape[1]
        tail = int(min(draws / 5, 3 * np.sqrt(draws)))
        is_flat = varies & (np.ptp(np.sort(by_row, axis=1)[:, : max(tail, 2)], axis=1) < 1e-10)
        weights[is_flat], k[is_flat] = -by_row[is_flat], np.inf
        if (smoothed := varies & ~is_flat).any():
            weights[smoothed], k[smoothed] = array_stats.psislw(by_row[smoothed])  # it negates them
    return special.log_softmax(weights, axis=1).T, k


def _is_flexible(log_likelihood: Array) -> bool:
    """Whether fitting shrinks the variance of the residuals by more than its standard error.

    With p effective parameters it shrinks by 2p / n, and its standard error is √(2 / n).
    """
    each_row = np.fmin(log_likelihood.var(axis=0), 1.0)  # so that one outlier does not decide
    return bool(each_row.sum() > np.sqrt(len(each_row) / 2))


def _evenly(response: Response) -> Weighting:
    words = f"averaged over {counted(response.count, 'posterior draw')}"
    return Weighting(predictive=Predictive.evenly(response), words=words)


def for_new_rows(response: Response, groups: Array | None, seed: int) -> Weighting:
    """New rows of one group share the doubt about its effect, which would correlate their
    residuals. So each is conditioned on those before it in its group, in a random order."""
    plain = _evenly(response)
    if groups is None or not response.has_density:
        return plain
    log_likelihood = np.maximum(response.log_density(response.y[None])[0], _IMPOSSIBLE)
    order = np.lexsort([stream(seed, "order in groups").random(len(groups)), groups])
    earlier = np.zeros_like(log_likelihood)
    for rows in np.split(order, np.flatnonzero(np.diff(groups[order])) + 1):
        earlier[:, rows[1:]] = np.cumsum(log_likelihood[:, rows[:-1]], axis=1)
    return Weighting(
        predictive=Predictive(response, special.log_softmax(earlier, axis=0)),
        words=f"{plain.words}, given the earlier new rows of each group",
    )


def for_fitted_rows(response: Response, stored: Array | None, seed: int) -> Weighting:
    """`stored` is the log likelihood that the user has computed, if any."""
    own = response.log_density(response.y[None])[0] if response.has_density else None
    log_likelihood = own if stored is None else stored
    plain = _evenly(response)
    if log_likelihood is None:
        return plain
    flexible = _is_flexible(log_likelihood)
    if stored is None and not flexible:
        return plain
    notes = []
    if own is not None and not np.allclose(own, log_likelihood, rtol=1e-3, atol=1e-3):
        notes.append(
            "The log-likelihood in idata is not what this model gives for these draws. Was the "
            "model, or its data, changed after sampling?"
        )
    if response.count < _FEWEST_FOR_WEIGHTS:
        notes.append(
            f"Each row helped to fit the model, and it takes {_FEWEST_FOR_WEIGHTS} or more draws "
            "to allow for that."
        )
        return Weighting(
            predictive=plain.predictive, words=plain.words, notes=tuple(notes), flexible=flexible
        )
    log_weights, k = leave_one_out(log_likelihood)
    unreliable = int((k > _UNRELIABLE_K).sum())
    if flexible and unreliable > _MOST_UNRELIABLE * len(k):
        notes.append(
            f"Leave-one-out weights are unreliable in {counted(unreliable, 'row')} (Pareto k above "
            f"{_UNRELIABLE_K}), as happens with an effect for every row or two. One draw is valid "
            "but less sensitive, and another seed picks another draw."
        )
        pick = stream(seed, "posterior draw").integers(response.count, size=1)
        return Weighting(
            predictive=Predictive.evenly(response.at(pick)),
            words="at one posterior draw",
            notes=tuple(notes),
            flexible=True,
        )
    if unreliable:
        notes.append(
            f"Pareto k is above {_UNRELIABLE_K} in {counted(unreliable, 'row')}, most of all at "
            f"position {k.argmax()}: such a row sways the fit, and its residual is approximate."
        )
    return Weighting(
        predictive=Predictive(response, log_weights),
        words=f"{plain.words} with leave-one-out (PSIS) weights",
        notes=tuple(notes),
        flexible=flexible,
    )
