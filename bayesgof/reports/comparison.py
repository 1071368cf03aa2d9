"""`compare`: several fits, side by side."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayesgof.reports.criteria import COLUMNS, criteria_of
from bayesgof.reports.report import Report, check
from uresiduals.conventions import notebook
from uresiduals.conventions.errors import GofError, InputError
from uresiduals.conventions.records import Record, aligned
from uresiduals.conventions.seeds import RandomState, resolve_seed


@dataclass(frozen=True, eq=False, repr=False)
class Comparison(Record):
    """The `reports` of several models, by name, and the `criteria` of those that can be ranked."""

    reports: dict[str, Report]
    seed: int
    notes: tuple[str, ...]
    criteria: dict[str, dict[str, float]] | None = None

    def to_frame(self) -> pd.DataFrame:
        """One row for each model. A lower AIC or BIC is better, and a higher ELPD."""
        criteria = self.criteria or {}
        rows = {
            name: {
                "verdict": report.verdict,
                "log10_bf": report.log10_bf,
                "mixture_log10_bf": np.nan if report.mixture is None else report.mixture.log10_bf,
                "battery_pvalue": report.tests.pvalue,
                "n": report.n,
                "finding": report.findings[0].label if report.findings else "",
                "advice": report.findings[0].advice if report.findings else "",
                **dict.fromkeys(COLUMNS, np.nan),
                **criteria.get(name, {}),
            }
            for name, report in self.reports.items()
        }
        return pd.DataFrame.from_dict(rows, orient="index").rename_axis("model")

    def _lines(self) -> list[str]:
        return aligned(self._table(), left=3)

    def _repr_html_(self) -> str:
        return notebook.fragment([notebook.table(self._table(), left=3)], self.notes)

    def _table(self) -> list[list[str]]:
        header = ["model", "verdict", "finding", "log10 BF", "mixture", "battery p", "rows"]
        table = self.to_frame()
        rows = [
            [
                r.Index,
                r.verdict,
                r.finding,
                f"{r.log10_bf:.2f}",
                "-" if np.isnan(r.mixture_log10_bf) else f"{r.mixture_log10_bf:.2f}",
                "-" if np.isnan(r.battery_pvalue) else f"{r.battery_pvalue:.3f}",
                f"{r.n:,}",
            ]
            for r in table.itertuples()
        ]
        for column, title in zip(COLUMNS, ("AIC", "BIC", "ELPD", "its error"), strict=True):
            if table[column].notna().any():
                header.append(title)
                for row, value in zip(rows, table[column], strict=True):
                    row.append("-" if np.isnan(value) else f"{value:.1f}")
        return [header, *rows]


def compare(models: Mapping[str, Any], *, rng: RandomState = None, **options: Any) -> Comparison:
    """Check several models with one seed. Other options are those of `check`.

    Each Bayes factor sets a model against its own alternatives. Their ratio is not a Bayes factor
    between the models. To rank them there are AIC and BIC, or for Bayesian fits the ELPD by
    PSIS-LOO, on the untransformed response's scale if their scales differ. A model that cannot be
    compared with the others gets a blank, and a note that says why.

    Examples
    --------
    >>> import numpy as np, bayesgof
    >>> x, noise = np.random.default_rng(0).normal(size=(2, 200))
    >>> model = bayesgof.fit("y ~ x", {"x": x, "y": x + x**2 + noise})
    >>> curved = model.update(formula="y ~ x + I(x**2)")
    >>> bayesgof.compare({"line": model, "curve": curved}, rng=0).to_frame().verdict.tolist()
    ['misfit', 'no misfit found']
    """
    if not isinstance(models, Mapping) or not models:
        raise InputError(
            'compare takes a dictionary of models, such as {"linear": a, "curved": b}.'
        )
    seed, reports = resolve_seed(rng), {}
    for name, model in models.items():
        try:
            reports[str(name)] = check(model, rng=seed, **options)
        except GofError as error:
            raise type(error)(f"Model {name!r}: {error}") from None
    notes = [f"{name}: {note}" for name, report in reports.items() for note in report.notes]
    if len({report.n for report in reports.values()}) > 1:
        notes.append("The models use different numbers of rows.")
    criteria, explanations = criteria_of(
        {str(name): model for name, model in models.items()},
        {name: report.residuals for name, report in reports.items()},
        options.get("var_name"),
    )
    return Comparison(reports=reports, seed=seed, notes=(*notes, *explanations), criteria=criteria)
