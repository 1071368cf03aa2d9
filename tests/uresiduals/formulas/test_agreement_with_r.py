"""Where R and NumPy read the same text differently, the fit is R's or is refused."""

import re

import numpy as np
import pandas as pd
import pytest

from bayesgof import fit
from uresiduals import InputError
from uresiduals.formulas.translation import translated

K = np.array([1, 2, 3, 2, 1, 3, 3, 1, 2, 2, 3, 1])
TABLE = pd.DataFrame(
    {
        "x": [0.4, -1.2, 2.1, 1.3, -0.3, 0.8, -2.2, 1.7, -0.9, 2.6, 0.1, -1.6],
        "z": [1.1, 0.6, -0.7, 2.2, -1.4, 0.3, 1.9, -2.1, -0.2, 0.9, -1.1, 1.4],
        "w": [-1.5, 2, 0.7, 1.2, 0.2, -0.6, -1.8, 2.4, 1.6, 3, -0.4, 0.5],
        "y": [2, 7, 1, 8, 2, 8, 1, 8, 3, 4, 5, 9],
        "k": K,
        "b": (K > 1).astype(int),
        "code": K.astype(str),
        "dose": pd.Categorical.from_codes(K - 1, [5, 20, 50]),
        "grade": pd.Categorical.from_codes(K - 1, ["low", "mid", "high"], ordered=True),
    }
)


@pytest.mark.parametrize(
    ("formula", "coefficients"),
    [
        ("y ~ pmax(x, z, w)", [4.316382, 0.329969]),
        ("y ~ pmin(x, z, 0, w)", [5.424929, 0.533771]),
        ("y ~ pmax(x > 0, z > 0):w", [4.424015, 0.893058]),
        ("y ~ exp(x > 0)", [3.967674, 0.432326]),
        ("y ~ x > 0", [4.4, 0.742857]),
        ("y ~ (x > 0) + w", [4.041837, 0.609825, 0.716326]),
        ("y ~ I((x > 0) * (z > 0) + (w > 0))", [3.333333, 1.5]),
        ("y ~ I((x > 0) * (z > 0)):w", [4.782969, 0.287798]),
        ("y ~ I(-(x > 0))", [4.4, -0.742857]),
        ("y ~ I((k %in% c(1, 2)) + (x > 0))", [2.921569, 1.529412]),
        ("y ~ I((b & x > 0) + (z > 0))", [3.666667, 1.166667]),
        ("y ~ I(I(x > 0) + I(z > 0) + TRUE)", [2.029412, 1.294118]),
        ("y ~ I(ifelse(x > 0, z > 0, w > 0) + (k > 1))", [4.071429, 0.571429]),
        ("y ~ I(floor(x) & abs(k))", [5, -0.222222]),
        ('y ~ ifelse(k == "2", x, z)', [4.844305, -0.109718]),
        ('y ~ I("2" != k)', [5.5, -1]),
        ('y ~ I(k + 1 == "2")', [4.625, 0.625]),
        ("y ~ I(code == 2)", [4.5, 1]),
        ("y ~ I(code %in% c(1, 3))", [5.5, -1]),
        ('y ~ ifelse(factor(k) == "2", x, z)', [4.844305, -0.109718]),
        ('y ~ I(as.character(k) %in% c("1", "2"))', [3.75, 1.625]),
        ('y ~ I(dose == "20")', [4.5, 1]),
        ("y ~ as.numeric(as.character(dose))", [5.755952, -0.036905]),
        ("y ~ as.character(grade)", [3.75, 1.5, 1.75]),
        ('y ~ relevel(dose, ref = "20")', [5.5, -0.25, -1.75]),
        ("y ~ factor(k, levels = 3:1)", [3.75, 1.75, 1.5]),
        ("y ~ C(factor(k), contr.helmert)", [4.833333, 0.125, -0.541667]),
        ("y ~ C(factor(k), contr.sum)", [4.833333, 0.416667, 0.666667]),
        ("y ~ ordered(dose)", [4.833333, -1.06066, -0.816497]),
        ('y ~ I(grade >= "mid")', [5.25, -0.625]),
        ("y ~ x + offset(z) + offset(z)", [4.511119, 0.345204]),
    ],
)
def test_the_coefficients_are_those_of_rs_lm(formula, coefficients):
    model = fit(formula, TABLE)
    np.testing.assert_allclose(model.params.iloc[:-1], coefficients, atol=1e-5)
    np.testing.assert_allclose(model.predict(TABLE[:2]), model.predict(TABLE)[:2])
    shown = translated(formula, TABLE).whole
    assert translated(shown, TABLE).whole == shown


