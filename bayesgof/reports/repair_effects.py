"""The effects of a repair: which contrasts are compared, by which models, and what to note."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayesgof.faults import scales, wording
from bayesgof.remedies.candidates import Candidate, Candidates
from bayesgof.remedies.consequences import Interval, Reading, has_moved
from bayesgof.remedies.contrasts import Contrast, Contrasts, over_whole_periods
from bayesgof.remedies.effects import Estimator, scenarios_of
from bayesgof.remedies.fits import Fit
from bayesgof.remedies.hazard_effects import HazardEstimator, by_period, without_ratios
from bayesgof.remedies.measures import Measure, measure_for
from bayesgof.remedies.turns import Curves
from bayesgof.reports import class_effects
from uresiduals.conventions.errors import GofError
from uresiduals.models.class_residuals import multinomial_of

_COLUMNS = ["before", "before_low", "before_high", "after", "after_low", "after_high"]
_MOST_NAMED = 6


class Effects(NamedTuple):
    table: pd.DataFrame
    with_rows: pd.DataFrame | None  # with the rows that were set aside put back
    response: str  # what the effects are changes in
    reading: Reading
    notes: list[str]


def _response_name(first: Fit, measure: Measure) -> str:
    if first.residuals.cox is not None:
        return "hazards"
    response = str(first.case.response)
    if measure.undoes_transform:
        response = scales.scale_of(response)[1]
    return f"median {response}" if measure.is_median else response


def _contrasts_of(first: Fit, last: Fit) -> Contrasts:
    used = last.model._adapted.residuals.predictors
    factors = [*first.residuals.specification.factors, *_absorbed(first, last)]
    formula = last.residuals.specification.parsed(used.columns)
    # The groups of a random term have no effect of their own, and confine no predictor.
    groups = [name for term in formula.random for name in term.groups if not formula.reads(name)]
    return Contrasts(used.drop(columns=groups, errors="ignore"), factors)


def _absorbed(first: Fit, last: Fit) -> list[str]:
    fits = (first, last)
    return list(dict.fromkeys(n for fit in fits for n in fit.residuals.specification.absorbed))


def _products(fit: Fit, contrasts: Contrasts) -> set[frozenset[str]]:
    terms = fit.residuals.specification.parsed(contrasts.table.columns).fixed
    return {frozenset(term.columns) for term in terms if len(term.factors) > 1}


def _nuisance(first: Fit, last: Fit, contrasts: Contrasts) -> tuple[str, ...]:
    """The factors that are there to be adjusted for, unless the model has nothing else."""
    structure, overlap = first.residuals.structure, contrasts.overlap
    absorbed = _absorbed(first, last)
    named = [each.name for each in (*structure.groupings, structure.time) if each is not None]
    # A number of two values, such as before and after, was not written as a factor.
    factors = {
        *first.residuals.specification.factors,
        *contrasts.table.select_dtypes(exclude="number"),
    }
    found = [
        name
        for name in overlap.codes
        if name in overlap.large or name in absorbed or (name in named and name in factors)
    ]
    return tuple(found if len(found) < contrasts.table.shape[1] else absorbed)


def _chosen(curves: Curves, remedies: Sequence[Candidate]) -> tuple[list[Contrast], list[str]]:
    """The contrasts, and the predictors that have one on each side of a turn.

    A time that was given seasonal terms is compared in the same season, if it has a trend.
    """
    changes = [each.change for each in remedies]
    periods = dict(each.period for each in changes if each.period)
    contrasts, first, last = curves.contrasts, curves.candidates.start, curves.last
    formula = last.residuals.specification.parsed(contrasts.table.columns)
    chosen, turning = [], []
    for name in contrasts.table.columns.drop(_absorbed(first, last), errors="ignore"):
        for each in contrasts.of(name):
            if name in periods:
                if formula.form_of(name) is not None:
                    chosen.append(each if each.along else over_whole_periods(each, periods[name]))
            elif len(sides := curves.split_at_turn(each)) > 1:
                chosen += sides
                if not curves.has_step(name):
                    turning.append(name)
            else:
                chosen.append(each)
    return chosen, turning


def _notes(contrasts: Sequence[Contrast], reading: Reading) -> list[str]:
    notes = []
    if reading.is_for_tails:
        notes.append(
            "The effects are changes in the median, since one model's tails are too heavy for a "
            "mean to be of use. They do not say that an effect on the mean was wrong."
        )
    if reading.nuisance:
        notes.append(
            f"The levels of {wording.listed(reading.nuisance, _MOST_NAMED)} are adjusted for, and "
            "left out of the comparison of effects."
        )
    shown = [each for each in contrasts if each.predictor not in reading.nuisance]
    for each in shown:
        if each.along:
            moved = [f"{other.predictor} {other}" for other in each.along]
            notes.append(
                f"The effect of {each.predictor} {each} includes that of "
                f"{wording.listed(moved, _MOST_NAMED)}, since no rows separate them."
            )
    if limited := list(dict.fromkeys(each.predictor for each in shown if each.rows is not None)):
        notes.append(
            f"For {wording.listed(limited, _MOST_NAMED)}, the effect is averaged over only those "
            "rows whose other predictors occur with both ends of the contrast."
        )
    return notes


def _compared(
    candidates: Candidates,
    last: Fit,
    remedies: Sequence[Candidate],
    empty: Effects,
    measure: Measure,
) -> Effects:
    first, data = candidates.start, candidates.table
    kind = Estimator if first.residuals.cox is None else HazardEstimator
    contrasts = _contrasts_of(first, last)
    curves = Curves(
        candidates=candidates, last=last, contrasts=contrasts, kind=kind, measure=measure
    )
    chosen, turning = _chosen(curves, remedies)
    if kind is HazardEstimator:
        strata = without_ratios(last)
        chosen = [
            each
            for whole in chosen
            if whole.predictor not in strata
            for each in by_period(whole, (first, last))
        ]
        if new := [name for name in strata if name not in without_ratios(first)]:
            note = f"With strata, the new model has no hazard ratio for {wording.listed(new)}."
            empty = empty._replace(notes=[note])
    if not chosen:
        return empty
    names = pd.DataFrame(
        [(each.predictor, str(each)) for each in chosen], columns=["predictor", "contrast"]
    )
    scenarios = scenarios_of(last, chosen)
    after = curves.estimator.effects(scenarios)
    before = after if last is first else kind(first, data, measure).effects(scenarios)

    def table(effects: np.ndarray) -> pd.DataFrame:
        return names.join(pd.DataFrame(np.hstack([before, effects]), columns=_COLUMNS))

    with_rows = None
    if last.set_aside and (whole := candidates.fit(last.arguments)) is not None:
        with_rows = table(kind(whole, data, measure).effects(scenarios))
    products = _products(last, contrasts) - _products(first, contrasts)
    repeated = names.predictor[names.predictor.duplicated()].unique()
    reading = empty.reading._replace(
        in_products=tuple(sorted({name for product in products for name in product})),
        nuisance=_nuisance(first, last, contrasts),
        turning=tuple(name for name in turning if name in repeated),
        in_parts=tuple(name for name in repeated if name in contrasts.overlap.numbers),
    )
    notes = [*empty.notes, *_notes(chosen, reading)] if remedies else []
    return empty._replace(table=table(after), with_rows=with_rows, reading=reading, notes=notes)


def effects_of(candidates: Candidates, last: Fit, remedies: Sequence[Candidate]) -> Effects:
    """By the first model and by `last`, to which the remedies lead. A failure becomes a note."""
    measure = measure_for(candidates.start, last)
    empty = Effects(
        table=pd.DataFrame(columns=["predictor", "contrast", *_COLUMNS]),
        with_rows=None,
        response=_response_name(candidates.start, measure),
        reading=Reading(
            are_ratios=measure.is_ratio, is_for_tails=measure.is_median and not measure.is_ratio
        ),
        notes=[],
    )
    try:
        if (model := multinomial_of(last.residuals)) is not None:
            by_class = {
                str(label): _compared(candidates, last, remedies, empty, Measure(of_class=value))
                for label, value in zip(model.family.labels, model.family.values, strict=True)
            }
            return class_effects.joined(by_class)
        return _compared(candidates, last, remedies, empty, measure)
    except GofError as error:
        return empty._replace(notes=[f"The effects could not be computed. {error}"])


def moved_by(fuller: Effects, effects: Effects) -> tuple[str, ...]:
    """The predictors whose effect is another in a fuller model. A small gain can still move one."""
    if fuller.response != effects.response:
        return ()
    ends = ["after", "after_low", "after_high"]
    both = effects.table.merge(fuller.table, on=["predictor", "contrast"], suffixes=("", "_fuller"))
    no_effect = float(effects.reading.are_ratios)
    moved = [name for name in fuller.reading.turning if name not in effects.reading.turning]
    for _, row in both.iterrows():
        own = Interval(*row[ends] - no_effect)
        other = Interval(*row[[f"{end}_fuller" for end in ends]] - no_effect)
        if has_moved(own, other, other.error):
            moved.append(row.predictor)
    return tuple(name for name in dict.fromkeys(moved) if name not in effects.reading.nuisance)
