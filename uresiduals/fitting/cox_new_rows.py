"""A Cox fit's formula on another table that has the times and the events too."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from uresiduals.conventions.errors import InputError
from uresiduals.conventions.validation import Array
from uresiduals.data.predictors import as_table
from uresiduals.fitting.call import BY_ROW
from uresiduals.fitting.comparable_rows import WRITE_NUMBERS, refuse_dependence_on_rows, refuse_text
from uresiduals.fitting.cox_problem import CoxProblem
from uresiduals.fitting.known_levels import unseen_in, without_unseen
from uresiduals.fitting.sample import Sample
from uresiduals.formulas import matrices
from uresiduals.formulas.hazard_terms import bare_column
from uresiduals.formulas.parsing import columns_in
from uresiduals.models.cox import CoxModel
from uresiduals.models.cox_predictions import Prognosis


def _indices(model: CoxModel, columns: Array) -> Array:
    """For each period, as log hazard ratios to the fit's average row."""
    acting = model.starts[:, None] <= np.append(-np.inf, model.cuts)
    return (columns - model.columns.mean(axis=0)) @ (model.coefficients[:, None] * acting)


def prognosis_of(model: CoxModel) -> Prognosis:
    """Of the rows that it was fitted to."""
    index = _indices(model, model.columns)
    return Prognosis(follow_up=model.follow_up, index=index, cuts=model.cuts, offset=model.offset)


def _complete_rows(problem: CoxProblem, data: pd.DataFrame) -> Sample:
    old = problem.sample
    by_row = {name: given for name in BY_ROW if (given := getattr(problem.call, name)) is not None}
    for name, given in by_row.items():
        if np.ndim(given):
            raise InputError(
                f"The fit took {name} as an array, which does not cover these rows. Fit it to a "
                "column that both tables have."
            )
    used = list(old.table.columns)
    refuse_text(data, old.data, used)
    sample = Sample.of(data, used, by_row, old.environment)
    if not len(sample.rows):
        raise InputError(" ".join(["data has no complete row.", *sample.notes]))
    return sample


def _values_of(described: Any, table: pd.DataFrame) -> list[Any]:
    """The levels or the numbers behind one term's columns."""
    columns, (first, *others) = (
        matrices.new_design(described, table),
        described.factor_infos.values(),
    )
    if not others and first.categories is not None and len(first.categories) == columns.shape[1]:
        return [first.categories[k] for k in columns.argmax(axis=1)]
    return [row[0] if len(row) == 1 else tuple(row) for row in columns.tolist()]


def _stratum_labels(problem: CoxProblem, sample: Sample) -> pd.Series:
    """Each row's stratum, by values that mean the same in any table."""
    parts = []
    for code in problem.strata:
        if (name := bare_column(code, sample.table.columns)) is not None:
            parts.append(sample.table[name].tolist())
        else:
            described = problem.sample.build(matrices.terms_of(code))[1]
            parts.append(_values_of(described, sample.table))
    values = parts[0] if len(parts) == 1 else list(zip(*parts, strict=True))
    return pd.Series(values, dtype=object, name=":".join(problem.strata))


def _strata(problem: CoxProblem, model: CoxModel, sample: Sample) -> Array:
    """By the fit's codes, with −1 for a stratum that it has not seen."""
    if not problem.strata:
        return np.zeros(len(sample.rows), dtype=int)
    codes = dict(zip(_stratum_labels(problem, problem.sample), model.follow_up.strata, strict=True))
    return np.array([codes.get(each, -1) for each in _stratum_labels(problem, sample)])


def _with_known_levels(problem: CoxProblem, model: CoxModel, sample: Sample) -> Sample:
    old = problem.sample
    computed = [code for code in problem.strata if bare_column(code, old.table.columns) is None]
    designs = [problem.design[1], *(old.build(matrices.terms_of(code))[1] for code in computed)]
    unseen = [each for d in designs if d is not None for each in unseen_in(d, sample.table)]
    sample = without_unseen(sample, unseen)
    if not problem.strata:
        return sample
    is_unseen = _strata(problem, model, sample) < 0
    return without_unseen(sample, [_stratum_labels(problem, sample)[is_unseen]])


def _refuse_what_would_hide_a_drift(problem: CoxProblem, new: Sample) -> None:
    old = problem.sample
    for code in filter(
        None, [problem.entry, problem.time, problem.mean.event, problem.mean.offset]
    ):
        refuse_dependence_on_rows(
            code,
            lambda table, code=code: replace(old, table=table).values_of(code),  # type: ignore[misc]
            old.table[columns_in([code], old.table.columns)[0]],
            new.table,
            WRITE_NUMBERS,
        )
    if problem.strata:
        refuse_dependence_on_rows(
            f"A stratum of {problem.text}",
            lambda table: _stratum_labels(problem, replace(old, table=table)),
            old.table,
            new.table,
        )


def prognosis_on(problem: CoxProblem, model: CoxModel, data: Any) -> tuple[Prognosis, Sample]:
    """For the complete rows whose levels and strata the fit has seen."""
    sample = _with_known_levels(problem, model, _complete_rows(problem, as_table(data, "data")))
    _refuse_what_would_hide_a_drift(problem, sample)
    prognosis = Prognosis(
        follow_up=problem.follow_up(sample, _strata(problem, model, sample)),
        index=_indices(model, problem.columns_on(sample)),
        cuts=model.cuts,
        offset=problem.offset_on(sample),
    )
    return prognosis, sample
