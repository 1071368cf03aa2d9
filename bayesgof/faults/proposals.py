"""The changes that several faults propose: forms of a predictor, scales, links and families."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy  # which loads interpolate only when it is used

from bayesgof.faults import scales, wording
from bayesgof.faults.case import Case
from bayesgof.faults.changes import Change, nearly_all_of
from bayesgof.faults.dependence import time_of
from uresiduals.conventions.validation import Array
from uresiduals.data.predictors import Predictor, as_numbers
from uresiduals.families import ALL_FAMILIES
from uresiduals.formulas import syntax
from uresiduals.formulas.formula import Form
from uresiduals.formulas.parsing import quote

_SCALE_COSTS = {scales.PLAIN: 0.0, scales.LOG: 0.5, scales.LOG1P: 2.0, scales.LOGIT: 1.0}
_UNUSUAL_SCALE_COSTS = {scales.ROOT: 2.0, scales.INVERSE: 2.0, scales.SQUARE: 6.0}
_SPLINE_COST = 2.5
_SPLINE_SIZES = (3, 4, 6)  # Harrell (2015) goes up to seven knots
_MOST_LEVELS = 12
_LOCATION_SCALE = ("gaussian", "student-t", "skew-normal")
WITH_DISPERSION = {"poisson": "negative-binomial", "binomial": "beta-binomial"}
_POSITIVE = {"gamma": 1.5, "lognormal": 2.0, "inverse-gaussian": 4.0, "weibull": 5.0}
_UNUSUAL_FAMILIES = ("inverse-gaussian", "weibull", "skew-normal", "generalized-poisson")


class Option(NamedTuple):
    """A form of a predictor, with its prior cost and its columns."""

    form: Form
    cost: float
    columns: Array
    is_spline: bool = False


def plain_form(case: Case, predictor: Predictor) -> Form:
    """A predictor as a formula writes it: a factor that is stored as numbers needs C()."""
    name, is_factor = quote(predictor.name), len(predictor.levels or ()) > 2
    is_coded = is_factor and as_numbers(case.residuals.predictors[predictor.name]) is not None
    return Form(predictor.name, f"C({name})" if is_coded else name)


def natural_spline(code: str, x: Array, df: int, library: str) -> str:
    """patsy's own natural spline serves other libraries, and a column with many ties."""
    if library in ("bambi", "lifelines CoxPHFitter"):  # which may have none
        return f"bs({code}, df={df})"
    if library == "bayesgof" and np.all(np.diff(np.quantile(x, np.linspace(0, 1, df + 1))) > 0):
        return f"ns({code}, df={df})"
    return f"cr({code}, df={df}, constraints='center')"


def has_spline(code: str) -> bool:
    return bool({"ns", "cr", "bs"} & set(syntax.functions_in(code)))


def _is_in_a_product(case: Case, column: str) -> bool:
    if case.specification.formula is None:
        return False
    terms = case.specification.parsed([column]).terms
    return any(column in term.columns and len(term.factors) > 1 for term in terms)


def _spline_columns(x: Array, df: int) -> Array:
    """With knots at the quantiles, which is near enough to rank any library's spline."""
    knots = np.unique(np.quantile(x, np.linspace(0, 1, df + 1)))
    return scipy.interpolate.CubicSpline(knots, np.eye(len(knots))[:, 1:], bc_type="natural")(x)


