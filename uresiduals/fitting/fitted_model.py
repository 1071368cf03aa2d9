"""The result of `fit`."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from uresiduals.conventions.errors import InputError
from uresiduals.conventions.records import Record, aligned, jsonable
from uresiduals.conventions.seeds import RandomState, resolve_seed, stream
from uresiduals.conventions.validation import Array, choice, numbers, whole
from uresiduals.families.skew_normal import MAX_SKEWNESS, SkewNormal
from uresiduals.fitting.assembly import Estimate, estimate
from uresiduals.fitting.call import Call
from uresiduals.models.adapted import Adapted
from uresiduals.models.regression import Regression
from uresiduals.models.residual_set import Residuals


@dataclass(frozen=True, eq=False, repr=False)
class FittedModel(Record):
    """A maximum-likelihood fit. Pass it to `residuals`, `check` or any test.

    Attributes
    ----------
    params, bse : estimates and standard errors, from the observed information. Those that are not
        for the mean carry the parameter's name, as in ``"log scale: Intercept"``.
    llf, aic, bic, nobs, fittedvalues : as in statsmodels
    """

    params: pd.Series
    bse: pd.Series
    llf: float
    notes: tuple[str, ...]
    _adapted: Adapted = field(repr=False)
    _call: Call = field(repr=False)

    @classmethod
    def of(cls, found: Estimate) -> "FittedModel":
        model = found.model
        notes = list(found.notes)
        labels = [
            name if k == 0 else f"{model.family.parameters[k]}: {name}"
            for k, group in enumerate(found.names)
            for name in group
        ]
        transform = _transform(model)
        aliased = np.isnan(transform).any(axis=1)
        if aliased.any():
            redundant = ", ".join(np.array(labels)[aliased])
            notes.append(f"Collinear with earlier columns, and so not estimated: {redundant}.")
        family = model.family
        if isinstance(family, SkewNormal) and abs(family.skewness(model.eta)[0]) > 0.989:
            notes.append(f"The skewness reached the family's limit of ±{MAX_SKEWNESS}.")
        variances = np.einsum("ij,ij->i", transform @ model.covariance(), transform)
        residuals = Residuals(
            bounds=model.bounds(),
            predictors=found.data[found.predictors].iloc[found.rows].reset_index(drop=True),
            rows=found.rows,
            response=model.y,
            fitted=model.fitted,
            null_model=model,
            specification=found.specification,
            remarks=tuple(notes),
            labels=found.data.index[found.rows],
        )
        return cls(
            params=pd.Series(transform @ model.theta, labels),
            bse=pd.Series(np.sqrt(np.where(variances > 0, variances, np.nan)), labels),
            llf=model.log_likelihood(),
            notes=tuple(notes),
            _adapted=Adapted(residuals=residuals, source=found.data),
            _call=found.call,
        )

    @property
    def _model(self) -> Regression:
        return self._adapted.residuals.null_model

    @property
    def nobs(self) -> int:
        return len(self._model.y)

    @property
    def aic(self) -> float:
        return 2 * self._model.theta.size - 2 * self.llf

    @property
    def bic(self) -> float:
        return float(np.log(self.nobs)) * self._model.theta.size - 2 * self.llf

    @property
    def fittedvalues(self) -> pd.Series:
        """The fitted mean (for a binomial, the probability), indexed by position in the data."""
        return pd.Series(np.array(self._model.fitted), self._adapted.residuals.rows)

    def update(self, **changes: Any) -> "FittedModel":
        """Fit again to the same data, with some of `fit`'s arguments changed and the rest kept.

        >>> from uresiduals import fit
        >>> model = fit("y ~ x", {"x": [0, 0, 0, 1, 1, 1], "y": [1, 2, 3, 4, 6, 8]})
        >>> model.update(family="poisson").params.round(3).to_dict()
        {'Intercept': 0.693, 'x': 1.099}
        """
        import patsy

        for name in changes:
            choice(name, "argument", Call._fields)
        call = self._call._replace(**changes)
        environment = patsy.EvalEnvironment.capture(1)
        return FittedModel.of(estimate(environment, call, self._adapted.source))

    def simulate(self, size: int, *, rng: RandomState = None) -> Array:
        """Draw `size` responses from the fitted model, as rows. A binomial gives successes.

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
        theta, converged = model.refit(responses)
        theta[~converged] = np.nan
        return pd.DataFrame(theta @ _transform(model).T, columns=self.params.index)

    def summary(self) -> str:
        """The table of estimates, as text.

        >>> from uresiduals import fit
        >>> model = fit("y ~ x", {"x": [0, 0, 0, 1, 1, 1], "y": [1, 2, 3, 4, 6, 8]})
        >>> print(model.summary())
        y ~ x, gaussian, identity link, 6 rows
        Log-likelihood -10.05, AIC 26.09, BIC 25.47
        ...
        """
        return repr(self)

    def to_dict(self) -> dict[str, Any]:
        """The model and its estimates, as plain values that strict JSON can hold.

        >>> from uresiduals import fit
        >>> model = fit("y ~ x", {"x": [0, 0, 0, 1, 1, 1], "y": [1, 2, 3, 4, 6, 8]})
        >>> round(model.to_dict()["params"]["x"], 3)
        4.0
        """
        specification = self._adapted.residuals.specification
        written = ("formula", "family", "link", "dispersion")
        return jsonable(
            {
                **{name: getattr(specification, name) for name in written},
                "params": self.params.to_dict(),
                "bse": self.bse.to_dict(),
                **{name: getattr(self, name) for name in ("nobs", "llf", "aic", "bic", "notes")},
            }
        )

    def _lines(self) -> list[str]:
        specification = self._adapted.residuals.specification
        table = [["", "estimate", "std. error", "z", "p"]]
        for (name, value), error in zip(self.params.items(), self.bse, strict=True):
            z = value / error
            cells = [
                f"{value:.5g}",
                f"{error:.3g}",
                f"{z:.2f}",
                f"{special.ndtr(-abs(z)) * 2:.2g}",
            ]
            table.append([name, *("-" if cell == "nan" else cell for cell in cells)])
        return [
            f"{specification}, {specification.link} link, {self.nobs:,} rows",
            f"Log-likelihood {self.llf:.2f}, AIC {self.aic:.2f}, BIC {self.bic:.2f}",
            "",
            *aligned(table),
        ]


def _transform(model: Regression) -> Array:
    """The map from θ to the user's coefficients, NaN for those that cannot be estimated."""
    from scipy.linalg import block_diag

    transform = block_diag(*(design.transform for design in model.designs))
    transform[~transform.any(axis=1)] = np.nan
    return transform