def test_a_product_of_conditions_is_a_factor_only_where_that_is_rs_model():
    term = "I((x > 0) * (z > 0))"
    assert f"{term}[T.True]" in fit(f"y ~ w + {term}", TABLE).params
    both = (TABLE.x > 0) & (TABLE.z > 0)
    assert fit(f"y ~ {term} - 1", TABLE).params.iloc[:-1].tolist() == pytest.approx(
        [TABLE.y[both].mean()]
    )


def test_a_sum_in_a_response_can_be_compared():
    assert translated("y + x > 4 ~ z", TABLE).formula == "I(y + x > 4) ~ z"


@pytest.mark.parametrize(
    ("term", "spelling"),
    [
        ("(x * z > 0)", "I(x * z > 0)"),
        ("x + z > 0", "x + I(z > 0)"),
        ("(x > z - 1)", "I(x > z - 1)"),
        ("!b + x", "I(!b + x)"),
        ("pmax(x, z, na.rm=TRUE)", "pmax(x, z)"),
        ("plogis(x, z)", "plogis((x - location) / scale)"),
        ("qnorm(plogis(x), lower.tail=FALSE)", "option lower.tail"),
        ("qnorm(plogis(x), 1, 2)", "location + scale * qnorm(p)"),
        ("exp(x, z)", "exp(x)"),
        ("I(x - mean(x, 0.1))", "mean(x)"),
        ("I(x / sum(x, z))", "I(x + z)"),
        ("I(x - x[1])", "np.asarray(x)[0]"),
        ("ns(x, knots=c(0, 0.5) * 2)", "np.array([1, 2])"),
        ("I(k %in% c(1, 2) * 2)", "brackets of its own"),
        ('I(k < "10")', "without quotes"),
        ('I(k == "2.0")', "without quotes"),
        ('I((x > 0) == "TRUE")', "without quotes"),
        ("I(k == code)", "only one of them is text"),
        ("I(code %in% 1:2)", "text in quotes"),
        ("I(ordered(k) > 1)", "the column itself"),
        ("as.integer(dose)", "as.numeric(as.character(x))"),
        ("as.numeric(factor(k))", "as.numeric(as.character(x))"),
        ("ifelse(x > 0, dose, 0)", "np.where"),
        ("as.character(dose)", "factor(dose)"),
        ('factor(k, 1:3, c("a", "a", "b"))', "levels="),
        ('factor(k, c("a", "a", "b"), levels=1:3)', "levels="),
        ("C(dose, contr.treatment(3, base=2))", "relevel"),
        ("C(dose, contr.sum(3))", "contr.sum without brackets"),
        ("C(dose, c(1, 0, -1))", "a row for each level"),
        ("C(dose, sum)", "C(g, contr.sum)"),
    ],
)
def test_refusals_give_a_spelling_that_works(term, spelling):
    with pytest.raises(InputError, match=re.escape(spelling)):
        fit(f"y ~ {term}", TABLE)


def test_new_rows_take_the_order_of_the_fitted_levels():
    model = fit('y ~ grade:x + I(grade > "low")', TABLE)
    as_text = TABLE.astype({"grade": str})
    np.testing.assert_allclose(model.predict(as_text[1:3]), model.predict(TABLE)[1:3])
    with pytest.raises(InputError, match="'top' is not among the model's levels of grade"):
        model.predict(as_text.assign(grade="top"))
