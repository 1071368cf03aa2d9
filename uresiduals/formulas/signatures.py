"""The arguments with which a function of R's is known to mean the same here."""

import ast

import numpy as np
import pandas as pd

from uresiduals.conventions.errors import InputError
from uresiduals.formulas.functions import R_FUNCTIONS
from uresiduals.formulas.value_types import called, is_factor

# A NumPy function takes one more argument as the place for its result.
ELEMENTWISE = {name for name, function in R_FUNCTIONS.items() if isinstance(function, np.ufunc)}

# For each: the most arguments by position, those by name, and a spelling that works.
_SIGNATURES: dict[str, tuple[int | None, tuple[str, ...], str]] = {
    **{name: (1, (), f"{name}(x)") for name in ELEMENTWISE},
    **{name: (1, ("na_rm",), f"{name}(x)") for name in ("mean", "median", "sd")},
    **{name: (None, (), f"{name}(x, z)") for name in ("pmin", "pmax")},
    **{name: (1, (), f"I(location + scale * {name}(p))") for name in ("qnorm", "qlogis")},
    "plogis": (1, (), "plogis((x - location) / scale)"),
    "quantile": (2, ("na_rm",), "quantile(x, 0.9)"),
    "log": (2, ("x", "base"), "log(x) or log(x, base=2)"),
    "sum": (1, (), "I(x + z) for the sum in each row, or sum(x) for a column's total"),
    "c": (None, (), "c(1, 2), without names"),
    "factor": (2, ("x", "levels", "ordered"), 'factor(x) or factor(x, levels=c("a", "b"))'),
    "ordered": (2, ("x", "levels"), 'ordered(x) or ordered(x, levels=c("a", "b"))'),
    "as_character": (1, (), "factor(x)"),
}
_TAKE_CODES = ("as_numeric", "as_integer", "ifelse", "cbind")
_R_CONTRASTS = ("sum", "poly", "helmert", "treatment", "SAS")


def check_arguments(node: ast.Call, table: pd.DataFrame) -> None:
    """Refuse a call, with its arguments already translated, that R would read in another way."""
    name = called(node) or ""
    if name in _SIGNATURES:
        most, keywords, spelling = _SIGNATURES[name]
        too_many = most is not None and len(node.args) > most
        if too_many or any(each.arg not in keywords for each in node.keywords):
            raise InputError(f"{ast.unparse(node)} cannot be fitted. Write it as {spelling}.")
    if name in _TAKE_CODES:
        for argument in [*node.args, *(each.value for each in node.keywords)]:
            if is_factor(argument, table):
                raise InputError(
                    f"{ast.unparse(argument)} is a factor, and {name.replace('_', '.')}() in R "
                    "takes its codes 1, 2, 3 in place of its levels. For the levels, write "
                    "as.numeric(as.character(x)), or np.where(test, a, b) for ifelse(). For the "
                    "codes, make the column before the fit."
                )
    if name == "C" and len(node.args) > 1:
        contrasts = node.args[1]
        # R fills up too few contrasts with more of its own.
        is_vector = isinstance(contrasts, ast.List) and not any(
            isinstance(row, ast.List | ast.Tuple) for row in contrasts.elts
        )
        if is_vector or called(contrasts) == "cbind" or ast.unparse(contrasts) in _R_CONTRASTS:
            raise InputError(
                f"{ast.unparse(node)} cannot be fitted. Write C(g, contr.sum), or the same with "
                "contr.treatment, contr.helmert or contr.poly. Give contrasts of your own in "
                "full, with a row for each level, as in C(g, [[1, 1], [0, -2], [-1, 1]])."
            )
