"""A fitted regression on rows that it was not fitted to."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from uresiduals.conventions.errors import InputError
from uresiduals.conventions.validation import Array
from uresiduals.data.predictors import as_numbers, as_table, select
from uresiduals.data.row_labels import labels_of
from uresiduals.families.multinomial import Multinomial
from uresiduals.families.ordinal import Ordinal
from uresiduals.fitting.assembly import keywords_of
from uresiduals.fitting.comparable_rows import (
    USE_CENTER,
    WRITE_NUMBERS,
    dependence_error,
    refuse_dependence_on_rows,
    refuse_text,
)
from uresiduals.fitting.frequencies import expanded
from uresiduals.fitting.known_levels import with_known_levels
from uresiduals.fitting.problem import Problem
from uresiduals.fitting.sample import Sample, settled
from uresiduals.formulas import matrices
from uresiduals.formulas.parsing import columns_in, factor_codes
from uresiduals.formulas.row_by_row import is_row_by_row
from uresiduals.models.regression import Regression
from uresiduals.numerics.absorbed_designs import AbsorbedDesign
from uresiduals.numerics.designs import Design

_SAME_OFFSET = 1e-6  # allows for a log that was taken in single precision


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

    def for_new_responses(self, data: Any, given: Mapping[str, Any]) -> NewRows:
        """As `for_prediction`, but always with the weights or trials, which set a row's spread."""
        if given.get("weights") is not None:
            return self.for_prediction(data, given)
        problem, table = self.problem, as_table(data, "data")
        successes_and_failures = problem.left_side[1].term_names
        if len(successes_and_failures) == 2:
            if not {*problem.formulas.response_columns(problem.sample.data)} <= {*table.columns}:
                raise InputError("A new response depends on its trials. Give them as weights=.")
            counted = self.with_response(data)
            weights = counted.spread(counted.regression.weights)
        elif problem.call.weights is not None:
            weights = self._carried(problem.call.weights, "weights", table)
        else:
            weights = None
        return self.for_prediction(data, {**given, "weights": weights})

    def with_response(self, data: Any, *, skips_unseen: bool = False) -> NewRows:
        """For checking the model on `data`, which holds the response too."""
        problem = self.problem
        columns = problem.formulas.response_columns(problem.sample.data)
        if problem.arrangement is not None:
            columns += problem.arrangement.asked.columns(problem.sample.data)
        sample = self._sample(data, columns, ["weights", "offset", "exposure", "event"], {})
        if skips_unseen:
            sample = with_known_levels(problem, sample)
        sample = expanded(sample, problem.plain)
        self._refuse_what_would_hide_a_drift(sample)
        left_side = matrices.new_design(problem.left_side[1], sample.table)
        y, weights, _, _ = problem.response(sample, left_side)
        family = self.regression.family
        designs = self._designs(sample)
        if not isinstance(family, Ordinal | Multinomial):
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
        formulas = self.problem.formulas
        columns = [*also, *formulas.predictors(old.data)[0], *formulas.offset_columns(old.data)]
        refuse_text(data, old.data, columns)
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
        if name == "offset" and (logged := self._logged_column(data)) is not None:
            return logged
        hint = " For the log of a column, use exposure=." if name == "offset" else ""
        own = "" if name == "event" else f" A prediction, but not a check, can take its own {name}."
        raise InputError(
            f"The fit took {name} as an array, which does not cover these rows. Fit it to a "
            f"column that both tables have.{hint}{own}"
        )

    def _logged_column(self, data: pd.DataFrame) -> Array | None:
        """The offset of new rows, if that of the fit was the log of a column, in any unit."""
        old = self.problem.sample
        offset = old.given["offset"]
        if np.ptp(offset) <= _SAME_OFFSET:
            return None  # any constant column would match
        for name, column in old.data.iloc[old.rows].items():
            values = as_numbers(column)
            if values is None or not np.all(values > 0):
                continue
            log_unit = offset - np.log(values)
            if np.ptp(log_unit) <= _SAME_OFFSET:
                refuse_text(data, old.data, [name])
                new = as_numbers(select(data, [name])[name])
                if new is None or np.any(new <= 0):
                    raise InputError(f"The offset is the log of {name}, which must be above 0.")
                return np.log(new) + log_unit.mean()
        return None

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
            self._refuse_code_of_the_whole_table(
                self.problem.formulas.parts[keyword].offset, sample
            )
            offset = self.problem.offset(keyword, sample)
            design, offset = designs[k], np.zeros(1) if offset is None else offset
            if isinstance(design, AbsorbedDesign):
                codes = [factor.codes_in(sample.table) for factor in self.problem.absorbed]
                designs[k] = design.elsewhere(codes, values, offset)
            else:
                designs[k] = replace(design, basis=values @ design.transform, offset=offset)
        if isinstance(self.regression.family, Multinomial):
            designs = [designs[0]] * len(designs)
        if getattr(self.regression.family, "timed", False):
            designs[-1] = Design.fixed(np.inf)
        return tuple(designs)

    def _refuse_terms_of_the_whole_table(self) -> None:
        if self._unrepeatable is not None:
            raise dependence_error(self._unrepeatable, USE_CENTER)

    def _refuse_code_of_the_whole_table(self, code: str | None, new: Sample) -> None:
        """An offset or an event is computed afresh, so not even center() remembers the fit."""
        if code is None:
            return
        old = self.problem.sample
        used = columns_in([code], old.table.columns)[0]

        def evaluate(table: pd.DataFrame) -> Array:
            return replace(old, table=table).values_of(code)

        refuse_dependence_on_rows(code, evaluate, old.table[used], new.table, WRITE_NUMBERS)

    def _refuse_what_would_hide_a_drift(self, new: Sample) -> None:
        """Refuse y - y.mean() and its like, which would move along with the new rows."""
        problem, old = self.problem, self.problem.sample.table
        self._refuse_terms_of_the_whole_table()
        self._refuse_code_of_the_whole_table(problem.formulas.event, new)
        response = " + ".join(factor_codes(problem.formulas.response))
        designs = {f"The response {response}": problem.left_side[1]}
        for keyword, columns in problem.columns.items():
            designs[f"A term of {problem.formulas.parts[keyword].text}"] = columns.described
        for term in [] if problem.arrangement is None else problem.arrangement.terms:
            designs[f"The random term {term.term}"] = term.described
        for what, described in designs.items():
            if not self._is_row_by_row(described):
                codes = [factor.code for factor in described.factor_infos]
                used = columns_in(codes, old.columns)[0]
                evaluate = partial(matrices.new_design, described)
                refuse_dependence_on_rows(what, evaluate, old[used], new.table)

    def _is_row_by_row(self, described: Any) -> bool:
        columns, outside = self.problem.sample.table.columns, self.problem.names
        return described is None or all(
            is_row_by_row(factor.code, columns, outside) for factor in described.factor_infos
        )

    @cached_property
    def _unrepeatable(self) -> str | None:
        """A term such as x - x.mean(), found by building the design on some rows alone."""
        table = self.problem.sample.table
        for values, names, described in self.problem.columns.values():
            if self._is_row_by_row(described):
                continue
            for rows in np.array_split(np.arange(len(table)), [len(table) // 3 + 1]):
                again = matrices.new_design(described, table.iloc[rows].reset_index(drop=True))
                differs = np.abs(again - values[rows]) > 1e-8 * np.abs(values).max(axis=0)
                if differs.any():
                    return names[int(differs.any(axis=0).argmax())]
        return None
