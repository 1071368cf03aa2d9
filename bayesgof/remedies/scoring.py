"""Finds the change to a model that best removes a fault, by trying the candidates on the data."""

from typing import NamedTuple

import numpy as np

from bayesgof.faults.changes import as_term
from bayesgof.faults.evidence.baseline import Baseline
from bayesgof.faults.evidence.large_shifts import exact_gain
from bayesgof.faults.evidence.shifts import Shifts
from uresiduals.conventions.errors import GofError
from uresiduals.conventions.validation import Array
from uresiduals.data.predictors import Predictor
from uresiduals.families import FAMILIES, family_named
from uresiduals.formulas.parsing import quote
from uresiduals.models.regression import Regression
from uresiduals.models.residual_set import Residuals
from uresiduals.numerics.designs import Design

LOG_RESPONSE = "log response"
_TRIAL_ROWS, _EXACT_ROWS = 20_000, 50_000


class Remedy(NamedTuple):
    change: str  # formula terms, or the name of a family or link
    gain: float  # in log likelihood, less the BIC's charge for new parameters


def _candidate_terms(predictor: Predictor, has_slope: bool) -> dict[str, Array]:
    import patsy

    name, x = quote(predictor.name), predictor.values
    t, distinct = (x - x.mean()) / x.std(), len(np.unique(x))
    slope = "" if has_slope else f"{name} + "
    # Far from zero a raw square is collinear with x, and other fitters would fail on it.
    centre = float(f"{x.mean():.6g}")
    base = name if abs(centre) < 100 * x.std() else f"({name} - {centre:.6g})".replace("- -", "+ ")
    terms = {
        f"{slope}I({base}**2)": np.column_stack([t, t**2]),
        f"{slope}I({base}**2) + I({base}**3)": np.column_stack([t, t**2, t**3]),
    }
    if not has_slope:
        terms[name] = t[:, None]
    if x.min() > 0:
        terms[f"np.log({name})"] = np.log(x)[:, None]
    if distinct <= 12:
        terms[f"C({name})"] = (x[:, None] == np.unique(x)).astype(float)
    for df in (5, 8, 12, 20):
        if distinct > 3 * df:
            terms[f"bs({name}, df={df})"] = np.asarray(patsy.bs(x, df=df))
    return terms


def best_dispersion_term(baseline: Baseline, predictor: Predictor) -> str:
    """The terms in one predictor that best describe the log scale."""
    if predictor.levels is not None:
        return as_term(baseline.residuals, predictor)

    def merit(columns: Array) -> float:
        basis = Design.of(np.hstack([baseline.scale_basis, columns[baseline.usable]])).basis
        return baseline.fit_scale(basis, baseline.log_scale)[1] - 0.5 * basis.shape[1] * np.log(
            baseline.n
        )

    candidates = _candidate_terms(predictor, has_slope=False)
    return max(candidates, key=lambda terms: merit(candidates[terms]))


def best_terms(shifts: Shifts, predictor: Predictor) -> Remedy:
    """The terms in one predictor that, added to the formula, explain most for their number."""
    if predictor.levels is not None:
        return Remedy(as_term(shifts.baseline.residuals, predictor), np.inf)
    baseline, gains = shifts.baseline, dict[str, tuple[float, int]]()
    for terms, columns in _candidate_terms(predictor, shifts.is_fitted(predictor)).items():
        columns = columns / np.abs(columns).max(axis=0).clip(1e-300)
        score, information, _ = shifts.normal_equations(columns)
        values, vectors = np.linalg.eigh(information)
        new = values > 1e-11 * baseline.n
        if new.any():
            # The closed form misreads a large bend in counts, and would mend that with a spline.
            affordable = baseline.n <= _EXACT_ROWS
            gain = exact_gain(baseline, columns @ vectors[:, new]) if affordable else np.nan
            if not np.isfinite(gain):
                gain = float(shifts.gain(np.sum((score @ vectors[:, new]) ** 2 / values[new])))
            gains[terms] = gain, int(new.sum())
    if not gains:
        return Remedy(quote(predictor.name), 0.0)
    charge = 0.5 * np.log(baseline.n)
    if baseline.counts and baseline.scale_log_ratio is not None and baseline.n <= _EXACT_ROWS:
        # Overdispersion that no curve removes inflates every gain, as in quasi-likelihood.
        left = baseline.working @ baseline.working - 2 * max(gains.values())[0]
        charge *= max(1.0, left / baseline.n)
    remedies = [Remedy(terms, gain - charge * count) for terms, (gain, count) in gains.items()]
    return max(remedies, key=lambda remedy: remedy.gain)


def _trial_model(residuals: Residuals) -> Regression | None:
    if residuals.specification.family not in FAMILIES:
        return None
    model = residuals.subsample(_TRIAL_ROWS, 0, refit=True).null_model
    return model if isinstance(model, Regression) else None


def _best(
    residuals: Residuals, model: Regression, trials: dict[str, tuple[str, str | None]]
) -> Remedy | None:
    """Refit with each (family, link), and return the best if it clearly beats the model."""
    remedies, mean, before = [], model.designs[0], model.log_likelihood()
    for label, (name, link) in trials.items():
        family, y, jacobian = family_named(name, link), model.y, 0.0
        if label == LOG_RESPONSE:
            y, jacobian = np.log(y), -np.log(y).sum()
        # An offset is on the scale of the link, and means nothing on another.
        if mean.offset.any() and (
            family.link.name != model.family.link.name or label == LOG_RESPONSE
        ):
            continue
        others = [*model.designs[1:2], Design.constant(), Design.constant()]
        try:
            trial = Regression.fitted_to(
                family, y, model.weights, [mean, *others[: len(family.parameters) - 1]]
            )
        except GofError:
            continue
        gain = (trial.log_likelihood() + jacobian - before) * len(residuals) / len(y)
        remedies.append(
            Remedy(
                label, gain - 0.5 * (trial.theta.size - model.theta.size) * np.log(len(residuals))
            )
        )
    return max((r for r in remedies if r.gain > 2), key=lambda r: r.gain, default=None)


def best_link(residuals: Residuals) -> Remedy | None:
    model = _trial_model(residuals)
    if model is None:
        return None
    family = model.family
    return _best(
        residuals,
        model,
        {link: (family.name, link) for link in family.links if link != family.link.name},
    )


def best_family(residuals: Residuals) -> Remedy | None:
    """The best other continuous family for the same formula, or `LOG_RESPONSE`."""
    model = _trial_model(residuals)
    if model is None or model.family.discrete:
        return None
    link, trials = model.family.link.name, dict[str, tuple[str, str | None]]()
    for name in ("student-t", "skew-normal", "gamma", "inverse-gaussian"):
        if name != model.family.name and link in FAMILIES[name].links:
            trials[name] = (name, link)
    if model.y.min() > 0 and link != "log":
        trials["gamma, log"] = ("gamma", "log")
    if model.y.min() > 0:
        trials[LOG_RESPONSE] = ("gaussian", None)
    return _best(residuals, model, trials)
