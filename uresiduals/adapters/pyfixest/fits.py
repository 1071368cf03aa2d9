"""Reads a result of `feols` or `fepois`.

pyfixest has no public way to its rows or its design, so this reads private attributes. The proof in
`fixed_effects.py` shows that they mean what we take them to.
"""

import re
import warnings
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
from pyfixest.estimation.formula.factor_interaction import factor_interaction

from uresiduals.adapters import fixed_effects
from uresiduals.adapters.estimating_equations import INSTRUMENTAL, QUANTILE
from uresiduals.conventions.errors import UnsupportedModelError
from uresiduals.conventions.validation import Array
from uresiduals.data.structure import as_coordinate, as_groups
from uresiduals.formulas.parsing import names_in, with_quoted_names
from uresiduals.models.adapted import Adapted
from uresiduals.models.origin import Coefficients
from uresiduals.models.sandwich import CLUSTERED, SERIAL, RobustErrors

_SUPPORTED = {"Feols": "feols", "Fepois": "fepois"}
_REFUSALS = {
    "Feiv": INSTRUMENTAL,
    "Quantreg": QUANTILE,
    "QuantregMulti": QUANTILE,
    "FixestMulti": "holds several models. Check one at a time, from its fetch_model()",
    "FeolsCompressed": "keeps sums, and not its rows. Fit it with use_compression=False",
}


def adapt(model: Any) -> Adapted:
    name = _accepted(model)
    rows = model._data.index.to_numpy()
    table = model._data.reset_index(drop=True)
    second_stage, _, absorbed = (part.strip() for part in model._fml.partition("|"))
    effects = tuple(each.strip() for each in absorbed.split("+") if each.strip())
    table = table.assign(**{each: _crossed(table, each) for each in effects if "^" in each})
    design = _design(model, table)
    formula = _our_formula(second_stage, table.columns)
    if model._drop_intercept and not effects:
        formula += " - 1"
    outside = set(names_in(formula)) - set(table.columns)
    notes = []
    if model._has_weights and model._weights_type == "fweights":
        notes.append("Each row counts as one observation with a weight, whatever its frequency.")
    fit = fixed_effects.FixedEffectsFit(
        library="pyfixest",
        name=name,
        table=table,
        rows=rows,
        length=len(rows) + len(model._na_index) + model.n_separation_na,
        formula=formula,
        names={key: value for key, value in model._context.items() if key in outside},
        effects=effects,
        y=model._Y_untransformed.loc[rows].to_numpy(float).ravel(),
        mean=np.array(model._Y_hat_response, dtype=float).ravel(),
        is_poisson=name == "fepois",
        weights=model._weights_name,
        offset=model._offset_name,
        design=design.to_numpy(float),
        reported=Coefficients(
            names=tuple(map(str, model._coefnames)),
            values=np.array(model._beta_hat, dtype=float),
            covariance=np.array(model._vcov).reshape((len(model._coefnames),) * 2),
            freedom=float(getattr(model, "_df_t", np.inf)) if name == "feols" else np.inf,
            columns=design[list(model._coefnames)].to_numpy(float),
            rows=rows,
        ),
        errors=_errors(model, table, rows),
        notes=tuple(notes),
    )
    return fixed_effects.adapt(fit)


def _accepted(model: Any) -> str:
    """The name of the function that fitted it. Every other estimator is a subclass of Feols."""
    own = (kind for kind in type(model).__mro__ if kind.__module__.startswith("pyfixest"))
    kind = next(own).__name__
    method = getattr(model, "_method", kind)
    if _SUPPORTED.get(kind) != method:
        reason = _REFUSALS.get(kind, "is not supported. From pyfixest, feols and fepois are")
        raise UnsupportedModelError(f"This {kind if kind in _REFUSALS else method} {reason}.")
    if not hasattr(model, "_data") or not hasattr(model, "_Y_hat_response"):
        raise UnsupportedModelError(
            "This result has no data. Fit it again without lean=True or store_data=False."
        )
    return method


def _crossed(table: pd.DataFrame, effect: str) -> pd.Series:
    """A level for each combination in an effect such as state^year."""
    return table.groupby([name.strip() for name in effect.split("^")], observed=True).ngroup()


def _design(model: Any, table: pd.DataFrame) -> pd.DataFrame:
    """The columns before demeaning, which pyfixest does not keep."""
    context = {"log": np.log, "i": factor_interaction, **model._context}
    spec = model._model_spec["second_stage"].rhs
    # The fit's own description has its knots, but cannot apply i() with a reference again.
    for description in (spec, spec.formula):
        # A formula is code, and can raise anything.
        with suppress(Exception), warnings.catch_warnings():
            warnings.simplefilter("ignore")
            design = pd.DataFrame(description.get_model_matrix(table, context=context))
            if len(design) == len(table) and set(model._coefnames) <= set(design.columns):
                unused = {"Intercept"} - set(model._coefnames)
                return design.drop(columns=list(unused), errors="ignore")
    raise UnsupportedModelError(
        "The formula does not give this fit's design again from the rows that pyfixest kept. Make "
        "each term that reads other rows or outside variables a column, and fit again."
    )


def _our_formula(formula: str, columns: pd.Index) -> str:
    """Spell i(f, ref=0) and i(f, x) as patsy does."""

    def factor(found: re.Match[str]) -> str:
        arguments = [each.strip() for each in found[1].split(",")]
        first, *others = (each for each in arguments if not re.match(r"\w+\s*=", each))
        references = [each.partition("=")[2] for each in arguments if re.match(r"ref\s*=", each)]
        coding = f", Treatment({references[0].strip()})" if references else ""
        return ":".join([f"C({first}{coding})", *others])

    return with_quoted_names(re.sub(r"(?<![\w.])i\(([^()]+)\)", factor, formula), columns)


def _errors(model: Any, table: pd.DataFrame, rows: Array) -> RobustErrors | None:
    kind = model._vcov_type_detail
    if model._vcov_type == "CRV":
        clusters = tuple(as_groups(table[name]) for name in model._clustervar)
        return RobustErrors(kind=CLUSTERED, rows=rows, groups=clusters)
    if model._vcov_type == "HAC":
        is_by_series = kind == "NW" and model._panel_id is not None
        return RobustErrors(
            kind=SERIAL,
            rows=rows,
            time=as_coordinate(table[model._time_id], "time"),
            groups=(as_groups(table[model._panel_id]),) if is_by_series else (),
            lags=model._lag,
        )
    if model._vcov_type == "hetero":
        return RobustErrors(kind="HC1" if kind == "hetero" else kind, rows=rows)
    return None
