"""The new rows whose every factor is at a level that the fit has a coefficient for."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from uresiduals.data.unseen_levels import known_rows
from uresiduals.fitting.problem import Problem
from uresiduals.fitting.sample import Sample
from uresiduals.formulas.parsing import columns_in


def unseen_in(described: Any, table: pd.DataFrame) -> list[pd.Series]:
    """Each factor is evaluated, since one such as C(age // 10) has levels that no column has."""
    import patsy

    ordered = getattr(described, "ordered_types", {})
    found = [table[name][~table[name].isin(kind.categories)] for name, kind in ordered.items()]
    plain = table.astype(dict.fromkeys(table.select_dtypes("category").columns, object))
    for factor, info in described.factor_infos.items():
        used = columns_in([factor.code], table.columns)[0]
        if info.categories is None or set(used) & set(ordered):
            continue
        try:
            evaluated = factor.eval(info.state, plain)
        except patsy.PatsyError:
            continue  # building the design fails in the same way, and explains it
        if not isinstance(evaluated, np.ndarray | pd.Series):
            evaluated = getattr(evaluated, "data", evaluated)  # as C() wraps it
        values = pd.Series(np.asarray(evaluated, dtype=object), name=factor.code)
        if len(used) == 1 and np.array_equal(values, plain[used[0]]):
            values = values.rename(used[0])
        found.append(values[values.notna() & ~values.isin(info.categories)])
    return found


def with_known_levels(problem: Problem, sample: Sample) -> Sample:
    table = sample.table
    designs = [columns.described for columns in problem.columns.values()]
    if problem.arrangement is not None:
        designs += [term.described for term in problem.arrangement.terms]
    unseen = [each for d in designs if d is not None for each in unseen_in(d, table)]
    for factor in problem.absorbed:
        rows = pd.MultiIndex.from_frame(table[list(factor.columns)])
        levels = rows.get_level_values(0) if len(factor.columns) == 1 else rows.to_flat_index()
        values = pd.Series(levels, name=":".join(factor.columns))
        unseen.append(values[factor.levels.get_indexer(rows) < 0])
    return without_unseen(sample, unseen)


def without_unseen(sample: Sample, unseen: list[pd.Series]) -> Sample:
    kept, notes = known_rows(unseen, len(sample.table))
    if not notes:
        return sample
    return replace(
        sample,
        rows=sample.rows[kept],
        table=sample.table.iloc[kept].reset_index(drop=True),
        given={name: values[kept] for name, values in sample.given.items()},
        notes=[*sample.notes, *notes],
    )
