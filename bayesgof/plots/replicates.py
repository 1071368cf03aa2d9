"""Responses as the fitted model would give them, for the plots on the response's own scale."""

from collections.abc import Callable, Iterator
from functools import cached_property

import numpy as np

from bayesgof.faults import scales
from uresiduals.conventions.errors import InputError
from uresiduals.conventions.seeds import stream
from uresiduals.conventions.validation import Array
from uresiduals.families.base import Family
from uresiduals.formulas.parsing import unquoted
from uresiduals.models.capabilities import Generative
from uresiduals.models.class_residuals import classes_of
from uresiduals.models.residual_set import Residuals

Simulator = Callable[[np.random.Generator, int], Array]

_FEWEST, _MOST = 39, 399
_CELLS = 200_000  # values simulated at a time, and in all where that allows the fewest
_MAX_MISMATCH = 1e-3  # between y − fitted and a multiple of u, as a share of the variance


class Replicates:
    def __init__(self, residuals: Residuals) -> None:
        self.residuals = residuals
        self.family: Family | None = residuals.info.family
        self.size = int(np.clip(_CELLS // len(residuals), _FEWEST, _MOST))

    @property
    def y(self) -> Array:
        if self.residuals.response is None:
            raise InputError("This plot needs the response, and these residuals came without it.")
        return self.residuals.response

    @property
    def written(self) -> str:
        """The response as the formula has it."""
        return self.residuals.specification.parsed().response or "response"

    @property
    def scale(self) -> scales.Scale:
        """The formula's transform of the response."""
        return scales.scale_of(self.written)[0]

    @property
    def name(self) -> str:
        """The response without its transform or its quotes."""
        return unquoted(scales.scale_of(self.written)[1])

    @property
    def units(self) -> Array:
        """What divides a count to give it as the fitted value does: its trials or its weight."""
        weights = self.residuals.info.weights
        if weights is None or self.family is None or not self.family.discrete:
            return np.ones(1)
        return weights

    @cached_property
    def is_binary(self) -> bool:
        y, (lower, upper) = self.residuals.response, self.residuals.bounds
        return y is not None and bool(
            np.all(((y == 0) & np.isinf(lower)) | ((y == 1) & np.isinf(upper)))
        )

    @property
    def has_trials(self) -> bool:
        return self.family is not None and self.family.plain.name in ("binomial", "beta-binomial")

    @property
    def is_timed(self) -> bool:
        """Whether each row is censored at a time of its own."""
        return bool(getattr(self.family, "timed", False))

    @property
    def is_discrete(self) -> bool:
        if self.family is not None:
            return self.family.discrete
        lower, upper = self.residuals.bounds
        y = self.residuals.response
        return y is not None and bool(np.all((lower < upper) & (y == np.rint(y))))

    @cached_property
    def probabilities(self) -> Array:
        """Of a success. For a binary response the residuals hold them, whatever the model."""
        residuals = self.residuals
        if self.has_trials and residuals.fitted is not None:
            return residuals.fitted
        if classes := classes_of(residuals):
            raise InputError(f"Each class has its own curve. Give of_class=: {', '.join(classes)}.")
        if not self.is_binary:
            raise InputError(
                "A calibration curve is for a binary or binomial response. For this one, use "
                "bayesgof.plots.prediction."
            )
        return 1 - np.where(self.y == 0, residuals.cdf_upper, residuals.cdf_lower)

    def _normal_scale(self, fitted: Array) -> float | None:
        """The standard deviation, if the residuals show the model to be normal with just one."""
        if self.residuals.discrete:
            return None
        errors, u = self.y - fitted, self.residuals.u
        scale = errors @ u / (u @ u)
        return (
            float(scale)
            if np.mean((errors - scale * u) ** 2) < _MAX_MISMATCH * errors.var()
            else None
        )

    @cached_property
    def _simulator(self) -> Simulator | None:
        model, n = self.residuals.null_model, len(self.residuals)
        if self.residuals.response is None or self.residuals.is_mean_only:
            return None
        if isinstance(model, Generative):
            return model.simulate
        if self.is_binary:
            return lambda rng, size: (rng.random((size, n)) < self.probabilities).astype(float)
        if (distribution := self.residuals.info.distribution) is not None:
            return lambda rng, size: distribution.draw(rng, (size, n))
        fitted = self.residuals.fitted
        if fitted is not None and (scale := self._normal_scale(fitted)) is not None:
            return lambda rng, size: rng.normal(fitted, scale, (size, n))
        return None

    @property
    def can_simulate(self) -> bool:
        return self._simulator is not None

    def _batches(self, size: int) -> Iterator[Array]:
        self.residuals.require_distribution("This plot")
        if classes_of(self.residuals):
            raise InputError(
                "This plot is for numbers, and classes have no order. Use "
                "bayesgof.plots.calibration, with of_class=."
            )
        if self._simulator is None:
            raise InputError(
                "This plot needs to simulate from the model, and only its residuals were kept. "
                "Use bayesgof.plots.worm, which shows the same faults."
            )
        rng, step = stream(self.residuals.seed, "plots"), max(1, _CELLS // len(self.residuals))
        for start in range(0, size, step):
            yield self._simulator(rng, min(step, size - start))

    @cached_property
    def first(self) -> Array:
        """As many responses, one in each row, as are worth keeping in memory."""
        return next(self._batches(self.size))

    def of(self, statistic: Callable[[Array], Array]) -> Array:
        """A statistic of each simulated response, as rows."""
        batches = [self.first] if len(self.first) == self.size else self._batches(self.size)
        return np.array([statistic(y) for batch in batches for y in batch])
