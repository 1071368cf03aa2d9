"""`check`: the diagnosis and the frequentist battery, as one report."""

import os
from dataclasses import dataclass, fields
from typing import Any

from bayesgof.diagnosis.diagnosing import MAX_ROWS, Run, diagnosis_of
from bayesgof.diagnosis.result import Diagnosis
from bayesgof.faults import wording
from bayesgof.focus.answering import question_of
from bayesgof.mixture import evidence_scale
from bayesgof.mixture.screening import row_limit, subsample_note
from bayesgof.reports import first_layout
from bayesgof.reports.saving import write_whole
from freqgof import BatteryResult
from freqgof.combined import budgeted_battery
from freqgof.resampling import APPROXIMATE
from uresiduals.adapters.dispatch import prepare_request
from uresiduals.adapters.request import FAMILY, FOLDS, Request
from uresiduals.conventions.notebook import Text
from uresiduals.conventions.records import aligned, with_notes
from uresiduals.conventions.seeds import RandomState
from uresiduals.conventions.validation import whole

_LEVEL, _CLEAR_REJECTION = 0.05, 0.01


@dataclass(frozen=True, eq=False, repr=False)
class Report(Diagnosis):
    """A `Diagnosis`, with the frequentist battery beside it as `tests`."""

    tests: BatteryResult

    @property
    def disagreement(self) -> str | None:
        """A sentence where the battery differs from the verdict in a way that calls for action."""
        if self._is_first_layout:
            return first_layout.disagreement(self, self.tests)
        if not self.tests.results:
            return None
        tests, best = self.tests, self.tests.results[0]
        pvalue = f"p = {tests.pvalue:.2g}"
        if self.verdict == evidence_scale.NO_MISFIT:
            if tests.pvalue > _CLEAR_REJECTION:
                return None
            where = f"{best.test} along {best.along}" if best.along else best.test
            return (
                f"The checks disagree: the battery rejects ({pvalue}, from {where}), so look at "
                "that plot before relying on the model."
            )
        if tests.pvalue <= _LEVEL or tests.n < self.n:
            return None
        if tests.n_resamples < 1 / _LEVEL:
            return "The battery had too few resamples to reject any model, so raise n_resamples."
        if self.verdict == evidence_scale.DOUBTFUL:
            return (
                f"The checks disagree: the battery does not reject ({pvalue}), so treat the "
                "finding as a lead and not as a fault."
            )
        return None

    def to_dict(self) -> dict[str, Any]:
        return super().to_dict() | {"disagreement": self.disagreement}

    def details(self) -> str:
        """The report in full: with each Bayes factor and test, every note, and the seed.

        Examples
        --------
        >>> import numpy as np, bayesgof
        >>> x, y = np.random.default_rng(0).normal(size=(2, 100))
        >>> bayesgof.check(bayesgof.fit("y ~ x", {"x": x, "y": y}), rng=0).details()
        No misfit found. ...
        All alternatives ...
        Seed 0.
        """
        from bayesgof.reports.pages import report_fragment

        lines = [*self._lines_in_words(), "", *self._statistics_lines()]
        lines += ["", self.disagreement] if self.disagreement else []
        text = with_notes([*lines, "", f"Seed {self.seed}."], self.notes)
        return Text(text, report_fragment(self, in_full=True))

    def methods(self) -> str:
        """A paragraph for a paper: what was checked and found, with citations and versions.

        Examples
        --------
        >>> import numpy as np, bayesgof
        >>> x, y = np.random.default_rng(0).normal(size=(2, 100))
        >>> bayesgof.check(bayesgof.fit("y ~ x", {"x": x, "y": y}), rng=0).methods()
        We checked the model y ~ x (gaussian, identity link), ... with seed 0.
        """
        from bayesgof.reports.methods import of_report

        return of_report(self)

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
        if self.residuals.cox is not None:
            return super()._numbers()
        if not self.tests.results:
            return [*super()._numbers(), ["Test battery", "", "had nothing to test"]]
        reading = f"{'rejects' if self.tests.pvalue <= _LEVEL else 'does not reject'} at 5%"
        return [*super()._numbers(), ["Test battery", self._pvalue, reading]]

    @property
    def _pvalue(self) -> str:
        return f"p = {wording.apart(self.tests.pvalue, 0, 3)}"

    @property
    def _is_pvalue_approximate(self) -> bool:
        return APPROXIMATE in self.tests.notes

    def _statistics_lines(self) -> list[str]:
        tests = aligned(self.tests._table(), 2) if self.tests.results else []
        return [*aligned(self._numbers(), 3), *(f"  {line}" for line in tests)]

    @property
    def _statistics_in_brief(self) -> str:
        parts = [f"log10 BF {self.log10_bf:z.2f} overall"]
        if self.mixture is not None:
            value = f"{self.mixture.log10_bf:z.2f}"
            shown = f"sees nothing ({value})" if self._mixture_sees_nothing else value
            parts.append(f"the mixture alone {shown}")
        if self.tests.results:
            roughly = " (approximate)" if self._is_pvalue_approximate else ""
            parts.append(f"battery {self._pvalue}{roughly}")
        return f"{'; '.join(parts)}."

    @property
    def _main_notes(self) -> list[str]:
        """All but those on the battery's working, which matter only if it disagrees."""
        minor = set() if self.disagreement else {*self.tests.notes} - {*self.residuals.notes}
        notes = [note for note in self.notes if note not in minor]
        of_mixture, of_battery, of_both = (
            subsample_note(what, self.tests.n, self.n)
            for what in ("The mixture", "The battery", "The mixture and the battery")
        )
        if of_both and {*of_mixture, *of_battery} <= {*notes}:
            return [*(note for note in notes if note not in of_mixture + of_battery), *of_both]
        return notes

    def _lines(self) -> list[str]:
        disagreement = [self.disagreement] if self.disagreement else []
        statistics = f"{self._statistics_in_brief} More: details(), --details."
        return [*self._lines_in_words(), "", statistics, *disagreement]

    def __repr__(self) -> str:
        return with_notes(self._lines(), self._main_notes)


