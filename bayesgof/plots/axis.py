"""An axis of a plot: its scale, its limits and its ticks."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from uresiduals.conventions.validation import Array
from uresiduals.data.predictors import Predictor
from uresiduals.formulas.formula import Formula

_MARGIN = 0.04
_TICK_GAP = 0.13  # the least share of an axis between two ticks
_CHARACTER_WIDTH = 0.026  # the share that one character of a tick takes
_RANK_KNOTS = 200
_PLAIN_RESIDUAL = 7.0
_MOST_NAMED = 24


class Scale(NamedTuple):
    name: str  # as an axis' label gives it; empty if linear
    forward: Callable[[Any], Any]
    inverse: Callable[[Any], Any]


def _log(values: Array) -> Array:
    return np.log(np.maximum(values, 1e-300))


def _root(values: Array) -> Array:
    return np.sign(values) * np.sqrt(np.abs(values))


def _square(values: Array) -> Array:
    return values * np.abs(values)


def _compressed(values: Array) -> Array:
    return np.arcsinh(np.divide(values, 2))


def _decompressed(values: Array) -> Array:
    return 2 * np.sinh(values)


LINEAR = Scale("", np.positive, np.positive)
LOG = Scale("log scale", _log, np.exp)
ROOT = Scale("square-root scale", _root, _square)
COMPRESSED = Scale("compressed", _compressed, _decompressed)


def _by_rank(values: Array) -> Scale:
    ordered = np.sort(values)
    knots = np.unique(np.quantile(ordered, np.linspace(0, 1, _RANK_KNOTS), method="nearest"))
    ranks = (ordered.searchsorted(knots) + ordered.searchsorted(knots, "right")) / 2 / len(values)
    # One more knot beyond each end, so that the margins have values too.
    knots = np.concatenate([[knots[0] - np.ptp(knots)], knots, [knots[-1] + np.ptp(knots)]])
    ranks = np.concatenate([[ranks[0] - 1], ranks, [ranks[-1] + 1]])
    return Scale(
        "by rank", partial(np.interp, xp=knots, fp=ranks), partial(np.interp, xp=ranks, fp=knots)
    )


def is_skewed(values: Array) -> bool:
    """Whether most rows would be crowded into a small part of a linear axis."""
    least, low, middle, high, most = np.quantile(values, [0, 0.25, 0.5, 0.75, 1])
    span = most - least
    return bool(high - low < 0.08 * span or min(middle - least, most - middle) < 0.12 * span)


def scale_for(predictor: Predictor, formula: str | None) -> Scale:
    """The scale that the formula gives a predictor, or else one that spreads out a skewed one."""
    values = predictor.values
    if predictor.is_date:
        return LINEAR
    functions = Formula.parse(formula or "~ 1").functions_of(predictor.name)
    written = [name for name in functions if name in ("log", "log2", "log10", "sqrt")]
    if written and values.min() >= 0:
        return ROOT if written[0] == "sqrt" or values.min() == 0 else LOG
    if not is_skewed(values) or (np.ptp(values) <= 12 and np.all(values == np.rint(values))):
        return LINEAR
    return LOG if values.min() > 0 and not is_skewed(np.log(values)) else _by_rank(values)


def _figure(value: float) -> str:
    if abs(value) >= 1e7:
        text = np.format_float_scientific(value, precision=10, trim="-")
    else:
        text = f"{value:,.10g}" if abs(value) >= 1e4 else f"{value:z.10g}"
    return text.replace("-", "−")


def _even_ticks(low: float, high: float, least_step: float = 0.0) -> Array:
    unit = 10 ** np.floor(np.log10((high - low) / 6.5))
    step = max(least_step, next(unit * k for k in (1, 2, 5, 10) if (high - low) / unit / k <= 6.5))
    return step * np.arange(np.ceil(low / step), np.floor(high / step) + 1)


def _date_ticks(low: float, high: float) -> dict[float, str]:
    first, last = (pd.Timestamp(round(86_400 * end), unit="s") for end in (low, high))
    days, origin = high - low, pd.Timestamp(0, unit="s")
    if days > 900:
        years = _even_ticks(first.year + 0.5, last.year + 0.5, least_step=1)
        return {(pd.Timestamp(int(year), 1, 1) - origin).days: f"{year:.0f}" for year in years}
    if days > 75:
        months = pd.date_range(first, last, freq="MS", normalize=True)
        return {(each - origin).days: f"{each:%b %Y}" for each in months[:: len(months) // 5 + 1]}
    if days > 3:
        places, form = _even_ticks(low, high, least_step=1), "%d %b"
    else:
        places, form = _even_ticks(24 * low, 24 * high) / 24, "%H:%M"
    return {each: pd.Timestamp(round(86_400 * each), unit="s").strftime(form) for each in places}


@dataclass(frozen=True, eq=False, kw_only=True)
class Axis:
    name: str
    limits: tuple[float, float]
    scale: Scale = LINEAR
    named: dict[float, str] | None = None  # ticks that are not plain numbers

    @property
    def label(self) -> str:
        return f"{self.name} ({self.scale.name})" if self.scale.name else self.name

    def share(self, values: Any) -> Array:
        """How far along the axis each value lies, from 0 to 1."""
        first, last = self.scale.forward(np.array(self.limits))
        return (self.scale.forward(np.asarray(values, dtype=float)) - first) / (last - first)

    def at(self, shares: Array) -> Array:
        """The inverse of `share`."""
        first, last = self.scale.forward(np.array(self.limits))
        return self.scale.inverse(first + shares * (last - first))

    def ticks(self) -> dict[float, str]:
        if self.named is not None:
            return self.named
        places = _even_ticks(*sorted(self.limits)) if self.scale is LINEAR else self._round_values()
        return {float(place): _figure(place) for place in places}

    def _round_values(self) -> list[float]:
        """The roundest values that keep their distance."""
        values = self.at(np.linspace(0, 1, 120))
        chosen: list[float] = []
        for digits in range(8):
            rounded = {float(f"{value:.{digits}e}") for value in values}
            # Zero comes first, then powers of ten, then fives and twos.
            for value in sorted(
                {0.0, *rounded},
                key=lambda each: ("0152346879".index(f"{abs(each):e}"[0]), -abs(each), each),
            ):
                share = self.share(value)
                letters = np.array([len(_figure(each) + _figure(value)) for each in chosen]) / 2
                gaps = np.maximum(_TICK_GAP, _CHARACTER_WIDTH * (letters + 1))
                is_apart = np.all(np.abs(self.share(chosen) - share) > gaps)
                if _MARGIN / 2 <= share <= 1 - _MARGIN / 2 and is_apart:
                    chosen.append(value)
            if len(chosen) >= 4:
                break
        return sorted(chosen)


def spanning(name: str, *values: Any, scale: Scale = LINEAR, is_date: bool = False) -> Axis:
    """An axis that holds all the values, with a margin."""
    held = np.concatenate([np.ravel(each) for each in values]).astype(float)
    held = held[np.isfinite(held) & ((held > 0) | (scale is not LOG))]
    low, high = scale.forward(np.array([held.min(), held.max()]))
    margin = _MARGIN * (high - low) or max(abs(low), 1.0) / 2
    first, last = map(float, scale.inverse(np.array([low - margin, high + margin])))
    named = _date_ticks(first, last) if is_date else None
    return Axis(name=name, limits=(first, last), scale=scale, named=named)


def of_levels(name: str, levels: Sequence[str]) -> Axis:
    """Levels at 0, 1, 2, ..., named if there is room."""
    named = dict(enumerate(levels)) if len(levels) <= _MOST_NAMED else {}
    margin = max(0.6, _MARGIN * len(levels))
    return Axis(
        name=name,
        limits=(-margin, len(levels) - 1 + margin),
        named={float(place): text for place, text in named.items()},
    )


def of_whole_numbers(name: str, low: float, high: float) -> Axis:
    named = {float(each): _figure(each) for each in _even_ticks(low, high, least_step=1)}
    return Axis(name=name, limits=(low, high), named=named)


def of_predictor(predictor: Predictor, formula: str | None) -> Axis:
    if predictor.levels is not None:
        return of_levels(predictor.name, predictor.levels)
    scale = scale_for(predictor, formula)
    return spanning(predictor.name, predictor.values, scale=scale, is_date=predictor.is_date)


def of_residuals(name: str, *values: Any) -> Axis:
    """One far residual must not flatten the rest."""
    axis = spanning(name, *values)
    is_plain = max(map(abs, axis.limits)) < _PLAIN_RESIDUAL
    return axis if is_plain else spanning(name, *values, scale=COMPRESSED)
