"""A quasi-likelihood fit, whose variance is its family's times Pearson's dispersion, as in R."""

from dataclasses import replace
from functools import cached_property
from typing import cast

import numpy as np

from uresiduals.conventions.validation import Array
from uresiduals.families.base import TINY, Family
from uresiduals.families.quasi import Quasi
from uresiduals.models.capabilities import ModelInfo
from uresiduals.models.regression import Regression
from uresiduals.numerics.designs import Design


class QuasiRegression(Regression):
    @classmethod
    def fitted_to(
        cls,
        family: Family,
        y: Array,
        weights: Array,
        designs: list[Design],
        mean_start: Array | None = None,
    ) -> Regression:
        """The estimate does not depend on a common factor in the weights, but the test of
        convergence does. So the search is made where the average response is 1."""
        family.check_support(y, weights)
        unit = float(y.mean()) or 1.0
        found = super().fitted_to(family, y / unit, weights / unit, designs, mean_start)
        return replace(found, y=y, weights=weights[: len(found.weights)])

    @property
    def info(self) -> ModelInfo:
        return replace(super().info, has_likelihood=False)

    @cached_property
    def dispersion(self) -> float:
        pearson = cast(Quasi, self.family).pearson(self.y, self.eta, self.weights)
        return float(pearson @ pearson) / (len(self.y) - self.theta.size)

    def covariance(self) -> Array:
        """The inverse of the expected information in θ."""
        n = len(self.y)
        slope = self.family.link.slopes(self.eta[0], self.fitted)[0] * self.weights
        variance = np.maximum(self.family.variance(self.eta, self.weights), TINY)
        weighted = np.broadcast_to(slope / np.sqrt(variance), n)[:, None]
        weighted = weighted * self.designs[0].columns(n)
        return self.dispersion * np.linalg.pinv(weighted.T @ weighted, hermitian=True)

    def row_scores(self) -> Array:
        """Divided by the dispersion, as the information is, so that a sandwich is free of it."""
        return super().row_scores() / self.dispersion
