"""An observed PyMC variable, as functions of posterior draws."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from uresiduals.conventions.errors import InputError, UnsupportedModelError
from uresiduals.conventions.validation import Array, vector

Draws = dict[str, Array]  # each named variable's values, with one draw in each row


class Response:
    def __init__(self, model: Any, rv: Any) -> None:
        self._model = model
        self._rv = rv
        self.name = rv.name
        op = rv.owner.op
        self.family = getattr(op, "_print_name", (type(op).__name__,))[0].removesuffix("RV")
        if getattr(op, "ndim_supp", 0):
            raise UnsupportedModelError(
                f"{rv.name} is multivariate ({self.family}), so its values are not independent "
                "given the parameters. Whiten them yourself, and use Residuals.from_scores(u)."
            )
        observed = model.rvs_to_values[rv].eval(mode="FAST_COMPILE")
        self.y = vector(np.ravel(observed), rv.name)
        self._shape = np.shape(observed)
        self.discrete = "int" in rv.dtype or rv.dtype == "bool"

    def _compiled(
        self, graph: Any, draws: Draws, extra: list[Any], seed: int = 0
    ) -> Callable[..., Array]:
        """A function of the `extra` inputs that evaluates the graph at every draw.

        Compiled without the draws as inputs, the graph would sample its parameters from the prior.
        """
        import pymc as pm
        from pytensor.graph import ancestors

        inputs = [self._model[name] for name in draws]
        reached = set(ancestors([graph], blockers=inputs))
        lacking = [rv.name for rv in self._model.free_RVs if rv in reached and rv.name not in draws]
        if lacking:
            raise InputError(f"idata has no draws of {', '.join(lacking)}. Is it from this model?")
        used = [variable for variable in inputs if variable in reached]
        function = pm.compile([*extra, *used], graph, random_seed=seed, on_unused_input="ignore")
        columns = [draws[variable.name].astype(variable.dtype) for variable in used]
        count = len(next(iter(draws.values())))

        def evaluate(*values: Array) -> Array:
            with np.errstate(all="ignore"):
                each = (function(*values, *(c[k, ...] for c in columns)) for k in range(count))
                return np.array([np.broadcast_to(row, self._shape).ravel() for row in each], float)

        return evaluate

    @cached_property
    def _value(self) -> Any:
        import pytensor.tensor as pt

        return pt.tensor(
            "value", dtype="int64" if self.discrete else "float64", shape=(None,) * len(self._shape)
        )

    @cached_property
    def _log_cdf(self) -> Any:
        import pymc as pm

        try:
            return pm.logcdf(self._rv, self._value, warn_rvs=False)
        except (NotImplementedError, TypeError):
            return None

    @property
    def has_cdf(self) -> bool:
        return self._log_cdf is not None

    def _of_value(self, graph: Any, draws: Draws) -> Callable[[Array], Array]:
        evaluate = self._compiled(graph, draws, [self._value])
        return lambda y: evaluate(y.astype(self._value.dtype).reshape(self._shape))

    def log_cdf(self, draws: Draws) -> Callable[[Array], Array]:
        """A function from one value a row to an array of shape (draws, rows)."""
        return self._of_value(self._log_cdf, draws)

    def log_density(self, draws: Draws) -> Callable[[Array], Array]:
        import pymc as pm

        return self._of_value(pm.logp(self._rv, self._value, warn_rvs=False), draws)

    def mean(self, draws: Draws) -> Array | None:
        """The posterior mean of each row's mean, or failing that of a typical value."""
        from pymc.distributions.distribution import support_point
        from pymc.distributions.moments import mean

        for centre in (mean, support_point):
            try:
                values = self._compiled(centre(self._rv), draws, [])().mean(axis=0)
            except NotImplementedError:
                continue
            if np.isfinite(values).all():
                return values
        return None

    def simulate(self, draws: Draws, seed: int) -> Array:
        return self._compiled(self._rv, draws, [], seed)()