def with_battery(diagnosis: Diagnosis, run: Run, n_resamples: int | None) -> Report:
    residuals = diagnosis.residuals
    parts = {field.name: getattr(diagnosis, field.name) for field in fields(Diagnosis)}
    if residuals.cox is not None:  # `not_checked` says so
        nothing = BatteryResult(
            pvalue=float("nan"),
            results=(),
            n=0,
            n_resamples=0,
            failed_refits=0,
            seed=run.seed,
            notes=("The battery does not apply to a Cox model.",),
        )
        return Report(**parts, tests=nothing)
    sample = residuals.subsample(row_limit(run.max_rows, len(residuals)), run.seed, refit=True)
    tests = budgeted_battery(
        sample, n_resamples, rng=run.seed, n_jobs=run.n_jobs, progress=run.progress
    )
    notes = subsample_note("The battery", len(sample), len(residuals))
    notes += [note for note in tests.notes if note not in sample.notes]
    parts["notes"] += tuple(notes)
    return Report(**parts, tests=tests)


def check(
    model: Any,
    *,
    focus: Any = None,
    predictors: Any = None,
    data: Any = None,
    X: Any = None,
    y: Any = None,
    family: str | None = FAMILY,
    cv: Any = FOLDS,
    exposure: Any = None,
    offset: Any = None,
    weights: Any = None,
    time: Any = None,
    groups: Any = None,
    space: Any = None,
    assume: str | None = None,
    max_rows: int | None = MAX_ROWS,
    n_resamples: int | None = None,
    tolerance: float | None = None,
    rng: RandomState = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> Report:
    """Check a fitted model: whether it fits, where it fails, and what to change.

    The verdict and findings are those of `diagnose`, and `tests` is `freqgof.battery`.

    Parameters
    ----------
    model : anything that `residuals` accepts
    focus : the column, term or list of them whose estimate you care about. The result then says
        first whether that estimate stands, and has an `answer`.
    predictors : as in `residuals`. Name a column that the model left out to test it too.
    data : rows that the model has not seen, to check it on in place of its own
    X, y, family, cv, exposure, offset, weights : for a scikit-learn estimator, as in `residuals`
    time, groups, space : when, in which group and where each row was observed, to look for
        correlation along them. Each is a column's name or an array; `space` takes a pair.
    assume : "mean" judges the mean alone, whatever the errors' spread and shape, and allows for
        correlation within `groups` or along `time`. The default is "distribution" wherever the
        model has one.
    max_rows : the mixture and the battery use a random subsample of at most this size, and the
        report says so; None for every row. The named alternatives always use every row.
    n_resamples : for the battery; by default it stops once the p-value is clearly large, and
        otherwise after 99 to 999, as the model's size allows
    tolerance : for the mixture, as in `bayes_factor`. By default the mixture stops as soon as it
        can no longer change the verdict.
    n_jobs, progress : as in `bayes_factor`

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
    request = Request(
        model=model,
        predictors=predictors,
        data=data,
        X=X,
        y=y,
        family=family,
        cv=cv,
        exposure=exposure,
        offset=offset,
        weights=weights,
        time=time,
        groups=groups,
        space=space,
        assume=assume,
    )
    residuals, seed = prepare_request(request, rng)
    run = Run(seed=seed, max_rows=max_rows, tolerance=tolerance, n_jobs=n_jobs, progress=progress)
    diagnosis = diagnosis_of(residuals, run, question=question_of(residuals, focus, model))
    return with_battery(diagnosis, run, n_resamples)
