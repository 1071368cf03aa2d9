"""The axis, grid and bandwidth of a Cramér-von Mises test, and the null mean between the data."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from freqgof.blocks import BlockMatrix
from freqgof.resampling import Draws, Sample
from freqgof.smoothers import Kernel, kernel_named, reference_bandwidth, smoother, window_widths
from uresiduals.conventions.errors import InputError
from uresiduals.conventions.validation import Array, positive, vector, whole
from uresiduals.data.predictors import Predictor
from uresiduals.models.null_model import FullySpecified
from uresiduals.models.residual_set import Residuals

GRID_POINTS = 100
_SEARCH = 2.0 ** np.arange(-2.5, 2.01, 0.5)  # multiples of the reference bandwidth
_SEARCH_POINTS = 25


def _midpoints(x: Array, count: int) -> tuple[Array, Array]:
    step = np.ptp(x) / count
    return x.min() + step * (np.arange(count) + 0.5), np.full(count, step)


def integration_grid(x: Array, grid: Any) -> tuple[Array, Array]:
    """Points and their weights: midpoints across the data, or a left Riemann sum on `grid`."""
    if grid is None or np.ndim(grid) == 0:
        return _midpoints(x, GRID_POINTS if grid is None else whole(grid, "grid", 2, 100_000))
    points = vector(grid, "grid")
    steps = np.diff(points)
    if len(points) < 2 or steps.min() <= 0:
        raise InputError("grid must hold at least two points, in increasing order.")
    return points, np.append(steps, steps[-1])


@dataclass(frozen=True, eq=False)
class SmoothingPlan:
    residuals: Residuals
    observed: Draws
    axis: Predictor
    kernel: Kernel

    @classmethod
    def of(
        cls, residuals: Residuals, sample: Sample, axis: Predictor, kernel: str
    ) -> "SmoothingPlan":
        if len(np.unique(axis.values)) < 3:
            raise InputError(
                f"Smoothing needs at least three distinct values of {axis.name}. Choose another "
                "along=, or use battery."
            )
        return cls(
            residuals=residuals, observed=sample.observed, axis=axis, kernel=kernel_named(kernel)
        )

    @property
    def x(self) -> Array:
        return self.axis.values

    @cached_property
    def _knots(self) -> Array:
        """One row for each value of x. Values too close for a stable slope count as one."""
        rounded = np.round((self.x - self.x.min()) / np.ptp(self.x), 5)
        return np.unique(rounded, return_index=True)[1]

    @cached_property
    def has_curve(self) -> bool:
        """Whether the test is on the response, and the null mean is a curve in x alone.

        Otherwise it smooths residuals, whose null mean is zero.
        """
        if self.observed.mean is None or any(
            p.name != self.axis.name for p in self.residuals.encoded
        ):
            return False
        if self.residuals.info.has_recipe:
            return bool(self.residuals.encoded)
        # An offset, or trials that differ, can make the mean jump about between neighbours.
        mean = self.observed.mean[0]
        jumps = np.diff(mean[np.argsort(self.x)])
        return len(self._knots) > 2 and (
            len(mean) < 30
            or bool(jumps @ jumps <= 0.5 * len(mean) * mean.var() + 1e-20 * (mean @ mean))
        )

    def interpolate(self, values: Array, at: Array) -> Array:
        """Values given for each row, along the last axis, at other x. Exact for cubic curves."""
        from scipy.interpolate import CubicSpline

        if values.shape[-1] == 1:
            return values
        return CubicSpline(self.x[self._knots], values[..., self._knots], axis=-1)(at)

    def distribution_at(self, at: Array) -> FullySpecified:
        table = pd.DataFrame({self.axis.name: at})
        model = self.residuals.info.distribution
        assert model is not None
        return model.elsewhere(table, lambda values: self.interpolate(values, at))

    def curve_at(self, means: Array, at: Array) -> Array:
        """The null mean of each data set at other x."""
        if self.residuals.info.has_recipe:
            return np.broadcast_to(self.distribution_at(at).mean(), at.shape)
        return self.interpolate(means, at)

    def bandwidth(self, given: Any, degree: int) -> tuple[float, str]:
        """The bandwidth and the rule that gave it."""
        if given is not None and not (isinstance(given, str) and given == "optimal"):
            return positive(given, "bandwidth"), "given"
        reference = reference_bandwidth(self.x, self.kernel)
        if self.observed.mean is None or not self.has_curve:
            return reference, "normal reference"
        at = _midpoints(self.x, _SEARCH_POINTS)[0]
        mean = self.observed.mean[0]
        variance = np.mean(self.observed.values**2)
        curve = self.curve_at(mean, at)

        def risk(width: float) -> float:
            """The paper's distance between the smooth of null data and the null curve, taken in
            expectation and not from one simulated data set."""
            blocks = smoother(self.x, at, width, self.kernel, degree).blocks()
            return sum(
                np.sum((block @ mean - curve[rows]) ** 2) + variance * np.sum(block**2)
                for rows, block in blocks
            )

        best = int(np.argmin([risk(reference * factor) for factor in _SEARCH]))
        if best == len(_SEARCH) - 1:
            # The smoother reproduces the null without bias, as for a line, so the rule would
            # smooth every departure away.
            return reference, "normal reference"
        return reference * _SEARCH[best], "optimal under the null"

    def weights(self, at: Array, bandwidth: Any, degree: int) -> tuple[BlockMatrix, dict[str, Any]]:
        """The smoother at `at`, and the details to report."""
        width, rule = self.bandwidth(bandwidth, degree)
        widened = int((window_widths(self.x, at, width, self.kernel) > width).sum())
        details = {
            "along": self.axis.name,
            "bandwidth": width,
            "bandwidth_rule": rule,
            "widened_windows": widened,
        }
        return smoother(self.x, at, width, self.kernel, degree), details
