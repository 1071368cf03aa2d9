"""The result of `fit` with family="cox"."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NoReturn, cast

import numpy as np
import pandas as pd
from scipy import special

from uresiduals.conventions.errors import InputError, UnsupportedModelError
from uresiduals.conventions.records import aligned, jsonable
from uresiduals.conventions.seeds import RandomState, resolve_seed, stream
from uresiduals.conventions.validation import Array, choice, whole
from uresiduals.data.row_labels import labels_of
from uresiduals.fitting.censoring import censoring_times
from uresiduals.fitting.cox_problem import COX, CoxProblem
from uresiduals.fitting.fitted_model import FittedModel
from uresiduals.fitting.inference import Inference, quantile
from uresiduals.fitting.likelihood_ratio import LikelihoodRatioTest
from uresiduals.fitting.problem import Columns
from uresiduals.fitting.robust import errors_asked_for
from uresiduals.models.cox import CoxModel
from uresiduals.models.sandwich import CLUSTERED, RobustErrors, group_sums
from uresiduals.numerics.designs import orthonormal

_IN_THE_SPAN = 1e-6  # the share of a column's length that a nested model may leave


def robust_covariance(model: CoxModel, errors: RobustErrors) -> Array:
    """Of θ, from the rows' dfbeta (Lin and Wei, 1989), as in R's survival.

    The jackknife divides each unit's dfbeta by what the others keep of the information.
    """
    scores, bread = model.row_scores(), model.covariance()

    def one_way(groups: Array | None) -> Array:
        if groups is None:  # a row that stands for several subjects is not a cluster of them
            units, sums = np.arange(len(scores)), scores / np.sqrt(model.follow_up.weights)[:, None]
        else:
            units, sums = groups, group_sums(scores, groups)
        if errors.jackknife:
            shares = group_sums(model.leverage()[:, None], units) / max(len(bread), 1)
            sums = sums / np.maximum(1 - shares, 0.05)
        return sums.T @ sums

    meat = sum(one_way(each.values) for each in errors.groups) if errors.groups else one_way(None)
    if len(errors.groups) == 2:
        first, second = (each.values for each in errors.groups)
        meat = meat - one_way(first * (second.max() + 1) + second)
    return bread @ meat @ bread


@dataclass(frozen=True, eq=False, repr=False)
class CoxFit(FittedModel):
    """A Cox model. `params` are log hazard ratios, and `llf` is the partial log likelihood."""

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_problem"}

    @property
    def _cox(self) -> CoxModel:
        return cast(CoxModel, self._adapted.residuals.null_model)

    @cached_property
    def _problem(self) -> CoxProblem:
        import patsy

        return CoxProblem.of(patsy.EvalEnvironment([self._names or {}]), self._call, self._source)

    @cached_property
    def _covariance(self) -> Array:
        if self._errors is None:
            return self._cox.covariance()
        return robust_covariance(self._cox, self._errors)

    @cached_property
    def _inference(self) -> Inference:
        errors, freedom = self._errors, np.inf
        if errors is not None and errors.kind == CLUSTERED and errors.jackknife:
            freedom = errors.freedom(self._cox.parameter_count)
        return Inference(self._cox.theta, self._covariance, freedom)

    @property
    def _corrected_bse(self) -> pd.Series:
        return self.bse

    @property
    def _mean_columns(self) -> Columns:
        values, described = self._problem.design
        return Columns(values, ["Intercept", *self.params.index], described)

    def _expected(
        self, data: Any, given: Mapping[str, Any] | None = None
    ) -> Callable[[Array], Array]:
        """From θ to the hazard ratios of the complete rows of `data`."""
        _, columns, offsets = self._problem.new_rows(data, (given or {}).get("offset"))
        return lambda theta: np.exp(
            replace(self._cox, theta=theta).log_hazard_ratios(columns, offsets)
        )

    def with_robust_errors(
        self,
        groups: Any = None,
        time: Any = None,
        *,
        jackknife: bool = False,
        lags: int | None = None,
    ) -> FittedModel:
        """The same fit with Lin and Wei's (1989) errors, by row or clustered by `groups`.

        `jackknife` allows for each row's or cluster's leverage, which is safer with few of them.
        """
        if time is not None or lags is not None:
            raise InputError(
                "time= and lags= do not go with the robust errors of a Cox model. Cluster them "
                "with groups=."
            )
        errors = errors_asked_for(self._adapted, groups=groups, time=None, jackknife=jackknife)
        if groups is None:
            errors = replace(errors, kind="HC3" if jackknife else "HC0", jackknife=jackknife)
        return self._with_errors(errors)

    @property
    def _events(self) -> int:
        follow_up = self._cox.follow_up
        return int(follow_up.weights[follow_up.event].sum())

    @property
    def bic(self) -> float:
        """By the number of events, as in R (Volinsky and Raftery, 2000)."""
        return float(np.log(self._events)) * self._cox.parameter_count - 2 * self.llf

    @property
    def fittedvalues(self) -> pd.Series:
        """Each row's hazard ratio to the average row, indexed by position in the data."""
        return pd.Series(np.exp(self._cox.fitted), self._adapted.residuals.rows)

    @property
    def censoring_times(self) -> pd.Series:
        """Where each row is censored in `simulate`. The baseline ends with the longest time."""
        follow_up = self._cox.follow_up
        times = censoring_times(follow_up.time, ~follow_up.event, self._cox.columns)
        return pd.Series(np.minimum(times, follow_up.time.max()), self._adapted.residuals.rows)

    @property
    def random_effects(self) -> None:
        return None

    def predict(
        self,
        data: Any = None,
        *,
        linear: bool = False,
        weights: Any = None,
        offset: Any = None,
        exposure: Any = None,
    ) -> pd.Series:
        """Each row's hazard ratio to the fit's average row, or with `linear` its log.

        It holds within a stratum, and before the time of any `after()` term.
        """
        ratios = self.predict_interval(
            data, "mean", weights=weights, offset=offset, exposure=exposure
        )
        return (np.log(ratios["estimate"]) if linear else ratios["estimate"]).rename(None)

    def predict_interval(
        self,
        data: Any = None,
        of: str = "response",
        level: float = 0.95,
        *,
        weights: Any = None,
        offset: Any = None,
        exposure: Any = None,
    ) -> pd.DataFrame:
        """With of="mean", `predict` as the column estimate, with an interval from low to high."""
        if choice(of, "of", ("response", "mean")) == "response":
            raise InputError(
                "A Cox model gives no interval for a new time, since its baseline ends with the "
                'data. Use of="mean" for the hazard ratio, or fit family="weibull".'
            )
        if not 0 < level < 1:
            raise InputError(f"level must lie between 0 and 1, as 0.95 does, not {level!r}.")
        if weights is not None or exposure is not None:
            raise InputError("A hazard ratio does not depend on weights or an exposure.")
        data, model = self._source if data is None else data, self._cox
        sample, columns, offsets = self._problem.new_rows(data, offset)
        slopes = (columns - model.columns.mean(axis=0)) * np.isinf(model.starts)
        slopes = slopes @ model.to_coefficients
        errors = np.sqrt(np.einsum("ij,ij->i", slopes @ self._covariance, slopes))
        reach = quantile((1 + level) / 2, self._inference.freedom) * np.outer(errors, [0, -1, 1])
        values = np.full((len(sample.data), 3), np.nan)
        values[sample.rows] = np.exp(model.log_hazard_ratios(columns, offsets)[:, None] + reach)
        return pd.DataFrame(values, labels_of(data), ["estimate", "low", "high"])

    def _on(self, data: Any, *, skips_unseen: bool = False) -> NoReturn:
        raise UnsupportedModelError(
            "A Cox model has no likelihood for new rows. Validate it with check(model, data=rows)."
        )

    def simulate(self, size: int, *, rng: RandomState = None) -> Array:
        """Draw `size` sets of times from the fitted baseline, as rows, each after its row's entry.

        A time that equals the row's entry in `censoring_times` is censored.
        """
        drawn = self._cox.draw_times(stream(resolve_seed(rng), "simulate"), whole(size, "size"))
        return np.minimum(drawn, self.censoring_times.to_numpy())

    def refit(self, responses: Any) -> NoReturn:
        """Not for a Cox model."""
        raise UnsupportedModelError(
            "refit does not go with the cox family, whose response is a time and an event. Put "
            "both in a table, and call fit."
        )

    def lr_test(self, smaller: FittedModel) -> LikelihoodRatioTest:
        """Test a Cox model with fewer terms, and the same rows and strata, by the partial
        likelihood ratio."""
        if not isinstance(smaller, CoxFit):
            raise InputError("A partial likelihood can be compared only with another Cox model's.")
        _require_nested(smaller._cox, self._cox)
        df = self._cox.parameter_count - smaller._cox.parameter_count
        if df < 1:
            raise InputError("The two fits are the same model, so there is nothing to test.")
        statistic, notes = max(2 * (self.llf - smaller.llf), 0.0), []
        if self._errors is not None or smaller._errors is not None:
            notes.append(
                "This test trusts the likelihood, and makes no use of the robust errors. pvalues "
                "does."
            )
        pvalue = float(special.chdtrc(df, statistic))
        return LikelihoodRatioTest(statistic=statistic, df=df, pvalue=pvalue, notes=tuple(notes))

    def to_dict(self) -> dict[str, Any]:
        """The model and its estimates, as plain values that strict JSON can hold."""
        return jsonable(
            {
                "formula": self._adapted.residuals.specification.formula,
                "family": COX,
                "link": "log",
                "dispersion": None,
                "ties": self._cox.follow_up.ties,
                **self._call.options(),
                "params": self.params.to_dict(),
                "bse": self.bse.to_dict(),
                "events": self._events,
                **{name: getattr(self, name) for name in ("nobs", "llf", "aic", "bic", "notes")},
            }
        )

    def _table(self) -> list[list[str]]:
        statistic = "z" if np.isinf(self._inference.freedom) else "t"
        rows = [["", "hazard ratio", "95% interval", "log ratio", "std. error", statistic, "p"]]
        for name, each in self.to_frame().iterrows():
            with np.errstate(over="ignore"):
                ratio, low, high = np.exp(each[["estimate", "low", "high"]])
            cells = [f"{ratio:.4g}", f"{low:.4g} to {high:.4g}", f"{each['estimate']:.5g}"]
            cells += [
                f"{each['std_error']:.3g}",
                f"{each['statistic']:.2f}",
                f"{each['pvalue']:.2g}",
            ]
            rows.append([str(name), *(["-"] * len(cells) if np.isnan(ratio) else cells)])
        return rows

    def _lines(self) -> list[str]:
        return [
            f"{self._adapted.residuals.specification}, {self.nobs:,} rows, {self._events:,} events",
            f"Partial log-likelihood {self.llf:.2f}, AIC {self.aic:.2f}, BIC {self.bic:.2f}",
            *([] if self._errors is None else [f"Standard errors: {self._errors}"]),
            "",
            *aligned(self._table()),
        ]


