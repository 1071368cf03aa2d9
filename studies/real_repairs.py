"""The rule by which a repair is as good as the model that an analyst would accept."""

from typing import Any

import numpy as np

import bayesgof
from bayesgof.remedies.scoring import own_response, scale_of
from studies.real_cases import Case, table_of

MARGIN = 4.0  # in BIC
MOST_SET_ASIDE = 0.1


def bic(model: Any) -> float:
    """On the scale of the untransformed response. A rounded row counts as a density."""
    residuals = bayesgof.residuals(model, rng=0)
    jacobian = scale_of(residuals).log_slope(own_response(residuals)).sum()
    widths = model.nobs * np.log(model.to_dict().get("rounding", 1.0))
    return float(model.bic - 2 * (jacobian - widths))


def excess(case: Case, first: Any, repaired: bayesgof.Repair) -> float:
    """The least BIC of the repair and its alternatives, less the accepted model's, all on the rows
    that the repair kept."""
    kept = table_of(case).drop(index=list(repaired.set_aside))
    accepted = bayesgof.fit(data=kept, **case["fit"] | case["accepted"]["changes"])
    others = [bayesgof.fit(data=kept, **case["fit"] | fix) for fix in repaired.alternatives.fix]
    return min(map(bic, [repaired.model, *others])) - bic(accepted)


def is_as_good(case: Case, first: Any, repaired: bayesgof.Repair) -> bool | None:
    """None for a case that has neither an accepted model nor listed rows."""
    if "rows" in case and set(case["rows"]) <= set(repaired.set_aside):
        return True
    if "accepted" not in case:
        return False if "rows" in case else None
    is_sparing = len(repaired.set_aside) <= MOST_SET_ASIDE * first.nobs
    return is_sparing and excess(case, first, repaired) <= MARGIN


def code_reproduces(case: Case, repaired: bayesgof.Repair) -> bool:
    names: dict[str, Any] = {"data": table_of(case)}
    exec(repaired.code, names)
    return bool(np.isclose(names["model"].llf, repaired.model.llf, rtol=0, atol=1e-3))
