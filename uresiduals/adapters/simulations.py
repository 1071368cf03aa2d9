"""Residuals from the rank of each observation among simulations of it.

If the model is right, y and its S simulations are exchangeable, so its rank among the S + 1 is
uniform. Each rank is kept as an interval of probability, as a count is. That is exact for any S:
few simulations cost power, and cause no false alarm.
"""

from typing import Any

from scipy import special

from uresiduals.conventions.errors import InputError
from uresiduals.conventions.validation import counted, numbers, vector
from uresiduals.models.adapted import Adapted, unlabelled
from uresiduals.models.null_model import Specification
from uresiduals.models.residual_set import Residuals
from uresiduals.numerics.tails import Bounds


def adapt(y: Any, simulations: Any) -> Adapted:
    y, draws = vector(y, "y"), numbers(simulations, "simulations")
    if draws.ndim != 2 or draws.shape[1] != len(y) or not len(draws):
        hint = " Transpose it." if draws.ndim == 2 and len(draws) == len(y) else ""
        raise InputError(
            f"Lengths differ: simulations must have shape (simulations, {len(y)}), "
            f"not {draws.shape}.{hint}"
        )
    count = len(draws)
    below, reached = (draws < y).sum(axis=0), (draws <= y).sum(axis=0)
    bounds = Bounds(special.ndtri(below / (count + 1)), special.ndtri((reached + 1) / (count + 1)))
    notes = [f"Residuals are ranks among {counted(count, 'simulation')} of each row."]
    beyond = int(((below == count) | (reached == 0)).sum())
    if beyond:
        notes.append(
            f"Beyond every simulation: {counted(beyond, 'observation')} (chance alone gives up to "
            f"about {2 * len(y) / (count + 1):.1f}). Their residuals show only that they are "
            "beyond, not how far."
        )
    if count < 100:
        notes.append("So few simulations make the check weak. Use 250 or more.")
    # A mean of the simulations alone would share their noise with the ranks, and show a trend.
    fitted = (draws.sum(axis=0) + y) / (count + 1)
    table, rows = unlabelled(len(y))
    residuals = Residuals(
        bounds=bounds,
        predictors=table,
        rows=rows,
        response=y,
        fitted=fitted,
        specification=Specification(family="simulated responses", library="other"),
        remarks=tuple(notes),
    )
    return Adapted(residuals)
