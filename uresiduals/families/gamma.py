"""The gamma family: shape w / φ, so that Var(y) = φ μ² / w."""

import numpy as np
from scipy import special

from uresiduals.conventions.validation import Array
from uresiduals.families.base import TINY, Eta, Positive, mean_derivatives, trigamma
from uresiduals.numerics.newton import Derivatives


class Gamma(Positive):
    name = "gamma"

    def _shape(self, eta: Eta, w: Array) -> Array:
        return w * np.exp(-eta[1])

    def logpdf(self, y: Array, eta: Eta, w: Array) -> Array:
        shape, mean = self._shape(eta, w), self.mean(eta, w)
        log_scaled = np.log(shape / mean) + np.log(y)
        return shape * (log_scaled - y / mean) - np.log(y) - special.gammaln(shape)

    def cdf(self, y: Array, eta: Eta, w: Array) -> Array:
        shape = self._shape(eta, w)
        return special.gammainc(shape, shape * y / self.mean(eta, w))

    def sf(self, y: Array, eta: Eta, w: Array) -> Array:
        shape = self._shape(eta, w)
        return special.gammaincc(shape, shape * y / self.mean(eta, w))

    def variance(self, eta: Eta, w: Array) -> Array:
        return self.mean(eta, w) ** 2 / self._shape(eta, w)

    def starts(self, y: Array, eta: Array, w: Array) -> list[list[float]]:
        ratio = y / self.link.mean(eta)
        return [[np.log(2 * np.mean(w * (ratio - 1 - np.log(ratio))))]]

    def derivatives(self, y: Array, eta: Eta, w: Array) -> Derivatives:
        shape, mean = self._shape(eta, w), self.mean(eta, w)
        ratio = y / mean
        if self.link.name == "log":
            information = shape * ratio
            score = information - shape
        else:
            score, information = mean_derivatives(
                self.link, eta[0], mean, y - mean, shape / mean**2, 2 / mean
            )
        closeness = shape * (np.log(ratio) - ratio)
        log_shape = np.log(shape)
        value = closeness + (shape * log_shape - special.gammaln(shape))
        spread = -closeness - shape * (log_shape + 1 - special.digamma(shape))
        curvature = np.maximum(shape * (shape * trigamma(shape) - 1), 0.5)
        parts = {(0, 0): information, (1, 1): curvature}
        if eta[1].shape[-1] > 1:  # these terms sum to zero when the dispersion is constant
            parts |= {(0, 1): score, (1, 1): curvature + spread}
        return Derivatives(value, [score, spread], parts)

    def observed(self, y: Array, eta: Eta, w: Array) -> Derivatives:
        found = self.derivatives(y, eta, w)
        if (0, 1) in found.information:
            return found
        score, spread = found.score
        left_out = {(0, 1): score, (1, 1): found.information[1, 1] + spread}
        return found._replace(information=found.information | left_out)

    def quantile(self, p: Array, eta: Eta, w: Array) -> Array:
        shape = self._shape(eta, w)
        return np.maximum(special.gammaincinv(shape, p) * self.mean(eta, w) / shape, TINY)

    def sample(self, rng: np.random.Generator, eta: Eta, w: Array, shape: tuple[int, ...]) -> Array:
        a = self._shape(eta, w)
        # Draws with a small shape underflow to 0, which has no likelihood.
        return np.maximum(rng.standard_gamma(a, shape) * (self.mean(eta, w) / a), TINY)