def _require_nested(smaller: CoxModel, larger: CoxModel) -> None:
    one, other = smaller.follow_up, larger.follow_up
    names = ("entry", "time", "event", "weights", "ties")
    if not all(np.array_equal(getattr(one, name), getattr(other, name)) for name in names):
        raise InputError(
            "The two fits differ in their rows, times, weights or ties, so their likelihoods "
            "cannot be compared. Drop the rows with missing values first."
        )
    if not np.array_equal(pd.factorize(one.strata)[0], pd.factorize(other.strata)[0]):
        raise InputError(
            "The two fits have different strata, so their partial likelihoods are of different "
            "things and cannot be compared."
        )
    episodes = larger.episodes
    acting = episodes.follow_up.time[:, None] > smaller.starts
    own = smaller.columns[episodes.rows] * acting @ smaller.to_coefficients
    own = np.column_stack([own, (smaller.offset - larger.offset)[episodes.rows]])
    own = larger.risk_sets.centred(own)
    periods = larger.risk_sets.centred(np.eye(len(larger.cuts) + 1)[episodes.periods])
    basis = orthonormal(np.hstack([larger.basis, periods]))[0]
    left = np.linalg.norm(own - basis @ (basis.T @ own), axis=0)
    is_within = np.all(left <= _IN_THE_SPAN * np.sqrt(len(own)))
    if not (is_within and np.isin(smaller.cuts, larger.cuts).all()):
        raise InputError(
            "The model that was given is not a special case of this one. Call lr_test on the "
            "larger model, or compare the two by aic."
        )
