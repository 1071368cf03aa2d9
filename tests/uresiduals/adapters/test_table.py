"""A new model is one class, and a new library is one row of the table."""

import inspect
import pickle
import subprocess
import sys
from dataclasses import dataclass, fields, replace

import numpy as np
import pandas as pd
import pytest

import bayesgof
from uresiduals import InputError, Residuals, residuals
from uresiduals.adapters import dispatch
from uresiduals.adapters.protocol import Adapter
from uresiduals.adapters.request import Request
from uresiduals.adapters.table import ADAPTERS
from uresiduals.models.adapted import Adapted
from uresiduals.models.capabilities import ModelInfo
from uresiduals.models.null_model import Specification
from uresiduals.models.origin import Origin
from uresiduals.numerics.tails import Bounds


@dataclass
class ToyFit:
    """What the toy library hands its user: a straight line in x."""

    table: pd.DataFrame


@dataclass
class Line:
    """The null model."""

    x: np.ndarray
    y: np.ndarray

    info = ModelInfo(refit_notes=("The toy refits by least squares.",))

    def scores(self, responses):
        design = np.column_stack([np.ones(len(self.x)), self.x])
        errors = responses - responses @ design @ np.linalg.pinv(design)
        return errors / errors.std(axis=-1, keepdims=True)

    def replicate(self, rng, size):
        u = self.scores(rng.normal(size=(size, len(self.y))))
        return Bounds(u, u)


def adapt(request, seed):
    table = request.model.table
    line = Line(table.x.to_numpy(), table.y.to_numpy())
    u = line.scores(line.y)
    found = Residuals(
        bounds=Bounds(u, u),
        predictors=table[["x"]],
        rows=np.arange(len(table)),
        response=line.y,
        null_model=line,
        specification=Specification(family="gaussian", formula="y ~ x", library="toy"),
        origin=Origin(library="toy", arguments={"formula": "y ~ x"}, data=table),
    )
    return Adapted(found, source=table)


TOY = Adapter(
    library="toy",
    takes=lambda request: isinstance(request.model, ToyFit),
    adapt=adapt,
    advice=lambda fix, origin: f"toy.line({fix['formula']!r})",
    code=lambda fit, origin: f"model = toy.line({fit.arguments['formula']!r}, {fit.table})",
)


@pytest.fixture
def toy():
    ADAPTERS.append(TOY)
    x, noise = np.random.default_rng(0).normal(size=(2, 200))
    yield ToyFit(pd.DataFrame({"x": x, "y": x + x**2 + noise}))
    ADAPTERS.remove(TOY)


def test_a_toy_model_gets_a_report_with_its_own_librarys_advice(toy):
    report = bayesgof.check(toy, rng=0, n_jobs=1, n_resamples=39)
    assert report.verdict == "misfit"
    assert report.findings[0].label == "mean(x)"
    assert report.findings[0].advice == "Try: toy.line('y ~ x + I(x**2)')"
    assert report.tests.pvalue <= 0.05
    assert "The toy refits by least squares." in report.notes
    assert any(each.startswith("a transformation") for each in report.not_checked)
    assert str(pickle.loads(pickle.dumps(report))) == str(report)


def test_a_toy_model_is_repaired_in_its_own_librarys_code(toy):
    repaired = bayesgof.repair(toy, rng=0, n_jobs=1)
    assert repaired.code == "model = toy.line('y ~ x + I(x**2)', data)"


def test_a_keyword_that_the_adapter_does_not_list_is_refused(toy):
    with pytest.raises(InputError, match="var_name= applies only"):
        residuals(toy, var_name="y")


def test_an_adapter_cannot_list_a_keyword_that_does_not_exist():
    with pytest.raises(ValueError, match="wieghts"):
        replace(TOY, keywords=("wieghts",))


@pytest.mark.parametrize("door", [residuals, bayesgof.check, bayesgof.diagnose, bayesgof.repair])
def test_every_keyword_of_a_front_door_reaches_the_request(door, monkeypatch):
    def intercept(request, rng):
        raise LookupError(request)

    monkeypatch.setattr(dispatch, "_residuals_of", intercept)
    names = {each.name for each in fields(Request)} & set(inspect.signature(door).parameters)
    with pytest.raises(LookupError) as caught:
        door(**{name: name for name in names})
    assert {getattr(caught.value.args[0], name) for name in names} == names


def test_the_table_imports_no_outside_library():
    libraries = {"statsmodels", "sklearn", "pymc", "bambi", "lifelines"}
    code = f"import sys, uresiduals.adapters.table; print(sorted({libraries} & set(sys.modules)))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"
