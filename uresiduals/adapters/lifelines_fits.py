"""lifelines' parametric regressions, from the fitter's own cumulative hazard.

A censored row is an interval of probability: one that was still alive at t lies between F(t) and 1.
"""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from lifelines import CoxPHFitter, fitters, utils
from scipy import special

from uresiduals.adapters import new_rows
from uresiduals.conventions.errors import FitError, InputError, UnsupportedModelError
from uresiduals.conventions.validation import Array, counted, vector
from uresiduals.data.predictors import as_table
from uresiduals.fitting.comparable_rows import refuse_dependence_on_rows
from uresiduals.formulas.parsing import columns_in
from uresiduals.models import expectations
from uresiduals.models.adapted import Adapted
from uresiduals.models.capabilities import ModelInfo
from uresiduals.models.null_model import Directions, Specification
from uresiduals.models.residual_set import Residuals
from uresiduals.models.survival import Survival, Tabulated, time_grid
from uresiduals.numerics.designs import orthonormal
from uresiduals.numerics.tails import Bounds, normal_scores

_FAMILIES = {
    "WeibullAFTFitter": "weibull",
    "LogNormalAFTFitter": "lognormal",
    "LogLogisticAFTFitter": "log-logistic",
}
_COX_BASELINES = {
    "ParametricSplinePHFitter": "CoxPHFitter with a spline baseline",
    "ParametricPiecewiseBaselinePHFitter": "CoxPHFitter with a piecewise baseline",
}
_PROVED_ROWS = 5
_MOST_REPEATED_ROWS = 2_000_000
_USE_CENTER = (
    "Use center() or scale(), write the numbers into the term, or make the column before the fit."
)


@dataclass(frozen=True, eq=False)
class Absorbed:
    """A model that cannot be refitted here, but is known to have absorbed these changes in u."""

    absorbed: Directions

    @property
    def info(self) -> ModelInfo:
        return ModelInfo()

    def directions(self) -> Directions:
        return self.absorbed


def _refuse_unusable(fitter: Any, data: Any) -> None:
    name = type(fitter).__name__
    if not isinstance(fitter, fitters.ParametricRegressionFitter):
        raise UnsupportedModelError(
            f"{name} is not a parametric regression, so it gives no distribution for a row. Use "
            "CoxPHFitter, WeibullAFTFitter, LogNormalAFTFitter or LogLogisticAFTFitter."
        )
    if not hasattr(fitter, "params_"):
        raise InputError(f"This {name} has not been fitted. Call its fit method first.")
    if not np.isfinite(fitter.params_).all():
        raise FitError(f"The {name} fit did not converge: its estimates are not finite.")
    if data is None:
        raise InputError(
            "lifelines does not keep its data, so give the rows to check: check(model, data=rows)."
        )


def terms_of(fitter: Any, columns: pd.Index) -> tuple[list[str], list[str], dict[str, list[Any]]]:
    """The columns behind the designs, those taken as categories, and the levels of plain ones."""
    names, factors, levels = [], [], {}
    for mapping in fitter.regressors.mappings.values():
        if isinstance(mapping, list):
            names += [str(name) for name in mapping if name != "Intercept"]
            continue
        required = sorted(map(str, mapping.required_variables))
        codes = [factor.expr for term in mapping.terms for factor in term.factors]
        known = [*columns, *required]
        read, categorical = columns_in([f"`{c}`" if c in known else c for c in codes], known)
        names += read
        factors += categorical
        for code, (_, state) in mapping.encoder_state.items():
            for name in read:
                if "categories" in state and (
                    code == name or (code.startswith(f"C({name}") and name in categorical)
                ):
                    levels[name] = list(state["categories"])
    return list(dict.fromkeys(names)), factors, levels


def _as_named_in_fit(fitter: Any, table: pd.DataFrame) -> pd.DataFrame:
    """Our tables name their columns by text, and lifelines may know one by a number."""
    lists = [each for each in fitter.regressors.mappings.values() if isinstance(each, list)]
    return table.rename(columns={str(name): name for names in lists for name in names})


def design_of(fitter: Any, table: pd.DataFrame) -> pd.DataFrame:
    try:
        design = fitter.regressors.transform_df(_as_named_in_fit(fitter, table))
    except Exception as error:  # a formula is code, and can raise anything
        raise InputError(f"The model's terms cannot be computed from data: {error}") from None
    if len(design) != len(table) or not np.isfinite(design.to_numpy()).all():
        raise InputError(
            "A term of the model's formula is missing or infinite in some rows of data."
        )
    return design


