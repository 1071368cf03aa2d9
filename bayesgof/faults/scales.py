"""The scales on which a response can be modelled: the ladder of powers, and the logit."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import special

from uresiduals.conventions.validation import Array
from uresiduals.formulas import syntax

Map = Callable[[Array], Array]


def _is_operand(code: str) -> bool:
    """Whether this is a column, bare or quoted, or arithmetic in I()."""
    return code.isidentifier() or any(syntax.inside_call(code, name) for name in ("Q", "I"))


class Scale(NamedTuple):
    name: str  # as in "the response needs ..."
    template: str  # its formula text, around the response's own
    forward: Map
    back: Map
    log_slope: Map  # of `forward`: the Jacobian that makes likelihoods on two scales comparable
    low: float = 0.0  # the response must lie strictly between these
    high: float = np.inf

    def suits(self, y: Array) -> bool:
        return bool(self.low < y.min() and y.max() < self.high)

    def written(self, response: str) -> str:
        needs_brackets = self.template.startswith("I(") and not _is_operand(response)
        return self.template.format(f"({response})" if needs_brackets else response)


PLAIN = Scale("no transform", "{}", np.positive, np.positive, np.zeros_like, low=-np.inf)
LOG = Scale("a log", "np.log({})", np.log, np.exp, lambda y: -np.log(y))
LOG1P = Scale(
    "a log, after adding 1", "np.log1p({})", np.log1p, np.expm1, lambda y: -np.log1p(y), -1
)
ROOT = Scale("a square root", "np.sqrt({})", np.sqrt, np.square, lambda y: -0.5 * np.log(4 * y))
INVERSE = Scale("a reciprocal", "I(1 / {})", np.reciprocal, np.reciprocal, lambda y: -2 * np.log(y))
SQUARE = Scale("a square", "I({}**2)", np.square, np.sqrt, lambda y: np.log(2 * y))
LOGIT = Scale(
    name="a logit",
    template="logit({})",
    forward=special.logit,
    back=special.expit,
    log_slope=lambda y: -np.log(y * (1 - y)),
    high=1.0,
)
POWERS = (ROOT, INVERSE, SQUARE)  # which analysts write less often than a log
_TRANSFORMS = (LOG, LOG1P, ROOT, INVERSE, SQUARE, LOGIT)


def _log_to_base(base: int) -> Scale:
    unit = np.log(base)
    return Scale(
        name="a log",
        template=f"np.log{base}({{}})",
        forward=lambda y: np.log(y) / unit,
        back=lambda z: np.exp(unit * z),
        log_slope=lambda y: -np.log(unit * y),
    )


# These are read in a user's formula and never proposed: they give the same model as the log.
OTHER_LOGS = (_log_to_base(10), _log_to_base(2))
_TRANSFORMING = ("log", "sqrt", "cbrt", "arcsin")  # how the names of such functions begin


def scale_of(response: str) -> tuple[Scale, str]:
    """The scale that a formula's left side is on, and what it is the transform of."""
    for scale in (*_TRANSFORMS, *OTHER_LOGS):
        before, after = scale.template.split("{}")
        for opening in (before, before.removeprefix("np.")):
            inside = syntax.between(response, opening, after)
            if inside is not None and _is_operand(inside):
                return scale, inside
    return PLAIN, response.strip()


def is_transformed(response: str) -> bool:
    """Whether a formula's left side is a power or a log, perhaps one that is not listed here."""
    functions = [name.rpartition(".")[2] for name in syntax.functions_in(response)]
    return (
        scale_of(response)[0] is not PLAIN
        or "**" in syntax.tokens(response)
        or any(name.startswith(_TRANSFORMING) for name in functions)
    )


def is_proportion(y: Array) -> bool:
    """Whether the values lie from 0 to 1, and come near enough to 1 for that bound to matter."""
    return bool(y.min() >= 0 and 1 - y.std() < y.max() <= 1)


def transforms_for(y: Array) -> list[Scale]:
    """The transforms that the values allow. Adding 1 is for a response that has zeros."""
    if is_proportion(y):
        return [LOGIT] if LOGIT.suits(y) else []
    return [
        scale for scale in _TRANSFORMS if scale.suits(y) and (scale is not LOG1P or y.min() == 0)
    ]
