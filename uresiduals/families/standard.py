"""Standard variables z, for families in which y or log y is location + z · scale.

Derivatives here are in the location and in the log of the scale.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import special

from uresiduals.conventions.validation import Array
from uresiduals.numerics.newton import Derivatives
from uresiduals.numerics.tails import LOG_ROOT_2PI, Bounds, log_mass, normal_scores


class Standard(NamedTuple):
    log_density: Callable[[Array], Array]
    slope: Callable[[Array], Array]  # of the log density
    bend: Callable[[Array], Array]  # minus its second derivative
    log_interval: Callable[[Array, Array], Array]  # log P(low < Z <= high)
    scores: Callable[[Array], Array]  # Φ⁻¹(P(Z <= z))
    quantile: Callable[[Array], Array]
    log_moment: Callable[[Array], Array]  # log E[exp(t Z)]

    def derivatives(self, z: Array, scale: Array) -> Derivatives:
        slope = self.slope(z)
        bend = self.bend(z)
        cross = bend * z - slope
        return Derivatives(
            value=self.log_density(z) - np.log(scale),
            score=[-slope / scale, -slope * z - 1],
            information={(0, 0): bend / scale**2, (0, 1): cross / scale, (1, 1): cross * z},
        )

    def interval_derivatives(self, low: Array, high: Array, scale: Array) -> Derivatives:
        value = self.log_interval(low, high)

        def at_end(end: Array) -> list[Array]:
            """f, z f, f′, z f′ and z² f′, as shares of the interval's mass."""
            finite = np.isfinite(end)
            z = np.where(finite, end, 0.0)
            density = np.where(finite, np.exp(self.log_density(z) - value), 0.0)
            rise = np.where(density > 0, density * self.slope(z), 0.0)
            return [density, z * density, rise, z * rise, z * z * rise]

        f, zf, rise, z_rise, zz_rise = (
            upper - lower for lower, upper in zip(at_end(low), at_end(high), strict=True)
        )
        information = {
            (0, 0): (f * f - rise) / scale**2,
            (0, 1): (f * zf - f - z_rise) / scale,
            (1, 1): zf * zf - zf - zz_rise,
        }
        return Derivatives(value, [-f / scale, -zf], information)


NORMAL = Standard(
    log_density=lambda z: -0.5 * z * z - LOG_ROOT_2PI,
    slope=np.negative,
    bend=np.ones_like,
    log_interval=lambda low, high: log_mass(Bounds(low, high)),
    scores=lambda z: z,
    quantile=special.ndtri,
    log_moment=lambda t: 0.5 * t * t,
)


def _extreme_log_cdf(z: Array) -> Array:
    return np.where(z < -40, z, np.log(-np.expm1(-np.exp(z))))


def _extreme_log_interval(low: Array, high: Array) -> Array:
    log_extra_hazard = high + np.log(-np.expm1(low - high))
    return _extreme_log_cdf(log_extra_hazard) - np.exp(low)


# The smallest extreme value: the log of an exponential variable.
EXTREME_VALUE = Standard(
    log_density=lambda z: z - np.exp(z),
    slope=lambda z: -np.expm1(z),
    bend=np.exp,
    log_interval=_extreme_log_interval,
    scores=lambda z: normal_scores(_extreme_log_cdf(z), -np.exp(z)),
    quantile=lambda p: np.log(-np.log1p(-p)),
    log_moment=lambda t: special.gammaln(1 + t),
)
