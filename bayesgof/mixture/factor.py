"""`bayes_factor`: the model against the stick-breaking mixture."""

import warnings
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from scipy import special

from bayesgof.mixture import evidence_scale
from bayesgof.mixture.estimates import LN10, Estimate
from bayesgof.mixture.model import MAX_TRUNCATION, PRIORS, Mixture
from bayesgof.mixture.modes import find_modes
from bayesgof.mixture.settings import Settings
from uresiduals.adapters.dispatch import prepare
from uresiduals.conventions.errors import GofWarning
from uresiduals.conventions.parallel import workers
from uresiduals.conventions.records import Record, jsonable
from uresiduals.conventions.seeds import RandomState, stream
from uresiduals.conventions.validation import choice, counted, positive, whole
from uresiduals.data.predictors import Predictor
from uresiduals.models.residual_set import Residuals

if TYPE_CHECKING:
    from bayesgof.mixture.posterior import Posterior

METHODS = ("tempered", "indicator", "pymc")
# A mode's evidence is approximate, above all for discrete rows. In log10.
_MODE_ERROR = 1.0


@dataclass(frozen=True, eq=False, repr=False)
class BayesFactor(Record):
    """The Bayes factor of the model against the mixture. Above 1 it favours the model.

    Attributes
    ----------
    log10_bf, mcse : the estimate, always finite, and its Monte Carlo standard error
    converged : False if the error is above the tolerance or, in a diagnosis without one, if the
        work ended while the error could still change the verdict; `notes` then says why
    n, p : the rows used, and the rank of the mixture's design
    """

    log10_bf: float
    mcse: float
    converged: bool
    prior: str
    method: str
    truncation: int
    n: int
    p: int
    seed: int
    notes: tuple[str, ...]
    _posterior: "Posterior" = field(repr=False)

    @property
    def bf(self) -> float:
        """The Bayes factor itself. Beyond 10^±308 it rounds to infinity or 0."""
        return float(special.exp10(self.log10_bf))

    @property
    def posterior_null(self) -> float:
        """The probability of the model, from even prior odds."""
        return float(special.expit(LN10 * self.log10_bf))

    @property
    def evidence(self) -> str:
        """The reading on Kass and Raftery's (1995) scale."""
        return evidence_scale.strength(self.log10_bf)

    def to_arviz(self, *, draws: int = 500) -> Any:
        """Four chains from the mixture's posterior, for ArviZ.

        They hold the concentration `alpha`, the number of occupied `components` and the
        `largest_share` of the rows in one.

        Examples
        --------
        >>> import bayesgof
        >>> scores = bayesgof.Residuals.from_scores([-1.2, 0.3, 0.8, -0.4, 1.5, -0.1])
        >>> trace = bayesgof.bayes_factor(scores, rng=0).to_arviz(draws=50)
        >>> trace.posterior["alpha"].shape
        (4, 50)
        """
        import arviz

        trace = self._posterior.trace(whole(draws, "draws", 4))
        if arviz.__version__.startswith("0."):
            return arviz.from_dict(posterior=trace)
        return arviz.from_dict({"posterior": trace})

    def to_dict(self) -> dict[str, Any]:
        derived = {name: getattr(self, name) for name in ("bf", "posterior_null", "evidence")}
        return super().to_dict() | jsonable(derived)

    def _lines(self) -> list[str]:
        reading = self.evidence if self.converged else "imprecise, see the note"
        lines = [f"log10 Bayes factor {self.log10_bf:.2f} ± {self.mcse:.2g}: {reading}."]
        if self.converged:
            lines.append(evidence_scale.favoured(self.log10_bf, "the mixture"))
        lines.append(
            f"{self.n:,} rows, {counted(self.p, 'design column')}, {self.prior} prior, "
            f"method {self.method}, seed {self.seed}"
        )
        return lines


