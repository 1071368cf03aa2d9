"""The functions that a formula may call without importing them. Each means what it means in R."""

from collections.abc import Callable
from functools import partial, reduce
from typing import Any

import numpy as np
from scipy import special

from uresiduals.conventions.errors import InputError
from uresiduals.conventions.validation import Array
from uresiduals.formulas import curves


def _numbers(x: Any, function: str) -> Array:
    values = np.asarray(x)
    if values.dtype.kind not in "biuf":
        raise InputError(
            f"{function}() needs numbers, but was given categories such as {values.flat[0]!r}."
        )
    return values.astype(float)


class _Learner:
    """Patsy's protocol for a term that learns from the rows of the fit, and applies it to any."""

    def __init__(self, name: str, learn: Callable[..., Callable[[Array], Any]]) -> None:
        self.name = name
        self.learn = learn

    def _column(self, x: Any) -> Array:
        values = _numbers(x, self.name)
        if not np.isfinite(values).all():
            raise InputError(
                f"{self.name}() was given a value that is not a finite number, as happens with "
                "the log of zero or of a negative number."
            )
        return values[:, 0] if values.shape[1:] == (1,) else values

    def memorize_chunk(self, x: Any, *arguments: Any, **options: Any) -> None:
        self.apply = self.learn(self._column(x), *arguments, **options)  # a table is one chunk

    def memorize_finish(self) -> None:
        pass

    def transform(self, x: Any, *arguments: Any, **options: Any) -> Any:
        return self.apply(self._column(x))


class _Stateful:
    def __init__(self, name: str, learn: Callable[..., Callable[[Array], Any]]) -> None:
        self.__patsy_stateful_transform__ = partial(_Learner, name, learn)

    def __call__(self, x: Any, *arguments: Any, **options: Any) -> Any:
        learner = self.__patsy_stateful_transform__()
        learner.memorize_chunk(x, *arguments, **options)
        return learner.transform(x)


def _scale(
    x: Array, center: Any = True, scale: Any = True, ddof: int = 0, *, rescale: bool = True
) -> Callable[[Array], Array]:
    """`center` and `scale` are true, false, or the numbers to use. `rescale` is patsy's word."""
    shift = x.mean(axis=0) if center is True else float(center)
    if scale is False or not rescale:
        spread = 1.0
    elif scale is True:
        spread = np.sqrt(((x - shift) ** 2).sum(axis=0) / (len(x) - ddof))
    else:
        spread = float(scale)
    return lambda at: (at - shift) / spread


def _summary(
    statistic: Callable[..., Any], x: Array, *arguments: Any, na_rm: bool = False
) -> Callable[[Array], Any]:
    """Rows with missing values are dropped before this, so `na_rm` has nothing left to do."""
    value = statistic(x, *arguments)
    return lambda _: value


def _log(x: Any, base: float | None = None) -> Any:
    return np.log(x) if base is None else np.log(x) / np.log(base)


def _ifelse(test: Any, yes: Any, no: Any) -> Array:
    return np.where(_numbers(test, "The test of ifelse") != 0, yes, no)


def _cbind(*columns: Any, **named: Any) -> Array:
    return np.column_stack([_numbers(each, "cbind") for each in (*columns, *named.values())])


_LEARNED: dict[str, Callable[..., Any]] = {
    "poly": curves.poly,
    "bs": curves.bs,
    "ns": curves.ns,
    "scale": _scale,
    "mean": partial(_summary, lambda x: x.mean()),
    "median": partial(_summary, lambda x: np.median(x)),
    "sd": partial(_summary, lambda x: x.std(ddof=1)),
    "quantile": partial(_summary, np.quantile),
}
R_FUNCTIONS: dict[str, Callable[..., Any]] = {
    **{name: _Stateful(name, learn) for name, learn in _LEARNED.items()},
    "log": _log,
    "log10": np.log10,
    "log2": np.log2,
    "log1p": np.log1p,
    "exp": np.exp,
    "expm1": np.expm1,
    "sqrt": np.sqrt,
    "sign": np.sign,
    "floor": np.floor,
    "ceiling": np.ceil,
    "sin": np.sin,
    "cos": np.cos,
    "tan": np.tan,
    "tanh": np.tanh,
    "asin": np.arcsin,
    "acos": np.arccos,
    "atan": np.arctan,
    "asinh": np.arcsinh,
    "atanh": np.arctanh,
    "pmin": lambda *columns: reduce(np.minimum, columns),
    "pmax": lambda *columns: reduce(np.maximum, columns),
    "logit": special.logit,
    "qlogis": special.logit,
    "plogis": special.expit,
    "qnorm": special.ndtri,
    "ifelse": _ifelse,
    "cbind": _cbind,
    "as_numeric": lambda x: _numbers(x, "as.numeric"),
    "as_integer": lambda x: np.trunc(_numbers(x, "as.integer")),
}
# With an underscore, each can still be reached when a column or a variable has taken its name.
FUNCTIONS: dict[str, Any] = {
    "np": np,
    **R_FUNCTIONS,
    **{f"{name}_": function for name, function in R_FUNCTIONS.items()},
}
