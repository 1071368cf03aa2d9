"""Reads a result of `PanelOLS` or `PooledOLS`."""

from typing import Any

import numpy as np
import pandas as pd

from uresiduals.adapters import fixed_effects
from uresiduals.adapters.estimating_equations import INSTRUMENTAL
from uresiduals.adapters.linearmodels.tables import recovered
from uresiduals.adapters.statsmodels.columns import column_grouped_as
from uresiduals.conventions.errors import UnsupportedModelError
from uresiduals.conventions.validation import Array
from uresiduals.data.predictors import Predictor
from uresiduals.data.structure import as_coordinate, as_groups
from uresiduals.models.adapted import Adapted
from uresiduals.models.origin import Coefficients
from uresiduals.models.sandwich import CLUSTERED, SERIAL, RobustErrors

_SUPPORTED = ("PanelOLS", "PooledOLS")


def adapt(results: Any) -> Adapted:
    name = _accepted(results)
    model = results.model
    y, design = model.dependent.dataframe.iloc[:, 0], model.exog.dataframe[results.params.index]
    labels = results._original_index
    entity, time = _index_names(labels)
    keys = y.index.to_frame(index=False).set_axis([entity, time], axis=1)
    effects = [entity] * getattr(model, "entity_effects", False)
    effects += [time] * getattr(model, "time_effects", False)
    if getattr(model, "other_effects", False):
        for other, codes in model._other_effect_cats.dataframe.items():
            effects.append(_unused(str(other), [entity, time, y.name, *design]))
            keys[effects[-1]] = codes.to_numpy()
    has_formula = model.formula is not None
    table, formula = recovered(y, design, keys, has_effects=bool(effects), has_formula=has_formula)
    weights = None
    if np.ptp(model.weights.values2d) > 0:
        weights = _unused("weights", list(table.columns))
        table[weights] = model.weights.values2d.ravel()
    rows = labels.get_indexer(y.index) if labels.is_unique else np.flatnonzero(results._not_null)
    if len(rows) != len(y) or rows.min() < 0:
        labels, rows = y.index, np.arange(len(y))
    fit = fixed_effects.FixedEffectsFit(
        library="linearmodels",
        name=name,
        table=table,
        rows=rows,
        length=len(labels),
        labels=labels.set_names([entity, time]),
        formula=formula,
        effects=tuple(effects),
        y=y.to_numpy(float),
        mean=y.to_numpy(float) - results.idiosyncratic.to_numpy(float).ravel(),
        weights=weights,
        design=design.to_numpy(float),
        reported=Coefficients(
            names=tuple(map(str, results.params.index)),
            values=results.params.to_numpy(float),
            covariance=results.cov.to_numpy(float),
            freedom=float(results.df_resid) if results._debiased else np.inf,
            columns=design.to_numpy(float),
            rows=rows,
        ),
        errors=_errors(results, table[keys.columns], rows),
    )
    return fixed_effects.adapt(fit)


def _accepted(results: Any) -> str:
    is_result = hasattr(results, "params")
    model = getattr(results, "model", None) if is_result else results
    own = [kind for kind in type(model).__mro__ if kind.__module__.startswith("linearmodels")]
    name = own[0].__name__ if own else type(results).__name__
    if name.lstrip("_").startswith("IV"):
        raise UnsupportedModelError(f"{name} {INSTRUMENTAL}.")
    if name not in _SUPPORTED:
        raise UnsupportedModelError(
            f"{name} is not supported. From linearmodels, PanelOLS and PooledOLS are."
        )
    if not is_result:
        raise UnsupportedModelError(
            f"This {name} is not a fitted result. Pass what .fit() returns."
        )
    return name


def _index_names(index: pd.MultiIndex) -> tuple[str, str]:
    entity, time = index.names
    return "entity" if entity is None else str(entity), "time" if time is None else str(time)


def _unused(name: str, taken: list[Any]) -> str:
    return _unused(f"{name}_", taken) if name in taken else name


def _errors(results: Any, keys: pd.DataFrame, rows: Array) -> RobustErrors | None:
    """`keys` has the entity, the time and any other effects."""
    estimator = results._deferred_cov.__self__
    kind = type(estimator).__name__
    if kind in ("DriscollKraay", "ACCovariance"):
        bandwidth = estimator._bandwidth
        return RobustErrors(
            kind=SERIAL,
            rows=rows,
            time=as_coordinate(keys.iloc[:, 1], "time"),
            groups=(as_groups(keys.iloc[:, 0]),) if kind == "ACCovariance" else (),
            lags=None if bandwidth is None else int(bandwidth),
        )
    if kind == "ClusteredCovariance":
        ways = np.reshape(estimator._clusters, (len(rows), -1)).T
        if len(ways) > 1 or len(np.unique(ways)) < len(rows):  # by default each row is its own
            clusters = tuple(_clusters(codes, keys, k) for k, codes in enumerate(ways))
            return RobustErrors(kind=CLUSTERED, rows=rows, groups=clusters)
    return None if kind == "HomoskedasticCovariance" else RobustErrors(kind="HC1", rows=rows)


def _clusters(codes: Array, keys: pd.DataFrame, way: int) -> Predictor:
    name = column_grouped_as(codes, keys)
    unnamed = ("the clusters", "the second clusters")[way]
    return as_groups(pd.Series(codes, name=unnamed) if name is None else keys[name])
