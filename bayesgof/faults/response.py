"""The response is not on the scale, or of the sort, that the family assumes."""

from dataclasses import replace

import numpy as np

from bayesgof.faults import proposals, scales, wording
from bayesgof.faults.case import Case
from bayesgof.faults.changes import Change
from bayesgof.faults.evidence.alternatives import Alternative
from bayesgof.faults.evidence.powers import power_alternatives
from bayesgof.faults.evidence.response_types import type_alternatives
from bayesgof.faults.needs import LIKELIHOOD, RESPONSE, Need
from bayesgof.faults.protocol import View, register
from uresiduals.conventions.validation import counted
from uresiduals.formulas import literals
from uresiduals.formulas.parsing import quote
from uresiduals.models.residual_set import Residuals

_FREE_RESIDUALS = Need(
    what="the scale and type of the response",
    reason="a coefficient for each subject would hide them",
    is_met=lambda case: case.residuals.subjects is None,
    could_be_wrong=lambda case: not case.baseline.binary,
)
_NO_SPREAD = {"dispersion": "~ 1"}


def _powers(case: Case) -> list[Alternative]:
    model = case.regression
    if model is None or not model.info.is_linear or case.specification.family != "gaussian":
        return []
    mean, spread = model.designs
    if scales.is_transformed(case.response or "y") or mean.offset.any() or len(spread.basis) > 1:
        return []
    if not scales.transforms_for(model.y) or not case.baseline.location_fitted or not spread.size:
        return []
    found = power_alternatives(model, case.baseline.fitted, proposals.logged_predictors(case))
    ratio = model.y.max() / model.y[model.y > 0].min()
    return [replace(each, size=lambda: float(ratio)) for each in found]


def _value(case: Case, value: float) -> str:
    """A value of the response, also as it stands in the table if the formula transforms it."""
    scale, column = scales.scale_of(case.response or "y")
    if scale is scales.PLAIN:
        return f"{value:g}"
    return f"{value:.4g} ({column} = {scale.back(np.array(value)):.6g})"


def _binary_changes(case: Case, name: str) -> list[Change]:
    assert case.recorded is not None
    low, high = case.recorded.values
    change = proposals.family_change("binomial", 0.0, link="logit", **_NO_SPREAD)
    change = replace(change, words="a logistic regression")
    if (low, high) == (0, 1):
        return [change]
    return [replace(change, response=f"I(1 * ({name} > {literals.number((low + high) / 2)}))")]


def _binomial_changes(case: Case) -> list[Change]:
    successes, trials = case.response or "y", quote(case.residuals.model_columns["offset"].name)
    return [
        replace(
            proposals.family_change(family, cost, link="logit", **_NO_SPREAD),
            response=f"{successes} + I({trials} - {successes})",
            without_offset=True,
        )
        for family, cost in (("beta-binomial", 0.5), ("binomial", 0.0))
    ]


def _floor_changes(case: Case, value: float) -> list[Change]:
    censored = Change(words=f"a model that is censored at {value:g}", options={"floor": value})
    if value != 0:
        return [censored]
    terms = case.specification.parsed().fixed_text
    if case.recorded is not None and scales.is_proportion(case.recorded.values):
        above_zero, others = [("beta", "logit")], []
    else:
        above_zero = [("gamma", "log"), ("lognormal", "log"), ("beta", "logit")]
        others = [proposals.family_change("tweedie", 2.0, link="log")]
    two_parts = [
        Change(
            words=f"a hurdle model, with the {family} family above zero",
            cost=2.0,
            options={"family": family, "link": link, "hurdle": part},
        )
        for family, link in above_zero
        for part in ("~ 1", f"~ {terms}")
    ]
    return [censored, *two_parts, *others]


@register
class Response:
    kind = "response"
    in_brief = "a wrong scale"
    weight = 0.01  # small, since its alternatives have no size to pay for
    needs = (RESPONSE, LIKELIHOOD, _FREE_RESIDUALS)

    def alternatives(self, case: Case) -> list[Alternative]:
        if case.recorded is None or case.residuals.subjects is not None:
            return []
        return [*_powers(case), *type_alternatives(case.residuals, case.recorded)]

    def effect(self, case: Case, alternative: Alternative, size: float) -> str:
        assert case.recorded is not None
        values, details = case.recorded.values, alternative.details
        match alternative.pattern:
            case "binary":
                return f"the response takes only the values {values[0]:g} and {values[1]:g}"
            case "classes":
                return (
                    f"the response takes only {len(values)} distinct values, from {values[0]:g} to "
                    f"{values[-1]:g}, as a rating does, but the model is continuous"
                )
            case "successes":
                trials = case.residuals.model_columns["offset"].name
                return f"the count never exceeds {trials}, and behaves as successes out of so many"
            case "count":
                return (
                    f"the response behaves like a count, from {values[0]:g} to {values[-1]:g}, but "
                    "the model is continuous"
                )
            case "rounded":
                return (
                    f"the response is rounded to steps of {details['step']:g}, which is coarse: "
                    f"{wording.figure(size)} residual standard deviations"
                )
            case "ceiling" | "floor":
                value = _value(case, details["value"])
                return (
                    f"the response has a {alternative.pattern} at {value}, where "
                    f"{counted(details['count'], 'row')} ({size:.0%}) pile up"
                )
            case "pile":
                rows = counted(details["count"], "row")
                return f"{rows} ({size:.0%}) share the one value {details['value']:g}"
            case "no zeros":
                return f"the count is never zero, though the model expects {size:,.0f} zeros"
            case "logs":
                return f"the response needs a log, and so may {wording.listed(details['logged'])}"
        return f"the response needs {details['scale'].name}"

    def changes(self, case: Case, alternative: Alternative) -> list[Change]:
        details = alternative.details
        match alternative.pattern:
            case "binary":
                return _binary_changes(case, case.response or "y")
            case "successes":
                return _binomial_changes(case)
            case "classes":
                ordinal = proposals.family_change("ordinal", 0.0, link="logit", **_NO_SPREAD)
                return [replace(ordinal, words="an ordinal model")]
            case "count":
                return [
                    proposals.family_change("negative-binomial", 0.5, link="log"),
                    proposals.family_change("poisson", 0.0, link="log", **_NO_SPREAD),
                ]
            case "rounded":
                words = "a model that allows for the rounding"
                return [Change(words=words, options={"rounding": details["step"]})]
            case "ceiling":
                words = f"a model that is censored at {details['value']:g}"
                return [Change(words=words, options={"ceiling": float(details["value"])})]
            case "floor":
                return _floor_changes(case, float(details["value"]))
            case "pile":
                words = (
                    f"finding out whether {details['value']:g} is a default, or stands for a "
                    "missing value"
                )
                return [Change(words=words)]
            case "no zeros":
                return [Change(words="a zero-truncated model", options={"truncated": True})]
        # The scale that the evidence points to comes first, for a model that cannot be refitted.
        written = details["scale"].written(case.response or "y")
        changes = [
            replace(each, is_unusual=False) if each.response == written and not each.forms else each
            for each in proposals.other_scales(case)
        ]
        return sorted(
            changes,
            key=lambda each: (each.response != written, bool(each.forms) != ("logged" in details)),
        )

    def views(self, residuals: Residuals, predictors: tuple[str, ...]) -> list[View]:
        y = residuals.response
        if y is not None and np.unique(y, return_counts=True)[1].max() > max(4, 0.02 * len(y)):
            return [View("rootogram"), View("histogram"), View("against"), View("worm")]
        return [View("against"), View("worm"), View("histogram")]
