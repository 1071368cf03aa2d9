"""Terms that learn from the rows of a fit give R's columns, on new rows too."""

import numpy as np
import pandas as pd
import patsy
import pytest
from numpy.testing import assert_allclose

from uresiduals import InputError
from uresiduals.formulas import matrices
from uresiduals.formulas.parsing import parse
from uresiduals.formulas.translation import translated

ROWS = pd.DataFrame(
    {
        "x": [1, 2, 2, 3, 5, 8, 9, 13, 14, 20],
        "z": [0, 0, 0, 0, 0, 1, 2, 4, 7, 9],
        "g": list("abcabcabca"),
    }
)
NEW = pd.DataFrame({"x": [4.5, 25], "z": [4.5, 25], "g": ["c", "b"]})
# R's predict() for each basis, at 4.5 and at 25.
FROM_R = [
    ("poly(x, 3)", [-0.1686314, -0.121508, 0.4050666], [0.9116634, 1.840072, 4.093336]),
    ("ns(x, 3)", [-0.1034063, 0.5770968, -0.3491985], [-0.721943, 0.4740369, 1.247906]),
    (
        "ns(x, knots=c(4, 9), Boundary.knots=c(2, 15))",
        [-0.09588171, 0.5113127, -0.3307157],
        [-2.03139, 0.7556054, 2.275785],
    ),
    (
        "bs(x, df=5)",
        [0.2373047, 0.6382032, 0.1225457, 0.001946367, 0],
        [0, -0.03518154, 0.5363397, -2.578544, 3.077385],
    ),
    ("bs(x, degree=2)", [0.300554, 0.03393352], [-0.6648199, 1.595568]),
    (
        "ns(x, df=3, intercept=TRUE)",
        [0.09300604, 0.4806675, -0.2683814],
        [-0.6156415, 0.399737, 1.227846],
    ),
    ("ns(z, 3)", [0.4206288, 0.3976813, 0.0163837], [-3.311475, 0.5936768, 3.717799]),
    (
        "bs(z, 5)",
        [0, 0.1653061, 0.443965, 0.3451749, 0.04555394],
        [0, -7.430385, 37.1652, -64.20711, 35.4723],
    ),
]


def built(term, new=NEW):
    terms = parse(translated(f"~ 0 + {term}", ROWS).formula).rhs_termlist
    environment = patsy.EvalEnvironment([matrices.FUNCTIONS])
    values, described = matrices.design_matrix(terms, matrices.for_patsy(ROWS), environment, ROWS)
    return values, matrices.new_design(described, matrices.for_patsy(new))


@pytest.mark.filterwarnings("ignore:bs.. is extrapolated")
@pytest.mark.parametrize(("term", "inside", "beyond"), FROM_R)
def test_a_basis_is_that_of_r(term, inside, beyond):
    assert_allclose(built(term)[1], [inside, beyond], rtol=1e-6, atol=1e-12)


@pytest.mark.parametrize(
    "term", ["bs(x, df=5)", "bs(x, 4, degree=1, include_intercept=True, upper_bound=30)"]
)
def test_bs_is_also_that_of_patsy(term):
    assert_allclose(built(term, ROWS)[0], patsy.dmatrix(f"0 + {term}", ROWS), atol=1e-12)


@pytest.mark.parametrize("term", ["scale(x, ddof=1)", "I((x - mean(x)) / sd(x))"])
def test_new_rows_are_scaled_as_the_fit_was(term):
    assert_allclose(built(term)[1][:, 0], (NEW.x - ROWS.x.mean()) / ROWS.x.std())


def test_scale_is_that_of_patsy():
    assert_allclose(built("scale(x)", ROWS)[0], patsy.dmatrix("0 + scale(x)", ROWS))


def test_new_rows_may_lack_a_level_but_not_bring_one():
    assert built("g")[1].tolist() == [[0, 0, 1], [0, 1, 0]]
    assert built("factor(x)", ROWS[:1].astype({"x": float}))[1].argmax() == 0
    with pytest.raises(InputError, match="'d' is not among the model's levels of g"):
        built("g", NEW.assign(g="d"))


@pytest.mark.parametrize("term", ["I(x^20)", "np.power(x, 20)", "I(x^10 * x^10)"])
def test_powers_of_whole_numbers_do_not_overflow(term):
    values, new = built(term, ROWS[-1:])
    assert_allclose(values[:, 0], ROWS.x.astype(float) ** 20)
    assert_allclose(new, 20.0**20)


def test_whole_numbers_can_still_index_and_be_inverted():
    assert built("np.bincount(z)[z]", ROWS)[0][:, 0].tolist() == [5] * 5 + [1] * 5
    assert_allclose(built("I(x^-1)")[0][:, 0], np.reciprocal(ROWS.x.astype(float)))
