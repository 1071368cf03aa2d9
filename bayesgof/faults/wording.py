"""Phrases that the words of several faults share."""

from collections.abc import Sequence

from uresiduals.data.predictors import FITTED, Predictor


def listed(names: Sequence[str]) -> str:
    """As in "age, dose and the fitted value"."""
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


def shift_amount(size: float, among: str | None) -> str:
    amount = f"by up to {figure(size)} residual standard deviations"
    return amount if among is None else f"{amount} among the {among}"


def rows_named(labels: Sequence[object], most: int = 10) -> str:
    """As in "row 12" or "rows a, b and c"."""
    names = [str(label) for label in labels[:most]]
    if len(labels) > most:
        names.append(f"{len(labels) - most:,} more")
    return f"row {names[0]}" if len(names) == 1 else f"rows {', '.join(names[:-1])} and {names[-1]}"


def number(value: float) -> str:
    """As short as possible, and exact: it may go into a formula."""
    return f"{value:.0f}" if float(value).is_integer() and abs(value) < 1e15 else repr(float(value))
