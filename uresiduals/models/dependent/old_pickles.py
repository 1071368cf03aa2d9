"""Reads the class that held a statsmodels MixedLM in the pickles of earlier releases."""

from typing import Any

import numpy as np

from uresiduals.models.dependent.gaussian import DependentGaussian
from uresiduals.models.dependent.grouping import Grouping
from uresiduals.models.dependent.layout import Layout


class MixedModel:
    """Becomes a `DependentGaussian` as it is unpickled, with the same estimates and residuals."""

    def __setstate__(self, state: dict[str, Any]) -> None:
        groups, order = state["groups"], state.get("order")
        if order is None:
            order = np.argsort(groups, kind="stable")
        layout = Layout(
            grouping=Grouping(groups, order),
            z=np.ascontiguousarray(state["z"].T),
            transform=np.eye(state["z"].shape[1]),  # the units of the user's columns were not kept
            pattern=state["layout"],
        )
        model = DependentGaussian.at_estimates(
            state["y"],
            state["x"],
            layout,
            mean=state["mean"],
            scale=state["scale"],
            own=state["theta"] * state["scale"],
            restricted=state["restricted"],
        )
        # Pickle has already handed this object to its owners, so it must change in place.
        vars(self).update(vars(model))
        self.__class__ = DependentGaussian  # type: ignore[assignment]
