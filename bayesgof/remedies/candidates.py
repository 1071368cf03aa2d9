"""Tries changes on a model: refits each, scores it, and remembers the result."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from bayesgof.faults.changes import Change, nearly_all_of
from bayesgof.faults.evidence.outliers import most_outliers
from bayesgof.remedies import scoring
from bayesgof.remedies.applying import Arguments, applied, difference
from bayesgof.remedies.fits import Fit, as_independent, columns_in_play, key_of, refitted
from bayesgof.remedies.hazard_scoring import HazardGate, HazardScorer
from bayesgof.remedies.soundness import Gate
from uresiduals.adapters.assumption import assuming
from uresiduals.conventions.errors import GofError, PerfectFitError
from uresiduals.conventions.validation import Array
from uresiduals.data.predictors import FITTED
from uresiduals.data.row_labels import places_among
from uresiduals.fitting.fitted_model import FittedModel
from uresiduals.formulas.formula import Formula
from uresiduals.models.cox import CoxModel
from uresiduals.models.null_model import MEAN
from uresiduals.models.origin import Origin
from uresiduals.models.residual_set import Residuals

_QUICK_WITH_SLOPES = ("gaussian", "poisson", "binomial", "negative-binomial", "gamma")
_SCREENING_ROWS, _SCREENED = 3_000, 2


@dataclass(frozen=True, eq=False, kw_only=True)
class Candidate:
    """A change that was tried."""

    change: Change
    before: Fit
    after: Fit
    design_effect: float = 1.0  # how much a likelihood that is only a working one overstates a gain

    @property
    def gain(self) -> float:
        rise = (self.after.log_likelihood - self.before.log_likelihood) / self.design_effect
        return rise - (self.after.penalty - self.before.penalty) - self.change.cost

    @property
    def fix(self) -> Arguments:
        return difference(self.before.arguments, self.after.arguments) or dict(self.change.options)


def _usual_first(ranked: list[Candidate]) -> list[Candidate]:
    """An unusual change falls behind the best usual one, if that has nearly all of its gain."""
    usual = next((each for each in ranked if not each.change.is_unusual), None)
    if usual is None or usual.gain <= 0:
        return ranked
    n = len(usual.before.residuals)
    ahead = [each for each in ranked if nearly_all_of(each.gain, n) > usual.gain]
    return [*ahead, usual, *(each for each in ranked if each not in [*ahead, usual])]


def _is_too_slow(arguments: Arguments) -> bool:
    """A random slope takes minutes to fit in a family whose derivatives are numerical."""
    random = Formula.parse(arguments["formula"]).random
    has_slope = any(term.effects.strip() != "1" for term in random)
    return has_slope and arguments.get("family", "gaussian") not in _QUICK_WITH_SLOPES


def _has_scale(null: Any) -> bool:
    return not isinstance(null, CoxModel) and not null.family.discrete


class Candidates:
    def __init__(self, residuals: Residuals, origin: Origin, *, keep_rows: bool = False) -> None:
        self._first, self.origin, self._keep_rows = residuals, origin, keep_rows
        self._scorer = (scoring.Scorer if residuals.cox is None else HazardScorer)(residuals)
        # A partial likelihood learns only from the events.
        cox = residuals.cox
        self._size = len(residuals) if cox is None else int(cox.risk_sets.event_weights.sum())
        self.table = columns_in_play(residuals, origin)
        self._fits: dict[tuple[object, ...], Fit | PerfectFitError | None] = {}
        # What was fitted may differ from its origin, as a negative binomial's fixed alpha does.
        again = self._fitted(origin.arguments, (), None)
        if residuals.info.regression is not None:
            again = self._scored(again.model, (), residuals)
        self.start = replace(again, residuals=residuals, origin=origin)

    @classmethod
    def of(cls, residuals: Residuals) -> "Candidates | None":
        """None for a model that `fit` cannot give again."""
        try:
            return None if residuals.origin is None else cls(residuals, residuals.origin)
        except GofError:
            return None

    @cached_property
    def gate(self) -> Gate:
        kind = Gate if self._first.cox is None else HazardGate
        return kind(self.start, self.table, self._scorer, self._some_rows)

    def knows(self, names: Iterable[str]) -> bool:
        """Whether a formula can refer to all these axes. One given as an array has no column."""
        columns = {*self.table.columns, FITTED}
        return all(name in columns or columns.issuperset(name.split(":")) for name in names)

    def model_of(self, fit: Fit) -> FittedModel:
        """For the user, who may update it with any column of their table."""
        data = self.origin.data
        return fit.model._with_table(data.iloc[np.delete(np.arange(len(data)), [*fit.set_aside])])

    def _scored(self, model: FittedModel, set_aside: tuple[int, ...], residuals: Residuals) -> Fit:
        assert residuals.origin is not None
        null: Any = residuals.null_model
        value = self._scorer.log_likelihood(residuals) + self._scorer.of_rows_set_aside(set_aside)
        return Fit(
            origin=residuals.origin,
            set_aside=set_aside,
            is_exact=self._scorer.is_exact(residuals),
            residuals=assuming(residuals, MEAN) if self._first.is_mean_only else residuals,
            model=model,
            log_likelihood=value,
            penalty=scoring.parameter_penalty(
                null.parameter_count, self._size, has_scale=_has_scale(null)
            ),
        )

    def _fitted(self, arguments: Arguments, set_aside: tuple[int, ...], only: Array | None) -> Fit:
        kept = np.delete(np.arange(len(self.table)), list(set_aside)) if only is None else only
        model = refitted(arguments, self.table, self.origin.names, kept)
        return self._placed(model, arguments, set_aside, kept)

    def scored_as(self, model: FittedModel) -> Fit:
        """The first model with the formula of one that is already fitted to the same rows."""
        arguments = self.origin.arguments | {"formula": model._call.formula}
        return self._placed(model, arguments, (), np.arange(len(self.table)))

    def _placed(
        self, model: FittedModel, arguments: Arguments, set_aside: tuple[int, ...], kept: Array
    ) -> Fit:
        """A fit to the rows `kept`, with the labels, predictors and structure of the first."""
        first = self._first
        own = model._adapted.residuals
        rows = kept[own.rows]
        among_first = places_among(first.rows, rows)
        if len(rows) != np.isin(first.rows, kept).sum() or (among_first < 0).any():
            raise GofError("The change would use other rows than the model does.")
        # A change that models the correlation makes robust errors needless.
        is_newly_dependent = own.info.dependence and not first.info.dependence
        if self.origin.errors is not None and not is_newly_dependent:
            # The model numbers its rows anew once some are left out.
            model = model._with_errors(replace(self.origin.errors.on(rows), rows=own.rows))
        specification = replace(
            own.specification,
            factors=tuple(dict.fromkeys(own.specification.factors + first.specification.factors)),
            robust_to=first.specification.robust_to,
            has_robust_errors=first.specification.has_robust_errors,
        )
        if first.cox is not None:  # so that later changes are spelled for the user's library too
            specification = replace(specification, library=first.specification.library)
        residuals = replace(
            own,
            predictors=first.predictors.iloc[among_first].reset_index(drop=True),
            rows=rows,
            labels=None if first.labels is None else first.labels[among_first],
            structure=first.structure.take(among_first).with_groupings(own.structure.groupings),
            specification=specification,
            seed=first.seed,
            origin=replace(self.origin, arguments=arguments, reported=None),
        )
        return self._scored(model, set_aside, residuals)

    def fit(self, arguments: Arguments, set_aside: tuple[int, ...] = ()) -> Fit | None:
        """None if the model cannot be fitted."""
        found = self._remembered(arguments, set_aside, screening=False)
        return found if isinstance(found, Fit) else None

    def _remembered(
        self, arguments: Arguments, set_aside: tuple[int, ...], *, screening: bool
    ) -> Fit | PerfectFitError | None:
        key = (key_of(arguments), set_aside, screening)
        if key not in self._fits:
            only = np.setdiff1d(self._some_rows, set_aside) if screening else None
            try:
                self._fits[key] = self._fitted(arguments, set_aside, only)
            except PerfectFitError as error:
                self._fits[key] = error
            except (GofError, np.linalg.LinAlgError):
                self._fits[key] = None
        return self._fits[key]

    @cached_property
    def _some_rows(self) -> Array:
        return self._first.subsample(_SCREENING_ROWS, 0, refit=False).rows

    def _arguments(self, fit: Fit, change: Change) -> Arguments | None:
        # The formula is ours and not statsmodels', which leaves out a random term.
        written = fit.model._adapted.residuals.specification
        return applied(change, fit.arguments, written, self.table.columns)

    def _screened(self, fit: Fit, changes: list[Change]) -> list[Change]:
        """The fault's own favourite, and the best few on some rows, taken as independent."""
        n, merits = len(fit.residuals), {}
        for k, change in enumerate(changes[1:], start=1):
            arguments = self._arguments(fit, change)
            if arguments is None:
                continue
            trial = self._remembered(as_independent(arguments), fit.set_aside, screening=True)
            if isinstance(trial, Fit):
                unbiased = trial.log_likelihood - trial.size / 2
                merits[k] = unbiased * n / len(trial.residuals) - trial.penalty - change.cost
        best = sorted(merits, key=lambda k: -merits[k])[:_SCREENED]
        return [changes[k] for k in [0, *best]]

    def _refitted(self, fit: Fit, change: Change) -> Fit | PerfectFitError | None:
        arguments = self._arguments(fit, change)
        set_aside = tuple(sorted({*fit.set_aside, *change.set_aside}))
        if arguments is None or len(set_aside) > most_outliers(len(self._first)):
            return None
        if _is_too_slow(arguments) and not _is_too_slow(fit.arguments):
            return None
        return self._remembered(arguments, set_aside, screening=False)

    def _is_usable(self, tried: Candidate) -> bool:
        """False if the change did nothing, or asks too much of the data."""
        before, after = tried.before, tried.after
        has_scale = _has_scale(after.model._model)
        most = max(before.size, scoring.most_parameters(self._size, has_scale=has_scale))
        has_idle_columns = after.model.params.isna().sum() > before.model.params.isna().sum()
        is_rewritten = bool(tried.fix or tried.change.set_aside)
        is_other = is_rewritten and 1e-9 < abs(after.score - before.score) < np.inf
        return bool(is_other and after.size <= most and not has_idle_columns)

    def _worth_trying(self, fit: Fit, changes: Iterable[Change]) -> list[Change]:
        allowed = [c for c in changes if c.can_be_tried and not (c.set_aside and self._keep_rows)]
        is_many = fit.is_slow and len(allowed) > _SCREENED + 1
        return self._screened(fit, allowed) if is_many else allowed

    def tried(self, fit: Fit, changes: Iterable[Change]) -> list[Candidate]:
        """Each change that could be fitted, the best first."""
        found = [
            Candidate(change=change, before=fit, after=after)
            for change in self._worth_trying(fit, changes)
            if isinstance(after := self._refitted(fit, change), Fit)
        ]
        found = list(filter(self._is_usable, found))
        if found and self._first.is_mean_only:
            # One effect for them all, or its noise would choose between similar changes.
            best = max(found, key=lambda each: each.after.log_likelihood)
            effect = scoring.design_effect(fit.residuals, best.after.residuals)
            found = [replace(each, design_effect=effect) for each in found]
        return _usual_first(sorted(found, key=lambda each: -each.gain))

    def exact_among(self, fit: Fit, changes: Iterable[Change]) -> Arguments | None:
        """The arguments of the first change that keeps every row and leaves no residuals."""
        for change in self._worth_trying(fit, changes):
            if not change.set_aside and isinstance(self._refitted(fit, change), PerfectFitError):
                return self._arguments(fit, change)
        return None
