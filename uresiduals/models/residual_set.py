"""`Residuals`: the one object that every test and Bayes factor works from."""

import zlib
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from uresiduals.conventions.errors import FitError, InputError
from uresiduals.conventions.records import Record, jsonable
from uresiduals.conventions.seeds import stream
from uresiduals.conventions.validation import MIN_ROWS, Array, counted, enough_rows, vector
from uresiduals.data.model_columns import axis_for
from uresiduals.data.predictors import FITTED, Predictor, as_table, encode, tie_rounding
from uresiduals.data.row_labels import in_order_of, labels_of
from uresiduals.data.structure import Structure
from uresiduals.models import expectations
from uresiduals.models.absorbed_regression import AbsorbedRegression
from uresiduals.models.capabilities import Extendable, ModelInfo, NullModel, RefittableByGroup
from uresiduals.models.cox import CoxModel
from uresiduals.models.expectations import Expectations
from uresiduals.models.mean_only import MeanOnly
from uresiduals.models.null_model import MEAN, Directions, Linearised, Specification
from uresiduals.models.ordering import conditioning_order, in_time_order
from uresiduals.models.origin import Origin
from uresiduals.models.regression import Regression
from uresiduals.models.subjects import Subjects, find_subjects, given_earlier_rows
from uresiduals.models.survival import Survival
from uresiduals.models.weights import sampling_weights_note
from uresiduals.numerics.tails import Bounds, randomise

# Beyond this, squares and fourth powers of u lose all precision in sums.
MAX_SCORE = 1e8
# Past this rank correlation chance alone would choose between a predictor and the fitted value.
_SAME_ORDER = 0.98
_NEARLY_CERTAIN = -1e-16  # the highest log probability that a subtraction can resolve
_UNSTRUCTURED = Structure()


