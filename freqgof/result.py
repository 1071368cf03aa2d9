"""The record that every single test returns."""

from dataclasses import dataclass
from typing import Any

from uresiduals.conventions.records import Record
from uresiduals.conventions.validation import Array


@dataclass(frozen=True, eq=False, repr=False)
class GofResult(Record):
    """One test of fit. A small `pvalue` is evidence against the model.

    Attributes
    ----------
    null_distribution : the statistic in each resample that could be refitted
    details : the choices that the test made, such as its bandwidth or order, and
        ``"failed_refits"``
    seed : repeats the run when passed as `rng`
    """

    test: str
    statistic: float
    pvalue: float
    null_distribution: Array
    details: dict[str, Any]
    n: int
    seed: int
    notes: tuple[str, ...] = ()

    def _lines(self) -> list[str]:
        shown = {
            name: f"{value:.4g}" if isinstance(value, float) else value
            for name, value in self.details.items()
            if isinstance(value, str | int | float)
        }
        return [
            f"{self.test}: statistic {self.statistic:.5g}, p = {self.pvalue:.3g} ({self.n:,} rows)",
            ", ".join(f"{name}={value}" for name, value in {**shown, "seed": self.seed}.items()),
        ]
