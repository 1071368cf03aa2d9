"""The result of `fit`."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, cast

import numpy as np
import pandas as pd

from uresiduals.conventions.errors import InputError
from uresiduals.conventions.records import Record, aligned, jsonable
from uresiduals.conventions.seeds import RandomState, resolve_seed, stream
from uresiduals.conventions.validation import Array, choice, numbers, whole
from uresiduals.data.row_labels import labels_of
from uresiduals.families.multinomial import Multinomial
from uresiduals.fitting.assembly import Estimate, estimate
from uresiduals.fitting.call import BY_ROW, FORMULAS, Call
from uresiduals.fitting.classes import coefficient_names
from uresiduals.fitting.coefficient_table import coefficient_table
from uresiduals.fitting.inference import Inference
from uresiduals.fitting.level_coefficients import LevelCoefficients
from uresiduals.fitting.likelihood_ratio import LikelihoodRatioTest, likelihood_ratio_test
from uresiduals.fitting.new_rows import Extrapolator
from uresiduals.fitting.outside_names import OutsideNames, words_in
from uresiduals.fitting.prediction_errors import PredictedRows
from uresiduals.fitting.prediction_intervals import mean_interval, response_interval
from uresiduals.fitting.problem import Columns, Problem
from uresiduals.fitting.quasi_fits import pearson_dispersion
from uresiduals.fitting.robust import errors_asked_for, robust_covariance
from uresiduals.fitting.summary import Summary, as_html, heading, table_cells
from uresiduals.models.absorbed_regression import AbsorbedRegression
from uresiduals.models.adapted import Adapted
from uresiduals.models.cox import CoxModel
from uresiduals.models.dependent.base import DependentModel
from uresiduals.models.dependent.term_layout import TermLayout
from uresiduals.models.multinomial_regression import MultinomialRegression
from uresiduals.models.origin import Origin
from uresiduals.models.regression import Regression
from uresiduals.models.residual_set import Residuals
from uresiduals.models.sandwich import RobustErrors


@dataclass(frozen=True, eq=False, repr=False)
class FittedModel(Record):
    """A maximum-likelihood fit. Pass it to `residuals`, `check` or any test.

    Attributes
    ----------
    params, bse : estimates and standard errors, from the observed information. Those that are not
        for the mean carry the parameter's name, as in ``"log scale: Intercept"``.
        For a continuous response `bse` is smaller than least squares' by √((n − p) / n). Tests
        and intervals undo that, and `to_frame` has the errors that they use.
    llf, aic, bic, nobs, fittedvalues : as in statsmodels. With `reml`, `llf` is the restricted one.
    """

    params: pd.Series
    llf: float
    notes: tuple[str, ...]
    _adapted: Adapted = field(repr=False)
    _call: Call = field(repr=False)
    _names: OutsideNames | None = field(default=None, repr=False)
    _errors: RobustErrors | None = field(default=None, repr=False)
    _levels: LevelCoefficients | None = field(default=None, repr=False)

    @classmethod
    def of(cls, found: Estimate) -> "FittedModel":
        model = found.model
        if cls is FittedModel and isinstance(model, CoxModel):
            from uresiduals.fitting.cox_fit import CoxFit

            return CoxFit.of(found)
        residuals = Residuals(
            bounds=model.bounds(),
            predictors=found.predictors,
            rows=found.rows,
            response=model.y,
            fitted=model.fitted,
            null_model=model,
            specification=found.specification,
            remarks=tuple(found.notes),
            labels=found.data.index[found.rows],
            origin=_origin(found.call, found.data, found.names),
            structure=found.structure,
        )
        if found.levels is not None and isinstance(model, AbsorbedRegression):
            params = found.levels.estimates(model, model.theta, model.eta[0])
        else:
            params = pd.Series(_reported(model, model.theta), found.labels)
        return cls(
            params=params,
            llf=_log_likelihood(model),
            notes=tuple(found.notes),
            _adapted=Adapted(residuals=residuals, source=found.data),
            _call=found.call,
            _names=found.names,
            _levels=found.levels,
        )

    def __getstate__(self) -> dict[str, Any]:
        """Leave out patsy's descriptions, which cannot be pickled and are built again on demand."""
        return {name: value for name, value in vars(self).items() if name != "_extrapolator"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        """The residuals drop their origin when they are pickled. Give it back."""
        vars(self).update(state)
        origin = _origin(self._call, self._source, self._names or {})
        vars(self._adapted.residuals)["origin"] = replace(origin, errors=self._errors)

    @property
    def _model(self) -> Regression | DependentModel:
        return cast(Regression | DependentModel, self._adapted.residuals.null_model)

    @property
    def _source(self) -> pd.DataFrame:
        return cast(pd.DataFrame, self._adapted.source)

    @cached_property
    def _covariance(self) -> Array:
        """Of θ."""
        if self._errors is None:
            return self._model.covariance() * (pearson_dispersion(self._model) or 1.0)
        return robust_covariance(self._model, self._errors)

    def with_robust_errors(
        self,
        groups: Any = None,
        time: Any = None,
        *,
        jackknife: bool = False,
        lags: int | None = None,
    ) -> "FittedModel":
        """The same fit, with standard errors that do not rely on the model's variance.

        They are HC3 errors, or are clustered by `groups` (one column or two). With `time` alone
        they are Newey and West's HAC errors, over `lags`. Each is a column's name or an array. A
        model with a random term is clustered by its own groups, and one with nested terms by the
        coarsest; with crossed terms, errors go by row. `jackknife` leaves out each cluster in
        turn, which is safer with few or unequal ones.

        >>> from uresiduals import fit
        >>> model = fit("y ~ x", {"x": [0, 0, 0, 1, 1, 1], "y": [1, 2, 3, 4, 6, 8]})
        >>> round(float(model.with_robust_errors().bse["x"]), 3)
        1.581
        """
        errors = errors_asked_for(self._adapted, groups=groups, time=time, jackknife=jackknife)
        return self._with_errors(
            errors if lags is None else replace(errors, lags=whole(lags, "lags", 0))
        )

    @property
    def _without_errors(self) -> "FittedModel":
        return self if self._errors is None else replace(self, _errors=None)

    @cached_property
    def _inference(self) -> Inference:
        return Inference.of(self._model, self._covariance, self._errors)

    def cov_params(self) -> pd.DataFrame:
        """The covariance of `params`, whose diagonal gives `bse`. Absorbed levels are left out.

        >>> from uresiduals import fit
        >>> model = fit("y ~ x", {"x": [0, 0, 0, 1, 1, 1], "y": [1, 2, 3, 4, 6, 8]})
        >>> round(float(model.cov_params().loc["x", "x"]), 3)
        1.111
        """
        transform, names = self._model.transform, self._explicit_names
        table = pd.DataFrame(transform @ self._covariance @ transform.T, names, names)
        kept = names if self._levels is None else names.drop("Intercept", errors="ignore")
        return table.loc[kept, kept]

    @property
    def _explicit_names(self) -> pd.Index:
        """A label for each row of the model's `transform`."""
        return self.params.index if self._levels is None else pd.Index(self._levels.explicit)

    @property
    def _corrected_bse(self) -> pd.Series:
        return self.bse * np.sqrt(Inference.inflation(self._model, self._errors))

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Wald intervals, in the columns 0 and 1 as in statsmodels.

        For a continuous response they allow for the fitted scale as least squares does. Those of
        a standard deviation or a correlation stay within its range.

        >>> from uresiduals import fit
        >>> model = fit("y ~ x", {"x": [0, 0, 0, 1, 1, 1], "y": [1, 2, 3, 4, 6, 8]})
        >>> model.conf_int().loc["x"].round(2).tolist()
        [0.42, 7.58]
        """
        table = self.to_frame(alpha)
        return pd.DataFrame({0: table["low"], 1: table["high"]})

    def to_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Each parameter's estimate, std_error, statistic, pvalue, and interval from low to high.

        >>> from uresiduals import fit
        >>> model = fit("y ~ x", {"x": [0, 0, 0, 1, 1, 1], "y": [1, 2, 3, 4, 6, 8]})
        >>> model.to_frame().loc["x"].round(3).tolist()
        [4.0, 1.291, 3.098, 0.036, 0.416, 7.584]
        """
        freedom = self._inference.freedom
        return coefficient_table(
            self._model, self.params, self._corrected_bse, freedom=freedom, alpha=alpha
        )

    @property
    def tvalues(self) -> pd.Series:
        """The Wald statistics behind `pvalues`."""
        return self.to_frame()["statistic"].rename(None)

    @property
    def pvalues(self) -> pd.Series:
        """Two-sided, and below alpha exactly when `conf_int` leaves out zero.

        A random term's standard deviation has none: test it with `lr_test`.
        """
        return self.to_frame()["pvalue"].rename(None)

    def lr_test(self, smaller: "FittedModel") -> LikelihoodRatioTest:
        """Test a special case of this model, fitted to the same rows, by the likelihood ratio.

        The result has `statistic`, `df` and `pvalue`. On a boundary, such as a variance of zero,
        the p-value is from a mixture of chi-squares, and its `notes` say so.

        >>> from uresiduals import fit
        >>> model = fit("y ~ x", {"x": [0, 0, 0, 1, 1, 1], "y": [1, 2, 3, 4, 6, 8]})
        >>> model.lr_test(model.update(formula="y ~ 1"))
        Likelihood ratio 7.34 on 1 df, p = 0.00673
        """
        if not isinstance(smaller, FittedModel):
            raise InputError(f"lr_test takes a result of fit, not a {type(smaller).__name__}.")
        if isinstance(smaller._model, CoxModel):
            raise InputError("A partial likelihood can be compared only with another Cox model's.")
        is_robust = self._errors is not None or smaller._errors is not None
        return likelihood_ratio_test(smaller._model, self._model, has_robust_errors=is_robust)

    def _given_at(self, rows: Array) -> dict[str, Array]:
        """At some positions in the table, the weights and offsets that the fit took as arrays."""
        given = {name: getattr(self._call, name) for name in BY_ROW if name != "event"}
        return {name: values[rows] for name, values in given.items() if np.ndim(values) == 1}

    def _with_errors(self, errors: RobustErrors | None) -> "FittedModel":
        if errors is None:
            return self
        residuals = self._adapted.residuals
        errors = errors.on(residuals.rows)
        assert residuals.origin is not None
        residuals = replace(
            residuals,
            specification=replace(
                residuals.specification, robust_to=errors.allows_for, has_robust_errors=True
            ),
            structure=replace(
                residuals.structure,
                time=residuals.structure.time or errors.structure.time,
                groups=residuals.structure.groups or errors.structure.groups,
                more_groups=residuals.structure.more_groups,
            ),
            origin=replace(residuals.origin, errors=errors),
        )
        return replace(self, _adapted=self._adapted._replace(residuals=residuals), _errors=errors)

    def _with_table(self, data: pd.DataFrame) -> "FittedModel":
        """The same fit, of a table that has the same rows and more columns."""
        residuals = self._adapted.residuals
        assert residuals.origin is not None
        residuals = replace(residuals, origin=replace(residuals.origin, data=data))
        return replace(self, _adapted=Adapted(residuals=residuals, source=data))

    @cached_property
    def bse(self) -> pd.Series:
        model = self._model
        if self._levels is not None and isinstance(model, AbsorbedRegression):
            variances = self._levels.variances(model, self._covariance, self._errors).to_numpy()
        else:
            variances = np.einsum("ij,ij->i", model.transform @ self._covariance, model.transform)
        return pd.Series(np.sqrt(np.where(variances > 0, variances, np.nan)), self.params.index)

    @property
    def nobs(self) -> int:
        return len(self._model.y)

    @property
    def aic(self) -> float:
        return 2 * self._model.parameter_count - 2 * self.llf

    @property
    def bic(self) -> float:
        return float(np.log(self.nobs)) * self._model.parameter_count - 2 * self.llf

    @property
    def fittedvalues(self) -> pd.Series | pd.DataFrame:
        """The fitted mean (for a binomial, the probability), indexed by position in the data.

        A multinomial has a column of probabilities for each class.
        """
        if isinstance(model := self._model, MultinomialRegression):
            rows = self._adapted.residuals.rows
            return pd.DataFrame(model.probabilities.T.copy(), rows, list(model.family.labels))
        return pd.Series(np.array(self._model.fitted), self._adapted.residuals.rows)

    @property
    def censoring_times(self) -> pd.Series | None:
        """With `event`, where each row is censored in `simulate` and `refit`, by position.

        It is a censored row's own time. For the others it was drawn, and may be infinite.
        """
        if not getattr(self._model.family, "timed", False):
            return None
        return pd.Series(np.array(self._model.eta[-1]), self._adapted.residuals.rows)

    @property
    def random_effects(self) -> pd.DataFrame | dict[str, pd.DataFrame] | None:
        """With a random term, each group's most probable effects, on the scale of the link.

        With several terms it is a dict of such tables, by groupings such as "site" and "site:plot".
        """
        model, arrangement = self._model, self._extrapolator.problem.arrangement
        if not isinstance(model, DependentModel) or arrangement is None or not model.layout.width:
            return None
        tables = arrangement.effect_tables(model)
        return tables if len(arrangement.terms) > 1 else next(iter(tables.values()))

    def update(self, **changes: Any) -> "FittedModel":
        """Fit again to the same data, with some of `fit`'s arguments changed and the rest kept.

        None switches an option off. A formula keeps the variables and functions that it was fitted
        with; in one that is given here, yours come first.

        >>> from uresiduals import fit
        >>> model = fit("y ~ x", {"x": [0, 0, 0, 1, 1, 1], "y": [1, 2, 3, 4, 6, 8]})
        >>> model.update(family="poisson").params.round(3).to_dict()
        {'Intercept': 0.693, 'x': 1.099}
        """
        import patsy

        kept = [getattr(self._call, name) for name in FORMULAS if name not in changes]
        names = self._names or OutsideNames()
        unchanged = {name: names[name] for name in words_in(kept) & names.keys()}
        callers = patsy.EvalEnvironment.capture(1).namespace
        return self._fitted_with(changes, [unchanged, callers, names])

    def _updated(self, **changes: Any) -> "FittedModel":
        """`update` for our own code, whose variables must stay out of the user's formulas."""
        return self._fitted_with(changes, [self._names or {}])

    def _fitted_with(
        self, changes: dict[str, Any], namespaces: list[Mapping[str, Any]]
    ) -> "FittedModel":
        import patsy

        for name in changes:
            choice(name, "argument", Call._fields)
        call = self._call._replace(**changes)
        found = estimate(patsy.EvalEnvironment(namespaces), call, self._source)
        return FittedModel.of(found)._with_errors(self._errors)

    def predict(
        self,
        data: Any = None,
        *,
        linear: bool = False,
        weights: Any = None,
        offset: Any = None,
        exposure: Any = None,
    ) -> pd.Series | pd.DataFrame:
        """The expected response of each row of `data`, or of the fitted table, with its labels.

        That is a probability for a binomial, and takes in zeros, a floor and a ceiling; with
        `event` it is the mean of the uncensored time. A row with a missing predictor gives NaN.
        With a random term it is the mean over all groups, not that of a known group.
        `linear` gives the mean's linear predictor instead, without random effects. The other
        options are for rows whose weights, offset or exposure are not in the fit's own column.
        A multinomial gives a column for each class, of probabilities or of log odds.

        >>> from uresiduals import fit
        >>> model = fit("y ~ x", {"x": [0, 0, 0, 1, 1, 1], "y": [1, 2, 3, 4, 6, 8]})
        >>> model.predict({"x": [0.5, 2]}).round(3).tolist()
        [4.0, 10.0]
        """
        data = self._source if data is None else data
        given = {"weights": weights, "offset": offset, "exposure": exposure}
        if isinstance(family := self._model.family, Multinomial):
            if offset is not None or exposure is not None:
                raise InputError("offset and exposure do not go with the multinomial family.")
            eta = self._linear_predictors(data, given)(self._model.theta)
            if linear:
                return pd.DataFrame(np.transpose(eta), labels_of(data), list(family.labels[1:]))
            return pd.DataFrame(family.probabilities(eta).T, labels_of(data), list(family.labels))
        if linear:
            values = self._linear_predictors(data, given)(self._model.theta)[0]
        else:
            values = self._expected(data, given)(self._model.theta)
        return pd.Series(values, labels_of(data))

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
        """`predict` as the column estimate, with an interval from low to high on the same scale.

        `of="response"` is for one new response, and `of="mean"` for the expected one. Both allow
        for the error in the estimates. The scale is that of the formula's left side, so for
        ``np.log(y)`` it is the log's. With a random term, the row is in a new group.

        >>> from uresiduals import fit
        >>> model = fit("y ~ x", {"x": [0, 0, 0, 1, 1, 1], "y": [1, 2, 3, 4, 6, 8]})
        >>> model.predict_interval({"x": [1]}).round(2)
           estimate   low   high
        0       6.0  0.93  11.07
        """
        choice(of, "of", ("response", "mean"))
        if isinstance(self._model.family, Multinomial):
            raise InputError(
                "predict_interval does not go with the multinomial family, whose classes have no "
                "order. predict gives the probability of each."
            )
        if not 0 < level < 1:
            raise InputError(f"level must lie between 0 and 1, as 0.95 does, not {level!r}.")
        data = self._source if data is None else data
        given = {"weights": weights, "offset": offset, "exposure": exposure}
        if of == "mean":
            new, interval = self._extrapolator.for_prediction(data, given), mean_interval
        elif self._model.info.has_likelihood:
            new, interval = self._extrapolator.for_new_responses(data, given), response_interval
        else:
            raise InputError('A quasi-likelihood gives no distribution of y. Use of="mean".')
        with np.errstate(all="ignore"):
            rows = PredictedRows.of(
                self._model, new, self._extrapolator.problem, self._inference, self._errors
            )
            mean = np.broadcast_to(rows.mean(new.regression.eta, rows.own), new.regression.y.shape)
            values = new.spread(np.vstack([mean, interval(rows, level)]))
        return pd.DataFrame(values.T, labels_of(data), ["estimate", "low", "high"])

    @cached_property
    def _extrapolator(self) -> Extrapolator:
        import patsy

        problem = Problem.of(patsy.EvalEnvironment([self._names or {}]), self._call, self._source)
        # An earlier version saved its fits with dummies, however many there were.
        problem = replace(problem, may_absorb=self._levels is not None)
        model = self._model
        fixed = model.regression if isinstance(model, DependentModel) else model
        names = coefficient_names(fixed.family, problem.columns["formula"].names)
        if not set(names) <= {*self.params.index, "Intercept"}:
            raise InputError(
                "This model was saved by a version that read its formula in another way. Fit it "
                "again, with update(), before you apply it to any rows."
            )
        return Extrapolator(problem=problem, regression=fixed)

    @property
    def _mean_columns(self) -> Columns:
        return self._extrapolator.problem.columns["formula"]

    def _linear_predictors(
        self, data: Any, given: Mapping[str, Any] | None = None
    ) -> Callable[[Array], list[Array]]:
        """From θ, which may have leading axes, to the linear predictors of the rows of `data`."""
        new = self._extrapolator.for_prediction(data, given or {})
        return lambda theta: [new.spread(eta) for eta in new.regression.eta_at(theta)]

    def _expected(
        self, data: Any, given: Mapping[str, Any] | None = None
    ) -> Callable[[Array], Array]:
        """From θ, which may have leading axes, to the expected response of the rows of `data`."""
        new = self._extrapolator.for_prediction(data, given or {})
        model = new.regression
        whole, arrangement = self._model, self._extrapolator.problem.arrangement
        if isinstance(whole, DependentModel) and arrangement is not None:
            z = arrangement.z(new.sample, whole.layout)
            size = model.theta.size
            return lambda theta: new.spread(
                whole.expected(model.eta_at(theta), model.weights, z, theta[..., size:])
            )

        def expected(theta: Array) -> Array:
            with np.errstate(all="ignore"):
                return new.spread(model.family.fitted(model.eta_at(theta), model.weights))

        return expected

    def _on(
        self, data: Any, *, skips_unseen: bool = False
    ) -> tuple[Regression | DependentModel, Array, list[str]]:
        """The model as fitted, on the complete rows of `data`; their positions; and notes."""
        new = self._extrapolator.with_response(data, skips_unseen=skips_unseen)
        model, arrangement = self._model, self._extrapolator.problem.arrangement
        if isinstance(model, DependentModel) and arrangement is not None:
            # Not orthogonalised on these rows, so these columns do not depend on their order.
            columns = new.regression.designs[0].columns(len(new.sample.rows))
            several = isinstance(model.layout, TermLayout)
            layout = arrangement.layout(new.sample, columns, new.regression.y, several=several)
            return model.rebuilt(new.regression, layout), new.sample.rows, new.sample.notes
        return new.regression, new.sample.rows, new.sample.notes

    def simulate(self, size: int, *, rng: RandomState = None) -> Array:
        """Draw `size` responses from the fitted model, as rows. A binomial gives successes.

        They are rounded and censored as the data were.

        >>> from uresiduals import fit
        >>> model = fit("y ~ x", {"x": [0, 0, 0, 1, 1, 1], "y": [1, 2, 3, 4, 6, 8]})
        >>> model.simulate(100, rng=0).shape
        (100, 6)
        """
        return self._model.simulate(stream(resolve_seed(rng), "simulate"), whole(size, "size"))

    def refit(self, responses: Any) -> pd.DataFrame:
        """Refit to each row of `responses` in one batch. A refit that fails is a row of NaN.

        >>> from uresiduals import fit
        >>> model = fit("y ~ x", {"x": [0, 0, 0, 1, 1, 1], "y": [1, 2, 3, 4, 6, 8]})
        >>> model.refit([[1, 2, 3, 2, 3, 4], [1, 2, 3, 7, 9, 11]])["x"].round(3).tolist()
        [1.0, 7.0]
        """
        responses = np.atleast_2d(numbers(responses, "responses"))
        if responses.shape[1:] != (self.nobs,) or not len(responses):
            raise InputError(f"responses needs shape (refits, {self.nobs}), not {responses.shape}.")
        model = self._model
        weights = np.broadcast_to(model.weights, responses.shape)
        model.family.check_support(responses.ravel(), weights.ravel())
        if self._levels is not None and isinstance(model, AbsorbedRegression):
            eta, converged = model.refit_eta(responses)
            table = pd.DataFrame(
                self._levels.estimates(model, model._project(each), each[0])
                for each in zip(*eta, strict=True)
            )
            table.loc[~converged] = np.nan
            return table
        theta, converged = model.refit(responses)
        theta[~converged] = np.nan
        return pd.DataFrame(_reported(model, theta), columns=self.params.index)

    def summary(self) -> str:
        """The table of estimates, as a string that also shows plainly at a prompt or in a notebook.

        >>> from uresiduals import fit
        >>> model = fit("y ~ x", {"x": [0, 0, 0, 1, 1, 1], "y": [1, 2, 3, 4, 6, 8]})
        >>> print(model.summary())
        y ~ x, gaussian, identity link, 6 rows
        Log-likelihood -10.05, AIC 26.09, BIC 25.47
        ...
        """
        return Summary(repr(self), self._repr_html_())

    def _repr_html_(self) -> str:
        return as_html(self._lines(), self._table(), self.notes)

    def _table(self) -> list[list[str]]:
        """The estimates, as the text and a notebook both show them."""
        return table_cells(self.to_frame(), self._inference.freedom)

    def to_dict(self) -> dict[str, Any]:
        """The model and its estimates, as plain values that strict JSON can hold.

        >>> from uresiduals import fit
        >>> model = fit("y ~ x", {"x": [0, 0, 0, 1, 1, 1], "y": [1, 2, 3, 4, 6, 8]})
        >>> round(model.to_dict()["params"]["x"], 3)
        4.0
        """
        specification = self._adapted.residuals.specification
        return jsonable(
            {
                "formula": specification.formula,
                "family": self._model.family.plain.name,
                "link": specification.link,
                "dispersion": specification.dispersion,
                **self._call.options(),
                "params": self.params.to_dict(),
                "bse": self.bse.to_dict(),
                **{name: getattr(self, name) for name in ("nobs", "llf", "aic", "bic", "notes")},
            }
        )

    def _lines(self) -> list[str]:
        specification = self._adapted.residuals.specification
        is_grouped = isinstance(self._model, DependentModel)
        groupings = self._adapted.residuals.structure.groupings if is_grouped else ()
        return [
            *heading(
                self._model, specification, groupings, llf=self.llf, aic=self.aic, bic=self.bic
            ),
            *([] if self._errors is None else [f"Standard errors: {self._errors}"]),
            "",
            *aligned(self._table()),
        ]


def _reported(model: Regression | DependentModel, theta: Array) -> Array:
    return model.reported(theta) if isinstance(model, DependentModel) else theta @ model.transform.T


def _log_likelihood(model: Regression | DependentModel) -> float:
    if isinstance(model, DependentModel):
        return model.reported_log_likelihood()
    return model.log_likelihood() if model.info.has_likelihood else np.nan


def _origin(call: Call, data: pd.DataFrame, names: Mapping[str, Any]) -> Origin:
    """With only the arguments that are not at their defaults."""
    arguments = {}
    for name, value in call._asdict().items():
        if isinstance(value, np.ndarray) or value != Call._field_defaults.get(name):
            arguments[name] = value
    return Origin(library="bayesgof", arguments=arguments, data=data, names=dict(names))
