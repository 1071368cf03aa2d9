"""The distribution of an observed PyMC variable, as functions of posterior draws."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.moments import mean
from pymc.exceptions import UndefinedMomentException
from pymc.logprob.abstract import _logcdf
from pytensor.graph import ancestors, graph_replace

from uresiduals.adapters.pymc.evaluation import RowFunction
from uresiduals.conventions.errors import InputError
from uresiduals.conventions.validation import Array, vector

# PyMC says in any of these ways that a distribution lacks a method, or has it for scalars alone.
_LACKING = (NotImplementedError, TypeError, UndefinedMomentException)


def family_of(rv: Any) -> str:
    op = rv.owner.op
    return getattr(op, "_print_name", (type(op).__name__,))[0].removesuffix("RV")


@dataclass(frozen=True, eq=False)
class Response:
    """A distribution whose only unknowns are `parameters`, with draws of them."""

    name: str
    rv: Any
    parameters: list[Any]
    draws: list[Array]
    count: int  # of the draws
    observed: Array  # in the distribution's own shape
    seen: Array  # the positions in the flattened `observed` that were not missing
    functions: dict[str, RowFunction | None] = field(default_factory=dict)

    @classmethod
    def of(
        cls,
        name: str,
        rv: Any,
        observed: Array,
        draws: Mapping[Any, Array],
        *,
        count: int,
        known: Mapping[Any, Array] | None = None,
    ) -> "Response":
        """Cut `rv` loose from its model: `draws` and `known` give the values of its parents.

        A parent left in the graph would be drawn from its prior at every call.
        """
        known = known or {}
        reached = set(ancestors([rv], blockers=[*draws, *known]))
        used = [parent for parent in draws if parent in reached]
        inputs = {parent: parent.type(name=parent.name) for parent in used}
        constants = {parent: _constant(parent, known[parent]) for parent in reached & set(known)}
        if inputs or constants:
            rv = graph_replace(rv, inputs | constants, strict=False)
        seen = np.flatnonzero(~np.isnan(observed))
        vector(observed.ravel()[seen], name)
        return cls(
            name=name,
            rv=rv,
            parameters=list(inputs.values()),
            draws=[_fitting(parent, draws[parent]) for parent in used],
            count=count,
            observed=observed,
            seen=seen,
        )

    @property
    def y(self) -> Array:
        return self.observed.ravel()[self.seen]

    @property
    def family(self) -> str:
        return family_of(self.rv)

    @property
    def discrete(self) -> bool:
        return "int" in self.rv.dtype or self.rv.dtype == "bool"

    def at(self, picks: Array) -> "Response":
        """The same response, with some of the draws."""
        return replace(self, draws=[each[picks] for each in self.draws], count=len(picks))

    def spread_out(self, most: int) -> Array:
        """The positions of at most so many draws, evenly spaced."""
        return np.linspace(0, self.count - 1, min(most, self.count)).astype(int)

    def _function(self, kind: str) -> RowFunction | None:
        if kind not in self.functions:
            builders: dict[str, Callable[[Any], Any]] = {
                "log_cdf": lambda value: _log_cdf(self.rv, value),
                "log_density": lambda value: pm.logp(self.rv, value, warn_rvs=False),
                "mean": lambda _: _mean(self.rv),
            }
            shape = self.observed.shape
            value = pt.tensor(
                dtype="int64" if self.discrete else "float64",
                shape=tuple(1 if length == 1 else None for length in shape),
            )
            self.functions[kind] = None
            with suppress(*_LACKING):
                graph = builders[kind](value)
                self.functions[kind] = RowFunction(graph, value, self.parameters, shape)
        return self.functions[kind]

    @property
    def has_cdf(self) -> bool:
        return self._function("log_cdf") is not None

    @property
    def has_density(self) -> bool:
        """A Simulator's log density is only a distance from one random simulation."""
        return "Simulator" not in self.family and self._function("log_density") is not None

    def _evaluate(self, kind: str, points: Array) -> Array:
        function = self._function(kind)
        assert function is not None
        if len(self.seen) == self.observed.size:
            return function(points, self.draws, self.count)
        filled = np.full((len(points), self.observed.size), self.y[0])
        filled[:, self.seen] = points
        return function(filled, self.draws, self.count)[..., self.seen]

    def log_cdf(self, points: Array) -> Array:
        """From points of shape (points, rows) to an array of shape (points, draws, rows)."""
        return self._evaluate("log_cdf", points)

    def log_density(self, points: Array) -> Array:
        """As `log_cdf`. A density that is not a number is taken to be zero."""
        values = self._evaluate("log_density", points)
        values[np.isnan(values)] = -np.inf
        return values

    def mean(self) -> Array | None:
        """The posterior mean of each row's mean, if PyMC has a formula and it is finite."""
        if self._function("mean") is None:
            return None
        values = self._evaluate("mean", self.y[None])[0].mean(axis=0)
        return values if np.isfinite(values).all() else None

    def simulate(self, seed: int) -> Array:
        """One response for each draw. Raises NotImplementedError if PyMC cannot make one."""
        draw = pm.compile(self.parameters, self.rv, random_seed=seed, on_unused_input="ignore")
        simulated = [draw(*(each[k, ...] for each in self.draws)) for k in range(self.count)]
        shaped = [np.broadcast_to(row, self.observed.shape).ravel() for row in simulated]
        return np.array(shaped, dtype=float)[:, self.seen]


def _log_cdf(rv: Any, value: Any) -> Any:
    try:
        return pm.logcdf(rv, value, warn_rvs=False)
    except TypeError:  # PyMC 5 passes a keyword, which the logcdf of a CustomDist need not take
        return _logcdf(rv.owner.op, value, *rv.owner.inputs)


def _mean(rv: Any) -> Any:
    """PyMC gives no mean for categories, but an ordinal response has the mean of its codes."""
    if family_of(rv) != "Categorical":
        return mean(rv)
    chances = rv.owner.inputs[-1]
    return (chances * pt.arange(chances.shape[-1])).sum(axis=-1)


def _constant(parent: Any, values: Array) -> Any:
    return parent.type.make_constant(np.asarray(values).astype(parent.dtype))


def _fitting(parent: Any, draws: Array) -> Array:
    """The draws in the variable's own type, if they have its shape."""
    shape = parent.type.shape
    if draws.ndim == 1 and all(length == 1 for length in shape):
        draws = draws.reshape(len(draws), *shape)
    found = draws.shape[1:]
    if len(found) != len(shape) or any(
        a not in (None, b) for a, b in zip(shape, found, strict=True)
    ):
        raise InputError(
            f"idata's draws of {parent.name} have shape {found}, but the model's variable has "
            f"{shape}. Is it from this model?"
        )
    if not np.isfinite(draws).all():
        raise InputError(f"idata has missing or infinite draws of {parent.name}.")
    return draws.astype(parent.dtype, copy=False)