def bayes_factor(
    model: Any,
    *,
    prior: str = "local",
    method: str = "tempered",
    truncation: int = 50,
    tolerance: float = 0.1,
    predictors: Any = None,
    rng: RandomState = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> BayesFactor:
    """Compare a model with Barrientos and Canale's stick-breaking mixture of regressions.

    The Bayes factor is ∏ φ(u_i) over the mixture's marginal likelihood of the universal
    residuals u. For a discrete response both are averaged over each row's interval.

    Parameters
    ----------
    model : anything that `residuals` accepts
    prior : "local", or "zellner-siow" as the paper prints it
    method : "tempered" works at any magnitude. "indicator" is the paper's algorithm, for moderate
        Bayes factors. "pymc" uses the model of `pymc_mixture`, and suits tens of rows.
    truncation : the number of components
    tolerance : work is added until `mcse` <= max(tolerance, 0.05 · |log10 BF|), or until a limit
        that ends with a `GofWarning`
    predictors : as in `residuals`
    n_jobs : threads; by default one for each core. The result does not depend on it.
    progress : whether to show a bar; by default, on a terminal once a run is slow

    Examples
    --------
    A straight line through a parabola:

    >>> import numpy as np
    >>> import bayesgof
    >>> x = np.linspace(-2, 2, 60)
    >>> y = x**2 + np.random.default_rng(0).normal(scale=0.3, size=60)
    >>> bayesgof.bayes_factor(bayesgof.fit("y ~ x", {"x": x, "y": y}), rng=0).evidence
    'very strong evidence against the model'
    """
    choice(prior, "prior", PRIORS)
    choice(method, "method", METHODS)
    truncation = whole(truncation, "truncation", 1, MAX_TRUNCATION)
    tolerance = positive(tolerance, "tolerance")
    residuals, seed = prepare(model, rng, predictors)
    residuals.require_distribution("The mixture")
    residuals.require_fixed_shape("The mixture")
    residuals = residuals.independent
    settings = Settings(prior=prior, method=method, truncation=truncation, tolerance=tolerance)
    result = compute(residuals, residuals.encoded, settings, seed, n_jobs, progress)
    if not result.converged:
        warnings.warn(result.notes[-1], GofWarning, stacklevel=2)
    return result


def _allowing_for_missed_modes(estimate: Estimate, mixture: Mixture, seed: int) -> Estimate:
    """Warn, and widen the error, if one mode holds far more evidence than a sampler found."""
    log_total = -LN10 * estimate.log10_bf
    modes = find_modes(mixture, log_total, stream(seed, "modes"))
    shortfall = (modes[0].log_evidence - log_total) / LN10 if modes else 0.0
    if shortfall <= 3 * estimate.mcse + _MODE_ERROR:
        return estimate
    warning = (
        "The sampler missed an account of the residuals that by itself gives a log10 BF of about "
        f"{estimate.log10_bf - shortfall:.1f}, so this Bayes factor is too large. Use "
        'method="tempered".'
    )
    return estimate._replace(mcse=shortfall, warning=warning)


def compute(
    residuals: Residuals,
    predictors: list[Predictor],
    settings: Settings,
    seed: int,
    n_jobs: int | None,
    progress: bool | None,
) -> BayesFactor:
    # numba is imported only here, and PyMC only if it is asked for.
    from bayesgof.mixture import annealed, compiled, indicator, tempered

    method = {"tempered": tempered, "indicator": indicator, "pymc": annealed}[settings.method]
    mixture = Mixture.of(residuals, predictors, settings.prior, settings.truncation)
    with compiled.announcing_compilation(), workers("Bayes factor", n_jobs, progress) as threads:
        estimate = method.estimate(mixture, settings, seed, threads)
        if method is not tempered:
            estimate = _allowing_for_missed_modes(estimate, mixture, seed)
    notes = residuals.notes
    if estimate.warning is not None:
        notes += (estimate.warning,)
    return BayesFactor(
        log10_bf=estimate.log10_bf,
        mcse=estimate.mcse,
        converged=estimate.warning is None,
        prior=settings.prior,
        method=settings.method,
        truncation=settings.truncation,
        n=mixture.n,
        p=mixture.p,
        seed=seed,
        notes=notes,
        _posterior=estimate.posterior,
    )
