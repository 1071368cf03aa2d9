"""A fully specified model, given as a SciPy distribution of either the classic or the new kind."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from uresiduals.conventions.errors import InputError, UnsupportedModelError
from uresiduals.conventions.validation import Array, counted, vector
from uresiduals.data.predictors import as_table
from uresiduals.models.adapted import Adapted, unlabelled
from uresiduals.models.capabilities import ModelInfo
from uresiduals.models.null_model import Specification
from uresiduals.models.residual_set import Residuals
from uresiduals.numerics.tails import Bounds, normal_scores, repair_tail


@dataclass(frozen=True, eq=False)
class Distribution:
    """One face for both of SciPy's interfaces."""

    dist: Any
    recipe: Callable[[pd.DataFrame], Any] | None = None

    def __getstate__(self) -> dict[str, Any]:
        """Keep only what always pickles: not a lambda, nor a class made by `make_distribution`."""
        return {"dist": self.dist if self._classic else None, "recipe": None}

    @property
    def info(self) -> ModelInfo:
        """A distribution that could not be pickled has lost its `dist`."""
        return ModelInfo(distribution=None if self.dist is None else self)

    @property
    def _classic(self) -> bool:
        return hasattr(self.dist, "logsf")

    @property
    def discrete(self) -> bool:
        # New-style continuous distributions have a `pmf` too, so go by the class.
        kinds = type(getattr(self.dist, "dist", self.dist)).__mro__
        return any(kind.__name__ in ("rv_discrete", "DiscreteDistribution") for kind in kinds)

    def log_density(self, y: Array) -> Array:
        return self.dist.logpmf(y) if self.discrete else self.dist.logpdf(y)

    def scores(self, y: Array) -> Array:
        log_sf = self.dist.logsf if self._classic else self.dist.logccdf
        tails = [
            repair_tail(
                tail, self.log_density, y, side, discrete=self.discrete, limits=self.dist.support()
            )
            for side, tail in ((-1, self.dist.logcdf(y)), (1, log_sf(y)))
        ]
        return normal_scores(*tails)

    def cdf(self, y: Array) -> Array:
        return self.dist.cdf(y)

    def mean(self) -> Array:
        return self.dist.mean()

    def draw(self, rng: np.random.Generator, shape: tuple[int, int]) -> Array:
        if hasattr(self.dist, "rvs"):
            return self.dist.rvs(size=shape, random_state=rng).astype(float)
        return self.quantile(rng.random(shape))

    def quantile(self, p: Array) -> Array:
        return self.dist.ppf(p) if self._classic else self.dist.icdf(p)

    def elsewhere(self, table: pd.DataFrame, interpolate: Callable[[Array], Array]) -> Any:
        """The distribution at other values of the predictors."""
        if self.recipe is not None:
            return Distribution(self.recipe(table))
        if not hasattr(self.dist, "args"):
            raise InputError(
                "This test needs the distribution between the observed values of the predictor. "
                "Give dist= as a function of the table of predictors."
            )

        def moved(value: Any) -> Any:
            return interpolate(np.asarray(value, dtype=float)) if np.size(value) > 1 else value

        keywords = {name: moved(value) for name, value in self.dist.kwds.items()}
        return Distribution(self.dist.dist(*map(moved, self.dist.args), **keywords))


def adapt(y: Any, dist: Any, predictors: Any) -> Adapted:
    y = vector(y, "y")
    recipe = None
    if not hasattr(dist, "cdf") and callable(dist):
        if predictors is None:
            raise InputError("dist= is a function of the predictors, so give predictors= too.")
        recipe, dist = dist, dist(as_table(predictors))
    if not all(hasattr(dist, method) for method in ("cdf", "logcdf", "support")):
        raise UnsupportedModelError(
            "dist= must be a SciPy distribution with its parameters set, such as "
            f"scipy.stats.norm(mean, sd), not a {type(dist).__name__}."
        )
    model = Distribution(dist, recipe)
    with np.errstate(all="ignore"):
        _check(model, y)
        upper = model.scores(y)
        lower = np.minimum(model.scores(y - 1), upper) if model.discrete else upper
        fitted = np.broadcast_to(model.mean(), y.shape)
        if not np.isfinite(fitted).all():
            fitted = np.broadcast_to(model.quantile(np.array(0.5)), y.shape)
    name = getattr(getattr(dist, "dist", dist), "name", type(dist).__name__)
    table, rows = unlabelled(len(y))
    residuals = Residuals(
        bounds=Bounds(lower, upper),
        predictors=table,
        rows=rows,
        response=y,
        fitted=fitted,
        null_model=model,
        specification=Specification(
            family=f"{name} distribution", estimated=False, library="other"
        ),
    )
    return Adapted(residuals)


def _check(model: Distribution, y: Array) -> None:
    try:
        probe = np.asarray(model.cdf(y[:1]))
    except TypeError as error:
        raise UnsupportedModelError(f"dist= needs its parameters set ({error}).") from None
    if probe.shape not in ((1,), y.shape):
        raise InputError(
            f"Lengths differ: dist has parameters of shape {probe.shape} for {len(y)} rows."
        )
    if np.isnan(probe).any():
        raise InputError(
            f"dist has missing or invalid parameters, first at position {np.isnan(probe).argmax()}."
        )
    low, high = model.dist.support()
    outside = (y < low) | (y > high) | (model.discrete & (y != np.rint(y)))
    if outside.any():
        raise InputError(
            f"The response is outside the support of dist in {counted(int(outside.sum()), 'row')}; "
            f"the first such value is {y[outside][0]:g}."
        )
