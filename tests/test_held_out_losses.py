"""The losses by which the studies compare two models, against their closed forms."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayesgof
from studies.held_out_losses import excess_losses


def test_a_log_model_is_scored_on_the_untransformed_response():
    x, noise = np.random.default_rng(0).normal(size=(2, 120))
    table = pd.DataFrame({"x": x, "y": np.exp(x + noise / 2)})
    fitted, new = table[:60], table[60:]
    plain, logged = bayesgof.fit("y ~ x", fitted), bayesgof.fit("np.log(y) ~ x", fitted)

    def normal(y):
        line = np.polynomial.Polynomial.fit(fitted.x, y, 1)
        return line(new.x.to_numpy()), np.std(y - line(fitted.x))

    before = stats.norm(*normal(fitted.y))
    centre, spread = normal(np.log(fitted.y))
    after = stats.lognorm(spread, scale=np.exp(centre))
    excess = excess_losses(plain, logged, fitted, new, np.arange(60))
    squares = (new.y - after.mean()) ** 2 - (new.y - before.mean()) ** 2
    assert excess.log_loss == pytest.approx(before.logpdf(new.y) - after.logpdf(new.y), abs=1e-6)
    assert excess.squared_error == pytest.approx(squares.to_numpy(), abs=1e-6)
