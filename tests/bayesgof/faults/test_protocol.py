"""A new fault is one class."""

import numpy as np
import pytest
from matplotlib.figure import Figure

import bayesgof
from bayesgof.faults.changes import Change
from bayesgof.faults.evidence.alternatives import Alternative
from bayesgof.faults.protocol import FAULTS, View, register
from tests.cases import predictors


class Parity:
    """The response is higher where a whole-number predictor is odd."""

    kind = "parity"
    in_brief = "a gap between odd and even"
    weight = 0.1
    needs = ()

    def alternatives(self, case):
        found = []
        for axis in case.residuals.encoded:
            sign = (2 * (axis.values % 2) - 1)[:, None]
            alternative = Alternative(
                predictors=(axis.name,),
                log_ratio=case.shifts.log_bayes_factor(sign),
                size=lambda sign=sign: case.shifts.size(sign),
            )
            found.append(alternative)
        return found

    def effect(self, case, alternative, size):
        return f"odd values of {alternative.predictors[0]} stand apart, by {size:.1f}"

    def changes(self, case, alternative):
        return [Change(words="a term for parity", terms=(f"I({alternative.predictors[0]} % 2)",))]

    def views(self, residuals, predictors):
        return [View("against", along=predictors[0])]


@pytest.fixture
def with_parity():
    register(Parity)
    yield
    del FAULTS[Parity.kind]


def test_a_registered_fault_is_found_advised_on_and_plotted(with_parity):
    data, rng = predictors(300, 0)
    data["k"] = rng.integers(100, size=300)
    data["y"] = 0.02 * data.k + 1.5 * (data.k % 2) + rng.normal(size=300)
    model = bayesgof.fit("y ~ k", data)
    report = bayesgof.check(model, rng=0)
    finding = report.findings[0]
    assert finding.label == "parity(k)"
    assert "odd values of k stand apart" in str(report)
    assert finding.advice == "Try: y ~ k + I(k % 2)"
    assert np.isclose(model.update(**finding.fix).params["I(k % 2)"], 1.5, atol=0.3)
    bars = bayesgof.plots.evidence(report, ax=Figure().add_subplot())
    assert bars.get_yticklabels()[0].get_text() == "parity: k"
    assert report.plot().axes[0].get_title("left").startswith("Parity flagged")
