"""Writes the arguments of `fit` as the statsmodels call that fits the same model, if one does."""

import re
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from uresiduals.data.predictors import Predictor
from uresiduals.families import FAMILIES
from uresiduals.formulas.formula import Formula
from uresiduals.formulas.literals import text
from uresiduals.formulas.parsing import quote, unquoted
from uresiduals.models.sandwich import CLUSTERED, RobustErrors

IMPORTS = {
    "sm.": "import statsmodels.api as sm",
    "smf.": "import statsmodels.formula.api as smf",
    "patsy.": "import patsy",
    "BetaModel": "from statsmodels.othermod.betareg import BetaModel",
    "OrderedModel": "from statsmodels.miscmodels.ordinal_model import OrderedModel",
    "TruncatedLF": (
        "from statsmodels.discrete.truncated_model import (\n"
        "    TruncatedLFNegativeBinomialP,\n    TruncatedLFPoisson,\n)"
    ),
}
_GLM_FAMILIES = {
    "gaussian": "Gaussian",
    "gamma": "Gamma",
    "inverse-gaussian": "InverseGaussian",
    "poisson": "Poisson",
    "binomial": "Binomial",
}
_LINKS = {
    "identity": "Identity",
    "log": "Log",
    "inverse": "InversePower",
    "inverse-squared": "InverseSquared",
    "sqrt": "Sqrt",
    "logit": "Logit",
    "probit": "Probit",
    "cloglog": "CLogLog",
    "loglog": "LogLog",
    "cauchy": "Cauchy",
}
_COUNT_MODELS = {"poisson": "Poisson", "negative-binomial": "NegativeBinomialP"}
_ITERATED = 'method="bfgs", maxiter=2000, gtol=1e-8, disp=0'
_NEVER = ("hurdle", "floor", "ceiling", "event", "rounding", "serial")
_OUR_FUNCTIONS = re.compile(r"log\w*|exp|sqrt|poly|ns|scale|offset|cbind|Surv")


def _mixed(formula: Formula, table: str) -> str | None:
    random, *others = formula.random
    if others or random.bar != "|" or not random.grouping.isidentifier():
        return None
    fixed = text(f"{formula.response} ~ {formula.fixed_text}")
    slopes = "" if random.effects == "1" else f", re_formula={text(random.effects)}"
    call = f"smf.mixedlm({fixed}, {table}, groups={text(random.grouping)}{slopes})"
    return f'{call}.fit(reml=False, method="powell")'


def _multinomial(formula: Formula, table: str) -> str:
    """smf.mnlogit takes only numbers for the classes, and MNLogit any labels."""
    name = unquoted(str(formula.response))
    if formula.response != quote(name):
        return f"smf.mnlogit({text(str(formula))}, {table})"
    design = f'patsy.dmatrix({text(formula.fixed_text)}, {table}, return_type="dataframe")'
    return f"sm.MNLogit({table}[{text(name)}], {design})"


def _counts(family: str, arguments: Mapping[str, Any]) -> str | None:
    """The opening of the call, for a count model with the log link."""
    inflation, truncated = arguments.get("zero_inflation"), arguments.get("truncated")
    if inflation is not None:
        is_constant = Formula.parse(inflation).is_constant and not truncated
        return f"sm.ZeroInflated{_COUNT_MODELS[family]}.from_formula" if is_constant else None
    if truncated:
        return f"TruncatedLF{_COUNT_MODELS[family]}.from_formula"
    return "smf.negativebinomial"


def errors_keywords(errors: RobustErrors | None, columns: Collection[str], table: str) -> str:
    """The keywords of `.fit()` for robust errors; empty for none."""

    def codes(column: Predictor) -> str:
        if column.name in columns:
            return f"pd.factorize({table}[{text(column.name)}], sort=True)[0]"
        return f"np.array({np.unique(column.values, return_inverse=True)[1].tolist()})"

    if errors is None:
        return ""
    groups = [codes(each) for each in errors.groups]
    if errors.kind == CLUSTERED:
        clusters = groups[0] if len(groups) == 1 else f"np.column_stack([{', '.join(groups)}])"
        return f'cov_type="cluster", cov_kwds={{"groups": {clusters}}}'
    if errors.time is None:
        return f'cov_type="{errors.kind}"'
    kind, options = "HAC", f'"maxlags": {errors.lags_used}'
    if groups:
        kind, options = "hac-panel", f'"groups": {groups[0]}, {options}'
    elif not (np.diff(errors.time.values) > 0).all():
        kind, options = "hac-groupsum", f'"time": {codes(errors.time)}, {options}'
    return f'cov_type="{kind}", cov_kwds={{{options}}}'


