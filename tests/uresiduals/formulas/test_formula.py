"""A formula's parts, and edits that leave the rest as typed."""

import pytest

from uresiduals.formulas.formula import Form, Formula

COLUMNS = ["y", "x", "z", "g", "t", "a|b", "a~b", "a:b", "dotted.name"]


def parse(text):
    return Formula.parse(text, COLUMNS)


def test_named_parts():
    text = "np.log( y )~x*C(g)+I(x/z) + offset(log(t)) + (1+x||g/t) + (1 | factor(`a|b`):g)"
    formula = parse(text)
    assert str(formula) == text
    assert formula.response == "np.log( y )"
    assert [[tuple(factor) for factor in term.factors] for term in formula.terms] == [
        [("x", ("x",)), ("C(g)", ("g",))],
        [("I(x/z)", ("x", "z"))],
    ]
    assert formula.offsets == ("log(t)",)
    assert [(term.effects, term.bar, term.groups) for term in formula.random] == [
        ("1+x", "||", ("g", "t")),
        ("1", "|", ("a|b", "g")),
    ]
    assert formula.predictors == ["x", "g", "z", "t", "a|b"]


def test_symbols_in_names_and_in_code_are_not_operators():
    formula = parse("Q('a~b') ~ Q('a|b') + `a:b` + (I((x > 0) | (z > 0)) + t):g + my_offset(t)")
    assert formula.response == "Q('a~b')"
    assert (len(formula.terms), formula.random, formula.offsets) == (4, (), ())
    assert formula.predictors == ["a|b", "a:b", "x", "z", "t", "g"]


def test_the_forms_of_a_column():
    formula = parse("y ~ x + I(np.log(x)**2) + x:g + I(x * z) + sin(x) + sqrt(dotted.name)")
    assert formula.forms_of("x") == ["x", "I(np.log(x)**2)"]
    assert formula.form_of("z") is None
    assert formula.reads("z")
    assert formula.functions_of("x") == ["log", "sin"]
    assert formula.functions_of("dotted.name") == ["sqrt"]


@pytest.mark.parametrize(
    ("before", "edit", "arguments", "after"),
    [
        ("y ~ 1+x", "with_response", ["log(y)"], "log(y) ~ 1+x"),
        ("y ~ (1|g) + x", "with_term", ["z"], "y ~ x + z + (1|g)"),
        ("y ~ I(x**2)", "with_term", ["I(x ** 2)"], "y ~ I(x**2)"),
        ("y ~ x", "without_term", ["x"], "y ~ 1"),
        ("y ~ x + (1|g)", "with_random", ["(1 | t)"], "y ~ x + (1|g) + (1 | t)"),
        ("y ~ (1|g) + (1|t)", "without_random", [], "y ~ 1"),
        ("y ~ x + (1|g) - 1", "without_random", [], "y ~ x - 1"),
        ("y ~ x + offset(t) - 1", "without_offset", [], "y ~ x - 1"),
        ("y ~ 0 + I(x - 1)", "with_intercept", [], "y ~ I(x - 1)"),
        ("y ~ -1 + x", "with_intercept", [], "y ~ x"),
        ("~ 1", "with_form", [Form("x", "log(x)")], "~ log(x)"),
    ],
)
def test_an_edit_gives_a_new_formula(before, edit, arguments, after):
    assert str(getattr(parse(before), edit)(*arguments)) == after
    assert str(parse(before)) == before


@pytest.mark.parametrize(
    ("text", "is_constant"), [("~1", True), (" 1", True), ("~ x", False), ("~ 1 + (1|g)", False)]
)
def test_an_intercept_alone(text, is_constant):
    assert parse(text).is_constant == is_constant
