"""Plots of simulation results."""

from collections.abc import Iterable
from itertools import cycle, product
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from bayesgof.plots.fonts import literal, with_fonts
from bayesgof.plots.panel import GREY
from bayesgof.plots.style import new_axes

# Okabe and Ito's colours. Methods differ by line style too.
_COLOURS = ("#d55e00", "#0072b2", "#009e73", "#222222", "#cc79a7", "#e69f00")
_BESIDE: dict[str, Any] = {
    "fontsize": 8,
    "frameon": False,
    "loc": "center left",
    "bbox_to_anchor": (1, 0.5),
}


def _line_styles(methods: Iterable[str]) -> dict[str, Any]:
    styles = cycle(product(("-", "--", ":"), _COLOURS))
    return {m: {"linestyle": s, "color": c} for m, (s, c) in zip(methods, styles, strict=False)}


def roc_curves(curves: pd.DataFrame, methods: Iterable[str], ax: Any) -> Axes:
    """Each of `methods` keeps its look from plot to plot, whichever of them have a curve."""
    ax, looks, lines, labels = new_axes(ax), _line_styles(methods), [], []
    for method, curve in curves.groupby("method", sort=False):
        area = np.trapezoid(curve.true_positive, curve.false_positive)
        lines += ax.plot(curve.false_positive, curve.true_positive, linewidth=1.4, **looks[method])
        labels.append(f"{literal(method)} {area:.2f}")
    ax.plot([0, 1], [0, 1], color=GREY, linewidth=0.6)
    ax.set(xlabel="false positive rate", ylabel="true positive rate")
    ax.legend(lines, labels, title="AUC", **_BESIDE)
    return with_fonts(ax)


def rate_curves(rates: pd.DataFrame, along: str, heading: str, ax: Any) -> Axes:
    ax, lines, labels = new_axes(ax), [], []
    for method, look in _line_styles(rates.method.unique()).items():
        rows = rates[rates.method == method]
        errors = [rows.rate - rows.low, rows.high - rows.rate]
        lines.append(ax.errorbar(rows[along], rows.rate, errors, marker="o", markersize=3, **look))
        labels.append(literal(method))
    ax.set(xlabel=along, ylabel="share rejected", ylim=(-0.02, 1.02), title=literal(heading))
    ax.set_xticks(rates[along].unique())
    ax.legend(lines, labels, **_BESIDE)
    return with_fonts(ax)
