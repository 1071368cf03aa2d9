"""Turns the winning alternative into words: what is wrong, how much, and what to change."""

import re
from typing import NamedTuple

import numpy as np

from bayesgof.faults.evidence.alternatives import Alternative
from bayesgof.faults.evidence.baseline import Baseline
from bayesgof.faults.evidence.shifts import Shifts
from bayesgof.remedies import scoring as remedies
from uresiduals.conventions.validation import counted
from uresiduals.data.predictors import FITTED, Predictor
from uresiduals.families import FAMILIES
from uresiduals.formulas.terms import with_terms
from uresiduals.models.residual_set import Residuals


class Advice(NamedTuple):
    text: str
    fix: dict[str, str]  # the arguments of `fit` to change


_MOST_NAMED = 5
_STILL_OVERDISPERSED = 2.0  # as a ratio of variances
_CLEARLY = 20.0  # as a likelihood-ratio statistic
_SHAPES = {
    "right skew": (
        "the residuals are skewed to the right (skewness {:.2f}, against 0)",
        "a transform of the response, or a skewed family",
    ),
    "left skew": (
        "the residuals are skewed to the left (skewness {:.2f}, against 0)",
        "a transform of the response, or a skewed family",
    ),
    "heavy tails": (
        "the residuals have heavy tails (kurtosis {:.1f}, against 3)",
        "a family with heavier tails",
    ),
    "light tails": (
        "the residuals have light tails (kurtosis {:.1f}, against 3)",
        "a bounded family such as beta, or a left-out grouping variable",
    ),
    "outliers": (
        "outliers: {} far outside the rest ({})",
        "a family with heavier tails",
    ),
    "two modes": (
        "the residuals have two modes, about {:.1f} of their own standard deviations apart",
        "a left-out variable that splits the rows into two groups",
    ),
    "overdispersion": (
        "overdispersion: the response varies {:.2g} times as widely as the model allows",
        "a family with more variance, or a random effect for each row",
    ),
    "underdispersion": (
        "underdispersion: the response varies {:.2g} times as widely as the model allows",
        "a family with less variance, such as statsmodels' GeneralizedPoisson",
    ),
    "excess zeros": (
        "excess zeros: about {:.0%} of rows are zeros that the model does not explain",
        "a zero-inflated or hurdle model",
    ),
}
_ZERO_INFLATED = {
    "poisson": "ZeroInflatedPoisson",
    "negative-binomial": "ZeroInflatedNegativeBinomialP",
}


def _listed(names: tuple[str, ...]) -> str:
    shown = [f"the {name}" if name == FITTED else name for name in names]
    return " and ".join(filter(None, [", ".join(shown[:-1]), shown[-1]]))


def _axes(residuals: Residuals, alternative: Alternative) -> list[Predictor]:
    by_name = {axis.name: axis for axis in residuals.axes}
    return [by_name[name] for name in alternative.predictors]


def _figure(size: float) -> str:
    return f"{size:.1f}" if size > 0.995 else f"{size:.2g}"


def _farthest(residuals: Residuals, count: int) -> str:
    """Names the most extreme rows, by their labels or else their positions."""
    distance = np.maximum(residuals.bounds.lower, -residuals.bounds.upper)
    order = np.argsort(-distance, kind="stable")[: min(count, _MOST_NAMED)]
    labels = residuals.rows if residuals.labels is None else residuals.labels
    named = ", ".join(map(str, labels[order]))
    return f"{'farthest: ' * (count > _MOST_NAMED)}row{'s' * (count > 1)} {named}"


def effect(shifts: Shifts, alternative: Alternative, size: float) -> str:
    residuals, kind, names = shifts.baseline.residuals, alternative.kind, alternative.predictors
    if kind == "other":
        return "the residuals depart from the model in a way that no single named fault explains"
    if kind == "shape":
        text = _SHAPES[alternative.pattern][0]
        if alternative.pattern == "outliers":
            return text.format(counted(int(size), "row"), _farthest(residuals, int(size)))
        return text.format(size)
    if not names:
        if kind == "mean":
            side = "low" if size > 0 else "high"
            return f"the model runs too {side}, by {_figure(abs(size))} standard deviations"
        return f"the response varies {size:.2g} times as widely as the model allows"
    grouped = all(axis.levels for axis in _axes(residuals, alternative))
    where = f"{'differs between the groups of' if grouped else 'changes along'} {_listed(names)}"
    if kind == "spread":
        return f"the spread {where}, by a factor of {size:.{2 if size < 1.2 else 1}f}"
    amount = f"by up to {_figure(size)} residual standard deviations"
    if alternative.pattern:
        amount += f" among the {alternative.pattern}"
    if kind == "interaction":
        return f"the effect of {names[0]} depends on {names[1]}, {amount}"
    bends = not grouped and all(
        axis.name == FITTED or remedies.is_fitted(shifts, axis)
        for axis in _axes(residuals, alternative)
    )
    return f"the mean {f'bends along {_listed(names)}' if bends else where}, {amount}"


def _options(**fix: str) -> Advice:
    """Advice to change options, spelled for `fit` and for the command."""
    python = ", ".join(f'{name}="{value}"' for name, value in fix.items())
    flags = " ".join(
        f'--{name} "{value}"' if " " in value else f"--{name} {value}"
        for name, value in fix.items()
    )
    return Advice(f"Try: {python} (command line: {flags})", fix)


def _add_terms(residuals: Residuals, terms: str) -> Advice:
    formula = residuals.specification.formula
    if formula is None:
        instead = " (dropping the plain column of a spline or factor)" * bool(
            re.search(r"\b(bs|C)\(", terms)
        )
        return Advice(f"Try adding to the mean{instead}: {terms}", {})
    formula = with_terms(formula, terms, residuals.predictors.columns)
    return Advice(f"Try: {formula}", {"formula": formula})