def options_for(case: Case, predictor: Predictor) -> list[Option]:
    """The forms that an analyst would write for a predictor."""
    if predictor.levels is not None:
        return [Option(plain_form(case, predictor), 0.5, predictor.indicators())]
    column, name, x = predictor.name, quote(predictor.name), predictor.values
    t, distinct = (x - x.mean()) / x.std(), np.unique(x)
    # Far from zero a raw square is collinear with x, and other fitters would fail on it.
    centre = float(f"{x.mean():.4g}")
    base = name
    if abs(centre) > 30 * x.std():
        base = f"({name} {'-' if centre > 0 else '+'} {abs(centre):g})"
    square, cube = f"I({base}**2)", f"I({base}**3)"
    options = [
        Option(Form(column, name), 0.0, t[:, None]),
        Option(Form(column, name, (square,)), 1.0, np.column_stack([t, t**2])),
    ]
    if len(distinct) > 4:
        cubic = np.column_stack([t, t**2, t**3])
        options.append(Option(Form(column, name, (square, cube)), 2.0, cubic))
    if x.min() >= 0 and not predictor.is_date:
        options.append(Option(Form(column, f"np.sqrt({name})"), 2.5, np.sqrt(x)[:, None]))
        if x.min() > 0:
            log = np.log(x) - np.log(x).mean()
            bent = Form(column, f"np.log({name})", (f"I(np.log({name})**2)",))
            options += [
                Option(Form(column, f"np.log({name})"), 0.5, log[:, None]),
                Option(Form(column, f"I(1 / {name})"), 4.0, 1 / x[:, None]),
                Option(bent, 2.5, np.column_stack([log, log**2])),
            ]
        else:
            options.append(Option(Form(column, f"np.log1p({name})"), 1.5, np.log1p(x)[:, None]))
    if len(distinct) <= min(_MOST_LEVELS, len(x) // 2):
        levels = (x[:, None] == distinct).astype(float)
        options.append(Option(Form(column, f"C({name})"), 1.5, levels))
    for df in _SPLINE_SIZES:
        if len(distinct) > 3 * df and not _is_in_a_product(case, column):
            form = Form(column, natural_spline(name, x, df, case.specification.library))
            options.append(Option(form, _SPLINE_COST, _spline_columns(x, df), True))
    return options


def ranked(options: list[Option], merit: Callable[[Array], float], splines: int) -> list[Option]:
    """The best first by a quick score, with only the best few of the splines."""
    options = sorted(options, key=lambda option: option.cost - merit(option.columns))
    dropped = [option.form for option in options if option.is_spline][splines:]
    return [option for option in options if option.form not in dropped]


def plainest(options: list[Option], merit: Callable[[Array], float]) -> Option:
    """The cheapest that has most of the best one's gain. Several forms at once must stay plain."""
    merits = [merit(option.columns) for option in options]
    least = nearly_all_of(max(merits), len(options[0].columns))
    good = [option for option, value in zip(options, merits, strict=True) if value >= least]
    return min(good, key=lambda option: (option.cost, option.columns.shape[1]))


def logged_predictors(case: Case) -> list[Predictor]:
    """The positive predictors that the model takes as they are, and that a log would bend.

    A time has no natural zero, and is left out.
    """
    time = time_of(case.residuals)
    return [
        each
        for each in case.residuals.encoded
        if each.is_numeric
        and not each.is_date
        and (time is None or each.name != time.name)
        and 0 < 1.3 * each.values.min() < each.values.max()
        and case.shifts.is_fitted(each)
    ]


def log_forms(predictors: list[Predictor]) -> tuple[Form, ...]:
    return tuple(Form(each.name, f"np.log({quote(each.name)})") for each in predictors)


def may_transform(case: Case) -> bool:
    """Whether the response is continuous, with nothing tied to the scale that it is on."""
    plain = case.family in _LOCATION_SCALE and case.specification.link in ("identity", None)
    return plain and case.residuals.response is not None and not case.residuals.discrete


def _with_logged_predictors(case: Case, response: str) -> list[Change]:
    """An analyst is slower to take the log of a small count than of a measurement."""
    every = logged_predictors(case)
    measured = [each for each in every if len(np.unique(each.values)) > _MOST_LEVELS]

    def words(logged: list[Predictor]) -> str:
        names = [each.name for each in logged]
        if response != case.response:
            names.insert(0, "the response")
        return f"{'logs' if len(names) > 1 else 'a log'} of {wording.listed(names)}"

    return [
        Change(
            words=words(logged),
            cost=1.0 + 1.5 * len([each for each in logged if each not in measured]),
            is_unusual=True,  # one predictor's log may help where another's harms
            response=response,
            forms=log_forms(logged),
        )
        for logged in ([every] if every == measured else [every, measured])
        if logged
    ]


def other_scales(case: Case) -> list[Change]:
    """Other powers of the response; the log also with logs of the predictors, all at once."""
    y = case.residuals.response
    if y is None or case.residuals.is_mean_only or not may_transform(case):
        return []
    present, text = scales.scale_of(case.response or "y")
    if present is scales.PLAIN and scales.is_transformed(text):
        return []
    if present is scales.LOGIT:
        return []  # every other scale would let a proportion leave its range
    changes = []
    for scale in [scales.PLAIN, *scales.transforms_for(present.back(y))]:
        written = scale.written(text)
        cost = (_SCALE_COSTS | _UNUSUAL_SCALE_COSTS)[scale]
        words = f"{scale.name} of the response"
        if scale is scales.LOG and present in scales.OTHER_LOGS:
            written = present.written(text)
        elif scale is not present:
            is_unusual = scale in _UNUSUAL_SCALE_COSTS
            changes.append(Change(words=words, cost=cost, response=written, is_unusual=is_unusual))
        if scale is scales.LOG:
            changes += _with_logged_predictors(case, written)
    return changes


def other_links(case: Case) -> list[Change]:
    if case.family not in ALL_FAMILIES:
        return []
    if case.family in _LOCATION_SCALE and scales.is_transformed(case.response or "y"):
        return []  # a link on top of a power of the response is a model that no one can read
    links = [link for link in ALL_FAMILIES[case.family].links if link != case.specification.link]
    # Terms that do about as well are easier to read than a new link, which changes every slope.
    return [
        Change(words=f"the {link} link", cost=2.5, options={"link": link}, is_unusual=True)
        for link in links
    ]


def family_change(family: str, cost: float, **options: object) -> Change:
    words = f"the {family} family"
    if "link" in options:
        words += f" with the {options['link']} link"
    is_unusual = family in _UNUSUAL_FAMILIES or options.get("link") == "identity"
    return Change(
        words=words, cost=cost, options={"family": family, **options}, is_unusual=is_unusual
    )


def other_families(case: Case, *, of_any_shape: bool = False) -> list[Change]:
    """The other families that the response's values allow.

    Those that differ only in shape are offered on request, since they mend nothing else.
    """
    if case.residuals.is_mean_only:
        return []
    y, link = case.residuals.response, case.specification.link
    if case.family in WITH_DISPERSION and not case.baseline.binary:
        return [family_change(WITH_DISPERSION[case.family], 0.5)]
    if y is None or case.family not in (*_LOCATION_SCALE, *_POSITIVE):
        return []
    is_plain = not scales.is_transformed(case.response or "y")
    if is_plain and scales.is_proportion(y):
        return [family_change("beta", 1.0, link="logit")]
    changes = []
    if of_any_shape and case.family in _LOCATION_SCALE:
        changes += [family_change("student-t", 1.5), family_change("skew-normal", 3.5)]
    if y.min() >= 0 and is_plain:
        changes += [family_change(name, cost, link="log") for name, cost in _POSITIVE.items()]
        if link == "identity":
            changes.append(family_change("gamma", 2.5, link=link))
        if y.max() < 1:
            changes.append(family_change("beta", 1.0, link="logit"))
    return [change for change in changes if change.options["family"] != case.family]
