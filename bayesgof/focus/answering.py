"""Sets the user's estimate beside a second one that relies on less."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayesgof.faults.evidence.alternatives import Standing
from bayesgof.faults.evidence.outliers import most_outliers
from bayesgof.faults.group_effects import BETWEEN
from bayesgof.focus import reasons
from bayesgof.focus.answer import Answer
from bayesgof.focus.coefficients import Focus, intervals_of, reported_intervals, terms_of
from bayesgof.focus.constancy import NotConstant, not_constant
from bayesgof.focus.errors import FEW_CLUSTERS, cost_of_few_clusters, errors_for
from bayesgof.focus.second_model import controls_of, second_model
from bayesgof.remedies.code import Source, code_for
from bayesgof.remedies.fits import columns_in_play, refitted
from bayesgof.remedies.search import Stage
from uresiduals.conventions.errors import GofError, UnsupportedModelError
from uresiduals.conventions.validation import Array
from uresiduals.families.multinomial import Multinomial
from uresiduals.fitting.classes import reference_note
from uresiduals.fitting.fitted_model import FittedModel
from uresiduals.models.residual_set import Residuals
from uresiduals.models.sandwich import CLUSTERED

_COLUMNS = ["estimate", "low", "high", "robust", "robust_low", "robust_high"]
# A wrong spread, shape or dependence leaves these families' estimating equations unbiased.
_ESTIMATE_A_MEAN = ("gaussian", "gamma", "inverse-gaussian", "poisson", "binomial", "tweedie")


class Question:
    """A focus in a model. Making one raises any error, before the slow work starts."""

    def __init__(self, residuals: Residuals, focus: Any, model: Any, source: Source) -> None:
        if residuals.why_no_origin is not None:
            raise UnsupportedModelError(
                f"focus= needs a model that can be refitted, and this one cannot: "
                f"{residuals.why_no_origin}."
            )
        if residuals.origin is None:
            raise UnsupportedModelError(
                f"focus= needs a model that can be refitted, and this one cannot "
                f"({residuals.specification}). It takes the models that repair does, on the rows "
                "that they were fitted to."
            )
        self._residuals, self._origin, self._source = residuals, residuals.origin, source
        self._is_cox = residuals.cox is not None
        self._table = columns_in_play(residuals, self._origin)
        self._first = model if isinstance(model, FittedModel) else self._refit()
        self._terms = terms_of(self._first)
        self.focus = Focus.of(focus, self._first, self._terms)

    def _refit(self, formula: str | None = None, kept: Array | None = None) -> FittedModel:
        arguments = self._origin.arguments | ({} if formula is None else {"formula": formula})
        return refitted(arguments, self._table, self._origin.names, kept)

    def _as_fitted(self) -> tuple[Array, list[str]]:
        ours = self._first._with_errors(self._origin.errors)
        if self._origin.reported is None:
            return intervals_of(ours, self.focus.names), []
        theirs = reported_intervals(self.focus, self._first, self._origin.reported)
        if theirs is not None:
            return theirs, []
        note = "Your library codes the focus in another way, so the first estimate is our own."
        return intervals_of(ours, self.focus.names), [note]

    def _rests_on_rows(self, stages: Sequence[Stage]) -> list[str]:
        """The first model with and without the rows that a finding names."""
        named = next((each for each in stages if each.hypothesis.alternative.rows()), None)
        if named is None:
            return []
        rows = list(named.hypothesis.alternative.rows())
        if len(rows) > most_outliers(len(self._residuals)):
            return []
        try:
            rest = self._refit(kept=np.delete(np.arange(len(self._table)), rows))
            without = intervals_of(rest, self.focus.names)
        except (GofError, KeyError):  # those rows were all of one level
            return []
        with_rows = intervals_of(self._first._without_errors, self.focus.names)
        return reasons.decided_by(
            named.case.labels(rows), with_rows, without, are_logs=self._is_cox
        )

    def affects(self, stage: Stage) -> str:
        """Whether a fault can bias the "estimate", or only spoils its "interval"."""
        kind, alternative = stage.hypothesis.fault.kind, stage.hypothesis.alternative
        if self._is_cox:  # a shared frailty too leaves the ratio over all groups as it is
            return "interval" if kind == "dependence" else "estimate"
        family = self._first._model.family
        is_about_a_mean = family is family.plain and family.name in (
            *_ESTIMATE_A_MEAN,
            "negative-binomial",
        )
        if kind == "dependence":
            return "estimate" if alternative.pattern == "season" else "interval"
        is_a_type = alternative.standing is Standing.FACT and "value" not in alternative.details
        is_harmless = kind in ("spread", "shape") or is_a_type
        return "interval" if is_harmless and is_about_a_mean else "estimate"

    def answer(self, stages: Sequence[Stage]) -> Answer:
        focus, origin, groups = self.focus, self._origin, self._residuals.structure.groups
        second = second_model(self._first, focus, self._terms, groups, origin.library, self._refit)
        plain = second.model._without_errors
        errors = errors_for(plain, focus.names, self._residuals)
        model = plain._with_errors(errors)._with_table(origin.data)
        assert model._errors is not None
        (first, notes), robust = self._as_fitted(), intervals_of(model, focus.names)

        clusters = model._errors.groups[0].values if errors.kind == CLUSTERED else None
        variations = reasons.variations(plain, focus, controls_of(focus, self._terms), clusters)
        varying = _not_constant(self._residuals, focus, stages)
        why_not = [
            *reasons.changes(focus.names, first, robust, are_logs=self._is_cox),
            *[each.words for each in varying if each.misleads],
            *self._rests_on_rows(stages),
            *[str(each) for each in variations if each.misleads][:2],
        ]
        why_not = why_not or [each.words for each in varying]
        if clusters is not None and min(errors.cluster_counts) < FEW_CLUSTERS:
            notes.append(cost_of_few_clusters(min(errors.cluster_counts)))
        if isinstance(family := plain._model.info.family, Multinomial):
            notes.append(reference_note(family.labels[0]))
        varies = [each[:2] for each in variations] + _found_in(focus, stages)
        arguments = origin.arguments | {"formula": second.formula}
        return Answer(
            focus=focus.given,
            table=pd.DataFrame(
                np.hstack([first, robust]), pd.Index(focus.names, name="coefficient"), _COLUMNS
            ),
            stands=not why_not,
            reasons=tuple(why_not),
            errors=str(errors),
            model=model,
            code=code_for(model, arguments, (), origin, self._source),
            notes=(*second.notes, *notes, *origin.notes),
            _additions=second.additions,
            _varies=tuple(dict.fromkeys(varies))[:2],
        )


def question_of(
    residuals: Residuals, focus: Any, model: Any = None, source: Source | None = None
) -> Question | None:
    """`model` is what the user gave, which saves a refit if it is one of ours."""
    return None if focus is None else Question(residuals, focus, model, source or Source())


def _not_constant(residuals: Residuals, focus: Focus, stages: Sequence[Stage]) -> list[NotConstant]:
    named = {
        name
        for stage in stages
        if stage.hypothesis.fault.kind == "proportionality" and stage.hypothesis.is_strong
        for name in stage.hypothesis.alternative.predictors
    }
    return not_constant(residuals, focus.columns, named)


def _found_in(focus: Focus, stages: Sequence[Stage]) -> list[tuple[str, str | None]]:
    """The curves and interactions in the focus that the findings name."""
    found: list[tuple[str, str | None]] = []
    for stage in stages:
        kind, along = stage.hypothesis.fault.kind, stage.hypothesis.alternative.predictors
        for column in (name for name in focus.columns if name in along):
            if kind == "mean" and stage.hypothesis.alternative.pattern != BETWEEN:
                found.append((column, None))
            elif kind == "interaction":
                found.append((column, along[1 - along.index(column)]))
    return found
