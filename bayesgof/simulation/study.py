"""The results of a simulation, and the summaries of them."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from bayesgof.simulation.replicates import Entry
from uresiduals.conventions.errors import unknown_name
from uresiduals.conventions.records import Record, aligned, jsonable
from uresiduals.conventions.validation import Array, counted, positive

_COLUMNS = ["scenario", "n", "replicate", "method", "scale", "value", "finding", "error"]
_Z = 1.959964


def _roc(null: Array, alternative: Array) -> tuple[Array, Array]:
    """False and true positive rates when small values reject. Ties make a sloping segment."""
    cuts = np.concatenate([[-np.inf], np.unique(np.concatenate([null, alternative]))])
    false, true = (np.searchsorted(np.sort(v), cuts, "right") / len(v) for v in (null, alternative))
    return false, true


@dataclass(frozen=True, eq=False, repr=False)
class Study(Record):
    """What `simulate` found. `seconds` is the time that the replicates took, added over cores."""

    seed: int
    seconds: float
    _table: pd.DataFrame = field(repr=False)

    @classmethod
    def of(
        cls, entries: list[Entry], seed: int, scenarios: list[str], methods: list[str]
    ) -> "Study":
        found = {
            (scenarios.index(e["scenario"]), e["n"], e["replicate"], methods.index(name)): outcomes
            for e in entries
            for name, outcomes in e["results"].items()
            if name in methods
        }
        rows = [
            {"scenario": scenarios[key[0]], "n": key[1], "replicate": key[2], **outcome}
            for key in sorted(found)
            for outcome in found[key]
        ]
        table = pd.DataFrame(rows, columns=_COLUMNS).astype({"value": float})
        return cls(seed=seed, seconds=sum(entry["seconds"] for entry in entries), _table=table)

    def to_frame(self) -> pd.DataFrame:
        """One row for each replicate and method. `value` is on `scale`: "pvalue" or "log10_bf".

        Examples
        --------
        >>> from bayesgof.simulation import simulate
        >>> pvalues = {"true": lambda rng, n: 0.5, "false": lambda rng, n: 0.01}
        >>> study = simulate(pvalues, float, {"test": float}, sizes=20, replicates=4, n_jobs=1)
        >>> study.to_frame().groupby("scenario").value.mean().to_dict()
        {'false': 0.01, 'true': 0.5}
        """
        return self._table.copy()

    def to_dict(self) -> dict[str, Any]:
        """The seed, the time and the rows of `to_frame`, in types that JSON can hold.

        Examples
        --------
        >>> from bayesgof.simulation import simulate
        >>> pvalues = {"true": lambda rng, n: 0.5, "false": lambda rng, n: 0.01}
        >>> study = simulate(pvalues, float, {"test": float}, sizes=20, replicates=4, n_jobs=1)
        >>> study.to_dict()["results"][0]["value"]
        0.5
        """
        rows = self._table.astype(object).where(self._table.notna(), None).to_dict("records")
        return {"seed": self.seed, "seconds": self.seconds, "results": jsonable(rows)}

    def error_rates(self, *, level: float = 0.05, bayes_factor: float = 1 / 3) -> pd.DataFrame:
        """How often each method rejects, with Wilson's 95% interval.

        A p-value rejects at or below `level`, and a Bayes factor below `bayes_factor`. The rate is
        a size under a true model and a power under a false one. Failed replicates are counted
        apart.

        Examples
        --------
        >>> from bayesgof.simulation import simulate
        >>> pvalues = {"true": lambda rng, n: 0.5, "false": lambda rng, n: 0.01}
        >>> study = simulate(pvalues, float, {"test": float}, sizes=20, replicates=4, n_jobs=1)
        >>> study.error_rates()[["scenario", "rejected", "rate"]]
          scenario  rejected  rate
        0     true         0   0.0
        1    false         4   1.0
        """
        table = self._table
        cut = np.log10(positive(bayes_factor, "bayes_factor"))
        rejects = np.where(
            table.scale == "pvalue", table.value <= positive(level, "level"), table.value < cut
        )
        marked = table.assign(
            replicates=table.value.notna(), failed=table.value.isna(), rejected=rejects
        )
        groups = marked.groupby(["scenario", "n", "method"], sort=False)
        rates = groups[["replicates", "failed", "rejected"]].sum().reset_index()
        count = rates.replicates
        rate = rates.rejected / count
        centre = (rates.rejected + _Z**2 / 2) / (count + _Z**2)
        half = _Z * np.sqrt(count * rate * (1 - rate) + _Z**2 / 4) / (count + _Z**2)
        return rates.assign(
            rate=rate, low=(centre - half).clip(0, rate), high=(centre + half).clip(rate, 1)
        )

    def _rows_of(self, scenarios: str | Iterable[str]) -> pd.DataFrame:
        names = [scenarios] if isinstance(scenarios, str) else list(scenarios)
        known = set(self._table.scenario)
        for name in names:
            if name not in known:
                raise unknown_name("scenario", name, sorted(known))
        return self._table[self._table.scenario.isin(names) & self._table.value.notna()]

    def roc(self, null: str | Iterable[str], alternative: str | Iterable[str]) -> pd.DataFrame:
        """The ROC curve of each method and n, for telling some scenarios from others.

        Examples
        --------
        >>> from bayesgof.simulation import simulate
        >>> pvalues = {"true": lambda rng, n: 0.5, "false": lambda rng, n: 0.01}
        >>> study = simulate(pvalues, float, {"test": float}, sizes=20, replicates=4, n_jobs=1)
        >>> study.roc("true", "false").true_positive.tolist()
        [0.0, 1.0, 1.0]
        """
        nulls = dict(list(self._rows_of(null).groupby(["n", "method"]).value))
        curves = []
        for (n, method), values in (
            self._rows_of(alternative).groupby(["n", "method"], sort=False).value
        ):
            if (n, method) in nulls:
                false, true = _roc(nulls[n, method].to_numpy(), values.to_numpy())
                curves.append(
                    pd.DataFrame(
                        {"n": n, "method": method, "false_positive": false, "true_positive": true}
                    )
                )
        return (
            pd.concat(curves, ignore_index=True)
            if curves
            else pd.DataFrame(columns=["n", "method", "false_positive", "true_positive"])
        )

    def auc(self, nulls: Mapping[str, str]) -> pd.DataFrame:
        """The area under each ROC curve. `nulls` maps each false scenario to its true one.

        Examples
        --------
        >>> from bayesgof.simulation import simulate
        >>> pvalues = {"true": lambda rng, n: 0.5, "false": lambda rng, n: 0.01}
        >>> study = simulate(pvalues, float, {"test": float}, sizes=20, replicates=4, n_jobs=1)
        >>> study.auc({"false": "true"})
          scenario   n method  auc
        0    false  20   test  1.0
        """
        rows = [
            (scenario, n, method, np.trapezoid(curve.true_positive, curve.false_positive))
            for scenario, null in nulls.items()
            for (n, method), curve in self.roc(null, scenario).groupby(["n", "method"], sort=False)
        ]
        return pd.DataFrame(rows, columns=["scenario", "n", "method", "auc"])

    def plot_roc(
        self,
        null: str | Iterable[str],
        alternative: str | Iterable[str],
        *,
        n: int | None = None,
        ax: Any = None,
    ) -> Any:
        """Draw the ROC curves at one n, by default the smallest. Returns the axes.

        Examples
        --------
        >>> from bayesgof.simulation import simulate
        >>> pvalues = {"true": lambda rng, n: 0.5, "false": lambda rng, n: 0.01}
        >>> study = simulate(pvalues, float, {"test": float}, sizes=20, replicates=4, n_jobs=1)
        >>> ax = study.plot_roc("true", "false")
        >>> len(ax.get_legend().get_texts())
        1
        """
        from bayesgof.plots.studies import roc_curves

        curves = self.roc(null, alternative)
        size = curves.n.min() if n is None else n
        if size not in set(curves.n):
            raise unknown_name("n", size, curves.n.unique())
        return roc_curves(curves[curves.n == size], self.to_frame().method.unique(), ax)

    def plot_rates(self, scenario: str, *, ax: Any = None, **thresholds: float) -> Any:
        """Draw one scenario's `error_rates` against n. Returns the axes.

        Examples
        --------
        >>> from bayesgof.simulation import simulate
        >>> pvalues = {"true": lambda rng, n: 0.5, "false": lambda rng, n: 0.01}
        >>> study = simulate(pvalues, float, {"test": float}, sizes=20, replicates=4, n_jobs=1)
        >>> study.plot_rates("false").get_xlabel()
        'n'
        """
        from bayesgof.plots.studies import rate_curves

        self._rows_of(scenario)
        rates = self.error_rates(**thresholds)
        return rate_curves(rates[rates.scenario == scenario], "n", scenario, ax)

    def _lines(self) -> list[str]:
        table = [["scenario", "method", "n", "rejected", "95% interval", "failed"]] + [
            [
                r.scenario,
                r.method,
                str(r.n),
                f"{r.rate:.3f}",
                f"{r.low:.3f} to {r.high:.3f}",
                str(r.failed),
            ]
            for r in self.error_rates().itertuples()
        ]
        errors = self._table.error.dropna()
        failures = [
            f"{counted(len(errors), 'failure')}; the first: {error}" for error in errors[:1]
        ]
        return [
            f"Rejection at p <= 0.05 or BF < 1/3 (seed {self.seed})",
            *aligned(table, left=2),
            *failures,
        ]
