import numpy as np
import pandas as pd
import pytest

from uresiduals import GofError, fit, residuals
from uresiduals.formulas.row_by_row import is_row_by_row

COLUMNS = ["x", "z", "g"]


@pytest.mark.parametrize(
    "code", ["x", "I(-x ** 2 / z)", "np.log(x + 1)", "I(x > 3)", "C(g)", "ns(log(x), df=4)"]
)
def test_plain_arithmetic_and_learned_curves_work_row_by_row(code):
    assert is_row_by_row(code, COLUMNS, ())


@pytest.mark.parametrize(
    "code",
    ["I(x - x.mean())", "ns(x / np.max(x), 3)", "I(x @ z)", "I(x[::-1])", "I(1 in x)", "w", "x y"],
)
def test_other_code_is_not_taken_on_trust(code):
    assert not is_row_by_row(code, COLUMNS, ())


def test_a_callers_function_with_a_familiar_name_is_still_tried_on_new_rows():
    def sqrt(x):
        return x - x.mean()

    rng = np.random.default_rng(0)
    table = pd.DataFrame({"x": rng.uniform(1, 2, 60), "y": rng.normal(size=60)})
    with pytest.raises(GofError, match="depends on the other rows"):
        residuals(fit("y ~ sqrt(x)", table), data=table.assign(x=table.x + 1))
