"""How precisely a diagnosis needs the mixture's Bayes factor, given its other alternatives."""

import math
from typing import NamedTuple

import numpy as np

from bayesgof.mixture import evidence_scale
from bayesgof.mixture.estimates import LN10

# An estimate must be this many standard errors, and this much more, from any value that matters.
_ERRORS_AWAY = 3.0
_MARGIN = 0.5
# The named alternatives' odds are split among several findings, so the mixture may be the first
# finding with only this share of their total.
_LEAST_TO_LEAD = 0.25
# Where the mixture is the strongest alternative, its error is that of the headline.
_HEADLINE_ERROR = 0.25
_HEADLINE_RELATIVE_ERROR = 0.1


class StoppingRule(NamedTuple):
    """The odds against the model are exp(rival_log_ratio) + prior / BF, for the mixture's BF."""

    rival_log_ratio: float
    prior: float

    def verdict(self, log10_bf: float) -> str:
        log_odds = np.logaddexp(self.rival_log_ratio, math.log(self.prior) - LN10 * log10_bf)
        return evidence_scale.verdict(-log_odds / LN10)

    def _log10_bf_adding(self, log_odds: float) -> float:
        """The mixture's log10 BF at which it adds exp(log_odds) to the odds."""
        return (math.log(self.prior) - log_odds) / LN10

    def _distance(self, log10_bf: float) -> float:
        """From log10_bf to the nearest value at which the verdict or the first finding changes."""
        distances = []
        for odds in (evidence_scale.DOUBTFUL_ODDS, evidence_scale.MISFIT_ODDS):
            lacking = odds - math.exp(min(self.rival_log_ratio, math.log(2 * odds)))
            if lacking > 0:
                distances.append(abs(log10_bf - self._log10_bf_adding(math.log(lacking))))
        # With weaker rivals than this, the mixture leads whenever there is a finding.
        if self.rival_log_ratio > math.log(evidence_scale.DOUBTFUL_ODDS / 2):
            surely = self._log10_bf_adding(self.rival_log_ratio)
            possibly = surely - math.log10(_LEAST_TO_LEAD)
            distances.append(max(surely - log10_bf, log10_bf - possibly, 0.0))
        return min(distances)

    def tolerable_error(self, log10_bf: float) -> float:
        """The largest Monte Carlo error that leaves the diagnosis settled, at this estimate."""
        error = max(self._distance(log10_bf) - _MARGIN, 0.0) / _ERRORS_AWAY
        is_strongest = log10_bf < self._log10_bf_adding(self.rival_log_ratio)
        if is_strongest and self.verdict(log10_bf) != evidence_scale.NO_MISFIT:
            return min(error, max(_HEADLINE_ERROR, _HEADLINE_RELATIVE_ERROR * abs(log10_bf)))
        return error

    def warning(self, log10_bf: float, mcse: float) -> str | None:
        """A note, if two standard errors would change the verdict."""
        if self.verdict(log10_bf - 2 * mcse) == self.verdict(log10_bf + 2 * mcse):
            return None
        return (
            f"The verdict is close to a threshold, and the Monte Carlo error of {mcse:.2g} in the "
            "mixture's log10 BF could change it. For a longer, more precise run, give check or "
            "diagnose tolerance=0.05."
        )
