"""Reading the result of sampling, which is an InferenceData or a DataTree."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from uresiduals.conventions.errors import InputError, UnsupportedModelError
from uresiduals.conventions.validation import Array

MAX_DRAWS = 2_000
_FEWEST_DRAWS = 200
_MOST_VALUES = 20_000_000


def group(idata: Any, name: str) -> dict[str, Any]:
    """A group's variables; empty if it is not there."""
    if not hasattr(idata, "groups"):
        raise UnsupportedModelError(
            f"idata must be the result of sampling, not a {type(idata).__name__}."
        )
    return dict(getattr(getattr(idata, name, None), "data_vars", {}))


def stacked(variable: Any, draws: slice) -> Array:
    values = variable.isel(draw=draws).transpose("chain", "draw", ...).to_numpy()
    return values.reshape(values.shape[0] * values.shape[1], *values.shape[2:])


@dataclass(frozen=True)
class Sampled:
    """What sampling left for one observed variable, thinned to bound time and memory."""

    idata: Any
    name: str
    rows: int
    kept: slice  # which draws of each chain are used
    count: int

    @classmethod
    def of(cls, idata: Any, name: str, rows: int) -> "Sampled":
        predictive = group(idata, "posterior_predictive").get(name)
        first = next(iter(group(idata, "posterior").values()), predictive)
        if first is None:
            raise InputError("idata has no posterior draws. Pass the result of pm.sample().")
        chains, draws = first.sizes["chain"], first.sizes["draw"]
        most = int(np.clip(_MOST_VALUES // rows, _FEWEST_DRAWS, MAX_DRAWS))
        step = -(-chains * draws // most)
        return cls(
            idata=idata,
            name=name,
            rows=rows,
            kept=slice(None, None, step),
            count=chains * len(range(0, draws, step)),
        )

    @property
    def posterior(self) -> dict[str, Any]:
        return group(self.idata, "posterior")

    def predictive(self) -> Array | None:
        return self._by_row("posterior_predictive", "posterior predictive")

    def log_likelihood(self) -> Array | None:
        values = self._by_row("log_likelihood", "log-likelihood")
        if values is not None and len(values) != self.count:
            raise InputError("idata's log-likelihood and posterior hold different draws.")
        return values

    def _by_row(self, name: str, what: str) -> Array | None:
        variable = group(self.idata, name).get(self.name)
        if variable is None:
            return None
        values = stacked(variable, self.kept)
        if values[0].size != self.rows:
            raise InputError(
                f"Lengths differ: the {what} has {values[0].size} rows, the model {self.rows}."
            )
        return values.reshape(len(values), -1)
