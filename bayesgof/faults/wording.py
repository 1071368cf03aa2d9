"""Phrases that the words of several faults share."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from uresiduals.data.predictors import FITTED, Predictor
from uresiduals.models.residual_set import Residuals

LATENT = " on the latent scale"
_MOST_DIGITS = 6


def listed(names: Sequence[str], most: int | None = None) -> str:
    """As in "age, dose and the fitted value"."""
    if most is not None and len(names) > most:
        names = [*names[: most - 1], f"{len(names) - most + 1} more"]
    shown = [f"the {name}" if name == FITTED else name for name in names]
    if len(shown) == 1:
        return shown[0]
    return f"{', '.join(shown[:-1])} and {shown[-1]}"


def figure(size: float) -> str:
    return f"{size:.1f}" if size > 0.995 else f"{size:.2g}"


def ratio(size: float) -> str:
    return f"{size:,.0f}" if size > 20 else figure(size)


def varies_with(axes: Sequence[Predictor]) -> str:
    names = listed([axis.name for axis in axes])
    if all(axis.levels for axis in axes):
        return f"differs between the groups of {names}"
    return f"changes along {names}"


def apart(value: float, reference: float, digits: int) -> str:
    """With more decimals where rounding would hide that the value differs from the reference."""
    enough = (k for k in range(digits, _MOST_DIGITS + 1) if round(value, k) != reference)
    return f"{value:z,.{next(enough, digits)}f}"


def factor(size: float) -> str:
    """A ratio, which is never rounded to 1."""
    return apart(size, 1, 2) if 0.9 < size < 1.2 else ratio(size)


def percent(share: float) -> str:
    return f"{apart(100 * share, 0 if share < 0.5 else 100, 0)}%"


def scale_of(residuals: Residuals) -> str:
    """The words to put after a number that was measured on the universal residuals.

    A Gaussian model needs none, since those are its ordinary standardised residuals.
    """
    if residuals.discrete:
        return LATENT
    is_plain = residuals.is_mean_only or residuals.specification.family == "gaussian"
    return "" if is_plain else " on the normal-score scale"


def mean_of(residuals: Residuals) -> str:
    """What the formula's right side describes."""
    return "the log hazard" if residuals.specification.family == "cox" else "the mean"


def deviations(residuals: Residuals, size: float) -> str:
    if residuals.cox is not None:  # whose shifts are log hazard ratios
        return f"a hazard ratio of {factor(float(np.exp(size)))}"
    return f"{figure(size)} residual standard deviations{scale_of(residuals)}"


def shift_amount(residuals: Residuals, size: float, among: str | None) -> str:
    amount = f"by up to {deviations(residuals, size)}"
    return amount if among is None else f"{amount} among the {among}"


def rows_named(labels: Sequence[object], most: int = 10) -> str:
    """As in "row 12" or "rows a, b and c"."""
    names = [str(label) for label in labels[:most]]
    if len(labels) > most:
        names.append(f"{len(labels) - most:,} more")
    return f"row {names[0]}" if len(names) == 1 else f"rows {', '.join(names[:-1])} and {names[-1]}"


def intervals(cells: Any) -> list[str]:
    """Estimates with their intervals, to as many decimals as the narrowest one deserves, and two
    at least while the estimates are below 10."""
    widths = [high - low for _, low, high in cells if high > low]
    places = 1 - int(np.floor(np.log10(min(widths, default=1.0))))
    if widths and all(abs(value) < 10 for value, low, high in cells if high > low):
        places = max(places, 2) if places >= 0 else places
    style = ".3g" if abs(places) > 6 else f"z,.{max(places, 0)}f"
    return [
        f"{value:{style}} ({low:{style}} to {high:{style}})"
        if high > low
        else ("not in the model" if high == low else "unknown")
        for value, low, high in cells
    ]
