"""A call and a table, turned into arrays. Nothing is fitted here."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from uresiduals.conventions.errors import InputError
from uresiduals.conventions.validation import Array, counted
from uresiduals.data.predictors import as_table
from uresiduals.data.responses import positive_weights
from uresiduals.data.row_labels import labels_of
from uresiduals.families import family_named
from uresiduals.families.base import Family
from uresiduals.families.multinomial import Multinomial
from uresiduals.families.ordinal import Ordinal
from uresiduals.families.quasi import Quasi
from uresiduals.fitting import classes, options
from uresiduals.fitting.call import BY_ROW, FORMULAS, Call
from uresiduals.fitting.censoring import censored_rows, censoring_times
from uresiduals.fitting.dependence import Arrangement, split_dependence
from uresiduals.fitting.frequencies import counts_rows, expanded
from uresiduals.fitting.large_factors import LargeFactor, large_factors
from uresiduals.fitting.outside_names import OutsideNames
from uresiduals.fitting.parsed_formulas import ParsedFormulas
from uresiduals.fitting.response import Response, response_of
from uresiduals.fitting.sample import Sample, settled
from uresiduals.formulas import matrices


class Columns(NamedTuple):
    """The right side of one formula, evaluated."""

    values: Array
    names: list[str]
    described: Any  # patsy's description, or None for an intercept alone


@dataclass(frozen=True, eq=False)
class Problem:
    call: Call  # checked, and safe from later edits
    plain: Family
    formulas: ParsedFormulas
    sample: Sample
    labels: pd.Index | None  # of the user's rows
    names: OutsideNames
    arrangement: Arrangement | None  # for a random term or serial correlation
    may_absorb: bool = True

    @classmethod
    def of(cls, environment: Any, call: Call, data: Any) -> "Problem":
        """Names that are not columns come from the patsy `environment`."""
        import patsy

        plain = family_named(call.family, call.link)
        labels = labels_of(data)
        data = as_table(data, "data")
        call = options.checked(call)
        call = call._replace(
            **{name: settled(getattr(call, name), name, data, labels) for name in BY_ROW}
        )
        texts = [getattr(call, name) for name in FORMULAS]
        names = OutsideNames.among(environment.namespace, texts, data.columns)
        # With the remembered names alone, a model can always be built again as it was.
        environment = patsy.EvalEnvironment([names, matrices.FUNCTIONS])

        fixed, dependence = split_dependence(call, data, names)
        if dependence is not None and isinstance(plain, Quasi):
            raise InputError(
                f"The {plain.name} family has no likelihood for a random term or serial "
                "correlation. Leave that out, and use with_robust_errors(groups=...) or (time=...)."
            )
        formulas = ParsedFormulas.of(fixed, plain, data, names, dependence)
        timed = call.event is not None or formulas.event is not None
        options.refuse_combinations(call, plain, timed=timed)
        if isinstance(plain, Multinomial):
            has_offset = formulas.parts["formula"].offset is not None
            classes.refuse_options(call, has_offset=has_offset, is_dependent=dependence is not None)
        used = [
            *formulas.response_columns(data),
            *formulas.predictors(data)[0],
            *formulas.offset_columns(data),
            *([] if dependence is None else dependence.columns(data)),
        ]
        by_row = {name: given for name in BY_ROW if (given := getattr(call, name)) is not None}
        sample = expanded(Sample.of(data, used, by_row, environment), plain)
        sample.require_enough_rows()
        return cls(
            call=call,
            plain=plain,
            formulas=formulas,
            sample=sample,
            labels=labels,
            names=names,
            arrangement=None if dependence is None else Arrangement(dependence, sample),
        )

    @cached_property
    def left_side(self) -> tuple[Array, Any]:
        return self.sample.build(self.formulas.response)

    @cached_property
    def absorbed(self) -> list[LargeFactor]:
        """The terms of the mean that are fitted without their dummies."""
        if not self.may_absorb or self.arrangement is not None or counts_rows(self.plain):
            return []
        return large_factors(self.formulas.parts["formula"].terms, self.sample.table)

    @cached_property
    def columns(self) -> dict[str, Columns]:
        """By the argument of `fit` that holds the formula. An intercept stands for `absorbed`."""
        import patsy

        found = {}
        for keyword, part in self.formulas.parts.items():
            if keyword == "formula" and self.absorbed:
                left_out = [patsy.INTERCEPT, *(factor.term for factor in self.absorbed)]
                explicit = [term for term in part.terms if term not in left_out]
                part = part._replace(terms=[patsy.INTERCEPT, *explicit])
            if part.terms and not part.codes:
                ones = np.ones((len(self.sample.rows), 1))
                found[keyword] = Columns(values=ones, names=["Intercept"], described=None)
            else:
                values, described = self.sample.build(part.terms)
                found[keyword] = Columns(values, described.column_names, described)
        return found

    def weights(self, sample: Sample) -> Array:
        if counts_rows(self.plain):
            return np.ones(1)
        return positive_weights(sample.given.get("weights", np.ones(1)))

    def response(self, sample: Sample, values: Array) -> Response:
        """From the columns of the left side, on these rows or on new ones."""
        described = self.left_side[1]
        return response_of(values, described, self.weights(sample), self.plain, self.sample.table)

    def offset(self, keyword: str, sample: Sample) -> Array | None:
        code = self.formulas.parts[keyword].offset
        pieces = [] if code is None else [sample.values_of(code)]
        if keyword == "formula" and "offset" in sample.given:
            pieces.append(sample.given["offset"])
        if keyword == "formula" and "exposure" in sample.given:
            if self.plain.link.name != "log":
                raise InputError(f"An exposure needs the log link, not {self.plain.link.name}.")
            pieces.append(np.log(positive_weights(sample.given["exposure"], "exposures")))
        return np.sum(pieces, axis=0) if pieces else None

    def times(self, sample: Sample, y: Array, columns: Array) -> Array | None:
        """Each row's censoring time, or None if `event` censors no row."""
        event = sample.given.get("event")
        if self.formulas.event is not None:
            event = sample.values_of(self.formulas.event)
        if event is None or not (censored := censored_rows(event)).any():
            return None
        at_once = censored & (y == self.plain.limits(np.ones(1))[0])
        if at_once.any() and not self.plain.discrete and self.call.rounding is None:
            raise InputError(
                f"The time is censored at 0 in {counted(int(at_once.sum()), 'row')}. Such a row "
                "says nothing: drop it and fit again."
            )
        return censoring_times(y, censored, columns)

    def family(self, y: Array, *, timed: bool) -> Family:
        plain = self.plain
        if isinstance(plain, Ordinal):
            plain = replace(plain, values=tuple(np.unique(y).tolist()))
        if isinstance(plain, Multinomial):
            values, levels = np.unique(y), self.response(self.sample, self.left_side[0]).levels
            plain = plain.with_classes(values, levels and [levels[int(k)] for k in values])
        return options.wrapped(plain, self.call, y, timed=timed)
