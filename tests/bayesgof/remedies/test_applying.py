"""Formulas are edited as an analyst would edit them."""

import pytest

from bayesgof.faults.changes import Change
from bayesgof.remedies.applying import applied
from uresiduals.formulas.formula import Form
from uresiduals.models.null_model import Specification

LOG, SQUARE = Form("x", "np.log(x)"), Form("x", "x", ("I(x**2)",))
PRODUCT = (Form("x", "x"), Form("g", "g"))


@pytest.mark.parametrize(
    ("before", "change", "after"),
    [
        ("z + x + I(x ** 2) + g", {"forms": (LOG,)}, "z + np.log(x) + g"),
        ("x * g", {"forms": (LOG,)}, "np.log(x) * g"),
        ("x * g", {"forms": (SQUARE,)}, "x * g + I(x**2)"),
        ("x + x:g", {"forms": (LOG,)}, "np.log(x) + np.log(x):g"),
        ("(x + z) * g", {"forms": (LOG,)}, "(np.log(x) + z) * g"),
        ("z + I(x / z)", {"forms": (LOG,)}, "z + I(x / z) + np.log(x)"),
        (
            "x + offset(np.log(x)) + (1 | g)",
            {"forms": (SQUARE,)},
            "x + I(x**2) + offset(np.log(x)) + (1 | g)",
        ),
        ("1", {"forms": (LOG,)}, "np.log(x)"),
        ("np.log(x) + z + g", {"product": PRODUCT}, "np.log(x) * g + z"),
        ("x * z + g", {"product": PRODUCT}, "x * z + g + x:g"),
        ("z", {"product": PRODUCT}, "z + x * g"),
        ("x + (1 | g)", {"random": "(1 + x | g)"}, "x + (1 + x | g)"),
        ("x - 1", {"intercept": True}, "x"),
        (
            "Q('a + b') + x",
            {"forms": (Form("a + b", "np.log(Q('a + b'))"),)},
            "np.log(Q('a + b')) + x",
        ),
    ],
)
def test_edits(before, change, after):
    written = Specification(family="gaussian", formula=f"y ~ {before}", link="identity")
    arguments = {"formula": written.formula}
    changed = applied(
        Change(words="it", **change), arguments, written, ["y", "x", "z", "g", "a + b"]
    )
    assert changed["formula"] == f"y ~ {after}"


def test_an_offset_keeps_its_link():
    written = Specification(family="poisson", formula="y ~ x", link="log")
    arguments = {"formula": "y ~ x", "family": "poisson", "offset": "t"}
    assert applied(Change(words="it", options={"link": "sqrt"}), arguments, written, ["x"]) is None
