"""Dependence in a Cox model: the rows of a group share a factor on their hazards."""

from dataclasses import replace
from functools import partial

import numpy as np

from bayesgof.faults import groupings, wording
from bayesgof.faults.case import Case
from bayesgof.faults.changes import Change
from bayesgof.faults.evidence.alternatives import (
    EFFECT_LOG_WEIGHTS,
    EFFECT_SIZES,
    Alternative,
    log_sum,
)
from bayesgof.faults.evidence.hazard_shifts import refitted_as
from uresiduals.conventions.validation import Array
from uresiduals.formulas.parsing import quote
from uresiduals.models.cox import CoxModel
from uresiduals.models.frailty import frailty_likelihoods
from uresiduals.models.residual_set import Residuals

FRAILTY = "frailty"
_SPREADS = np.geomspace(0.05, 3, 43)  # among which the frailties' standard deviation is estimated
_ALLOWED_FOR = "The fit's clustered standard errors already allow for this, so its intervals stand."


def _spread(model: CoxModel, codes: Array) -> float:
    values = frailty_likelihoods(model.partial, codes[model.episodes.rows], _SPREADS**2)[0]
    return float(_SPREADS[values.argmax()])


def _stratified(residuals: Residuals, model: CoxModel, codes: Array) -> Residuals:
    strata = np.unique(model.follow_up.strata * (codes.max() + 1) + codes, return_inverse=True)[1]
    follow_up = replace(model.follow_up, strata=strata)
    return refitted_as(
        residuals, CoxModel.fitted_to(follow_up, model.columns, model.described, model.offset)
    )


def alternatives(case: Case, model: CoxModel) -> list[Alternative]:
    found = []
    for groups in case.residuals.structure.groupings:
        codes = groupings.codes_of(groups)
        if np.bincount(codes).max() < 2:
            continue
        values = frailty_likelihoods(model.partial, codes[model.episodes.rows], EFFECT_SIZES**2)[0]
        alternative = Alternative(
            predictors=(groups.name,),
            log_ratio=log_sum(EFFECT_LOG_WEIGHTS + values) - model.partial.value,
            pattern=FRAILTY,
            size=partial(_spread, model, codes),
            without=partial(_stratified, case.residuals, model, codes),
        )
        found.append(alternative)
    return found


def effect(alternative: Alternative, size: float) -> str:
    return (
        f"rows with the same {alternative.predictors[0]} share a hazard (the groups' hazard ratios "
        f"have a standard deviation of about {wording.figure(size)})"
    )


def changes(case: Case, alternative: Alternative) -> list[Change]:
    (name,), own = alternative.predictors, case.residuals.structure.groups
    clustered = f"standard errors that are clustered by {name}"
    is_allowed_for = "groups" in case.specification.robust_to and own and own.name == name
    strata = Change(
        words=f"a baseline hazard for each {name}",
        terms=tuple(f"strata({quote(each)})" for each in _columns(case, name)),
        remark=_ALLOWED_FOR
        if is_allowed_for
        else f"That compares rows within each {name}. To compare across them, keep the model and "
        f"use {clustered}.",
    )
    return [Change(words=clustered, remark=_ALLOWED_FOR if is_allowed_for else None), strata]


def _columns(case: Case, name: str) -> list[str]:
    """A grouping such as "site:plot" is the combinations of two columns."""
    origin = case.residuals.origin
    return [name] if origin is None or name in origin.data.columns else name.split(":")
