"""Settles which of the proposed changes to make, as arguments for `fit`."""

from collections.abc import Iterable
from typing import NamedTuple

from bayesgof.faults.case import Case
from bayesgof.faults.changes import (
    Change,
    Curves,
    Dispersion,
    Options,
    OtherFamily,
    Suggestion,
    Terms,
)
from bayesgof.remedies import scoring
from uresiduals.families import FAMILIES
from uresiduals.formulas.terms import with_terms
from uresiduals.models.residual_set import Residuals


class Choice(NamedTuple):
    fix: dict[str, str]  # the arguments of `fit` to change
    words: str | None = None  # in place of a fix
    terms: str | None = None  # to add, where the model has no formula
    remark: str | None = None


def _with_terms(residuals: Residuals, terms: str) -> Choice:
    formula = residuals.specification.formula
    if formula is None:
        return Choice({}, terms=terms)
    return Choice({"formula": with_terms(formula, terms, residuals.predictors.columns)})


def _other_family(residuals: Residuals, least_gain: float) -> Choice | None:
    remedy = scoring.best_family(residuals)
    specification = residuals.specification
    if remedy is None or remedy.gain < least_gain:
        return None
    if remedy.change != scoring.LOG_RESPONSE:
        family, _, link = remedy.change.partition(", ")
        link = link or str(specification.link)
        if link == FAMILIES[family].links[0] == specification.link:
            return Choice({"family": family})
        return Choice({"family": family, "link": link})
    if specification.formula is None:
        return Choice({}, words="Try a gaussian model for the log of the response.")
    response, _, terms = specification.formula.partition("~")
    formula = f"np.log({response.strip()}) ~ {terms.strip()}"
    if (specification.family, specification.link) == ("gaussian", "identity"):
        return Choice({"formula": formula})
    return Choice({"formula": formula, "family": "gaussian", "link": "identity"})


def _curves(case: Case, change: Curves) -> Choice | None:
    shifts = case.parts[change.among]
    residuals = shifts.baseline.residuals
    terms = [scoring.best_terms(shifts, axis) for axis in change.predictors]
    link = scoring.best_link(residuals)
    # Terms that do about as well are easier to read than a new link, which changes every slope.
    if link is not None and link.gain > 2 + sum(remedy.gain for remedy in terms):
        return Choice({"link": link.change})
    return _with_terms(residuals, " + ".join(remedy.change for remedy in terms)) if terms else None


def _dispersion(case: Case, change: Dispersion) -> Choice:
    current = case.residuals.specification.dispersion
    terms = " + ".join(scoring.best_dispersion_term(case.baseline, p) for p in change.predictors)
    fix = {} if change.family is None else {"family": change.family}
    columns = case.residuals.predictors.columns
    fix["dispersion"] = with_terms(current, terms, columns) if current else f"~ {terms}"
    return Choice(fix, remark=change.remark)


def _settled(case: Case, change: Change) -> Choice | None:
    match change:
        case Suggestion():
            return Choice({}, words=change.words)
        case Options():
            return Choice(change.values)
        case Terms():
            return _with_terms(case.residuals, change.text)
        case Curves():
            return _curves(case, change)
        case Dispersion():
            return _dispersion(case, change)
        case OtherFamily():
            return _other_family(case.parts[change.among].baseline.residuals, change.least_gain)


def choose(case: Case, changes: Iterable[Change]) -> Choice | None:
    """The first of the changes that is worth making."""
    return next(filter(None, (_settled(case, change) for change in changes)), None)
