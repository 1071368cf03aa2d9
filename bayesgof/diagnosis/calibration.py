"""The two numbers that a validation starts with, for new rows or out-of-fold predictions."""

from dataclasses import dataclass, field

import numpy as np

from bayesgof.faults import own_units, scales, wording
from bayesgof.faults.case import Case
from bayesgof.faults.sizes.calibration import Estimate, difference_of, ratio_of, slope_of
from uresiduals.conventions.records import Record
from uresiduals.models.expectations import Expectations, Measure


@dataclass(frozen=True, repr=False, kw_only=True)
class Calibration(Record):
    """How well predictions hold on rows that the model has not seen, with 95% intervals.

    The intervals allow for overdispersion, and for `groups=` or `time=`.

    Attributes
    ----------
    observed_to_expected : the observed total over the predicted one; for survival, of events
    slope : of the response on the model's linear predictor. Below 1, the predictions are
        overconfident.
    difference : the mean of observed less predicted, where their ratio has no meaning
    reasons : why `observed_to_expected` or `slope` is None, under its name
    """

    observed_to_expected: float | None = None
    observed_to_expected_low: float | None = None
    observed_to_expected_high: float | None = None
    slope: float | None = None
    slope_low: float | None = None
    slope_high: float | None = None
    difference: float | None = None
    difference_low: float | None = None
    difference_high: float | None = None
    reasons: dict[str, str] = field(default_factory=dict, hash=False)
    _comparison: str | None = field(default=None, repr=False)  # the ratio, in words

    def _estimate(self, name: str) -> Estimate | None:
        values = [getattr(self, f"{name}{end}") for end in ("", "_low", "_high")]
        return None if values[0] is None else Estimate(*values)

    def _level_line(self) -> str:
        if (ratio := self._estimate("observed_to_expected")) is not None:
            line = f"Observed over expected {_with_interval(ratio)}"
            if ratio.low <= 1 <= ratio.high:
                return f"{line}: no clear error in the level."
            words = f"the response runs {own_units.against_the_model(ratio.value)}"
            return f"{line}: {self._comparison or words}."
        reason = self.reasons["observed_to_expected"]
        if (difference := self._estimate("difference")) is None:
            return f"Observed over expected is not given, since {reason}."
        return (
            f"Observed less expected {wording.intervals([difference])[0]} on average. A ratio has "
            f"no meaning, since {reason}."
        )

    def _slope_line(self) -> str:
        if (slope := self._estimate("slope")) is None:
            return f"The calibration slope is not given, since {self.reasons['slope']}."
        line = f"Calibration slope {_with_interval(slope)}"
        if slope.high < 1:
            return f"{line}: the predictions are overconfident. Recalibrate or shrink them."
        if slope.low > 1:
            return f"{line}: the predictions are underconfident. Recalibrate, or shrink less."
        return f"{line}: not clearly different from the ideal of 1."

    def _for_a_paper(self) -> list[str]:
        parts = []
        if (ratio := self._estimate("observed_to_expected")) is not None:
            parts.append(f"the ratio of observed to expected was {_with_interval(ratio)}")
        if (difference := self._estimate("difference")) is not None:
            parts.append(f"observed less expected averaged {wording.intervals([difference])[0]}")
        if (slope := self._estimate("slope")) is not None:
            parts.append(f"the calibration slope was {_with_interval(slope)}")
        return [f"With 95% jackknife intervals, {' and '.join(parts)}."] if parts else []

    def _lines(self) -> list[str]:
        if self.reasons.get("observed_to_expected") == self.reasons.get("slope", ""):
            return [f"Calibration is not given, since {self.reasons['slope']}."]
        return [self._level_line(), self._slope_line()]


def _with_interval(estimate: Estimate) -> str:
    value, low, high = (wording.apart(each, 1, 2) for each in estimate)
    if not np.isfinite(estimate.high):
        return f"{value} (too few rows or groups for an interval)"
    return f"{estimate.value:.2f} ({low} to {high})"


def _why_no_ratio(case: Case, found: Expectations) -> str | None:
    if found.measure is not Measure.VALUE:
        return None if found.weights @ found.expected > 0 else "nothing is expected"
    if case.response is not None and scales.is_transformed(case.response):
        return "the response is transformed"
    if found.observed.min() < 0:
        return "the response takes negative values"
    return None if found.weights @ found.expected > 0 else "the predictions are negative"


def calibration_of(case: Case) -> Calibration | None:
    """None on the rows that the model was fitted to, where both numbers are 1 by construction."""
    if not case.is_out_of_sample:
        return None
    residuals, found = case.residuals, case.residuals.expectations
    if isinstance(found, str):
        return Calibration(reasons={"observed_to_expected": found, "slope": found})
    results: dict[str, Estimate | str] = {"slope": slope_of(residuals, found)}
    if (reason := _why_no_ratio(case, found)) is None:
        results["observed_to_expected"] = ratio_of(residuals, found)
    else:
        results |= {"observed_to_expected": reason, "difference": difference_of(residuals, found)}
    numbers = {
        f"{name}{end}": value
        for name, result in results.items()
        if isinstance(result, Estimate)
        for end, value in zip(("", "_low", "_high"), result, strict=True)
    }
    return Calibration(
        **numbers,
        reasons={name: result for name, result in results.items() if isinstance(result, str)},
        _comparison=own_units.comparison(found),
    )
