"""Phrases that the words of several faults share."""

from collections.abc import Sequence

from uresiduals.data.predictors import FITTED, Predictor
from uresiduals.models.residual_set import Residuals


def listed(names: Sequence[str]) -> str:
    """As in "age, dose and the fitted value"."""
    shown = [f"the {name}" if name == FITTED else name for name in names]
    if len(shown) == 1:
        return shown[0]
    return f"{', '.join(shown[:-1])} and {shown[-1]}"


def figure(size: float) -> str:
    return f"{size:.1f}" if size > 0.995 else f"{size:.2g}"


def varies_with(axes: Sequence[Predictor]) -> str:
    names = listed([axis.name for axis in axes])
    if all(axis.levels for axis in axes):
        return f"differs between the groups of {names}"
    return f"changes along {names}"


def shift_amount(size: float, among: str | None) -> str:
    amount = f"by up to {figure(size)} residual standard deviations"
    return amount if among is None else f"{amount} among the {among}"


def left_out(what: str, kept: list[str], residuals: Residuals) -> list[str]:
    """A note that names the predictors which a check had no room for, if there are any."""
    dropped = [predictor.name for predictor in residuals.encoded if predictor.name not in kept]
    if not dropped:
        return []
    names = ", ".join(dropped[:6])
    if len(dropped) > 6:
        names += f" and {len(dropped) - 6} more"
    rule = "first" if residuals.fitted_predictor is None else "most related to the fitted value"
    return [
        f"{what} the {len(kept)} of {len(residuals.encoded)} predictors that are {rule}, and left "
        f"out {names}."
    ]
