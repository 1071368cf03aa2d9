"""From the arguments of `fit` and a table to a fitted null model."""

from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from uresiduals.conventions.errors import FitError, InputError
from uresiduals.conventions.validation import Array
from uresiduals.data.structure import Structure
from uresiduals.families.base import Family
from uresiduals.families.multinomial import Multinomial
from uresiduals.families.ordinal import Ordinal
from uresiduals.families.quasi import Quasi
from uresiduals.families.spellings import link_notes
from uresiduals.fitting import classes, options
from uresiduals.fitting.call import Call
from uresiduals.fitting.cox_problem import CoxProblem, is_cox, notes_on
from uresiduals.fitting.level_coefficients import LevelCoefficients
from uresiduals.fitting.outside_names import OutsideNames
from uresiduals.fitting.problem import Problem
from uresiduals.fitting.quasi_fits import quasi_fit
from uresiduals.fitting.response import Response
from uresiduals.models.absorbed_regression import AbsorbedRegression
from uresiduals.models.dependent.base import DependentModel
from uresiduals.models.multinomial_regression import MultinomialRegression
from uresiduals.models.null_model import DISTRIBUTION, MEAN, Specification
from uresiduals.models.ordinal_regression import OrdinalRegression
from uresiduals.models.regression import Regression
from uresiduals.models.separation import SeparationError, infinite_logits, separation_notes
from uresiduals.numerics.absorbed_designs import AbsorbedDesign
from uresiduals.numerics.designs import Design
from uresiduals.numerics.levels import Levels

_KINDS: dict[type[Family], type[Regression]] = {
    Ordinal: OrdinalRegression,
    Multinomial: MultinomialRegression,
}


class Estimate(NamedTuple):
    """A fitted null model, with what ties it to the user's table."""

    model: Regression | DependentModel
    labels: list[str]  # of the coefficients
    specification: Specification
    call: Call
    names: OutsideNames
    data: pd.DataFrame  # with the user's labels
    rows: Array
    predictors: pd.DataFrame  # of those rows
    notes: list[str]
    structure: Structure
    levels: LevelCoefficients | None = None


def estimate(environment: Any, call: Call, data: Any) -> Estimate:
    """Fit `call` to `data`. Names that are not columns come from the patsy `environment`."""
    if is_cox(call.family):
        return _cox_estimate(CoxProblem.of(environment, call, data))
    if call.ties is not None:
        raise InputError('ties is for family="cox". For rounded times, use rounding=.')
    problem = Problem.of(environment, call, data)
    call, sample = problem.call, problem.sample
    response = problem.response(sample, problem.left_side[0])
    options.refuse_unidentified(call, problem.plain, response.y, response.weights)
    times = problem.times(sample, response.y, problem.columns["formula"].values)
    if times is not None and np.array_equal(times, response.y):
        raise FitError("Every row is censored, so there is no estimate. Is event 1 for an event?")
    family = problem.family(response.y, timed=times is not None)
    designs, labels = _designs(problem, family, response)
    if times is not None:
        designs.append(Design.fixed(times))

    names, factors = problem.formulas.predictors(sample.data)
    predictors = sample.data[names].iloc[sample.rows].reset_index(drop=True)
    kind = _KINDS.get(type(family), Regression)
    try:
        if isinstance(family, Quasi):
            regression = quasi_fit(family, response.y, response.weights, designs)
        else:
            regression = kind.fitted_to(family, response.y, response.weights, designs)
    except SeparationError as error:
        raise error.named(predictors, factors) from None
    of_classes = []
    if isinstance(regression, MultinomialRegression):
        regression = regression.commonest_first()
        left_side = sample.data[problem.formulas.response_columns(sample.data)]
        of_classes = classes.class_notes(regression, left_side)
    model: Regression | DependentModel = regression
    if problem.arrangement is not None:
        model = problem.arrangement.fit(regression, problem.columns["formula"].values)

    levels = LevelCoefficients.of(problem, labels) if problem.absorbed else None
    dates = [name for name in names if predictors[name].dtype.kind == "M"]
    notes = [
        *sample.notes,
        *(f"{name} enters the formula as days since 1970-01-01." for name in dates),
        *problem.formulas.notes,
        *link_notes(call.family, call.link),
        *response.notes,
        *of_classes,
        *(
            _aliased(regression, labels)
            if levels is None
            else _absorbed(regression, problem, levels)
        ),
        *separation_notes(regression.separated, predictors, factors),
        *_certain_zeros(regression, problem),
        *family.remarks(model.eta, model.weights),
    ]
    structure = Structure()
    if problem.arrangement is not None and isinstance(model, DependentModel):
        labels += problem.arrangement.labels()
        notes += problem.arrangement.notes(model)
        structure = problem.arrangement.structure()
    return Estimate(
        model=model,
        labels=labels,
        specification=_specification(problem, factors, timed=times is not None),
        call=call,
        names=problem.names,
        data=sample.data if problem.labels is None else sample.data.set_axis(problem.labels),
        rows=sample.rows,
        predictors=predictors,
        notes=notes,
        structure=structure,
        levels=levels,
    )


