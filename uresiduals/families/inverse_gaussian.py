"""The inverse Gaussian family: λ = w / φ, so that Var(y) = φ μ³ / w."""

import numpy as np
from scipy import special

from uresiduals.conventions.validation import Array
from uresiduals.families.base import TINY, Eta, Positive, mean_derivatives
from uresiduals.numerics.newton import Derivatives
from uresiduals.numerics.tails import LOG_ROOT_2PI


def _deviance(y: Array, mean: Array) -> Array:
    return (y / mean - 1) ** 2 / y


class InverseGaussian(Positive):
    name = "inverse-gaussian"

    def logpdf(self, y: Array, eta: Eta, w: Array) -> Array:
        lam = w * np.exp(-eta[1])
        misfit = lam * _deviance(y, self.mean(eta, w))
        return 0.5 * (np.log(lam) - 3 * np.log(y) - misfit) - LOG_ROOT_2PI

    def _terms(self, y: Array, eta: Eta, w: Array) -> tuple[Array, Array]:
        root, ratio = np.sqrt(w * np.exp(-eta[1]) / y), y / self.mean(eta, w)
        z = root * (ratio - 1)
        # exp(2λ/μ) Φ(−root (ratio + 1)), written so that neither factor overflows.
        return z, 0.5 * np.exp(-0.5 * z * z) * special.erfcx(root * (ratio + 1) / np.sqrt(2))

    def cdf(self, y: Array, eta: Eta, w: Array) -> Array:
        z, extra = self._terms(y, eta, w)
        return special.ndtr(z) + extra

    def sf(self, y: Array, eta: Eta, w: Array) -> Array:
        z, extra = self._terms(y, eta, w)
        return special.ndtr(-z) - extra

    def variance(self, eta: Eta, w: Array) -> Array:
        return self.mean(eta, w) ** 3 * np.exp(eta[1]) / w

    def starts(self, y: Array, eta: Array, w: Array) -> list[list[float]]:
        return [[np.log(np.mean(w * _deviance(y, self.link.mean(eta))))]]

    def derivatives(self, y: Array, eta: Eta, w: Array) -> Derivatives:
        lam, mean = w * np.exp(-eta[1]), self.mean(eta, w)
        score, information = mean_derivatives(
            self.link, eta[0], mean, y - mean, lam / (mean * mean * mean), 3 / mean
        )
        misfit = np.where(mean > 0, lam * _deviance(y, mean), np.nan)
        return Derivatives(
            -0.5 * (misfit + eta[1]),
            [score, 0.5 * (misfit - 1)],
            {(0, 0): information, (1, 1): 0.25 * (1 + misfit)},
        )

    def observed(self, y: Array, eta: Eta, w: Array) -> Derivatives:
        return self.differenced(y, eta, w)

    def sample(self, rng: np.random.Generator, eta: Eta, w: Array, shape: tuple[int, ...]) -> Array:
        return np.maximum(rng.wald(self.mean(eta, w), w * np.exp(-eta[1]), shape), TINY)
