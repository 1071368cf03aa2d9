"""Each way in, correct and faulty, through every way out. Only our own errors may come out."""

import json
import pickle

import pytest

import bayesgof
from tests.ways_in import MEAN_ONLY, WAYS, as_panel, table


def passes_through_every_output(result):
    assert str(result).startswith(result.headline)
    plain = json.loads(json.dumps(result.to_dict(), allow_nan=False))
    assert pickle.loads(pickle.dumps(result)).to_dict() == plain
    assert any(ax.has_data() for ax in result.plot().axes)
    assert "<img" in result.to_html()


@pytest.mark.parametrize("faulty", [False, True], ids=["correct", "faulty"])
@pytest.mark.parametrize("way", WAYS, ids=lambda way: way.name)
def test_check_and_repair(way, faulty):
    data = table(way.response, faulty=faulty)
    built = way.build(data)
    model, keywords = built if type(built) is tuple else (built, {})
    focus = None
    if way.repairable and not faulty:
        focus = "x1" if way.name.endswith("arrays") else "x"
    report = bayesgof.check(
        model, focus=focus, n_resamples=9, tolerance=1, rng=0, n_jobs=1, **keywords
    )
    passes_through_every_output(report)
    if focus:
        (first,) = report.answer.table.itertuples()
        assert first.robust_low < first.estimate < first.robust_high
    if faulty:
        assert report.findings[0].label in ("mean(x)", "mean(x1)")
        assert report.findings[0].advice
    if not way.repairable:
        with pytest.raises(bayesgof.GofError, match="cannot refit"):
            bayesgof.repair(model, rng=0, **keywords)
        return
    repaired = bayesgof.repair(model, max_steps=1, rng=0, n_jobs=1, **keywords)
    names = {"data": as_panel(data) if way.name == "PanelOLS" else data}
    exec(repaired.code, names)
    if way in MEAN_ONLY:
        assert type(names["model"]) is type(model)
        fitted = bayesgof.residuals(names["model"]).fitted
        assert fitted == pytest.approx(repaired.model.fittedvalues.to_numpy(), abs=1e-3)
    elif way.name == "bambi":
        assert names["model"].formula.main == repaired.model._call.formula
    else:
        assert names["model"].llf == pytest.approx(repaired.model.llf, abs=1e-3, nan_ok=True)
    if faulty:
        assert "x**2" in repaired.fix["formula"]
        passes_through_every_output(repaired)
    else:
        assert json.dumps(repaired.to_dict(), allow_nan=False)
        assert str(repaired).startswith(repaired.headline)
