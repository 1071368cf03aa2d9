"""`check`: the diagnosis and the frequentist battery, as one report."""

import os
from dataclasses import dataclass, fields
from typing import Any

from bayesgof.diagnosis.diagnosing import MAX_ROWS, diagnose, row_limit, subsample_note
from bayesgof.diagnosis.result import Diagnosis
from bayesgof.mixture import evidence_scale
from bayesgof.reports.saving import write_whole
from freqgof import BatteryResult
from freqgof.combined import budgeted_battery
from uresiduals.adapters.dispatch import FAMILY, FOLDS, prepare
from uresiduals.conventions.records import aligned
from uresiduals.conventions.seeds import RandomState
from uresiduals.conventions.validation import whole

_LEVEL = 0.05


@dataclass(frozen=True, eq=False, repr=False)
class Report(Diagnosis):
    """A `Diagnosis`, with the frequentist battery beside it as `tests`."""

    tests: BatteryResult

    @property
    def disagreement(self) -> str | None:
        """A sentence on how the verdict, the mixture and the battery differ, if they do."""
        rejects, pvalue = self.tests.pvalue <= _LEVEL, f"p = {self.tests.pvalue:.2g}"
        mixture_objects = evidence_scale.verdict(self.mixture.log10_bf) != evidence_scale.NO_MISFIT
        if self.verdict == evidence_scale.NO_MISFIT:
            best = self.tests.results[0]
            where = f"{best.test} along {best.along}" if best.along else best.test
            objectors = []
            if rejects:
                objectors.append(f"the battery rejects ({pvalue}, from {where})")
            if mixture_objects:
                objectors.append("the mixture alone leans against the model")
            if not objectors:
                return None
            return (
                f"The checks disagree: {' and '.join(objectors)}, but that is too little for the "
                "verdict, so any fault is small or this is chance."
            )
        silent = []
        if not rejects:
            silent.append(f"the battery does not reject ({pvalue})")
        if not mixture_objects:
            silent.append("the mixture alone finds no misfit")
        if not silent:
            return None
        reason = "the verdict also weighs named faults, which the mixture is slow to see"
        if not rejects:
            reason = "the verdict weighs more kinds of fault, so look at the plot before acting"
            if self.tests.n < self.n:
                reason = "only the verdict uses every row, so check the size of the effect"
            if self.tests.pvalue * (self.tests.n_resamples + 1) < 2.5:
                reason = "the battery may have had too few resamples, so raise n_resamples"
        return f"The checks disagree: {' and '.join(silent)}; {reason}."

    def to_dict(self) -> dict[str, Any]:
        return super().to_dict() | {"disagreement": self.disagreement}

    def to_html(self, path: str | os.PathLike[str] | None = None) -> str:
        """Return one self-contained page, with the plots, and write it to `path` if given."""
        from bayesgof.reports.pages import report_page

        page = report_page(self)
        if path is not None:
            write_whole(path, page.encode())
        return page

    def _repr_html_(self) -> str:
        from bayesgof.reports.pages import report_fragment

        return report_fragment(self)

    def _numbers(self) -> list[list[str]]:
        reading = f"{'rejects' if self.tests.pvalue <= _LEVEL else 'does not reject'} at 5%"
        return [*super()._numbers(), ["Test battery", f"p = {self.tests.pvalue:.3f}", reading]]

    def _lines(self) -> list[str]:
        tests = [f"  {line}" for line in aligned(self.tests._table(), 2)]
        disagreement = ["", self.disagreement] if self.disagreement else []
        return [*super()._lines(), *tests, *disagreement, "", f"Seed {self.seed}."]


def check(
    model: Any,
    *,
    predictors: Any = None,
    data: Any = None,
    X: Any = None,
    y: Any = None,
    family: str = FAMILY,
    cv: Any = FOLDS,
    time: Any = None,
    groups: Any = None,
    space: Any = None,
    max_rows: int | None = MAX_ROWS,
    n_resamples: int | None = None,
    tolerance: float = 0.1,
    rng: RandomState = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> Report:
    """Check a fitted model: whether it fits, where it fails, and what to change.

    The verdict and findings are those of `diagnose`, and `tests` is `freqgof.battery`.

    Parameters
    ----------
    model : anything that `residuals` accepts
    predictors : as in `residuals`. Name a column that the model left out to test it too.
    data : rows that the model has not seen, to check it on in place of its own
    X, y, family, cv : for a scikit-learn estimator, as in `residuals`
    max_rows : the mixture and the battery use a random subsample of at most this size, and the
        report says so; None for every row. The named alternatives always use every row.
    n_resamples : for the battery; by default it stops once the p-value is clearly large, and
        otherwise after 99 to 999, as the model's size allows
    tolerance, n_jobs, progress : as in `bayes_factor`

    Examples
    --------
    >>> import numpy as np, bayesgof
    >>> x, noise = np.random.default_rng(0).normal(size=(2, 200))
    >>> model = bayesgof.fit("y ~ x", {"x": x, "y": x + x**2 + noise})
    >>> report = bayesgof.check(model, rng=0)
    >>> report.verdict, report.findings[0].fix
    ('misfit', {'formula': 'y ~ x + I(x**2)'})
    """
    if n_resamples is not None:
        whole(n_resamples, "n_resamples")
    residuals, seed = prepare(
        model,
        rng,
        predictors,
        data=data,
        X=X,
        y=y,
        family=family,
        cv=cv,
        time=time,
        groups=groups,
        space=space,
    )
    run: dict[str, Any] = {"rng": seed, "n_jobs": n_jobs, "progress": progress}
    diagnosis = diagnose(residuals, max_rows=max_rows, tolerance=tolerance, **run)
    sample = residuals.subsample(row_limit(max_rows, len(residuals)), seed, refit=True)
    tests = budgeted_battery(sample, n_resamples, **run)
    notes = subsample_note("The battery", len(sample), len(residuals))
    notes += [note for note in tests.notes if note not in sample.notes]
    parts = {field.name: getattr(diagnosis, field.name) for field in fields(Diagnosis)}
    parts["notes"] += tuple(notes)
    return Report(**parts, tests=tests)
