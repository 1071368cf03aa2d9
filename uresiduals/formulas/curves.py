"""R's `poly`, `bs` and `ns`, column for column.

Each learns its coefficients or knots from the rows of the fit and returns a function, which gives
the same basis on any rows.
"""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from uresiduals.conventions.errors import GofWarning, InputError
from uresiduals.conventions.validation import Array, whole

Basis = Callable[[Array], Array]


def poly(x: Array, *others: Any, degree: int = 1, raw: bool = False) -> Basis:
    """Polynomials that are orthonormal on x, by their three-term recurrence; or plain powers."""
    if len(others) > 1 or (others and np.ndim(others[0])):
        raise InputError("poly takes one column. For two, write poly(x, 2) * poly(z, 2).")
    degree = whole(others[0] if others else degree, "The degree of poly")
    if raw:
        return lambda at: at[:, None] ** np.arange(1, degree + 1)
    distinct = len(np.unique(x))
    if degree >= distinct:
        raise InputError(
            f"poly of degree {degree} needs more than {degree} distinct values, not {distinct}."
        )
    centre = x.mean()
    steps: list[tuple[float, float]] = []  # what each polynomial is shifted and divided by

    def columns(at: Array) -> list[Array]:
        found = [np.zeros(len(at)), np.full(len(at), len(x) ** -0.5)]
        previous_norm = 0.0
        for shift, norm in steps:
            found.append(((at - centre - shift) * found[-1] - previous_norm * found[-2]) / norm)
            previous_norm = norm
        return found

    for _ in range(degree):
        steps.append((float((x - centre) @ columns(x)[-1] ** 2), 1.0))
        steps[-1] = (steps[-1][0], float(np.linalg.norm(columns(x)[-1])))
    return lambda at: np.column_stack(columns(at)[2:])


def _b_splines(x: Array, count: int, knots: Any, ends: Any, degree: int) -> Any:
    """All the B-splines, with `count` inner knots at quantiles of x unless `knots` are given."""
    from scipy.interpolate import BSpline

    low, high = ends
    if not low < high:
        raise InputError("A spline needs a column that varies, and a lower bound below its upper.")
    if knots is None:
        inner = np.quantile(x[(x >= low) & (x <= high)], np.linspace(0, 1, count + 2)[1:-1])
    else:
        inner = np.sort(np.atleast_1d(np.asarray(knots, dtype=float)))
    if ((inner < low) | (inner > high)).any():
        raise InputError(f"The knots of a spline must lie between {low:g} and {high:g}.")
    all_knots = np.concatenate([[low] * (degree + 1), inner, [high] * (degree + 1)])
    return BSpline(all_knots, np.eye(len(all_knots) - degree - 1), degree)


def _inner_count(df: int | None, least: int, name: str) -> int:
    return 0 if df is None else whole(df, f"The df of {name}", least) - least


def _off_the_ends(spline: Any, count: int) -> Any:
    """Move inner knots that a pile of equal values put on an end a little inward, as R does."""
    knots = spline.t
    inner = knots[spline.k + 1 : spline.k + 1 + count]
    for end, nearest in ((knots[0], np.min), (knots[-1], np.max)):
        if (inner == end).any():
            inner[inner == end] = end + (nearest(knots[knots != end]) - end) / 8
    return spline


def bs(
    x: Array,
    df: int | None = None,
    knots: Any = None,
    degree: int = 3,
    intercept: bool = False,
    lower_bound: float | None = None,
    upper_bound: float | None = None,
    *,
    include_intercept: bool = False,
    boundary_knots: Any = None,
) -> Basis:
    """B-splines. It takes patsy's keywords as well as R's, and continues the end pieces outward."""
    degree = whole(degree, "The degree of bs", 0)
    first = 0 if intercept or include_intercept else 1
    if boundary_knots is None:
        boundary_knots = (
            x.min() if lower_bound is None else lower_bound,
            x.max() if upper_bound is None else upper_bound,
        )
    count = _inner_count(df, degree + 1 - first, "bs")
    spline = _off_the_ends(_b_splines(x, count, knots, boundary_knots, degree), count)

    def basis(at: Array) -> Array:
        if ((at < spline.t[0]) | (at > spline.t[-1])).any():
            warnings.warn(
                f"bs() is extrapolated beyond {spline.t[0]:g} to {spline.t[-1]:g}, where it can "
                "swing widely. ns() continues as a straight line.",
                GofWarning,
                stacklevel=2,
            )
        return spline(at)[:, first:]

    return basis


def ns(
    x: Array,
    df: int | None = None,
    knots: Any = None,
    intercept: bool = False,
    boundary_knots: Any = None,
) -> Basis:
    """Natural cubic splines: no curvature at the ends, and straight lines beyond them."""
    first = 0 if intercept else 1
    ends = np.sort((x.min(), x.max()) if boundary_knots is None else boundary_knots)
    count = _inner_count(df, 2 - first, "ns")
    spline = _off_the_ends(_b_splines(x, count, knots, ends, 3), count)
    uncurved = np.linalg.qr(spline(ends, nu=2)[:, first:].T, mode="complete")[0][:, 2:]

    def basis(at: Array) -> Array:
        inside = np.clip(at, *ends)
        values = spline(inside) + (at - inside)[:, None] * spline(inside, nu=1)
        return values[:, first:] @ uncurved

    return basis
