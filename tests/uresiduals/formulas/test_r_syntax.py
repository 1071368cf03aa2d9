"""Each note on a statsmodels formula is true of the columns that patsy builds."""

import numpy as np
import pandas as pd
import patsy
import pytest

from uresiduals.formulas.r_syntax import misreadings

TABLE = pd.DataFrame(
    {"y": [1.5, 2.5, 4.0], "x": [50, 120, 300], "g": [1, 2, 3], "z": [0, 1, 1]}
).astype({"g": "uint8"})


@pytest.mark.parametrize(
    ("formula", "fitted", "words"),
    [
        ("y ~ I(x^2)", TABLE.x ^ 2, "bitwise exclusive or, not as a power"),
        ("y ~ x^2", TABLE.x ^ 2, "write I(x**2)"),
        ("y ~ x**2", TABLE.x, "as x alone"),
        ("y ~ x + (1|g)", 1 | TABLE.g, 'groups="g"'),
        ("y ~ I(z & x > 1)", [0, 0, 0], "bitwise operation"),
        ("y ~ I((x > 60) + (g > 2))", [0, 1, 1], "either is true"),
        ("y ~ I(x**8)", TABLE.x**8, "overflowed in 1 row"),
        ("y ~ I(g - 2)", [255, 0, 1], "overflowed in 1 row"),
    ],
)
def test_a_misreading_is_named(formula, fitted, words):
    assert np.array_equal(patsy.dmatrices(formula, TABLE)[1][:, -1], np.array(fitted, float))
    (note,) = misreadings(formula, TABLE)
    assert words in note


def test_a_difference_as_the_response_is_named():
    assert np.array_equal(patsy.dmatrices("y - x ~ z", TABLE)[0][:, 0], TABLE.y)
    assert "as y alone" in misreadings("y - x ~ z", TABLE)[0]


def test_formulaic_reads_a_caret_between_terms_as_r_does():
    assert "as x alone" in misreadings("y ~ x^2", TABLE, engine="formulaic")[0]


def test_a_formula_that_means_what_it_says_has_no_note():
    formula = "np.log(y) ~ (x + g)**2 + I(x**2) + I((x > 60) | (g > 2)) + I(z & (x > 1)) - 1"
    assert misreadings(formula, TABLE) == []