@dataclass(frozen=True, eq=False, repr=False)
class Residuals(Record):
    """Universal residuals u = Φ⁻¹(F(y | x)), with the predictors to check them along.

    Build one with `residuals` or `Residuals.from_scores`.

    Attributes
    ----------
    u : the residuals; for a discrete response, randomised within each row's interval. Where
        the mean alone is judged they are Pearson's, scaled to a mean square of 1.
    cdf_lower, cdf_upper : P(Y < y) and P(Y <= y)
    predictors : a table with one row for each residual
    rows : the position of each residual's row in the user's data
    response, fitted : y and its fitted value, where they are known
    seed : repeats the randomisation when passed as `rng`
    notes : what was dropped, pooled or approximated
    convergence : what is wrong with the chains behind a PyMC or Bambi fit; otherwise None
    """

    bounds: Bounds
    predictors: pd.DataFrame
    rows: Array
    response: Array | None = None
    fitted: Array | None = None
    null_model: NullModel | None = None
    specification: Specification = field(default_factory=Specification)
    remarks: tuple[str, ...] = ()
    seed: int = 0
    labels: pd.Index | None = None  # of the rows, if the user's data had any
    structure: Structure = _UNSTRUCTURED
    origin: Origin | None = None  # how `fit` gives this model again, if it can
    known_subjects: Subjects | None = None  # found before the predictors were replaced
    floor_mass: Array | None = None  # P(Y = the lowest response), where an own class has an atom
    convergence: str | None = None
    why_no_origin: str | None = None  # where the adapter can say
    survival: Survival | None = None  # where only the model's own library can give its hazards
    known_expectations: Expectations | str | None = None  # where the null model does not give them

    def __getstate__(self) -> dict[str, Any]:
        """Leave the origin out: it holds the user's whole table, and functions of theirs."""
        return {name: value for name, value in vars(self).items() if name != "origin"}

    def __post_init__(self) -> None:
        super().__post_init__()
        lower, upper = self.bounds
        enough_rows(len(upper))
        impossible = ~((lower < MAX_SCORE) & (upper > -MAX_SCORE))
        if impossible.any():
            raise InputError(
                "The response is outside the support of the model, or has no finite residual, in "
                f"{counted(int(impossible.sum()), 'row')}; the first is at position "
                f"{self.rows[impossible][0]}. Check those values and the model's parameters."
            )
        lower.setflags(write=False)
        upper.setflags(write=False)

    @classmethod
    def from_scores(cls, u: Any, predictors: Any = None) -> "Residuals":
        """Wrap residuals that are standard normal and independent when the model is right.

        Examples
        --------
        >>> Residuals.from_scores([-1.2, 0.3, 0.8, -0.4, 0.5], {"dose": [1, 2, 3, 4, 5]})
        5 universal residuals
        Mean ...0.000, standard deviation 0.718, range -1.20 to 0.80
        Predictors: dose
        """
        scores = vector(u, "u")
        rows = np.arange(len(scores))
        labels = labels_of(u)
        predictors = in_order_of(labels, predictors, "predictors")
        table = pd.DataFrame(index=rows) if predictors is None else as_table(predictors)
        if len(table) != len(rows):
            raise InputError(f"Lengths differ: u has {len(rows)} rows, predictors {len(table)}.")
        return cls(
            bounds=Bounds(scores, scores), predictors=table, rows=rows, labels=labels
        ).validated()

    def validated(self) -> "Residuals":
        """Raise now any error that the predictors would raise later."""
        _ = self._encoded
        return self

    def __len__(self) -> int:
        return len(self.rows)

    @property
    def info(self) -> ModelInfo:
        """What the model behind these residuals declares about itself."""
        return ModelInfo() if self.null_model is None else self.null_model.info

    @property
    def is_mean_only(self) -> bool:
        """Whether the model answers for its mean alone, so that u need not be normal."""
        return self.specification.assume == MEAN

    @property
    def cox(self) -> CoxModel | None:
        """The model, if its baseline hazard is free, so that u has no shape or spread to test."""
        return self.null_model if isinstance(self.null_model, CoxModel) else None

    @property
    def is_cox_on_new_rows(self) -> bool:
        """There the baseline is fixed, and u rises as the hazard falls."""
        return self.specification.family == "cox" and self.specification.held_out

    def require_fixed_shape(self, name: str) -> None:
        if self.cox is not None:
            raise InputError(
                f"{name} does not apply to a Cox model, whose baseline hazard is fitted to these "
                "same residuals. Use bayesgof.check, which judges it by its partial likelihood."
            )

    def require_distribution(self, name: str) -> None:
        if self.is_mean_only:
            raise InputError(
                f"{name} needs a distribution for each row, and this model gives only a mean. Use "
                "bayesgof.check, or freqgof.battery, which then runs the tests of the mean."
            )

    @cached_property
    def discrete(self) -> bool:
        """Whether any row's residual is an interval."""
        return bool((self.bounds.lower < self.bounds.upper).any())

    @cached_property
    def canonical_order(self) -> Array:
        """An order of the rows that does not depend on the order in which they came."""
        rounded = [np.round(bound, 6) for bound in self.bounds]
        keys = [*(p.values for p in self.encoded[:8]), *rounded]
        # The last key nearly settles it, so only the rows that it leaves tied need the others.
        order = np.argsort(keys[-1], kind="stable")
        as_next = keys[-1][order[1:]] == keys[-1][order[:-1]]
        is_tied = np.append(as_next, False) | np.insert(as_next, 0, False)
        tied = order[is_tied]
        order[is_tied] = tied[np.lexsort([key[tied] for key in keys])]
        return order

    @cached_property
    def u(self) -> Array:
        if not self.discrete:
            return self.bounds.upper
        # The stream depends on the data too. Rows are sorted, so one seed would otherwise give
        # every data set much the same residuals, and a simulation with it the wrong size.
        order = self.canonical_order
        uniform = np.empty(len(self))
        first = self.encoded[0].values if self.encoded else np.arange(len(self))
        along = order[np.argsort(first[order], kind="stable")]
        digest = zlib.crc32((np.round(self.bounds, 1).T[along] + 0.0).tobytes())
        uniform[order] = stream(self.seed, "jitter", digest).random(len(self))
        u = randomise(self.bounds, uniform)
        u.setflags(write=False)
        return u

    @property
    def cdf_lower(self) -> Array:
        return self._cdf(self.bounds.lower)

    @property
    def cdf_upper(self) -> Array:
        return self._cdf(self.bounds.upper)

    def _cdf(self, scores: Array) -> Array:
        return np.full(len(self), np.nan) if self.is_mean_only else special.ndtr(scores)

    @cached_property
    def _encoded(self) -> tuple[list[Predictor], list[str]]:
        return encode(self.predictors, self.specification.factors)

    @property
    def encoded(self) -> list[Predictor]:
        return self._encoded[0]

    @property
    def notes(self) -> tuple[str, ...]:  # type: ignore[override]
        return (*self.remarks, *self._notes_on_model, *self._encoded[1])

    @cached_property
    def _notes_on_model(self) -> list[str]:
        notes = []
        weights = self.info.weights
        if weights is not None and self.response is not None:
            notes += sampling_weights_note(weights, self.response, self.bounds)
        if self.subjects is not None:
            notes.append(
                f"The model fits each of {self.subjects.number:,} levels of {self.subjects.name} "
                "from a few rows, which shrinks their residuals. Spread and shape are therefore "
                "judged from each row given the earlier rows of its level."
            )
        return notes

    @cached_property
    def expectations(self) -> Expectations | str:
        """Each row's response beside its mean, or the reason why the two cannot be compared."""
        if self.known_expectations is not None:
            return self.known_expectations
        family, weights, name = self.info.family, self.info.weights, self.specification.family
        y, fitted, model = self.response, self.fitted, self.null_model
        if y is None or fitted is None or getattr(family, "timed", False):
            return expectations.NO_MEAN
        if (regression := self.info.regression) is not None:
            # Predictions that were made elsewhere are held as an offset.
            offset = regression.designs[0].offset if regression.designs[0].rank else np.zeros(1)
            return expectations.of_family(
                regression.family, y, regression.weights, regression.eta, regression.fitted, offset
            )
        if family is not None and weights is not None:
            observed = y / weights if family.discrete else y
            return expectations.of_means(family.plain.name, observed, fitted, weights)
        if isinstance(model, MeanOnly):
            with np.errstate(all="ignore"):
                trials = np.where(fitted > 0, model.mean / fitted, 1.0)
            return expectations.of_means(name, model.y / trials, fitted, trials)
        if self.discrete and np.isin(y, (0, 1)).all() and np.isinf(self.bounds).any(axis=0).all():
            return expectations.of_means("binomial", y, fitted)
        return expectations.NO_MEAN

    @cached_property
    def subjects(self) -> Subjects | None:
        """The many small groups that the model has a coefficient for each of, if there are any."""
        model = self.info.regression
        if self.known_subjects is not None or model is None:
            return self.known_subjects
        return find_subjects(model, self.predictors)

    @property
    def independent(self) -> "Residuals":
        """Residuals fit for judging spread and shape: these, unless the model has `subjects`."""
        return self._given_earlier_rows or self

    @cached_property
    def above_floor(self) -> "Residuals | None":
        """The rows above a point mass at the lowest response, given that they are above it.

        A fault in their mean leaves the point mass where it is, and so passes for a change in the
        spread of all the residuals.
        """
        if self.floor_mass is None or self.response is None:
            return None
        rows = np.flatnonzero((self.response > self.response.min()) & (self.floor_mass < 1))
        if len(rows) < MIN_ROWS:
            return None
        log_above = np.log1p(-self.floor_mass[rows])

        def given_above(scores: Array) -> Array:
            log_tail = special.log_ndtr(-scores[rows]) - log_above
            return -special.ndtri_exp(np.minimum(log_tail, _NEARLY_CERTAIN))

        bounds = Bounds(*map(given_above, self.bounds))
        return replace(self.take(rows, None), bounds=bounds, floor_mass=None)

    @cached_property
    def _given_earlier_rows(self) -> "Residuals | None":
        model, subjects = self.info.regression, self.subjects
        if subjects is None or model is None:
            return None
        others = [each.values for each in self.encoded if each.name not in subjects.columns]
        order = conditioning_order(
            subjects.codes, np.column_stack([np.ones(len(self)), *others]), model.y
        )
        if self.structure.time is not None:
            order = in_time_order(order, subjects.codes, self.structure.time.values)
        rows, bounds = given_earlier_rows(model, subjects.codes, order)
        if len(rows) < MIN_ROWS:
            return None
        later = self.take(rows, None)
        table = later.predictors.drop(columns=list(subjects.columns), errors="ignore")
        remarks = (*self.remarks, *self._notes_on_model)
        return replace(later, bounds=bounds, predictors=table, remarks=remarks)

    @cached_property
    def fitted_predictor(self) -> Predictor | None:
        """The fitted value as a predictor, unless it is unknown or constant."""
        if self.fitted is None:
            return None
        values = tie_rounding(self.fitted)
        return Predictor(FITTED, values) if np.ptp(values) > 0 else None

    @cached_property
    def axes(self) -> list[Predictor]:
        """The predictors, then the fitted value unless one of them orders rows much the same."""
        fitted = self.fitted_predictor
        if fitted is None or any(_same_axis(fitted, other) for other in self.encoded):
            return self.encoded
        # A fitted value is partly made of its own row. Unless the errors are normal and alike, that
        # biases a score by about the number of coefficients, against a standard error of √n.
        if self.is_mean_only and self.directions.fitted.width**2 > len(self):
            return self.encoded
        return [*self.encoded, fitted]

    @cached_property
    def model_columns(self) -> dict[str, Predictor]:
        """The model's "offset" and its "weights" or trials, where they vary."""
        model, table = self.null_model, None if self.origin is None else self.origin.data
        family, weights = self.info.family, self.info.weights
        offset = model.offset if isinstance(model, MeanOnly | CoxModel) else None
        if offset is not None and np.ptp(offset) > 0:
            return {"offset": axis_for(offset, "offset", table, self.rows)}
        if not isinstance(model, Extendable) or family is None or weights is None:
            return {}
        if not model.designs[0].size:  # predictions that were made elsewhere are held as an offset
            return {}
        columns = {"offset": model.designs[0].offset, "weights": weights}
        words = {"offset": "offset", "weights": "trials" if family.discrete else "weights"}
        return {
            role: axis_for(values, words[role], table, self.rows)
            for role, values in columns.items()
            if len(values) == len(self) and np.ptp(values) > 0
        }

    @cached_property
    def all_axes(self) -> list[Predictor]:
        """`axes`, and then every other column that the model uses."""
        found = list(self.axes)
        for column in self.model_columns.values():
            if not any(_same_axis(column, other) for other in found if other.name != FITTED):
                found.append(column)
        return found

    @cached_property
    def directions(self) -> Directions:
        if isinstance(self.null_model, Linearised):
            return self.null_model.directions()
        nothing = np.empty((len(self), 0))
        return Directions(shift=np.ones(len(self)), mean=nothing, scale=nothing)

    def subsample(self, size: int, seed: int, *, refit: bool) -> "Residuals":
        """A random `size` of the rows. With `refit`, the model is fitted again to them.

        A model of dependent rows is refitted to whole groups, or to unbroken stretches of them.
        """
        if size >= len(self):
            return self
        if refit and isinstance(self.null_model, RefittableByGroup):
            rows = self.null_model.subsample_rows(size, stream(seed, "subsample"))
            with suppress(FitError, InputError):
                return self.take(rows, self.null_model.take(rows))
        picks = stream(seed, "subsample").choice(len(self), size, replace=False)
        rows = np.sort(self.canonical_order[picks])
        if refit and isinstance(self.null_model, AbsorbedRegression):
            rng = stream(seed, "subsample")
            whole = self.null_model.whole_levels(size, self.canonical_order, rng)
            rows = rows if whole is None else whole
        if refit and isinstance(self.null_model, MeanOnly):
            return self.take(rows, self.null_model.take(rows))
        if refit and (regression := self.info.regression) is not None:
            with suppress(FitError, InputError):  # the tests then call their p-values approximate
                return self.take(rows, regression.take(rows))
        return self.take(rows, None)

    def take(
        self, rows: Array, model: Regression | RefittableByGroup | MeanOnly | None
    ) -> "Residuals":
        """Some of the rows, with their residuals under `model` if that was fitted to them."""
        kept = Bounds(self.bounds.lower[rows], self.bounds.upper[rows])
        known = self.known_expectations
        return replace(
            self,
            bounds=kept if model is None else model.bounds(),
            predictors=self.predictors.iloc[rows].reset_index(drop=True),
            rows=self.rows[rows],
            labels=None if self.labels is None else self.labels[rows],
            response=None if self.response is None else self.response[rows],
            fitted=None if self.fitted is None else self.fitted[rows],
            null_model=model,
            structure=self.structure.take(rows),
            origin=None,
            known_subjects=None,
            known_expectations=known.take(rows) if isinstance(known, Expectations) else known,
            floor_mass=None if self.floor_mass is None else self.floor_mass[rows],
            survival=None,
        )

    def to_frame(self) -> pd.DataFrame:
        """The residuals and their bounds, indexed by position in the user's data.

        Where the rows' labels are not their positions, the column "label" holds them. Join on that
        if the fit saw only part of your table, as with statsmodels' `subset=`.

        Examples
        --------
        >>> Residuals.from_scores([-1.2, 0.3, 0.8, -0.4, 0.5]).to_frame().head(2).round(2)
               u  cdf_lower  cdf_upper
        row
        0   -1.2       0.12       0.12
        1    0.3       0.62       0.62
        """
        columns = {"u": self.u, "cdf_lower": self.cdf_lower, "cdf_upper": self.cdf_upper}
        if self.fitted is not None:
            columns["fitted"] = self.fitted
        if self.labels is not None and not self.labels.equals(pd.Index(self.rows)):
            columns["label"] = self.labels.to_flat_index().array
        return pd.DataFrame(columns, index=pd.Index(self.rows, name="row"))

    def to_dict(self) -> dict[str, Any]:
        names = ("u", "cdf_lower", "cdf_upper", "rows", "seed", "notes")
        return {
            "n": len(self),
            "model": str(self.specification),
            "predictors": list(self.predictors.columns),
            **{name: jsonable(getattr(self, name)) for name in names},
        }

    def _lines(self) -> list[str]:
        kind = "randomised universal residuals" if self.discrete else "universal residuals"
        kind = "Pearson residuals" if self.is_mean_only else kind
        model = f" of {self.specification}" if str(self.specification) else ""
        return [
            f"{len(self):,} {kind}{model}",
            f"Mean {self.u.mean():.3f}, standard deviation {self.u.std():.3f}, "
            f"range {self.u.min():.2f} to {self.u.max():.2f}",
            f"Predictors: {', '.join(self.predictors.columns) or 'none'}",
        ]


def _same_axis(fitted: Predictor, other: Predictor) -> bool:
    if other.levels is None:
        return bool(abs(np.corrcoef(fitted.ranks, other.ranks)[0, 1]) > _SAME_ORDER)
    groups = other.values.astype(int)
    one_in_each = np.zeros(len(other.levels))
    one_in_each[groups] = fitted.values
    return np.array_equal(one_in_each[groups], fitted.values)
