"""A formula means what it means in R, or is refused with the spelling that works."""

import math
import re

import numpy as np
import pandas as pd
import pytest

from uresiduals import InputError, fit
from uresiduals.formulas.parsing import columns_of
from uresiduals.formulas.translation import translated

TABLE = pd.DataFrame(
    {"y": [1, 5, 2], "x": [4, 6, 8], "z": [0, 1, 1], "g": list("abc"), "a.b": [1, 2, 2]}
)


@pytest.mark.parametrize(
    ("typed", "meant"),
    [
        ("y ~ I(-x^2 + 1)", "y ~ I(-x ** 2 + 1)"),
        ("y ~ (x + z + g)^2 - 1", "y ~ (x + z + g)**2 - 1"),
        ("y ~ I(x > 4 & z == 1 | g != 'a')", "y ~ I((x > 4) & (z == 1) | (g != 'a'))"),
        ("y ~ I(!x > 4)", "y ~ I(~(x > 4))"),
        ("y ~ I((x > 4) + (y > 1))", "y ~ I(1 * (x > 4) + (y > 1))"),
        ("y ~ as.factor(x) + ordered(g)", "y ~ C(x) + C(g, Poly)"),
        ('y ~ relevel(factor(x), ref = "6")', "y ~ C(x, Treatment(6))"),
        ('y ~ factor(g, levels=c("c", "b", "a"))', "y ~ C(g, levels=['c', 'b', 'a'])"),
        ("y ~ g + x %in% g", "y ~ g + x:g"),
        ('y ~ I(g %in% c("a", "b"))', "y ~ I(np.isin(g, ['a', 'b']))"),
        ("y ~ I(x %in% 4:6)", "y ~ I(np.isin(x, np.arange(4, 7)))"),
        ("y ~ poly(x, 2, raw = TRUE)", "y ~ poly(x, 2, raw=True)"),
        ("y ~ splines::ns(x, 2)", "y ~ ns(x, 2)"),
        ("log(y) ~ .", "log(y) ~ x + z + g + Q('a.b')"),
        ("y ~ . - x - a.b + I(x^2)", "y ~ z + g + I(x ** 2)"),
        ("cbind(y, x) ~ .^2", "cbind(y, x) ~ (z + g + Q('a.b'))**2"),
        ("y - x ~ z", "I(y - x) ~ z"),
        ("1/y ~ z", "I(1 / y) ~ z"),
        ("y^0.5 ~ z", "I(y ** 0.5) ~ z"),
        ("y ~ offset(log(x)) + z", "y ~ z + offset(log(x))"),
        ("y ~ offset(x^2)", "y ~ 1 + offset(x ** 2)"),
        ("Surv(y, z) ~ x", "Surv(y, z) ~ x"),
        ("survival::Surv(time=y, event=a.b) ~ x", "Surv(y, Q('a.b') == 2) ~ x"),
    ],
)
def test_translations(typed, meant):
    assert translated(typed, TABLE).whole == meant
    assert translated(meant, TABLE).whole == meant


@pytest.mark.parametrize(
    "formula",
    [
        "y~(x+z)**2",
        "y + x ~ -1 + g/z",
        "y ~ I((x > 0) | (z > 0)) + I((x > 4) ^ (y > 1)) + I(z & z)",
        'y ~ C(g, Treatment("b")) + I(g == "^|TRUE") + np.asarray(bs(x, df=4))[:, 1:]',
        "y ~ x.map(lambda v: v if v > 1e-3 else 0) + x // 2",
        "y ~ x.map(lambda v: v > 4 and not v > 7) + g.map(lambda v: v in 'ab')",
    ],
)
def test_patsys_own_spelling_is_left_alone(formula):
    assert translated(formula, TABLE).formula == formula


def test_offsets_and_events_are_handed_back():
    found = translated("Surv(y, x > 4) ~ offset(z) + g + offset(-log(x))", TABLE)
    assert (found.formula, found.offset, found.event) == ("y ~ g", "(z) + (-log(x))", "x > 4")


def test_the_callers_functions_win_and_their_variables_do_not_hide_ours():
    names = {"s": abs, "factor": abs, "log": "a diary", "T": 3}
    found = translated("y ~ s(x) + factor(z) + log(x + T)", TABLE, names)
    assert found.formula == "y ~ s(x) + factor(z) + log_(x + T)"


def test_a_namesake_that_cannot_take_the_arguments_is_not_what_was_meant():
    names = {"poly": np.poly, "log": math.log, "factor": lambda: 0, "offset": lambda: 0}
    found = translated("y ~ poly(x, 2) + log(x) + factor(z) + offset(z)", TABLE, names)
    assert (found.formula, found.offset) == ("y ~ poly_(x, 2) + log_(x) + C(z)", "z")


@pytest.mark.parametrize(
    ("typed", "spelling"),
    [
        ("y ~ x + x^2", "I(x**2)"),
        ("y ~ g * log(x)**2", "I(log(x)**2)"),
        ("y ~ (x - 5)^2", "I((x - 5)**2)"),
        ("y ~ x^-1", "I(x**-1)"),
        ("y ~ x | z", "zero_inflation="),
        ("y ~ x + (1 | g):z", "(1 | g)"),
        ("y ~ I(1 | x)", "(1 | g)"),
        ("y ~ I(x & y)", "(a > 0) | (b > 0)"),
        ("y ~ s(x, k=5)", "ns(x, df=4)"),
        ("y ~ te(x, z)", "ns(x, df=3) * ns(z, df=3)"),
        ("y ~ x - offset(z)", "x + offset(z)"),
        ("y ~ relevel(g, 2)", 'ref="2"'),
        ("y ~ relevel(g, 'd')", "'a', 'b', 'c'"),
        ("y ~ g %in% c('a')", "I(g %in%"),
        ("y ~ I(x %% 2)", "x % 2"),
        ("d$y ~ d$x", "column alone"),
        ("Surv(x, y, z) ~ g", "Surv(time, event)"),
        ("Surv(y, z, type='left') ~ g", "floor="),
        (". ~ x", "Name its column"),
    ],
)
def test_refusals_give_a_spelling_that_works(typed, spelling):
    with pytest.raises(InputError, match=re.escape(spelling)):
        translated(typed, TABLE)


def test_the_columns_of_a_formula_are_found_before_it_is_translated():
    columns = [*TABLE, "log", "df"]
    typed = "y ~ ns(log(a.b), df=2) + I(x.abs()^2) + (1 + z || g)"
    assert columns_of(typed, columns) == ["y", "a.b", "x", "z", "g"]
    assert columns_of("y ~ . - g - df", columns) == ["y", "x", "z", "a.b", "log"]


@pytest.mark.parametrize("name", ["inf", "Inf", "NaN", "infinity"])
def test_a_column_whose_name_reads_as_a_number(name):
    x = np.arange(20.0)
    data = pd.DataFrame({name: x, "y": 2 * x + np.sin(x)})
    assert fit(f"y ~ {name}", data).params.iloc[1] == pytest.approx(2, abs=0.05)
    assert fit(f"{name} ~ y", data).params["y"] == pytest.approx(0.5, abs=0.02)
