"""The command's flags for zeros, censoring and rounding."""

import pandas as pd
import pytest
from click.testing import CliRunner
from numpy.testing import assert_allclose

import bayesgof
from bayesgof.command.cli import main
from tests.cases import REFERENCE


@pytest.mark.parametrize(
    "options",
    [
        {"formula": "inflated ~ x", "family": "poisson", "zero_inflation": "~ z"},
        {"formula": "claims ~ x", "family": "gamma", "hurdle": "z"},
        {"formula": "stay ~ x", "family": "poisson", "truncated": True},
        {"formula": "score.round() ~ x", "floor": 2, "ceiling": 8, "rounding": 1},
        {"formula": "time ~ x", "family": "weibull", "event": "died"},
    ],
    ids=lambda options: options["formula"],
)
def test_the_flags_give_the_model_of_fit(options, tmp_path):
    data = pd.read_csv(REFERENCE / "fits" / "data.csv")[:60]
    data["died"] = data.event == 1
    data.to_csv(tmp_path / "data.csv", index=False)
    arguments = ["check", str(tmp_path / "data.csv"), "--residuals", str(tmp_path / "u.csv")]
    for name, value in options.items():
        flag = "--" + name.replace("_", "-")
        arguments.append(flag if value is True else f"{flag}={value}")
    result = CliRunner().invoke(main, arguments, catch_exceptions=False)
    assert result.exit_code == 0, result.output
    expected = bayesgof.residuals(bayesgof.fit(data=data, **options), rng=0)
    assert_allclose(pd.read_csv(tmp_path / "u.csv").u, expected.u, atol=1e-5)
