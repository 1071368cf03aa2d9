"""What every model with dependent rows shares.

Each is a `Regression`, its fixed part, with a few parameters of its own. A row's residual is taken
given the earlier rows of its group, which makes the residuals independent (Rosenblatt, 1952).
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy import linalg, special

from uresiduals.conventions.errors import FitError
from uresiduals.conventions.validation import Array, enough_rows
from uresiduals.data.structure import Structure
from uresiduals.families.base import MAX_STEP, STEP, Eta, Family
from uresiduals.families.ordinal import Ordinal
from uresiduals.models.capabilities import ModelInfo
from uresiduals.models.dependent.grouping import Grouping
from uresiduals.models.dependent.layout import Layout
from uresiduals.models.dependent.one_step import (
    OneStep,
    Probes,
    hermite_coefficients,
    typical_slope,
)
from uresiduals.models.effects import TermEffects
from uresiduals.models.null_model import Directions
from uresiduals.models.ordering import in_time_order
from uresiduals.models.regression import Regression
from uresiduals.numerics.designs import Design
from uresiduals.numerics.newton import Maximum
from uresiduals.numerics.quasi_newton import Slope, bfgs, information_at
from uresiduals.numerics.tails import Bounds

LEVELS = np.linspace(-2.4, 2.4, 7)[:, None]  # the residuals near which each row is probed
_FULL_REFIT_ROWS = 100
_COSTLY_FAMILY = 3.0
_FIT_TOLERANCE = 1e-8
_REFIT_TOLERANCE = 1e-4  # leaves a refit within 0.01 standard errors of its maximum
_NEGLIGIBLE_LOSS = 1e-5  # in the log likelihood, when a variance is set to zero
_CHUNK = 10_000  # values refitted together
_LEAST_GROUPS = 20  # in a subsample
_ONE_STEP_NOTE = (
    "Each resample was refitted by one Newton step from the estimate, because full refits of this "
    "model are slow."
)


@dataclass(frozen=True, eq=False)
class DependentModel:
    regression: Regression
    layout: Layout
    own: Array  # see `Layout`

    # What each kind of model supplies.

    def _slope(self, responses: Array) -> Slope:
        """The log likelihood of each row of `responses`, up to a constant, and its gradient."""
        raise NotImplementedError

    def _bounds_at(self, theta: Array, responses: Array) -> Bounds:
        raise NotImplementedError

    def _given_earlier(self, theta: Array) -> tuple[Array, Array]:
        """The centre and spread that the earlier rows give to each row's latent variable."""
        raise NotImplementedError

    def group_effects(self) -> Array:
        """The most probable random effects (groups, effects), for the user's own columns."""
        raise NotImplementedError

    def _effects_posterior(self, rng: np.random.Generator, draws: int) -> tuple[Array, ...]:
        """The means and standard deviations (groups, effects) of e, and draws of it."""
        raise NotImplementedError

    def effects_by_term(self) -> list[Array]:
        """As `group_effects`, for each random term."""
        return [self.group_effects()]

    def _moved_by(self, columns: Array) -> Array:
        """The change in u for each of `columns`, with the shape (columns, rows) as they have."""
        raise NotImplementedError

    def log_likelihood(self) -> float:
        raise NotImplementedError

    def criterion(self) -> float:
        """What the estimates maximise."""
        return self.log_likelihood()

    def reported_log_likelihood(self) -> float:
        """For REML, the integral is over the user's own coefficients, as in lme4."""
        if not self.is_restricted:
            return self.log_likelihood()
        transform = self.designs[0].transform
        return self.criterion() + float(np.linalg.slogdet(transform[transform.any(axis=1)])[1])

    @property
    def is_restricted(self) -> bool:
        """Whether it was fitted by REML."""
        return bool(getattr(self, "restricted", False))

    def simulate(self, rng: np.random.Generator, size: int) -> Array:
        raise NotImplementedError

    def expected(self, eta: Eta, weights: Array, z: Array, own: Array) -> Array:
        """The mean response over all groups, for rows whose random term has the columns `z`."""
        return self.family.fitted(eta, weights)

    @property
    def info(self) -> ModelInfo:
        return ModelInfo(
            has_likelihood=True,
            family=self.family,
            weights=self.weights,
            dependence=self.dependence,
            refit_cost=self.refit_cost,
            refit_notes=self.refit_notes,
        )

    # The fixed part.

    @property
    def family(self) -> Family:
        return self.regression.family

    @property
    def y(self) -> Array:
        return self.regression.y

    @property
    def weights(self) -> Array:
        return self.regression.weights

    @property
    def parameter_count(self) -> int:
        return self.theta.size

    @property
    def designs(self) -> tuple[Design, ...]:
        return self.regression.designs

    @property
    def eta(self) -> list[Array]:
        return self.regression.eta

    @property
    def theta(self) -> Array:
        return np.concatenate([self.regression.theta, self.own])

    def split(self, theta: Array) -> tuple[list[Array], Array]:
        """The linear predictors without their random part, and the model's own parameters."""
        fixed = self.regression.theta.size
        return self.regression.eta_at(theta[..., :fixed]), theta[..., fixed:]

    def reported(self, theta: Array) -> Array:
        """The user's coefficients, and then the model's own parameters in readable form."""
        fixed = self.regression.theta.size
        coefficients = theta[..., :fixed] @ self.regression.transform.T
        return np.concatenate([coefficients, self.layout.readable(theta[..., fixed:])], axis=-1)

    @property
    def transform(self) -> Array:
        """The derivative of `reported` at the estimate, from which standard errors follow."""
        steps = np.diag(1e-6 * self._units[self.regression.theta.size :])
        rise = self.layout.readable(self.own + steps) - self.layout.readable(self.own - steps)
        own = rise.T / (2 * np.diag(steps))
        own[np.isin(np.abs(self.layout.readable(self.own)).round(12), (0, 1))] = np.nan
        return linalg.block_diag(self.regression.transform, own)

    def at(self, theta: Array) -> Self:
        fixed, own = np.split(theta, [self.regression.theta.size])
        return replace(self, regression=replace(self.regression, theta=fixed), own=own)

    @cached_property
    def fitted(self) -> Array:
        """The mean over all groups, which no group's own rows have moved."""
        mean = self.expected(self.eta, self.weights, self.layout.z, self.own)
        return np.broadcast_to(mean, self.y.shape)

    @property
    def dependence(self) -> tuple[str, ...]:
        z = self.layout.z
        varies = np.ptp(z, axis=1) > 1e-8
        present = {
            "level": not varies.all(),
            "slope": varies.any(),
            "serial": self.layout.time is not None,
        }
        return tuple(kind for kind, there in present.items() if there)

    def term_effects(self, rng: np.random.Generator, draws: int) -> list[TermEffects]:
        layout = self.layout
        if not layout.width or layout.pattern is not None:
            return []
        means, sds, sample = self._effects_posterior(rng, draws)
        term = TermEffects(
            codes=layout.grouping.codes,
            columns=layout.z.T,
            factor=layout.factor(self.own),
            means=means,
            sds=sds,
            draws=sample,
        )
        return [term]

    # Fitting.

    @cached_property
    def _units(self) -> Array:
        """A change in each parameter that is neither tiny nor huge."""
        each = [float(np.median(step)) / STEP for step in self.family.steps(self.eta)]
        fixed = np.repeat(each, [design.size for design in self.designs])
        own = np.ones(self.layout.size)
        own[: self.layout.entries] = each[0]
        return np.concatenate([fixed, own])

    def _restart(self) -> Array:
        """Where a search starts: off any boundary, at which the gradient would vanish."""
        theta = np.concatenate([_projected(self.designs, self.family.restart(self.eta)), self.own])
        diagonal = self.regression.theta.size + self.layout.diagonal
        small = diagonal[np.abs(theta[diagonal]) < 0.02 * self._units[diagonal]]
        theta[small] = 0.1 * self._units[small]
        if self.layout.time is not None and not self.layout.whole_steps:
            theta[-1] = max(theta[-1], -3.0)
        return theta

    def _maximise_by_bfgs(
        self, responses: Array, start: Array, curvature: Array, tolerance: float
    ) -> Maximum:
        reach = self.family.max_steps(len(self.designs))
        own = np.ones(self.layout.size)
        own[: self.layout.entries] = reach[0] / MAX_STEP
        return bfgs(
            self._slope(responses),
            np.tile(start, (len(responses), 1)),
            curvature,
            tolerance=tolerance,
            max_step=np.concatenate([np.repeat(reach, [d.size for d in self.designs]), own]),
            max_iterations=60,
        )

    def _curvature(self, theta: Array, *, central: bool = False) -> Array:
        steps = 0.1 * STEP * self.at(theta)._units
        return information_at(self._slope(self.y[None]), theta, steps, central=central)

    def _search(self) -> Maximum:
        """The maximum for the observed response."""
        theta = self._restart()
        for _ in range(5):
            best = self._maximise_by_bfgs(
                self.y[None], theta, self._curvature(theta), _FIT_TOLERANCE
            )
            theta = best.parameters[0]
            if best.converged[0]:
                break
        return best

    def maximised(self) -> Self:
        """The fit that maximises the criterion, starting from this model's parameters."""
        best = self._search()
        return self.at(best.parameters[0])._accepted(best)

    def _accepted(self, best: Maximum) -> Self:
        enough_rows(len(self.y), self.theta.size)
        if not best.converged[0]:
            what = "a random term" if self.layout.width else "serial correlation"
            raise FitError(
                f"The {self.family.name} fit with {what} did not converge. Try a simpler formula; "
                "a response that hardly varies within the groups is a common cause."
            )
        return self._with_exact_zeros()

    def _with_exact_zeros(self) -> Self:
        """A search only nears a variance of zero. Put it there if that costs nothing."""
        model = self
        for k in reversed(range(self.layout.entries)):
            if abs(self.own[k]) < 0.05 * self._units[self.regression.theta.size + k]:
                simpler = replace(model, own=np.where(np.arange(self.own.size) == k, 0, model.own))
                if simpler.criterion() > model.criterion() - _NEGLIGIBLE_LOSS:
                    model = simpler
        return model

    @cached_property
    def _information(self) -> Array:
        return self._curvature(self.theta, central=True)

    def covariance(self) -> Array:
        """The inverse of the observed information in θ."""
        scale = np.sqrt(np.abs(np.diag(self._information))) + 1e-150
        scales = np.outer(scale, scale)
        return np.linalg.pinv(self._information / scales, rcond=1e-11, hermitian=True) / scales

    @cached_property
    def _refit_start(self) -> tuple[Array, Array]:
        start = self._restart()
        return start, self._curvature(start)

    def _refit_batch(self, responses: Array) -> Maximum:
        return self._maximise_by_bfgs(responses, *self._refit_start, _REFIT_TOLERANCE)

    @property
    def _chunk_size(self) -> int:
        """How many responses are refitted together."""
        return max(1, _CHUNK // len(self.y))

    def _in_chunks(self, responses: Array) -> list[Array]:
        step = self._chunk_size
        return [responses[k : k + step] for k in range(0, len(responses), step)]

    def refit(self, responses: Array) -> tuple[Array, Array]:
        """Fit each row of `responses`. Returns the θ of each, and which of them converged."""
        fits = [self._refit_batch(chunk) for chunk in self._in_chunks(responses)]
        theta, _, converged = map(np.concatenate, zip(*fits, strict=True))
        return theta, converged

    # Related models.

    def rebuilt(self, regression: Regression, layout: Layout) -> Self:
        """The model on other rows, with its own parameters as they are."""
        return replace(self, regression=regression, layout=layout)

    def _refitted_as(self, regression: Regression, layout: Layout, eta: Eta) -> Self:
        theta = _projected(regression.designs, eta)
        return self.rebuilt(replace(regression, theta=theta), layout).maximised()

    def with_columns(self, columns: Array) -> Self:
        """The model refitted with more columns in the mean."""
        mean, *others = self.designs
        columns = np.column_stack([mean.columns(len(self.y)), columns])
        wider = self.regression.mean_design(columns, mean.offset)
        regression = replace(self.regression, designs=(wider, *others))
        return self._refitted_as(regression, self.layout, self.eta)

    def take(self, rows: Array) -> Self:
        """The same model refitted to some of the rows."""
        eta = [part if len(part) == 1 else part[rows] for part in self.eta]
        return self._refitted_as(self.regression.take(rows), self.layout.take(rows), eta)

    def subsample_rows(self, size: int, rng: np.random.Generator) -> Array:
        """At most `size` rows that keep the dependence: whole groups, or unbroken stretches."""
        return self.layout.grouping.stretches(size, _LEAST_GROUPS, rng)

    def ordered_by(self, time: Array) -> Self:
        """The same fit, with each group's rows taken in this order, unless it has its own times."""
        if self.layout.time is not None:
            return self
        grouping = self.layout.grouping
        ordered = Grouping(grouping.codes, in_time_order(grouping.order, grouping.codes, time))
        return replace(self, layout=replace(self.layout, grouping=ordered))

    # Residuals, and what moves them.

    def bounds(self) -> Bounds:
        return first_of(self._bounds_at(self.theta[None], self.y[None]))

    @cached_property
    def _latent(self) -> tuple[Array, Array]:
        return self._given_earlier(self.theta)

    @cached_property
    def _probes(self) -> Probes:
        """Causes are each linear predictor, then the latent variable's centre and spread.

        Here the latent variable is the normal score of y under the fixed part alone.
        """
        centre, spread = self._latent
        ends, slopes = self._probe_family(centre + spread * LEVELS, self.eta)
        u = (ends - centre) / spread
        by_latent = [np.full(u.shape, -1.0), -np.where(np.isfinite(u), u, 0.0)]
        return Probes(Bounds(*u), np.array([*slopes, *by_latent]) / spread)

    def _probe_family(self, scores: Array, eta: Eta) -> tuple[Array, list[Array]]:
        """The bounds of the responses at these normal scores, and their slopes in each of `eta`."""
        family = self.family
        with np.errstate(all="ignore"):
            y = family.quantile(special.ndtr(np.clip(scores, -5.0, 5.0)), eta, self.weights)
            ends = np.array(family.bounds(y, eta, self.weights))
            slopes = []
            for k, step in enumerate(family.steps(eta)):
                moved = np.array(family.bounds(y, moved_along(eta, k, step), self.weights))
                slopes.append(np.nan_to_num((moved - ends) / step, posinf=0.0, neginf=0.0))
        return ends, slopes

    @cached_property
    def _own_shift(self) -> Array:
        """How far a row's u moves with its own linear predictor, when no other row's moves."""
        return np.abs(typical_slope(self._probes))

    @property
    def _shift_unit(self) -> float:
        return max(float(np.sqrt(np.mean(self._own_shift**2))), 1e-300)

    def shift_of(self, columns: Array) -> Array:
        """The change in u for each column added to the mean, in the units of `Directions.shift`.

        The earlier rows of a group take up a part of any change, so this is not a multiple of the
        column: what is constant within a large group hardly moves its later rows.
        """
        return self._moved_by(np.asarray(columns, dtype=float).T).T / self._shift_unit

    def directions(self) -> Directions:
        plain = self.regression.directions()
        shift, mean, scale = plain.shift, plain.fitted.columns, plain.scale
        n = len(self.y)
        # Another parameter that shifts u does what some column in the mean would do.
        others = mean[:, self.designs[0].size :] / np.maximum(shift, 1e-3)[:, None]
        if isinstance(self.family, Ordinal):
            others = np.ones((n, 1))  # the cut points together are its intercept
        if scale.size and self.layout.width:
            scale = np.column_stack([scale, self._random_share()])
        return Directions(
            shift=self._own_shift / self._shift_unit,
            mean=self.shift_of(np.hstack([self.designs[0].columns(n), others])),
            scale=scale,
        )

    def _random_share(self) -> Array:
        """The share of each row's variance, given the earlier rows, that the random term has."""
        return (self._own_shift * self._latent[1]) ** 2

    # Resampling.

    @property
    def refits_in_full(self) -> bool:
        cheap = self.layout.width <= 1 and self.family.refit_cost < _COSTLY_FAMILY
        return cheap and len(self.y) <= _FULL_REFIT_ROWS

    @property
    def refit_cost(self) -> float:
        """The time of `replicate` for a row, relative to that of a Poisson regression."""
        return 60.0 * self.family.refit_cost if self.refits_in_full else 1.0

    @property
    def refit_notes(self) -> tuple[str, ...]:
        return () if self.refits_in_full else (_ONE_STEP_NOTE,)

    def absorbed_tests(self, structure: Structure) -> list[str]:
        """The tests of dependence that ask about a parameter which this model has fitted.

        A one-step resample has a past of its own, so it does not shrink their statistics as the
        fit shrank the observed ones, and their p-values are too large.
        """
        if self.refits_in_full:
            return []
        grouping = self.layout.grouping
        absorbed = []
        if "serial" in self.dependence and structure.time is not None:
            time = structure.time.values
            if (time >= time[grouping.previous]).all():
                absorbed.append("serial")
        if "level" in self.dependence and structure.groups is not None:
            groups = structure.groups.values
            nested = (groups == groups[grouping.previous]).all()
            if nested and len(np.unique(groups)) == len(grouping.sizes):
                absorbed.append("intraclass")
        return absorbed

    @cached_property
    def one_step(self) -> OneStep:
        *by_eta, by_centre, by_spread = hermite_coefficients(self._probes)
        centre, spread = self._latent
        moves = np.zeros((*by_centre.shape, self.theta.size))
        for design, place, part in zip(self.designs, self.regression.slices, by_eta, strict=True):
            moves[:, :, place] = part[:, :, None] * design.basis
        for k, step in enumerate(np.diag(STEP * self._units)):
            new_centre, new_spread = self._given_earlier(self.theta + step)
            change = by_centre * (new_centre - centre) + by_spread * (new_spread - spread)
            moves[:, :, k] += np.nan_to_num(change / step[k])
        return OneStep.of(moves, self._information)

    def replicate(self, rng: np.random.Generator, size: int) -> Bounds:
        if self.refits_in_full:
            return self.replicate_in_full(rng, size)
        return self.one_step.replicate(rng, size)

    def replicate_in_full(self, rng: np.random.Generator, size: int) -> Bounds:
        kept = [Bounds(*np.empty((2, 0, len(self.y))))]
        for responses in self._in_chunks(self.simulate(rng, size)):
            theta, _, converged = self._refit_batch(responses)
            if converged.any():
                kept.append(self._bounds_at(theta[converged], responses[converged]))
        lower, upper = map(np.concatenate, zip(*kept, strict=True))
        return Bounds(upper if np.array_equal(lower, upper) else lower, upper)


def _projected(designs: tuple[Design, ...], eta: Eta) -> Array:
    pairs = zip(designs, eta, strict=True)
    return np.concatenate([np.empty(0), *(d.project(part) for d, part in pairs if d.size)])


def moved_along(eta: Eta, k: int, change: Array | float) -> list[Array]:
    return [*eta[:k], eta[k] + change, *eta[k + 1 :]]


def each_end(function: Callable[[Array], Array], bounds: Bounds) -> Bounds:
    """Apply a function to both ends of the bounds, or once if they are points."""
    upper = function(bounds.upper)
    return Bounds(upper if bounds.lower is bounds.upper else function(bounds.lower), upper)


def first_of(bounds: Bounds) -> Bounds:
    return each_end(lambda end: end[0], bounds)