def refuse_terms_of_the_whole_table(fitter: Any, table: pd.DataFrame) -> None:
    """lifelines keeps no rows to compare with, so some of the new ones stand in for them."""
    first, rest = table.iloc[: len(table) // 3 + 1], table.iloc[len(table) // 3 + 1 :]
    what = "A term of the model's formula"
    refuse_dependence_on_rows(what, partial(design_of, fitter), first, rest, _USE_CENTER)


def _time_columns(fitter: Any) -> list[str]:
    if utils.CensoringType.is_interval_censoring(fitter):
        return [fitter.lower_bound_col, fitter.upper_bound_col]
    return [name for name in (fitter.duration_col, fitter.event_col) if name is not None]


def _intervals(fitter: Any, table: pd.DataFrame) -> tuple[Array, Array]:
    """The times between which each row's event lies. They are equal if it was seen."""
    first, *second = (str(name) for name in _time_columns(fitter))
    times = vector(table[first], first)
    if utils.CensoringType.is_interval_censoring(fitter):
        ends = table[second[0]].to_numpy(float)
        if (times < 0).any() or (ends < times).any() or (ends <= 0).any():
            raise InputError(f"{first} must be from 0 up to {second[0]}, which must be above 0.")
        return times, ends
    if (times <= 0).any():
        raise InputError(f"{first} must be above 0, but is {times.min():g} in some row.")
    if not second:
        return times, times
    events = table[second[0]]
    if not events.isin([0, 1]).all() and events.dtype.kind != "b":
        odd = events[~events.isin([0, 1])].tolist()[0]
        raise InputError(f"The event column {second[0]} must hold 0 or 1, not {odd!r}.")
    seen = events.to_numpy(bool)
    if utils.CensoringType.is_left_censoring(fitter):
        return np.where(seen, times, 0.0), times
    return times, np.where(seen, times, np.inf)


def _are_training_rows(fitter: Any, starts: Array, ends: Array) -> bool:
    if utils.CensoringType.is_interval_censoring(fitter):
        return np.array_equal(np.sort(fitter.lower_bound), np.sort(starts))
    times = np.where(np.isfinite(ends), ends, starts)
    return np.array_equal(np.sort(fitter.durations), np.sort(times))


def strata_of(fitter: Any) -> list[str]:
    """Of a Cox model with a spline or a piecewise baseline."""
    strata = getattr(fitter, "strata", None)
    return [] if strata is None else [str(name) for name in np.atleast_1d(strata)]


def _hazard_within(fitter: Any, design: pd.DataFrame, table: pd.DataFrame, times: Array) -> Array:
    parameters = {name: fitter.params_.loc[name].to_numpy() for name in fitter.regressors.keys()}  # noqa: SIM118
    if not (strata := strata_of(fitter)):
        return np.asarray(
            fitter._cumulative_hazard(parameters, times, utils.DataframeSlicer(design))
        )
    # lifelines reads the strata from the index, and takes the rows to be sorted by them.
    order = table.sort_values(strata, kind="stable").index.to_numpy()
    indexed = design.set_axis(table.set_index(strata).index).iloc[order]
    values = np.empty(len(times))
    values[order] = fitter._cumulative_hazard(
        parameters, times[order], utils.DataframeSlicer(indexed)
    )
    return values


def _cumulative_hazard(
    fitter: Any, design: pd.DataFrame, table: pd.DataFrame, times: Array
) -> Array:
    inside = (times > 0) & np.isfinite(times)
    return np.where(
        inside, _hazard_within(fitter, design, table, np.where(inside, times, 1.0)), times
    )


def _prove_baseline(fitter: Any, design: pd.DataFrame, table: pd.DataFrame) -> None:
    """Against the fitter's own prediction, for a row of each stratum."""
    time, strata = float(np.median(fitter.timeline)), strata_of(fitter)
    ours = _cumulative_hazard(fitter, design, table, np.full(len(table), time))
    for row in (table.drop_duplicates(strata) if strata else table[:1]).index[:_PROVED_ROWS]:
        one = _as_named_in_fit(fitter, table.loc[[row]])
        theirs = fitter.predict_cumulative_hazard(one, times=[time]).to_numpy().item()
        if not np.isclose(ours[row], theirs, rtol=1e-6):
            raise UnsupportedModelError(
                f"This CoxPHFitter predicts a cumulative hazard of {theirs:.4g} where its "
                f"parameters give {ours[row]:.4g}, so a check would be of another model."
            )


def _bounds(
    fitter: Any,
    design: pd.DataFrame,
    table: pd.DataFrame,
    starts: Array,
    ends: Array,
    entries: Array,
) -> Bounds:
    hazard = partial(_cumulative_hazard, fitter, design, table)

    def scores(times: Array) -> Array:
        since_entry = np.maximum(hazard(times) - hazard(entries), 0.0)
        # Far in the lower tail a hazard rounds to 0, though the time is possible.
        since_entry = np.where(times > entries, np.maximum(since_entry, 1e-300), since_entry)
        return normal_scores(np.log(-np.expm1(-since_entry)), -since_entry)

    with np.errstate(all="ignore"):
        upper = scores(ends)
        return Bounds(lower=upper if np.array_equal(starts, ends) else scores(starts), upper=upper)


def _expectations(
    fitter: Any, design: pd.DataFrame, table: pd.DataFrame, starts: Array, bounds: Bounds
) -> expectations.Expectations | str:
    """The rows are ranked by their hazard up to the median time."""
    median = np.full(len(starts), np.median(starts))
    scores = _bounds(fitter, design, table, median, median, np.zeros(len(starts))).upper
    with np.errstate(all="ignore"):
        return expectations.of_survival(bounds, np.log(-special.log_ndtr(-scores)))


def _absorbed(fitter: Any, design: pd.DataFrame) -> Absorbed | None:
    """In an accelerated failure time model, u depends on (log t − location) / scale alone."""
    if type(fitter).__name__ in _COX_BASELINES and not np.any(fitter.penalizer):
        # A log hazard ratio moves u about evenly, and the baseline has a free level and slope.
        ones = np.ones((len(design), 1))
        mean = np.hstack([ones, design["beta_"].to_numpy()])
        return Absorbed(Directions(shift=ones[:, 0], mean=mean, scale=ones))
    if type(fitter).__name__ not in _FAMILIES or np.any(fitter.penalizer):
        return None
    name = fitter._ancillary_parameter_name
    ancillary = design[name].to_numpy()
    eta = ancillary @ fitter.params_.loc[name].to_numpy()
    shift = np.exp(-eta if name == "sigma_" else eta)  # the other two model 1 / scale
    shift /= np.sqrt(np.mean(shift**2))
    location = design[fitter._primary_parameter_name].to_numpy()
    return Absorbed(Directions(shift=shift, mean=shift[:, None] * location, scale=ancillary))


def _survival(
    fitter: Any,
    design: pd.DataFrame,
    table: pd.DataFrame,
    times: Array,
    ends: Array,
    entries: Array,
    *,
    is_fitted: bool,
) -> Survival | None:
    """None if some row is censored on the left, or within an interval."""
    is_seen = np.isfinite(ends)
    if np.any(times[is_seen] < ends[is_seen]) or np.any(entries >= times):
        return None
    grid, family = time_grid(entries, times), _FAMILIES.get(type(fitter).__name__)
    with np.errstate(all="ignore"):
        hazards = [
            _cumulative_hazard(fitter, design, table, np.full(len(times), time)) for time in grid
        ]
    columns, ratios = np.empty((len(times), 0)), None
    if family == "weibull" and np.ptp(design["rho_"].to_numpy(), axis=0).max() == 0:
        location, shape = (
            design[name].to_numpy() @ fitter.params_.loc[name].to_numpy()
            for name in ("lambda_", "rho_")
        )
        ratios = -location * np.exp(shape)
        if is_fitted:
            columns = orthonormal(design["lambda_"].to_numpy(float))[0] * np.sqrt(len(times))
    if type(fitter).__name__ in _COX_BASELINES:
        ratios = design["beta_"].to_numpy() @ fitter.params_.loc["beta_"].to_numpy()
        if is_fitted and not np.any(fitter.penalizer):
            levels = table.groupby(strata_of(fitter) or np.zeros(len(table))).ngroup().to_numpy()
            fitted = np.hstack([np.eye(levels.max() + 1)[levels], design["beta_"].to_numpy()])
            columns = orthonormal(fitted)[0] * np.sqrt(len(times))
    return Survival.parametric(
        entry=entries,
        time=times,
        event=is_seen,
        design=columns,
        log_hazard_ratios=ratios,
        is_accelerated=family is not None,
        cumulative_hazards=Tabulated(grid, np.column_stack(hazards).astype(np.float32)),
    )


def _mean(fitter: Any, table: pd.DataFrame) -> Array | None:
    """Other fitters cut the mean off at the last time, and a log-logistic may have none."""
    if type(fitter).__name__ not in _FAMILIES:
        return None
    with np.errstate(all="ignore"):
        means = np.asarray(fitter.predict_expectation(_as_named_in_fit(fitter, table)), dtype=float)
    return means if np.all(np.isfinite(means) & (means > 0)) else None


def _repeats(fitter: Any, table: pd.DataFrame) -> tuple[Array, list[str]]:
    """The rows of `table`, each as often as its weight says if the weights are frequencies."""
    once = np.arange(len(table))
    name = str(fitter.weights_col)
    if fitter.weights_col is None or name not in table.columns or (table[name] == 1).all():
        return once, []
    weights = vector(table[name], name)
    are_counts = np.all((weights == np.rint(weights)) & (weights >= 0))
    if not are_counts or weights.sum() > _MOST_REPEATED_ROWS:
        return once, [f"{name} was read as sampling weights, so each row was checked once."]
    if fitter.robust:  # which is how lifelines is told of sampling weights
        return once, [
            f"{name} was read as sampling weights, since the fit has robust=True, so each row was "
            "checked once. If it counts identical rows, check a fit without robust=True."
        ]
    return np.repeat(once, weights.astype(int)), [
        f"Each row was repeated {name} times. If those are sampling weights, that makes a true "
        "model look faulty: fit with robust=True, and each row is checked once."
    ]


def adapt(fitter: Any, data: Any) -> Adapted:
    if isinstance(fitter, CoxPHFitter):
        if "_model" not in vars(fitter):
            raise InputError("This CoxPHFitter has not been fitted. Call its fit method first.")
        fitter = fitter._model
    _refuse_unusable(fitter, data)
    names, factors, levels = terms_of(fitter, as_table(data, "data").columns)
    strata = strata_of(fitter)
    names, factors = list(dict.fromkeys([*names, *strata])), [*factors, *strata]
    entry = [] if fitter.entry_col is None else [str(fitter.entry_col)]
    typical_row = as_table(getattr(fitter, "_central_values", pd.DataFrame()))
    new = new_rows.NewRows.of(data, [*map(str, _time_columns(fitter)), *entry, *names], typical_row)
    known: dict[tuple[str, ...], Any] = {(name,): values for name, values in levels.items()}
    if strata:
        known[tuple(strata)] = fitter.strata_values
    new = new.with_known_levels(known)
    trained_on = _are_training_rows(fitter, *_intervals(fitter, new.table))
    picks, notes = _repeats(fitter, new.table)
    table = new.table.iloc[picks].reset_index(drop=True)

    starts, ends = _intervals(fitter, table)
    entries = vector(table[entry[0]], entry[0]) if entry else np.zeros(len(table))
    if (entries > ends).any() or (entries < 0).any():
        raise InputError(f"{entry[0]} must be from 0 up to the row's own time.")
    # Before any row is repeated, which would move a term such as x - x.mean().
    design = design_of(fitter, new.table).iloc[picks].reset_index(drop=True)
    means = _mean(fitter, new.table)
    if not trained_on:
        refuse_terms_of_the_whole_table(fitter, new.table)
    if censored := int((starts < ends).sum()):
        notes.append(
            f"Censored: {counted(censored, 'row')} of {len(table):,}, each kept as an interval."
        )
    if np.any(fitter.penalizer):
        notes.append("The fit is penalised, which alone can leave a trend along a predictor.")
    if not trained_on:
        notes[:0] = new_rows.held_out_notes(len(table), int(fitter.weights.size))

    name = type(fitter).__name__
    if name in _COX_BASELINES:
        _prove_baseline(fitter, design, table)
    bounds = _bounds(fitter, design, table, starts, ends, entries)
    residuals = Residuals(
        bounds=bounds,
        predictors=table[names],
        rows=new.rows[picks],
        response=np.where(np.isfinite(ends), ends, starts),
        fitted=None if means is None else means[picks],
        null_model=_absorbed(fitter, design) if trained_on else None,
        specification=Specification(
            family=_FAMILIES.get(name),
            estimator=_COX_BASELINES.get(name, name),
            factors=tuple(factors),
            estimated=trained_on,
            library="lifelines",
            held_out=not trained_on,
        ),
        remarks=(*new.notes, *notes),
        labels=None if new.labels is None else new.labels[picks],
        survival=_survival(fitter, design, table, starts, ends, entries, is_fitted=trained_on),
        known_expectations=None
        if trained_on
        else _expectations(fitter, design, table, starts, bounds),
    )
    return Adapted(residuals=residuals, source=new.source)
