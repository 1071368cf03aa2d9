"""A call with family="cox" and a table, turned into the arrays of a Cox model."""

from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from uresiduals.conventions.errors import InputError
from uresiduals.conventions.validation import Array, choice, counted, enough_rows
from uresiduals.data.predictors import as_table
from uresiduals.data.responses import positive_weights
from uresiduals.data.row_labels import labels_of
from uresiduals.fitting import options
from uresiduals.fitting.call import BY_ROW, Call
from uresiduals.fitting.censoring import censored_rows
from uresiduals.fitting.comparable_rows import refuse_dependence_on_rows, refuse_text
from uresiduals.fitting.outside_names import OutsideNames
from uresiduals.fitting.sample import Sample, settled
from uresiduals.formulas import expressions, matrices
from uresiduals.formulas.formula import Formula
from uresiduals.formulas.hazard_terms import HazardFormula, after, bare_column, start_of
from uresiduals.formulas.parsing import columns_in, factor_codes, parse
from uresiduals.formulas.translation import Translation, translated
from uresiduals.models.cox import CoxModel
from uresiduals.models.follow_up import Column, FollowUp
from uresiduals.models.null_model import Specification
from uresiduals.numerics.risk_sets import BRESLOW, EFRON

COX = "cox"

_FREE_BASELINE = "Its baseline hazard is free, and can take any shape."
_WHY_NOT = {
    "dispersion": "For a baseline of its own in each group, add strata(g) to the formula.",
    "exposure": "The times are the exposure. For late entry, write Surv(entry, time, event).",
    "zero_inflation": _FREE_BASELINE,
    "hurdle": _FREE_BASELINE,
    "truncated": "For late entry, write Surv(entry, time, event).",
    "floor": "It takes only times that are censored on the right.",
    "ceiling": "Mark the times that reach it as censored, in Surv(time, event).",
    "rounding": "Rounded times are ties, which it already allows for.",
    "serial": "For correlated rows, call with_robust_errors(groups=...) on the fit.",
    "reml": "It has no variance to estimate.",
}


def is_cox(family: object) -> bool:
    return isinstance(family, str) and family.strip().lower() in (COX, "coxph")


def _checked(call: Call) -> Call:
    call = options.checked(call)._replace(family=COX)
    if not isinstance(call.formula, str):
        raise InputError('formula must be text, such as "Surv(time, event) ~ x".')
    if call.link not in (None, "log"):
        raise InputError(
            "link does not go with the cox family, which models the log of the hazard."
        )
    for name, reason in _WHY_NOT.items():
        value = getattr(call, name)
        if np.ndim(value) or value != Call._field_defaults[name]:
            raise InputError(f"{name} does not go with the cox family. {reason}")
    if call.ties is not None:
        choice(call.ties, "ties", (EFRON, BRESLOW))
    return call


def whole_counts(weights: Array) -> Array:
    if np.any(positive_weights(weights) != np.rint(weights)):
        raise InputError(
            "The weights of a Cox model must be whole numbers that count equal rows. With sampling "
            "or propensity weights the partial likelihood is no measure of evidence."
        )
    return weights