def other_family(residuals: Residuals, least_gain: float = 0.0) -> Advice | None:
    """The best other family or transform, if it raises the log likelihood by that much."""
    remedy, specification = remedies.best_family(residuals), residuals.specification
    if remedy is None or remedy.gain < least_gain:
        return None
    if remedy.change != remedies.LOG_RESPONSE:
        family, _, link = remedy.change.partition(", ")
        link = link or str(specification.link)
        plain = link == FAMILIES[family].links[0] == specification.link
        return _options(family=family) if plain else _options(family=family, link=link)
    if specification.formula is None:
        return Advice("Try a gaussian model for the log of the response.", {})
    response, _, terms = specification.formula.partition("~")
    formula = f"np.log({response.strip()}) ~ {terms.strip()}"
    if (specification.family, specification.link) == ("gaussian", "identity"):
        return Advice(f"Try: {formula}", {"formula": formula})
    fix = {"formula": formula, "family": "gaussian", "link": "identity"}
    return Advice(f"Try a gaussian model: {formula}", fix)


def _for_mean(shifts: Shifts, axes: list[Predictor]) -> Advice:
    residuals = shifts.baseline.residuals
    if not axes:
        return Advice("Try adding an intercept, or recalibrating the model on these data.", {})
    if any(axis.is_date for axis in axes):
        names = _listed(tuple(axis.name for axis in axes))
        return Advice(f"Try a trend or seasonal terms in {names}, as a number of days.", {})
    terms = [] if axes[0].name == FITTED else [remedies.best_terms(shifts, axis) for axis in axes]
    link = remedies.best_link(residuals)
    # Terms that do about as well are easier to read than a new link, which changes every slope.
    if link is not None and link.gain > 2 + sum(remedy.gain for remedy in terms):
        return _options(link=link.change)
    if terms:
        return _add_terms(residuals, " + ".join(remedy.change for remedy in terms))
    fallback = "Try another link, a transform of the response, or curves in the main predictors."
    return other_family(residuals) or Advice(fallback, {})


def _dispersion_terms(baseline: Baseline, axes: list[Predictor]) -> str:
    current, columns = baseline.residuals.specification.dispersion, baseline.residuals.predictors
    terms = " + ".join(remedies.best_dispersion_term(baseline, axis) for axis in axes)
    return with_terms(current, terms, columns.columns) if current else f"~ {terms}"


def _for_spread(baseline: Baseline, axes: list[Predictor]) -> Advice:
    residuals = baseline.residuals
    family = residuals.specification.family
    if not axes:
        return Advice("Try estimating the scale from these data.", {})
    names = _listed(tuple(axis.name for axis in axes))
    if axes[0].name == FITTED:
        if better := other_family(residuals):
            return better
        axes = residuals.encoded
    if family == "poisson" and 0 < len(axes) <= 10:
        return _options(family="negative-binomial", dispersion=_dispersion_terms(baseline, axes))
    if family in FAMILIES and len(FAMILIES[family].parameters) > 1 and 0 < len(axes) <= 10:
        text, fix = _options(dispersion=_dispersion_terms(baseline, axes))
        other = "exog_precision_formula" if family == "beta" else "weights of 1 / variance"
        return Advice(f"{text}; in statsmodels, {other}", fix)
    return Advice(f"Try a model whose variance can change with {names}, or weights.", {})


def _for_shape(residuals: Residuals, pattern: str) -> Advice:
    family = str(residuals.specification.family)
    if pattern == "excess zeros" and family in _ZERO_INFLATED:
        return Advice(
            f"Try a zero-inflated or hurdle model: statsmodels' {_ZERO_INFLATED[family]}", {}
        )
    if pattern != "underdispersion" and family == "poisson":
        return _options(family="negative-binomial")
    if pattern != "underdispersion" and family == "binomial":
        return Advice("Try a beta-binomial model, or a random effect for each row.", {})
    better = None if pattern in ("two modes", "light tails") else other_family(residuals)
    return better or Advice(f"Try {_SHAPES[pattern][1]}.", {})


def on_dispersion(baseline: Baseline, alternative: Alternative) -> str:
    """A sentence for counts that would still vary far too much once this fault was mended."""
    scale = baseline.scale_log_ratio
    if not baseline.counts or scale is None or alternative.kind == "shape":
        return ""
    # What the fault gains beyond a free scale tells how much of the variance it explains.
    explained = 2 * max(alternative.log_ratio - scale, 0.0) / baseline.n
    left = np.mean(baseline.working**2) * np.exp(-explained)
    if left < _STILL_OVERDISPERSED or baseline.n * (left - 1 - np.log(left)) < _CLEARLY:
        return ""
    remedy = _for_shape(baseline.residuals, "overdispersion").text
    return f"The counts are overdispersed as well, which can pass for other faults. {remedy}"


def advise(shifts: Shifts, alternative: Alternative) -> Advice:
    residuals = shifts.baseline.residuals
    axes = _axes(residuals, alternative)
    if alternative.kind == "mean":
        return _for_mean(shifts, axes)
    if alternative.kind == "interaction":
        return _add_terms(residuals, remedies.interaction_terms(shifts, *axes))
    if alternative.kind == "spread":
        return _for_spread(shifts.baseline, axes)
    if alternative.kind == "shape":
        text, fix = _for_shape(residuals, alternative.pattern)
        return Advice(
            "Check the data for errors. " * (alternative.pattern == "outliers") + text, fix
        )
    return Advice("Look at the plot, for groups of rows that follow different curves.", {})
