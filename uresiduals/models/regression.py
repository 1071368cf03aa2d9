"""A family with a design for each of its parameters: the null model behind most fits.

One engine finds the maximum-likelihood estimate and refits simulated responses in batches.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, Self

import numpy as np

from uresiduals.conventions.errors import FitError, InputError, PerfectFitError
from uresiduals.conventions.validation import Array, counted, enough_rows
from uresiduals.families.base import Eta, Family
from uresiduals.families.binomial import Binomial
from uresiduals.families.gaussian import Gaussian
from uresiduals.families.quasi import Quasi
from uresiduals.models.capabilities import ModelInfo
from uresiduals.models.null_model import Directions
from uresiduals.models.separation import MANY_COLUMNS, SeparationError, separated_rows
from uresiduals.numerics.absorbed_designs import AbsorbedDesign
from uresiduals.numerics.designs import Design, orthonormal
from uresiduals.numerics.newton import Derivatives, Maximum, Objective, maximise
from uresiduals.numerics.tails import Bounds

EXACT = 1e-13
REFIT = 1e-7  # leaves a refit within 0.001 standard errors of its maximum
_CHUNK = 30_000  # values refitted together: few enough to stay in the processor's cache
_PLAIN_WIDTH = 30  # the number of parameters at which their products double the time of a refit


@dataclass(frozen=True, eq=False)
class Regression:
    family: Family
    y: Array
    weights: Array
    designs: tuple[Design, ...]
    theta: Array

    # A subclass that names a class of design here is chosen whenever the mean has such a design.
    for_design: ClassVar[type[Design] | None] = None

    @property
    def info(self) -> ModelInfo:
        return ModelInfo(
            has_likelihood=not isinstance(self.family, Quasi),
            family=self.family,
            weights=self.weights,
            regression=self,
            refit_cost=self.family.refit_cost * max(1.0, (self.theta.size / _PLAIN_WIDTH) ** 2),
        )

    @property
    def parameter_count(self) -> int:
        """With any absorbed levels, which θ leaves out."""
        return sum(design.rank for design in self.designs)

    @staticmethod
    def mean_design(columns: Array, offset: Array | None = None) -> Design:
        return Design.of(columns, offset)

    @classmethod
    def at(
        cls, family: Family, y: Array, weights: Array, designs: list[Design], eta: Eta
    ) -> "Regression":
        """The model whose linear predictors another fitter has estimated as `eta`."""
        model = cls._unfitted(family, y, weights, designs)
        model._refuse_separated_levels()
        model = model._at(eta)
        model._refuse_degenerate(converged=True)
        return model

    @classmethod
    def fitted_to(
        cls,
        family: Family,
        y: Array,
        weights: Array,
        designs: list[Design],
        mean_start: Array | None = None,
    ) -> "Regression":
        """The maximum-likelihood fit."""
        model = cls._unfitted(family, y, weights, designs)
        model._refuse_separated_levels()
        link = family.plain.link
        with np.errstate(all="ignore"):
            rough = family.start(y, weights)
            guesses = [link.predictor(rough), link.predictor(np.array(rough.mean()))]
            for guess in guesses if mean_start is None else [mean_start]:
                eta = model._nearest_mean(guess)
                others = family.starts(y, eta, weights)
                model, converged = model._best_from(
                    [[eta, *map(np.array, rest)] for rest in others]
                )
                model._refuse_degenerate(converged=converged)
                if converged:
                    return model
        plain = family.plain
        raise FitError(f"The {plain.name} fit did not converge. {plain.if_unconverged}")

    @classmethod
    def _unfitted(
        cls, family: Family, y: Array, weights: Array, designs: list[Design]
    ) -> "Regression":
        by_design = {each.for_design: each for each in cls.__subclasses__()}
        kind = by_design.get(type(designs[0]), cls)
        size = sum(design.size for design in designs)
        enough_rows(len(y), sum(design.rank for design in designs))
        family.check_support(y, weights)
        if np.ptp(y / weights if family.discrete else y) == 0:
            raise FitError("The response is constant, so the fit is perfect and cannot be checked.")
        if np.ptp(weights) == 0:
            weights = weights[:1]
        return kind(
            family=family, y=y, weights=weights, designs=tuple(designs), theta=np.zeros(size)
        )

    def _at(self, eta: Eta) -> Self:
        return replace(self, theta=self._project(eta))

    def _nearest_mean(self, eta: Array) -> Array:
        return self.designs[0].eta(self.designs[0].project(eta))

    def _best_from(self, starts: list[Eta]) -> tuple[Self, bool]:
        """The best of the fits from these linear predictors, and whether it converged."""
        thetas = np.array([self._project(eta) for eta in starts])
        best = self._maximise(np.tile(self.y, (len(starts), 1)), thetas, EXACT)
        k = np.lexsort((best.value, best.converged))[-1]
        return replace(self, theta=best.parameters[k]), bool(best.converged[k])

    def _refitted(self) -> tuple[Self, bool]:
        theta, converged = self.refit(self.y[None])
        return replace(self, theta=theta[0]), bool(converged[0])

    @property
    def _is_categorical(self) -> bool:
        """Whether every row can be separated, which the fit then shows sooner than the data."""
        return isinstance(self.family, Binomial)

    @property
    def separated(self) -> Array:
        """A mask of the rows, such as a level's zero counts, whose linear predictor is infinite."""
        if self._is_categorical:
            return np.zeros(len(self.y), dtype=bool)
        sides = self.family.extremes(self.y, self.eta, self.weights)
        return separated_rows(self.designs[0].columns(len(self.y)), sides)

    def _refuse_separated_levels(self) -> None:
        if self.designs[0].size <= MANY_COLUMNS and (rows := self.separated).any():
            state = "censored or at an end of its range"
            if not self.y[rows].any():
                state = "zero"
            elif self.family.discrete and self.y[rows].max() == 1:
                state = "at most 1"
            raise SeparationError.of(
                f"The fit is separated: the predictors pick out {counted(int(rows.sum()), 'row')} "
                f"in which the response is always {state}, so the estimate does not exist. Drop "
                "those rows, or pool their level with another.",
                rows,
            )

    def _refuse_degenerate(self, *, converged: bool) -> None:
        if self._is_categorical and (top := self._flat_top()) is not None:
            told = (
                "successes from failures" if isinstance(self.family, Binomial) else "levels apart"
            )
            with np.errstate(all="ignore"):
                certain = top.row_log_likelihoods() > -1e-8
            raise SeparationError.of(
                f"The fit is separated: some combination of the predictors tells {told} "
                "perfectly, so the estimate does not exist. Drop or pool that predictor.",
                certain,
            )
        if not self.family.discrete:
            with np.errstate(all="ignore"):
                perfect = self._is_perfect(1e-10 if converged else 1e-6)
            if perfect:
                raise PerfectFitError(
                    "The fit is perfect: the residuals are zero, so there is nothing to check. "
                    "Is the response, or a function of it, among the predictors?"
                )

    def _is_perfect(self, tolerance: float) -> bool:
        if self.family is self.family.plain:
            error = np.abs(self.y - self.mean).max()
            return bool(error <= tolerance * np.ptp(self.y) + 1e-14 * np.abs(self.y).max())
        # With a scale of zero, a row that is an interval is certain, and one that is a point is on
        # the fitted curve.
        lower, upper = self.bounds()
        points = lower == upper
        if not points.any():
            return self.log_likelihood() > -1e-3
        error = np.abs(self.y - self.family.plain.mean(self.eta, self.weights))[points].max()
        return bool(error <= 1e-6 * np.ptp(self.y))

    def _flat_top(self) -> Self | None:
        """The model where its likelihood can rise no further, if it is flat there in some way."""
        if not self.theta.size:
            return None
        top = self._maximise(self.y[None], self.theta[None], EXACT)
        with np.errstate(all="ignore"):
            information = self._objective(self.y[None])(top.parameters, np.arange(1))[2][0]
        finite = np.isfinite(information).all()
        if finite and np.linalg.eigvalsh(information)[0] < 1e-9 * len(self.y):
            return replace(self, theta=top.parameters[0])
        return None

    @property
    def transform(self) -> Array:
        """The map from θ to the user's coefficients, NaN for those that cannot be estimated."""
        blocks = []
        for design, place in zip(self.designs, self.slices, strict=True):
            block = np.zeros((len(design.transform), self.theta.size))
            block[:, place] = design.transform
            blocks.append(block)
        transform = np.vstack(blocks)
        transform[~transform.any(axis=1)] = np.nan
        return transform

    @cached_property
    def slices(self) -> list[slice]:
        """Where each design's coefficients lie in θ."""
        ends = np.cumsum([0, *(design.size for design in self.designs)])
        return [slice(ends[k], ends[k + 1]) for k in range(len(self.designs))]

    def _project(self, eta: Iterable[Array | float]) -> Array:
        return np.concatenate([d.project(e) for d, e in zip(self.designs, eta, strict=True)])

    def eta_at(self, theta: Array) -> list[Array]:
        return [d.eta(theta[..., s]) for d, s in zip(self.designs, self.slices, strict=True)]

    @cached_property
    def eta(self) -> list[Array]:
        return self.eta_at(self.theta)

    @property
    def mean(self) -> Array:
        return np.broadcast_to(self.family.mean(self.eta, self.weights), self.y.shape)

    @property
    def fitted(self) -> Array:
        """The mean for one unit of weight: a probability, not an expected number of successes."""
        return np.broadcast_to(self.family.fitted(self.eta, self.weights), self.y.shape)

    @property
    def indices(self) -> Array:
        return np.broadcast_to(self.eta[0] - self.designs[0].offset, self.y.shape)[:, None]

    def row_log_likelihoods(self) -> Array:
        """The log density of each exact row, and the log probability of each interval."""
        with np.errstate(all="ignore"):
            return self.family.logpdf(self.y, self.eta, self.weights)

    def log_likelihood(self) -> float:
        return float(self.row_log_likelihoods().sum())

    def bounds(self) -> Bounds:
        return self.family.bounds(self.y, self.eta, self.weights)

    def _objective(
        self, responses: Array, derive: Callable[[Array, Eta, Array], Derivatives] | None = None
    ) -> Objective:
        derive = derive or self.family.derivatives

        def objective(theta: Array, problems: Array) -> tuple[Array, Array, Array]:
            y = responses if len(problems) == len(responses) else responses[problems]
            value, scores, parts = derive(y, self.eta_at(theta), self.weights)
            gradient = np.empty(theta.shape)
            information = np.zeros((*theta.shape, theta.shape[1]))
            for design, place, score in zip(self.designs, self.slices, scores, strict=True):
                gradient[:, place] = design.total(np.broadcast_to(score, y.shape))
            for (j, k), part in parts.items():
                block = self.designs[j].gram(np.broadcast_to(part, y.shape), self.designs[k])
                information[:, self.slices[j], self.slices[k]] = block
                information[:, self.slices[k], self.slices[j]] = block.transpose(0, 2, 1)
            return value.sum(axis=1), gradient, information

        return objective

    def _maximise(self, responses: Array, start: Array, tolerance: float) -> Maximum:
        reach = self.family.max_steps(len(self.designs))
        max_step = np.repeat(reach, [design.size for design in self.designs])
        return maximise(self._objective(responses), start, tolerance=tolerance, max_step=max_step)

    def _information(self) -> Array:
        objective = self._objective(self.y[None], self.family.differenced)
        return objective(self.theta[None], np.arange(1))[2][0]

    def covariance(self) -> Array:
        """The inverse of the observed information in θ."""
        with np.errstate(all="ignore"):
            information = self._information()
            scale = np.sqrt(np.abs(np.diag(information))) + 1e-150
            scaled = np.nan_to_num(information / np.outer(scale, scale))
        return np.linalg.pinv(scaled, hermitian=True) / np.outer(scale, scale)

    def row_scores(self) -> Array:
        """The gradient of each row's log likelihood in θ."""
        n = len(self.y)
        with np.errstate(all="ignore"):
            by_predictor = self.family.derivatives(self.y, self.eta, self.weights)[1]
        parts = zip(self.designs, by_predictor, strict=True)
        return np.hstack(
            [np.broadcast_to(score, n)[:, None] * design.columns(n) for design, score in parts]
        )

    def leverage(self) -> Array:
        """The diagonal of the hat matrix of the mean, weighted as the fit weights the rows."""
        n = len(self.y)
        if self._mean_factor is None:
            weights = self.family.shift(0, self.eta, self.weights)
        else:
            slope = self.family.link.slopes(self.eta[0], self.fitted)[0] * self._mean_factor
            weights = slope / np.sqrt(self.family.variance(self.eta, self.weights) + 1e-300)
        if isinstance(self.designs[0], AbsorbedDesign):
            return self.designs[0].projection(np.broadcast_to(weights, n)).leverage
        basis = orthonormal(np.broadcast_to(weights, n)[:, None] * self.designs[0].columns(n))[0]
        return np.einsum("ij,ij->i", basis, basis)

    def simulate(self, rng: np.random.Generator, size: int) -> Array:
        with np.errstate(all="ignore"):
            return self.family.sample(rng, self.eta, self.weights, (size, len(self.y)))

    def refit(self, responses: Array) -> tuple[Array, Array]:
        """Fit each row of `responses`. Returns the θ of each, and which of them converged."""
        if not self.theta.size:
            return np.empty((len(responses), 0)), np.ones(len(responses), dtype=bool)
        if self._is_least_squares:
            return self._least_squares(responses)
        start = self._project(self.family.restart(self.eta))
        step = max(1, min(_CHUNK // len(self.y), 2_000_000 // start.size**2))
        chunks = [responses[k : k + step] for k in range(0, len(responses), step)]
        fits = [self._maximise(y, np.tile(start, (len(y), 1)), REFIT) for y in chunks]
        theta, value, converged = map(np.concatenate, zip(*fits, strict=True))
        if isinstance(self.family, Binomial):
            converged &= value < -1e-3  # completely separated
        return theta, converged

    def refit_eta(self, responses: Array) -> tuple[list[Array], Array]:
        """As `refit`, but with the linear predictors in place of θ."""
        theta, converged = self.refit(responses)
        with np.errstate(all="ignore"):
            return self.eta_at(theta), converged

    @property
    def _is_least_squares(self) -> bool:
        gaussian = isinstance(self.family, Gaussian) and self.family.link.name == "identity"
        return gaussian and len(self.designs[1].basis) == 1 and len(self.designs[1].offset) == 1

    @cached_property
    def _normal_matrix(self) -> Array:
        weights = np.broadcast_to(self.weights, (1, len(self.y)))
        return self.designs[0].gram(weights, self.designs[0])[0]

    def _least_squares(self, responses: Array) -> tuple[Array, Array]:
        mean, scale = self.designs
        totals = mean.total((responses - mean.offset) * self.weights)
        theta = np.linalg.solve(self._normal_matrix, totals.T).T
        variance = np.mean((responses - mean.eta(theta)) ** 2 * self.weights, axis=1)
        log_scale = 0.5 * np.log(np.maximum(variance, 1e-300))[:, None] - scale.offset
        return np.hstack([theta, log_scale * scale.basis]), variance > 0

    def replicate(self, rng: np.random.Generator, size: int) -> Bounds:
        responses = self.simulate(rng, size)
        eta, converged = self.refit_eta(responses)
        with np.errstate(all="ignore"):
            eta = eta if converged.all() else [part[converged] for part in eta]
            bounds = self.family.bounds(responses[converged], eta, self.weights)
        # A resample with very few rows in one part of the model can be fitted perfectly.
        usable = ~np.isnan(bounds.upper).any(axis=1) & ~np.isnan(bounds.lower).any(axis=1)
        return bounds if usable.all() else Bounds(bounds.lower[usable], bounds.upper[usable])

    @cached_property
    def _mean_factor(self) -> Array | None:
        return self.family.mean_factor(self.eta, self.weights)

    @cached_property
    def _quasi_model(self) -> "Regression":
        """Least squares with this fit's weights. It has the same estimating equation for the mean
        and, unlike the likelihood, accepts responses outside the support."""
        unit = self._mean_factor
        if unit is None:
            raise InputError(
                f"The mean of the {self.family.name} family cannot be refitted by least squares. "
                'Use on="universal".'
            )
        precision = unit**2 / np.maximum(self.family.variance(self.eta, self.weights), 1e-300)
        designs = (self.designs[0], Design.fixed(0.0))
        theta = self.theta[self.slices[0]]
        kind = type(self) if isinstance(self.designs[0], AbsorbedDesign) else Regression
        return kind(
            family=Gaussian(self.family.link),
            y=self.y / unit,
            weights=precision,
            designs=designs,
            theta=theta,
        )

    def refit_mean(self, responses: Array) -> tuple[Array, Array]:
        quasi_model = self._quasi_model
        unit = np.asarray(self._mean_factor)
        eta, converged = quasi_model.refit_eta(responses / unit)
        means = unit * self.family.link.mean(eta[0])
        return np.broadcast_to(means, responses.shape), converged

    def directions(self) -> Directions:
        family = self.family
        n = len(self.y)

        def shifts(k: int) -> Array:
            slope = np.broadcast_to(family.shift(k, self.eta, self.weights), n)
            return slope / max(np.sqrt(np.mean(slope**2)), 1e-300)

        shift = shifts(0)
        mean, scale = [shift[:, None] * self.designs[0].basis], [np.empty((n, 0))]
        for k, design in enumerate(self.designs[1:], start=1):
            if family.role(k) == "shift":
                mean.append(shifts(k)[:, None] * design.basis)
            if family.role(k) == "scale" or len(design.basis) == 1:
                scale.append(design.columns(n))
        if isinstance(self.designs[0], AbsorbedDesign):
            fitted = self.designs[0].projection(shift, mean[1:])
            return Directions(shift=shift, mean=fitted, scale=np.hstack(scale))
        return Directions(shift=shift, mean=np.hstack(mean), scale=np.hstack(scale))

    def with_columns(self, columns: Array, k: int = 0) -> Self:
        """The model refitted with more columns in the mean, or in the linear predictor `k`.

        The search starts from this fit. If it does not converge, it gives its best point.
        """
        designs, design_of = list(self.designs), Design.of if k else self.mean_design
        present = designs[k].columns(len(self.y))
        designs[k] = design_of(np.column_stack([present, columns]), designs[k].offset)
        model = replace(self, designs=tuple(designs))
        parts = [self.theta[place] for place in self.slices]
        parts[k] = designs[k].project(self.eta[k])
        model = replace(model, theta=np.concatenate(parts))
        return replace(model, theta=model.refit(self.y[None])[0][0])

    def take(self, rows: Array) -> "Regression":
        """The same model refitted to some of the rows."""

        def some(values: Array) -> Array:
            return values if len(values) == 1 else values[rows]

        designs = [design.take(rows) for design in self.designs]
        eta = [some(part) for part in self.eta]
        model = self._unfitted(self.family, self.y[rows], some(self.weights), designs)
        model = model._at(eta)
        model._refuse_degenerate(converged=True)
        model, converged = model._refitted()
        if not converged:
            raise FitError("The model did not converge on the subsample.")
        return model
