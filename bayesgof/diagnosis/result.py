"""The records that `diagnose` returns."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import pandas as pd

from bayesgof.mixture import evidence_scale
from bayesgof.mixture.factor import BayesFactor
from uresiduals.conventions.records import Record, aligned
from uresiduals.models.residual_set import Residuals


@dataclass(frozen=True, repr=False)
class Finding(Record):
    """One fault that the model may have.

    Attributes
    ----------
    kind : "mean", "interaction", "spread", "shape" or "other"
    predictors : what it runs along: column names, "fitted value", or none
    probability : that this is the fault, from even odds on the model against all alternatives
    effect : what is wrong and by how much, in words
    size : the number in `effect`; None for "other"
    advice : what to try
    fix : the changes that the advice makes, as arguments for `FittedModel.update`; it may be empty
    """

    kind: str
    predictors: tuple[str, ...]
    probability: float
    effect: str
    size: float | None
    advice: str
    fix: dict[str, str] = field(hash=False)

    @property
    def label(self) -> str:
        """The kind and any predictors, as in "mean(age)" or "shape"."""
        return f"{self.kind}({', '.join(self.predictors)})" if self.predictors else self.kind

    @property
    def _percent(self) -> str:
        if not 0.01 <= self.probability <= 0.99:
            return "over 99%" if self.probability > 0.5 else "under 1%"
        return f"{self.probability:.0%}"

    def _lines(self) -> list[str]:
        return [f"{self.kind} ({self._percent}): {self.effect}. {self.advice}"]


class Evidence(NamedTuple):
    """The model against one kind of fault in one place."""

    kind: str
    predictors: tuple[str, ...]
    log10_bf: float
    prior: float
    probability: float


@dataclass(frozen=True, eq=False, repr=False)
class Diagnosis(Record):
    """The model against the mixture and every named alternative together.

    Attributes
    ----------
    verdict : "misfit" if the Bayes factor is below 1/10, "doubtful" below 1/3, and otherwise
        "no misfit found", in which case there are no findings
    log10_bf, mcse : the Bayes factor, and the Monte Carlo error that the mixture adds to it
    findings : most probable first
    mixture : the Bayes factor against the mixture alone
    """

    verdict: str
    log10_bf: float
    mcse: float
    findings: tuple[Finding, ...]
    mixture: BayesFactor
    model: str
    n: int
    seed: int
    notes: tuple[str, ...]
    residuals: Residuals = field(repr=False)
    _mixture_residuals: Residuals = field(repr=False)
    _evidence: tuple[Evidence, ...] = field(repr=False)

    def to_frame(self) -> pd.DataFrame:
        """Every alternative that was tried, by kind and predictors, most probable first."""
        return pd.DataFrame(self._evidence)

    def plot(self) -> Any:
        """One matplotlib figure, with the faulty panels first."""
        from bayesgof.plots.overview import overview

        return overview(self)

    @property
    def headline(self) -> str:
        favoured = evidence_scale.favoured(self.log10_bf, "an alternative")
        if self.verdict == evidence_scale.NO_MISFIT and self.log10_bf < 0.1:
            favoured = "No alternative does clearly better than the model."
        return f"{self.verdict.capitalize()}. {favoured}"

    @property
    def subject(self) -> str:
        return ", ".join(filter(None, [self.model, f"{self.n:,} rows"]))

    def _leads(self) -> list[str]:
        """The words that introduce each finding."""
        leads = [f"Also possible ({finding._percent})" for finding in self.findings]
        if leads:
            leads[0] = f"Most likely cause ({self.findings[0]._percent})"
        if len(leads) > 1 and self.findings[0].size is None:  # the first has no name
            odds = evidence_scale.odds(self._evidence[1].log10_bf)
            leads[1] = f"Strongest named fault ({odds} on its own)"
        return leads

    def _finding_lines(self) -> list[str]:
        pairs = zip(self._leads(), self.findings, strict=True)
        return [
            line for lead, each in pairs for line in ("", f"{lead}: {each.effect}.", each.advice)
        ]

    def _lines(self) -> list[str]:
        return [
            self.headline,
            self.subject,
            *self._finding_lines(),
            "",
            *aligned(self._numbers(), 3),
        ]

    def _numbers(self) -> list[list[str]]:
        """A label, a value and its reading, for each Bayes factor."""
        mixture = self.mixture
        return [
            [
                "All alternatives",
                f"log10 BF {self.log10_bf:z.2f}",
                evidence_scale.strength(self.log10_bf),
            ],
            [
                "Mixture alone",
                f"log10 BF {mixture.log10_bf:.2f} ± {mixture.mcse:.2f}",
                mixture.evidence,
            ],
        ]
