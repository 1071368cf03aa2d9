"""The likelihood-ratio test between two nested fits."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from uresiduals.conventions.errors import FitError, InputError
from uresiduals.conventions.records import Record
from uresiduals.fitting.nesting import Boundary, Model, NotNestedError, boundaries
from uresiduals.models.dependent.base import DependentModel

_ROUGHNESS = 0.05  # what quadrature, or a search that only nears a boundary, can cost the statistic


@dataclass(frozen=True, eq=False, repr=False)
class LikelihoodRatioTest(Record):
    """Twice the gain in log likelihood, the number of parameters that bought it, and a p-value."""

    statistic: float
    df: int
    pvalue: float
    notes: tuple[str, ...] = ()

    def _lines(self) -> list[str]:
        return [f"Likelihood ratio {self.statistic:.2f} on {self.df} df, p = {self.pvalue:.3g}"]


def likelihood_ratio_test(
    smaller: Model, larger: Model, *, has_robust_errors: bool
) -> LikelihoodRatioTest:
    _require_likelihoods(smaller, larger)
    _require_same_data(smaller, larger)
    found = _boundaries(smaller, larger)
    df = larger.parameter_count - smaller.parameter_count
    if df < 1:
        raise InputError("The two fits are the same model, so there is nothing to test.")
    statistic = 2 * (_criterion(larger) - _criterion(smaller))
    if statistic < -_ROUGHNESS:
        raise FitError(
            f"The larger model's log likelihood is {-statistic / 2:.3g} below the smaller's, so "
            "its fit stopped short of the maximum, and the test would be wrong."
        )
    statistic = max(statistic, 0.0)
    pvalue, notes = _referred(statistic, df, found)
    if has_robust_errors:
        notes.append(
            "This test trusts the likelihood, and makes no use of the robust errors. pvalues does."
        )
    return LikelihoodRatioTest(statistic=statistic, df=df, pvalue=pvalue, notes=tuple(notes))


def _require_likelihoods(*models: Model) -> None:
    if not all(model.info.has_likelihood for model in models):
        raise InputError(
            "A quasi-likelihood fit has no likelihood ratio, and needs an F test. For one "
            "coefficient, pvalues gives that test; for several, build it from cov_params()."
        )
    criteria = {(getattr(model, "restricted", False), model.designs[0].rank) for model in models}
    if len(criteria) > 1 and any(is_restricted for is_restricted, _ in criteria):
        raise InputError(
            "REML likelihoods can be compared only with each other, and for the same fixed terms. "
            "Fit both by maximum likelihood, with update(reml=False)."
        )


def _criterion(model: Model) -> float:
    return model.criterion() if isinstance(model, DependentModel) else model.log_likelihood()


def _require_same_data(smaller: Model, larger: Model) -> None:
    if len(smaller.y) != len(larger.y):
        raise InputError(
            f"The models use different rows, {len(larger.y):,} and {len(smaller.y):,}. Fit both "
            "to the rows that are complete for the larger."
        )
    if not np.allclose(smaller.y, larger.y, rtol=1e-12, atol=0):
        raise InputError(
            "The models have different responses, scales or rows. The test needs the same "
            "response in the same rows; bayesgof.compare can rank models on different scales."
        )
    if not np.allclose(smaller.weights, larger.weights, rtol=1e-12, atol=0):
        raise InputError("The models have different weights or trials, so they are not nested.")


def _boundaries(smaller: Model, larger: Model) -> list[Boundary]:
    try:
        return boundaries(smaller, larger)
    except NotNestedError as error:
        reason = str(error)
    try:
        boundaries(larger, smaller)
    except NotNestedError:
        raise InputError(
            f"The models are not nested: {reason}. bayesgof.compare can rank them by AIC and BIC."
        ) from None
    raise InputError("The models are in the wrong order. Write larger.lr_test(smaller).")


def _tail(statistic: float, df: int) -> float:
    return float(special.chdtrc(df, statistic)) if df else float(statistic == 0)


def _referred(statistic: float, df: int, found: list[Boundary]) -> tuple[float, list[str]]:
    """With one parameter on its boundary the null distribution is an equal mixture (Self and
    Liang, 1987). With several, that mixture's tail is an upper bound (Kodde and Palm, 1986)."""
    if not found:
        return _tail(statistic, df), []
    where = " and ".join(dict.fromkeys(boundary.what for boundary in found))
    start = f"The smaller model lies on a boundary of the larger ({where})"
    if any(boundary.has_predictors for boundary in found):
        return _tail(statistic, df), [
            f"{start}, where some coefficients have no meaning, so the chi-square p-value is "
            "rough. Test that part with the formula '~ 1' first."
        ]
    note = (
        f"{start}, so the p-value is from an equal mixture of chi-squares on {df - 1} and {df} df."
    )
    if len(found) > 1:
        note += " With several parameters on the boundary, it errs on the large side."
    return (_tail(statistic, df - 1) + _tail(statistic, df)) / 2, [note]
