"""A faster route to the resampled residuals of Poisson, binomial and gamma regressions.

A simulated response has nearly the information matrix of the fit, so scoring steps with that one
matrix reach its maximum at a fraction of the cost of Newton's. A refit that does not settle
goes the general way, and the result is the same to about 0.01 standard errors.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from freqgof.quick_residuals import quick_residuals
from uresiduals.conventions.validation import Array
from uresiduals.families.base import trigamma
from uresiduals.families.binomial import Binomial
from uresiduals.families.gamma import Gamma
from uresiduals.families.poisson import Poisson
from uresiduals.models.regression import Regression

_SCORE_TOLERANCE = 1e-4  # the squared length of the score, in its own standard deviations
_MAX_STEPS = 12
_ROWS_A_PARAMETER = 15  # with fewer, the information varies too much between resamples


@dataclass(frozen=True, eq=False)
class QuickRefits:
    model: Regression

    @classmethod
    def of(cls, model: Regression | None) -> "QuickRefits | None":
        """None for any other model, including a subclass, which may refit in its own way."""
        if model is None or type(model) is not Regression or not model.designs[0].size:
            return None
        if len(model.y) < _ROWS_A_PARAMETER * model.theta.size:
            return None
        if type(model.family) is Gamma:
            dispersion = model.designs[1]
            one_shape = dispersion.basis.shape == (1, 1) and len(dispersion.offset) == 1
            return cls(model) if one_shape and len(model.weights) == 1 else None
        return cls(model) if type(model.family) in (Poisson, Binomial) else None

    def draw(self, rng: np.random.Generator, size: int) -> Array:
        """Simulate `size` responses, refit each, and return the residuals of those that fit."""
        responses = self.model.simulate(rng, size)
        theta, converged = self.refit(responses)
        responses = responses[converged]
        eta = self.model.eta_at(theta[converged])
        uniform = rng.random(responses.shape) if self.model.family.discrete else np.zeros(1)
        return quick_residuals(self.model.family, responses, eta, self.model.weights, uniform)

    def refit(self, responses: Array) -> tuple[Array, Array]:
        """As `Regression.refit`."""
        model = self.model
        with np.errstate(all="ignore"):
            theta, converged = self._refit_mean(responses)
            if isinstance(model.family, Gamma):
                theta = np.hstack([theta, self._dispersion(responses, theta)])
        converged &= np.isfinite(theta).all(axis=1)
        if not converged.all():
            theta[~converged], converged[~converged] = model.refit(responses[~converged])
        return theta, converged

    def _scores(self, y: Array, eta: Array) -> Array:
        """The derivative of each row's log likelihood in η, at the fitted dispersion."""
        model = self.model
        family = model.family
        mean = family.link.mean(eta)
        if isinstance(family, Gamma):
            shape = model.weights * np.exp(-model.eta[1])
            if family.link.name == "log":
                return shape * (y / mean - 1)
            errors = shape * (y - mean)
            variance = mean * mean
        else:
            errors = y - model.weights * mean
            if family.link.name == ("log" if isinstance(family, Poisson) else "logit"):
                return errors
            variance = mean if isinstance(family, Poisson) else mean * family.link.complement(eta)
        return np.where(
            (mean > 0) & (variance > 0),
            errors * family.link.slopes(eta, mean)[0] / variance,
            np.nan,
        )

    @cached_property
    def _inverse_information(self) -> Array:
        model = self.model
        # The score is linear in y, and its slope gives the expected information.
        with np.errstate(all="ignore"):
            spread = np.sqrt(model.family.variance(model.eta, model.weights))
            information = np.nan_to_num(self._scores(model.mean + spread, model.eta[0]) ** 2)
        matrix = model.designs[0].gram(information[None], model.designs[0])[0]
        return np.linalg.pinv(matrix, hermitian=True)

    def _refit_mean(self, responses: Array) -> tuple[Array, Array]:
        model = self.model
        design = model.designs[0]
        theta = np.tile(model.theta[model.slices[0]], (len(responses), 1))
        converged = np.zeros(len(responses), dtype=bool)
        active = np.arange(len(responses))
        eta = model.eta[0]
        for _ in range(_MAX_STEPS):
            gradient = design.total(self._scores(responses[active], eta))
            step = gradient @ self._inverse_information
            distance = np.vecdot(gradient, step)
            converged[active] = distance < _SCORE_TOLERANCE
            going = distance >= _SCORE_TOLERANCE
            active = active[going]
            if not active.size:
                break
            theta[active] += step[going]
            eta = design.eta(theta[active])
        return theta, converged

    def _dispersion(self, responses: Array, theta: Array) -> Array:
        """The θ of the gamma's dispersion, from log a − ψ(a) = half the mean deviance."""
        model = self.model
        ratio = responses / model.family.link.mean(model.designs[0].eta(theta))
        target = np.mean(ratio - 1 - np.log(ratio), axis=1, keepdims=True)
        shape = 0.5 / target
        for _ in range(6):  # Newton's method in 1 / a, in which the equation is nearly linear
            excess = np.log(shape) - special.digamma(shape) - target
            slope = np.clip(shape * (shape * trigamma(shape) - 1), 0.5, 1.0)
            shape = 1 / (1 / shape - excess / slope)
        dispersion = model.designs[1]
        return (np.log(model.weights / shape) - dispersion.offset) / dispersion.basis