def statsmodels_call(
    arguments: Mapping[str, Any],
    by_row: Mapping[str, str],
    table: str,
    scale: float | None = None,
    errors: str = "",
) -> str | None:
    """An expression for the fitted result.

    `by_row` has the code for any weights, offset and exposure. `scale` is the maximum-likelihood
    dispersion of a GLM, which statsmodels would otherwise estimate by Pearson's statistic.
    `errors` is from `errors_keywords`.
    """

    def fitted(model: str, *options: str) -> str:
        return f"{model}.fit({', '.join(filter(None, [*options, errors]))})"

    formula, family = arguments["formula"], arguments.get("family", "gaussian")
    parsed = Formula.parse(formula)
    is_quasi, family = family.startswith("quasi-"), family.removeprefix("quasi-")
    if any(map(_OUR_FUNCTIONS.fullmatch, parsed.functions)):
        return None
    if family == "multinomial" and not by_row:
        return fitted(_multinomial(parsed, table), "disp=0")
    if family not in FAMILIES:
        return None
    link = arguments.get("link") or FAMILIES[family].links[0]
    dispersion = arguments.get("dispersion", "~ 1")
    has_dispersion = not Formula.parse(dispersion).is_constant
    has_zero_part = arguments.get("zero_inflation") is not None or arguments.get("truncated")
    if any(arguments.get(name) is not None for name in _NEVER):
        return None
    if (has_dispersion and family != "beta") or (has_zero_part and family not in _COUNT_MODELS):
        return None
    is_linear = (family, link) == ("gaussian", "identity")
    if parsed.random:
        return _mixed(parsed, table) if is_linear and not by_row else None
    given = f"{text(formula)}, {table}"
    keywords = "".join(f", {name}={code}" for name, code in by_row.items())
    linked = f"sm.families.links.{_LINKS[link]}()"

    if is_linear and by_row.keys() <= {"weights"}:
        return fitted(f"smf.{'wls' if by_row else 'ols'}({given}{keywords})")
    if family == "negative-binomial" or has_zero_part:
        opening = _counts(family, arguments) if link == "log" and "weights" not in by_row else None
        return opening and fitted(f"{opening}({given}{keywords})", _ITERATED)
    if family == "beta" and not by_row:
        precision = f", exog_precision_formula={text(dispersion)}" if has_dispersion else ""
        return fitted(f"BetaModel.from_formula({given}{precision}, link={linked})", _ITERATED)
    if family == "ordinal" and not by_row and link in ("logit", "probit"):
        return fitted(f'OrderedModel.from_formula({given}, distr="{link}")', _ITERATED)
    if family not in _GLM_FAMILIES:
        return None
    keywords = keywords.replace(", weights=", ", var_weights=")
    at_scale = "" if scale is None else f"scale={scale:.8g}"
    if is_quasi and not errors:
        at_scale = 'scale="X2"'
    return fitted(f"smf.glm({given}, family={_glm_family(family, link)}{keywords})", at_scale)


def _glm_family(family: str, link: str) -> str:
    is_default = family in ("gaussian", "poisson", "binomial") and link == FAMILIES[family].links[0]
    linked = "" if is_default else f"sm.families.links.{_LINKS[link]}()"
    return f"sm.families.{_GLM_FAMILIES[family]}({linked})"


def gee_call(
    arguments: Mapping[str, Any],
    by_row: Mapping[str, str],
    table: str,
    errors: RobustErrors,
    columns: Collection[str],
) -> str | None:
    """As `statsmodels_call`, for a GEE with working independence in the clusters of `errors`."""
    family = arguments.get("family", "gaussian").removeprefix("quasi-")
    is_plain = not Formula.parse(arguments["formula"]).random
    if (
        family not in _GLM_FAMILIES
        or not is_plain
        or not statsmodels_call(arguments, by_row, table)
    ):
        return None
    (groups,) = errors.groups
    given = [
        text(arguments["formula"]),
        text(groups.name)
        if groups.name in columns
        else f"np.array({groups.values.astype(int).tolist()})",
        table,
        f"family={_glm_family(family, arguments.get('link') or FAMILIES[family].links[0])}",
        "cov_struct=sm.cov_struct.Independence()",
        *(f"{name}={code}" for name, code in by_row.items()),
    ]
    keywords = 'cov_type="bias_reduced"' if errors.jackknife else ""
    return f"smf.gee({', '.join(given)}).fit({keywords})"
