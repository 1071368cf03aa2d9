"""Something that no named fault describes: the stick-breaking mixture as an alternative."""

from bayesgof.faults import proposals
from bayesgof.faults.case import Case
from bayesgof.faults.changes import Change
from bayesgof.faults.evidence.alternatives import Alternative, Standing
from bayesgof.faults.protocol import View, register
from bayesgof.mixture.estimates import LN10
from bayesgof.mixture.factor import BayesFactor
from uresiduals.models.residual_set import Residuals


@register
class Other:
    kind = "other"
    in_brief = "another fault"
    weight = 0.03
    needs = ()

    def alternatives(self, case: Case) -> list[Alternative]:
        return []  # the mixture is run last, and for the first finding alone

    @staticmethod
    def alternative(mixture: BayesFactor) -> Alternative:
        return Alternative(log_ratio=-LN10 * mixture.log10_bf, standing=Standing.LAST_RESORT)

    def effect(self, case: Case, alternative: Alternative, size: float) -> str:
        return "the residuals depart from the model in a way that no single named fault explains"

    def changes(self, case: Case, alternative: Alternative) -> list[Change]:
        return [
            Change(words="looking at the plots, for groups of rows that follow different curves"),
            *proposals.other_scales(case),
            *proposals.other_families(case, of_any_shape=True),
        ]

    def views(self, residuals: Residuals, predictors: tuple[str, ...]) -> list[View]:
        return [View("density"), View("against", independent=True), View("worm")]
