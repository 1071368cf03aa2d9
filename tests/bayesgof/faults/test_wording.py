"""How numbers are put into words."""

import numpy as np
import pandas as pd

from bayesgof.faults import wording
from bayesgof.remedies.contrasts import Contrasts


def test_a_size_of_nothing_gets_no_row_of_zeros():
    assert (wording.percent(1e-12), wording.percent(2e-5)) == ("0%", "0.002%")
    assert wording.factor(1 + 1e-12) == "1.00"


def test_small_estimates_have_two_decimals():
    assert wording.intervals([(1.343, 0.894, 2.017)]) == ["1.34 (0.89 to 2.02)"]
    assert wording.intervals([(134.3, 89.4, 201.7)]) == ["134 (89 to 202)"]


def test_a_contrast_is_between_round_values():
    table = pd.DataFrame({"age": np.linspace(35.0486, 66.0027, 101)})
    (contrast,) = Contrasts(table, ()).of("age")
    assert (contrast.start, contrast.end, str(contrast)) == (43, 58, "43 → 58")
