"""The records that `diagnose` returns."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import pandas as pd

from bayesgof.diagnosis.calibration import Calibration
from bayesgof.focus.answer import Answer
from bayesgof.mixture import evidence_scale
from bayesgof.mixture.factor import BayesFactor
from uresiduals.conventions.records import Record, aligned
from uresiduals.models.residual_set import Residuals

_AFFECTS: dict[str | None, str] = {
    "estimate": "This can bias the estimate.",
    "interval": "This does not bias the estimate. It can affect its interval, and predictions.",
}


@dataclass(frozen=True, repr=False)
class Finding(Record):
    """One fault that the model may have.

    Attributes
    ----------
    kind : "mean", "interaction", "spread", "shape", "response", "dependence", "influence",
        "proportionality" or "other"
    predictors : what it runs along: column names, "fitted value", or none
    probability : that this is the fault, from even odds on the model against all alternatives.
        For a later finding, that holds once the earlier ones are mended.
    effect : what is wrong and by how much, in words
    size : how large the fault is; the manual gives the unit for each kind. None for "other".
    advice : what to try
    fix : the changes that the advice makes, as arguments for `FittedModel.update`. It may be
        empty. A later finding's fix includes those before it.
    rows : the labels of the rows that it is about; empty for most
    rival : a sentence on another explanation, if one has a real share of the probability
    affects : with a focus, "estimate" if the fault can bias it, and "interval" if it can spoil
        only that
    of_class : for unordered classes, the name of the one that it is about
    """

    kind: str
    predictors: tuple[str, ...]
    probability: float
    effect: str
    size: float | None
    advice: str
    fix: dict[str, Any] = field(hash=False)
    rows: tuple[Any, ...] = ()
    rival: str | None = None
    affects: str | None = None
    of_class: str | None = None
    _about_fix: str | None = field(default=None, repr=False)  # if it is not what one would expect

    @property
    def _remarks(self) -> list[str]:
        return list(filter(None, [self._about_fix, _AFFECTS.get(self.affects), self.rival]))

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
        return f"{self.kind} ({self._percent}): {self.effect}. {self.advice}".splitlines()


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
    answer : with a focus, whether that estimate stands. Otherwise None.
    calibration : on new rows or out of fold, observed over expected and the calibration slope.
        Otherwise None.
    convergence : for a PyMC or Bambi fit, the R-hat, effective size or divergences that put its
        draws in doubt, and with them all that follows. Otherwise None.
    verdict : "misfit" if the Bayes factor is below 1/10, "doubtful" below 1/3, and otherwise
        "no misfit found", in which case there are no findings
    log10_bf, mcse : the Bayes factor, and the Monte Carlo error that the mixture adds to it
    findings : the likeliest cause, and then each fault that remains once those before it are mended
    mixture : the Bayes factor against the mixture alone; None if only the mean was judged
    lead : for a model that passes, its most suspect feature in words, if that is worth a look
    not_checked : what could not be looked at, each with the keyword or the reason
    """

    convergence: str | None = field(default=None, kw_only=True)
    answer: Answer | None = field(default=None, kw_only=True)
    calibration: Calibration | None = field(default=None, kw_only=True)
    verdict: str
    log10_bf: float
    mcse: float
    findings: tuple[Finding, ...]
    mixture: BayesFactor | None
    model: str
    n: int
    seed: int
    notes: tuple[str, ...]
    residuals: Residuals = field(repr=False)
    _mixture_residuals: Residuals = field(repr=False)
    _evidence: tuple[Evidence, ...] = field(repr=False)
    lead: str | None = field(default=None, kw_only=True)
    not_checked: tuple[str, ...] = field(default=(), kw_only=True)
    _repairable: bool = field(default=False, kw_only=True, repr=False)
    _versions: tuple[tuple[str, str], ...] = field(default=(), kw_only=True, repr=False)

    def to_frame(self) -> pd.DataFrame:
        """Every alternative that was tried, by kind and predictors, most probable first."""
        return pd.DataFrame(self._evidence, columns=list(Evidence._fields))

    def plot(self) -> Any:
        """One matplotlib figure, with the faulty panels first."""
        from bayesgof.plots.overview import overview

        return overview(self)

    @property
    def headline(self) -> str:
        if self.convergence is not None:
            return "The chains may not have converged. Mend the sampling before judging the model."
        return self._verdict_line

    def _convergence_lines(self) -> list[str]:
        if self.convergence is None:
            return []
        return [
            f"{self.convergence[0].upper()}{self.convergence[1:]}.",
            "Sample again with longer chains, or after divergences with a higher target_accept. "
            "If that fails, reparameterise or tighten the priors.",
            f"What follows may be the sampler's fault, and not the model's. {self._verdict_line}",
        ]

    @property
    def _verdict_line(self) -> str:
        if self.answer is not None:
            agrees = self.answer.stands == (self.verdict == evidence_scale.NO_MISFIT)
            return (
                f"{self.verdict.capitalize()}, {'and' if agrees else 'but'} {self.answer._claim}."
            )
        favoured = evidence_scale.favoured(self.log10_bf, "an alternative")
        if self.verdict == evidence_scale.NO_MISFIT and self.log10_bf < 0.1:
            favoured = "No alternative does clearly better than the model."
        return f"{self.verdict.capitalize()}. {favoured}"

    @property
    def subject(self) -> str:
        judged = "the mean alone" if self.residuals.is_mean_only else None
        return ", ".join(filter(None, [self.model, f"{self.n:,} rows", judged]))

    @property
    def _is_first_layout(self) -> bool:
        """Whether it was pickled by a release in which findings were rival explanations."""
        return "not_checked" not in vars(self)

    def _leads(self) -> list[str]:
        """The words that introduce each finding."""
        later = "Also possible" if self._is_first_layout else "Also"
        leads = [f"{later} ({finding._percent})" for finding in self.findings]
        if leads:
            leads[0] = f"Most likely cause ({self.findings[0]._percent})"
        return leads

    def _finding_lines(self) -> list[str]:
        lines = []
        for lead, finding in zip(self._leads(), self.findings, strict=True):
            lines += ["", f"{lead}: {finding.effect}.", *finding.advice.splitlines()]
            lines += finding._remarks
        return lines

    def _closing_lines(self) -> list[str]:
        """What to do next, and what was not looked at."""
        lines = []
        if self.lead is not None:
            lines.append(f"Worth a look, though it may be chance: {self.lead}.")
        if self.findings and self._repairable and self.answer is None:
            lines.append("bayesgof.repair finds a model that fits, and says whether this matters.")
        return [*lines, *self._not_checked_lines()]

    def _not_checked_lines(self) -> list[str]:
        return [f"Not checked: {', '.join(self.not_checked)}."] if self.not_checked else []

    def _lines(self) -> list[str]:
        return [*self._lines_in_words(), "", *aligned(self._numbers(), 3)]

    def _lines_in_words(self) -> list[str]:
        closing = self._closing_lines()
        return [
            self.headline,
            *self._convergence_lines(),
            *([] if self.calibration is None else [*self.calibration._lines(), ""]),
            *([] if self.answer is None else [*self.answer._body(), ""]),
            self.subject,
            *self._finding_lines(),
            *(["", *closing] if closing else []),
        ]

    @property
    def _mixture_sees_nothing(self) -> bool:
        """It is slow to see ordinary faults, so its favour says little for the model."""
        if self.mixture is None:
            return False
        return evidence_scale.verdict(self.mixture.log10_bf) == evidence_scale.NO_MISFIT

    def _numbers(self) -> list[list[str]]:
        """A label, a value and its reading, for each Bayes factor."""
        strength = evidence_scale.strength(self.log10_bf)
        rows = [["All alternatives", f"log10 BF {self.log10_bf:z.2f}", strength]]
        if (mixture := self.mixture) is not None:
            value = f"log10 BF {mixture.log10_bf:.2f} ± {mixture.mcse:.2f}"
            reading = "sees nothing" if self._mixture_sees_nothing else mixture.evidence
            rows.append(["Mixture alone", value, reading])
        return rows