@dataclass(frozen=True, eq=False, kw_only=True)
class CoxProblem:
    call: Call
    mean: Translation  # without the entry time and the strata
    entry: str | None  # code
    strata: tuple[str, ...]  # code
    sample: Sample
    labels: pd.Index | None
    names: OutsideNames

    @classmethod
    def of(cls, environment: Any, call: Call, data: Any) -> "CoxProblem":
        import patsy

        labels, data, call = labels_of(data), as_table(data, "data"), _checked(call)
        call = call._replace(
            **{name: settled(getattr(call, name), name, data, labels) for name in BY_ROW}
        )
        names = OutsideNames.among(environment.namespace, [call.formula], data.columns)
        written = HazardFormula.parse(call.formula, data.columns)
        strata = tuple(expressions.in_python(code, data, names) for code in written.strata)
        entry = written.entry and expressions.in_python(written.entry, data, names)
        apart = columns_in([*strata, *filter(None, [entry])], data.columns)[0]
        by_row = {name: given for name in BY_ROW if (given := getattr(call, name)) is not None}
        taken = [*apart, *(each for each in by_row.values() if isinstance(each, str))]
        mean = translated(written.plain, data, {**names, "after": after}, taken)
        terms = parse(mean.formula)
        if len(factor_codes(terms.lhs_termlist)) != 1:
            raise InputError('The formula needs times on its left, as in "Surv(time, event) ~ x".')
        if mean.event is not None and call.event is not None:
            raise InputError("Give the events once: in Surv(time, event), or as event=.")
        codes = factor_codes([*terms.lhs_termlist, *terms.rhs_termlist])
        used = columns_in([*codes, *filter(None, [mean.event, mean.offset])], data.columns)[0]
        scope = patsy.EvalEnvironment([{"after": after}, names, matrices.FUNCTIONS])
        sample = Sample.of(data, list(dict.fromkeys([*used, *apart])), by_row, scope)
        sample.require_enough_rows()
        return cls(
            call=call,
            mean=mean,
            entry=entry,
            strata=strata,
            sample=sample,
            labels=labels,
            names=names,
        )

    @cached_property
    def _terms(self) -> Any:
        return parse(self.mean.formula)

    @cached_property
    def design(self) -> tuple[Array, Any]:
        """With an intercept, which the baseline stands for, so that factors get contrasts."""
        import patsy

        terms = [term for term in self._terms.rhs_termlist if term.factors]
        if not terms:
            return np.ones((len(self.sample.rows), 1)), None
        return self.sample.build([patsy.INTERCEPT, *terms])

    def _described(self) -> tuple[Column, ...]:
        design, found = self.design[1], []
        for term, place in {} if design is None else design.term_slices.items():
            codes = factor_codes([term])
            predictors = tuple(columns_in(codes, self.sample.data.columns)[0])
            start = max(map(start_of, codes), default=-np.inf)
            found += [
                Column(name=name, term=term.name(), predictors=predictors, start=start)
                for name in design.column_names[place]
            ]
        return tuple(found[1:])

    def offset_on(self, sample: Sample) -> Array:
        offset = np.zeros(len(sample.rows)) + sample.given.get("offset", 0.0)
        return offset if self.mean.offset is None else offset + sample.values_of(self.mean.offset)

    def _strata(self) -> Array:
        sample, codes = self.sample, np.zeros(len(self.sample.rows), dtype=int)
        for code in self.strata:
            if (name := bare_column(code, sample.table.columns)) is None:
                values = np.unique(
                    sample.build(matrices.terms_of(code))[0], axis=0, return_inverse=True
                )[1]
            else:
                values = pd.factorize(sample.table[name], sort=True)[0]
            codes = np.unique(codes * (values.max() + 1) + values.ravel(), return_inverse=True)[1]
        return codes

    @property
    def time(self) -> str:
        """As code."""
        return factor_codes(self._terms.lhs_termlist)[0]

    def follow_up(self, sample: Sample, strata: Array) -> FollowUp:
        time, n = sample.values_of(self.time), len(sample.rows)
        event = sample.given.get("event", np.ones(n))
        if self.mean.event is not None:
            event = sample.values_of(self.mean.event)
        entry = np.full(n, -np.inf) if self.entry is None else sample.values_of(self.entry)
        if (is_empty := entry >= time).any():
            raise InputError(
                f"The time is not after the entry in {counted(int(is_empty.sum()), 'row')}; the "
                f"first is at position {sample.rows[is_empty][0]}. Such a row is never at risk: "
                "correct it or drop it."
            )
        return FollowUp(
            entry=entry,
            time=time,
            event=~censored_rows(event),
            strata=strata,
            weights=whole_counts(sample.given.get("weights", np.ones(n))),
            ties=self.call.ties or EFRON,
        )

    def model(self) -> CoxModel:
        columns, offset = self.design[0][:, 1:], self.offset_on(self.sample)
        enough_rows(len(columns), columns.shape[1])
        follow_up = self.follow_up(self.sample, self._strata())
        return CoxModel.fitted_to(follow_up, columns, self._described(), offset)

    def new_rows(self, data: Any, offset: Any = None) -> tuple[Sample, Array, Array]:
        """The complete rows of another table, with their columns and offsets."""
        old, labels, data = self.sample, labels_of(data), as_table(data, "data")
        codes = [*factor_codes(self._terms.rhs_termlist), *filter(None, [self.mean.offset])]
        used = columns_in(codes, old.data.columns)[0]
        refuse_text(data, old.data, used)
        if offset is None and np.ndim(self.call.offset) and not data.equals(old.data):
            raise InputError("The fit took offset as an array. Give these rows' own as offset=.")
        offset = self.call.offset if offset is None else settled(offset, "offset", data, labels)
        sample = Sample.of(
            data, used, {} if offset is None else {"offset": offset}, old.environment
        )
        if not len(sample.rows):
            raise InputError(" ".join(["data has no complete row.", *sample.notes]))
        return sample, self.columns_on(sample), self.offset_on(sample)

    def columns_on(self, sample: Sample) -> Array:
        """The design, for other rows."""
        if (design := self.design[1]) is None:
            return np.empty((len(sample.rows), 0))
        old = self.sample
        used = columns_in(factor_codes(self._terms.rhs_termlist), old.data.columns)[0]
        evaluate = partial(matrices.new_design, design)
        refuse_dependence_on_rows(f"A term of {self.text}", evaluate, old.table[used], sample.table)
        return evaluate(sample.table)[:, 1:]

    @cached_property
    def text(self) -> str:
        """The whole formula, as it is shown, edited and fitted again."""
        formula = Formula.parse(self.mean.whole)
        if self.entry is not None:
            response = formula.response.replace("Surv(", f"Surv({self.entry}, ", 1)
            formula = formula.with_response(response)
        for code in self.strata:
            formula = formula.with_term(f"strata({code})")
        return str(formula)

    def predictors(self) -> tuple[list[str], list[str]]:
        """The columns behind the terms and the strata, and those of them that are categories."""
        columns = self.sample.data.columns
        names, factors = columns_in(factor_codes(self._terms.rhs_termlist), columns)
        whole = [name for code in self.strata if (name := bare_column(code, columns))]
        factors += [name for name in whole if name not in names]
        return list(dict.fromkeys([*names, *whole])), factors

    def specification(self) -> Specification:
        details = [f"event {self.call.event}"] if isinstance(self.call.event, str) else []
        if self.call.ties == BRESLOW:
            details.append("Breslow's ties")
        return Specification(
            family=COX,
            formula=self.text,
            link="log",
            factors=tuple(self.predictors()[1]),
            details=tuple(details),
        )


def notes_on(model: CoxModel) -> list[str]:
    notes = []
    estimated = model.is_estimated
    if idle := [
        each.name for each, kept in zip(model.described, estimated, strict=True) if not kept
    ]:
        notes.append(
            "Collinear with earlier columns or the strata, or the same for all who are at risk, "
            f"and so not estimated: {', '.join(idle)}."
        )
    if infinite := model.infinite:
        notes.append(
            "The partial likelihood has no maximum, as when a level has no events, so these "
            f"coefficients are infinite and their errors mean nothing: {', '.join(infinite)}."
        )
    return notes
