"""A fitted regression on rows that it was not fitted to."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from uresiduals.conventions.errors import InputError
from uresiduals.conventions.validation import Array
from uresiduals.data.predictors import as_table
from uresiduals.data.row_labels import labels_of
from uresiduals.families.ordinal import Ordinal
from uresiduals.fitting.assembly import keywords_of
from uresiduals.fitting.problem import Problem
from uresiduals.fitting.sample import Sample, settled
from uresiduals.formulas import matrices
from uresiduals.models.regression import Regression
from uresiduals.numerics.designs import Design


class NewRows(NamedTuple):
    regression: Regression  # on the complete rows, with θ as it was fitted
    sample: Sample

    def spread(self, values: Array) -> Array:
        """Values of the complete rows, along the last axis, with NaN for the other rows."""
        spread = np.full((*values.shape[:-1], len(self.sample.data)), np.nan)
        spread[..., self.sample.rows] = values
        return spread


@dataclass(frozen=True, eq=False)
class Extrapolator:
    problem: Problem
    regression: Regression

    def for_prediction(self, data: Any, given: Mapping[str, Any]) -> NewRows:
        """`given` takes the place of the fit's own weights, offset or exposure."""
        needed = ["offset", "exposure"]
        if self._mean_needs_weights:
            needed.append("weights")
        sample = self._sample(data, [], needed, given)
        if self._mean_needs_weights and "weights" not in sample.given:
            raise InputError("This model's mean depends on the trials. Give them as weights=.")
        regression = replace(
            self.regression,
            y=np.zeros(len(sample.rows)),
            weights=self.problem.weights(sample),
            designs=self._designs(sample),
        )
        return NewRows(regression=regression, sample=sample)

    def with_response(self, data: Any) -> NewRows:
        """For checking the model on `data`, which holds the response too."""
        problem = self.problem
        columns = problem.written.response_columns(problem.sample.data)
        if problem.arrangement is not None:
            columns += problem.arrangement.asked.columns
        sample = self._sample(data, columns, ["weights", "offset", "exposure", "event"], {})
        left_side = matrices.new_design(problem.left_side[1], sample.table)
        y, weights, _, _ = problem.response(sample, left_side)
        family = self.regression.family
        designs = self._designs(sample)
        if not isinstance(family, Ordinal):
            times = problem.times(sample, y, designs[0].columns(len(y)))
            family = problem.family(y, timed=times is not None)
            designs = designs[: len(keywords_of(problem))]
            if times is not None:
                designs = (*designs, Design.fixed(times))
        family.check_support(y, weights)
        regression = replace(self.regression, family=family, y=y, weights=weights, designs=designs)
        return NewRows(regression=regression, sample=sample)

    @cached_property
    def _mean_needs_weights(self) -> bool:
        model = self.regression
        if np.all(model.weights == 1):
            return False
        with np.errstate(all="ignore"):
            return not np.allclose(model.fitted, model.family.fitted(model.eta, np.ones(1)))

    def _sample(
        self, data: Any, also: list[str], needed: list[str], given: Mapping[str, Any]
    ) -> Sample:
        old = self.problem.sample
        labels = labels_of(data)
        data = as_table(data, "data")
        written = self.problem.written
        columns = [*also, *written.predictors(old.data)[0], *written.offset_columns(old.data)]
        by_row = {
            name: settled(value, name, data, labels)
            for name, value in given.items()
            if value is not None
        }
        for name in needed:
            if name not in by_row and (value := getattr(self.problem.call, name)) is not None:
                by_row[name] = self._carried(value, name, data)
        sample = Sample.of(data, columns, by_row, old.environment)
        if not len(sample.rows):
            raise InputError(" ".join(["data has no complete row.", *sample.notes]))
        return sample

    def _carried(self, value: Any, name: str, data: pd.DataFrame) -> Any:
        """An array of the fit goes only with the rows of the fit."""
        if np.ndim(value) == 0:
            return value
        old = self.problem.sample
        kept = old.table.columns.intersection(data.columns)
        for rows in (np.arange(len(old.data)), old.rows):
            if len(data) == len(rows) and len(kept):
                before = old.data[kept].iloc[rows].reset_index(drop=True)
                if data[kept].equals(before):
                    return value[rows]
        raise InputError(
            f"The fit took {name} as an array, which does not cover these rows. Fit with the name "
            f"of a column that both tables have, or give predict its own {name}=."
        )

    def _designs(self, sample: Sample) -> tuple[Design, ...]:
        """The fitted designs on other rows. Their columns are no longer orthogonal."""
        self._refuse_terms_of_the_whole_table()
        designs = list(self.regression.designs)
        for k, keyword in enumerate(keywords_of(self.problem)):
            if keyword is None:
                continue
            _, names, described = self.problem.columns[keyword]
            values = np.ones((len(sample.rows), 1))
            if described is not None:
                values = matrices.new_design(described, sample.table)
            if isinstance(self.regression.family, Ordinal) and "Intercept" not in names:
                values = np.column_stack([np.ones(len(values)), values])
            offset = self.problem.offset(keyword, sample)
            designs[k] = replace(
                designs[k],
                basis=values @ designs[k].transform,
                offset=np.zeros(1) if offset is None else offset,
            )
        if getattr(self.regression.family, "timed", False):
            designs[-1] = Design.fixed(np.inf)
        return tuple(designs)

    def _refuse_terms_of_the_whole_table(self) -> None:
        if self._unrepeatable is not None:
            raise InputError(
                f"{self._unrepeatable} depends on the other rows of the table, so it would mean "
                "something else on new ones. Use center() or standardize(), write the numbers "
                "into the term, or make the column before the fit."
            )

    @cached_property
    def _unrepeatable(self) -> str | None:
        """A term such as x - x.mean(), found by building the design on some rows alone."""
        table = self.problem.sample.table
        for values, names, described in self.problem.columns.values():
            if described is None or all(f.code in table.columns for f in described.factor_infos):
                continue
            for rows in np.array_split(np.arange(len(table)), [len(table) // 3 + 1]):
                again = matrices.new_design(described, table.iloc[rows].reset_index(drop=True))
                differs = np.abs(again - values[rows]) > 1e-8 * np.abs(values).max(axis=0)
                if differs.any():
                    return names[int(differs.any(axis=0).argmax())]
        return None
