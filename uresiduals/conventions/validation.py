"""Checks of arguments, kept in one place so that the algorithms read without them."""

from collections.abc import Collection
from numbers import Integral, Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

from uresiduals.conventions.errors import InputError, unknown_name

Array = NDArray[Any]

MIN_ROWS = 5


def numbers(values: Any, name: str) -> Array:
    """Copy `values` to a float array, refusing text, missing values and infinities."""
    if np.ma.is_masked(values):
        raise InputError(f"{name} has masked values. Drop those rows first.")
    try:
        if np.iscomplexobj(values):
            raise TypeError("complex values")
        array = np.array(values, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must hold real numbers ({error}).") from None
    bad = ~np.isfinite(array)
    if bad.any():
        first = np.argwhere(np.atleast_1d(bad))[0][-1]
        raise InputError(
            f"{name} has {counted(int(bad.sum()), 'missing or infinite value')}, the first at "
            f"position {first}. Drop or correct those rows first."
        )
    return array


def vector(values: Any, name: str, length: int | None = None) -> Array:
    """Copy `values` to a finite one-dimensional float array."""
    array = numbers(values, name)
    if array.ndim == 2 and array.shape[1] == 1:
        array = array[:, 0]
    if array.ndim != 1:
        raise InputError(f"{name} must have one value a row, but its shape is {array.shape}.")
    if length is not None and len(array) != length:
        raise InputError(f"Lengths differ: {name} has {len(array)} values for {length} rows.")
    return array


def enough_rows(n: int, parameters: int = 0) -> None:
    """Refuse a sample that leaves too little to check once the parameters are fitted."""
    needed = max(MIN_ROWS, parameters + 2)
    if n < needed:
        model = f" for a model with {counted(parameters, 'parameter')}" if parameters else ""
        raise InputError(f"Too few rows: {n}{model}. At least {needed} are needed.")


def choice(value: Any, name: str, options: Collection[str]) -> str:
    if not isinstance(value, str) or value not in options:
        raise unknown_name(name, value, options)
    return value


def whole(value: Any, name: str, least: int = 1, most: int | None = None) -> int:
    if isinstance(value, Integral) and not isinstance(value, bool):
        number = int(value)
        if least <= number and (most is None or number <= most):
            return number
    span = f"of at least {least}" if most is None else f"from {least} to {most}"
    raise InputError(f"{name} must be a whole number {span}, not {value!r}.")


def positive(value: Any, name: str) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 < float(value) < np.inf:
        raise InputError(f"{name} must be a positive number, not {value!r}.")
    return float(value)


def counted(count: int, noun: str) -> str:
    """Write "1 row" or "1,200 rows"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