def _cox_estimate(problem: CoxProblem) -> Estimate:
    sample = problem.sample
    model: Any = problem.model()  # `CoxFit` reads it by its own class
    return Estimate(
        model=model,
        labels=[each.name for each in model.described],
        specification=problem.specification(),
        call=problem.call,
        names=problem.names,
        data=sample.data if problem.labels is None else sample.data.set_axis(problem.labels),
        rows=sample.rows,
        predictors=sample.data[problem.predictors()[0]].iloc[sample.rows].reset_index(drop=True),
        notes=[*sample.notes, *problem.mean.notes, *notes_on(model)],
        structure=Structure(),
    )


def keywords_of(problem: Problem) -> list[str | None]:
    """For each parameter of the family, the argument with its formula, or None for a constant."""
    keywords: list[str | None] = list(problem.formulas.parts)
    for k in range(2, len(problem.plain.parameters)):
        keywords.insert(k, None)
    return keywords


def _designs(
    problem: Problem, family: Family, response: Response
) -> tuple[list[Design], list[str]]:
    """A design for each linear predictor that is estimated, and a label for each coefficient."""
    if isinstance(family, Ordinal):
        return _ordinal_designs(problem, family, response)
    if isinstance(family, Multinomial):
        values, names, _ = problem.columns["formula"]
        shared = [Design.of(values)] * (len(family.values) - 1)
        return shared, classes.coefficient_names(family, names)
    designs, labels = [], []
    for parameter, keyword in zip(family.parameters, keywords_of(problem), strict=False):
        if keyword is None:
            designs.append(Design.constant())
            labels.append(f"{parameter}: Intercept")
            continue
        values, names, _ = problem.columns[keyword]
        offset = problem.offset(keyword, problem.sample)
        if keyword == "formula" and problem.absorbed:
            levels = Levels.of([factor.codes for factor in problem.absorbed])
            designs.append(AbsorbedDesign.within(levels, values, offset))
        else:
            designs.append(Design.of(values, offset))
        labels += names if keyword == "formula" else [f"{parameter}: {name}" for name in names]
    return designs, labels


def _ordinal_designs(
    problem: Problem, family: Ordinal, response: Response
) -> tuple[list[Design], list[str]]:
    values, names, _ = problem.columns["formula"]
    slopes = [k for k, name in enumerate(names) if name != "Intercept"]
    offset = problem.offset("formula", problem.sample)
    designs = [OrdinalRegression.mean_design(values[:, slopes], offset)]
    labels = [names[k] for k in slopes]
    levels = [
        f"{value:.10g}" if response.levels is None else response.levels[int(value)]
        for value in family.values
    ]
    for lower, upper in pairwise(levels):
        designs.append(Design.constant())
        labels.append(f"cut: {lower}|{upper}")
    return designs, labels


def _aliased(regression: Regression, labels: list[str]) -> list[str]:
    aliased = np.isnan(regression.transform).any(axis=1)
    if not aliased.any():
        return []
    redundant = ", ".join(np.array(labels)[aliased])
    return [f"Collinear with earlier columns, and so not estimated: {redundant}."]


def _absorbed(regression: Regression, problem: Problem, levels: LevelCoefficients) -> list[str]:
    assert isinstance(regression, AbsorbedRegression)
    notes, terms = [], " and ".join(factor.term.name() for factor in problem.absorbed)
    if not levels.levels:
        counts = " and ".join(f"{len(factor.levels):,}" for factor in problem.absorbed)
        notes.append(
            f"The {counts} levels of {terms} are absorbed: they are fitted, but they and the "
            "intercept are not listed among the coefficients."
        )
    estimates = levels.estimates(regression, regression.theta, regression.eta[0])
    if missing := list(estimates.index[estimates.isna()]):
        notes.append(
            f"Collinear with the levels of {terms} and any earlier columns, and so not estimated: "
            f"{', '.join(missing)}."
        )
    return notes + regression.level_notes()


def _certain_zeros(regression: Regression, problem: Problem) -> list[str]:
    """The fit has a limit all the same, and its residuals are those of that limit."""
    k = len(problem.plain.parameters)
    for keyword in ("zero_inflation", "hurdle"):
        if keyword in problem.columns and (design := regression.designs[k]).size > 1:
            columns = design.columns(len(regression.y))
            names = problem.columns[keyword].names
            if infinite := infinite_logits(columns, regression.eta[k], names, design.transform):
                return [
                    f"The {keyword} formula is separated: it puts its chance of a zero at 0 or 1 "
                    f"in some rows, so these of its coefficients are infinite: "
                    f"{', '.join(infinite)}."
                ]
    return []


def _specification(problem: Problem, factors: list[str], *, timed: bool) -> Specification:
    parts = problem.formulas.parts
    name, details = options.described(problem.call, problem.plain, timed=timed)
    for keyword in ("zero_inflation", "hurdle"):
        if keyword in parts and parts[keyword].varies:
            details.insert(0, f"{keyword.replace('_', ' ')} {parts[keyword].text}")
    if problem.call.serial is not None:
        details.append(f"serial {problem.call.serial}")
    if problem.call.reml:
        details.append("by REML")
    dispersion = parts.get("dispersion")
    return Specification(
        family=name,
        formula=parts["formula"].text,
        link=problem.plain.link.name,
        dispersion=dispersion.text if dispersion is not None and dispersion.varies else None,
        factors=tuple(factors),
        details=tuple(details),
        absorbed=tuple(dict.fromkeys(name for each in problem.absorbed for name in each.columns)),
        assume=MEAN if isinstance(problem.plain, Quasi) else DISTRIBUTION,
    )
