"""What the models with several random terms share: residuals given one draw of the effects.

Crossed groups have no order in which a row could be taken given the earlier ones. But given one
draw of the effects from their posterior, the rows' residuals are independent and standard normal
(Waagepetersen, 2006). Given the effects' modes they are not.
"""

import zlib
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from uresiduals.conventions.errors import FitError
from uresiduals.conventions.seeds import stream
from uresiduals.conventions.validation import Array, enough_rows
from uresiduals.data.structure import Structure
from uresiduals.families.ordinal import Ordinal
from uresiduals.models.capabilities import ModelInfo
from uresiduals.models.dependent.base import LEVELS, DependentModel
from uresiduals.models.dependent.one_step import OneStep, Probes, hermite_coefficients
from uresiduals.models.dependent.term_layout import TermLayout
from uresiduals.models.effects import TermEffects
from uresiduals.models.null_model import Directions
from uresiduals.numerics.nested_cholesky import Cholesky, is_nested
from uresiduals.numerics.newton import Maximum
from uresiduals.numerics.tails import Bounds

_NEAR_BOUNDARY = 0.05  # of a unit
# Their dense factor costs the cube of their number, and Laplace's method needs it a hundred times.
_MANY_CROSSED = 500


class Mode(NamedTuple):
    """The most probable standardised effects, and the curvature of their posterior there."""

    effects: Array
    precision: Cholesky
    scores: Array  # of each row's log likelihood, in the mean's linear predictor


@dataclass(frozen=True, eq=False)
class SeveralTerms(DependentModel):
    layout: TermLayout

    def __getstate__(self) -> dict[str, object]:
        """Leave out the factors, which are large and are found again on demand."""
        return {each.name: getattr(self, each.name) for each in fields(self)}

    @property
    def info(self) -> ModelInfo:
        is_slow = self.layout.sparsity.crossed_size > _MANY_CROSSED
        return replace(super().info, is_given_effects=True, is_slow_to_fit=is_slow)

    # What each kind of model supplies.

    @property
    def mode(self) -> Mode:
        raise NotImplementedError

    @property
    def given_effects(self) -> "SeveralTerms":
        """The same model, with its rows transformed if need be to be independent given those."""
        return self

    def _search_from(self, theta: Array) -> Maximum:
        raise NotImplementedError

    def posterior_draws(self, rng: np.random.Generator, count: int) -> Array:
        """Of the standardised effects, as columns."""
        normal = rng.standard_normal((count, len(self.mode.effects))).T
        return self.mode.effects[:, None] + self.mode.precision.backward(normal)

    # Fitting.

    def _search(self) -> Maximum:
        """On a boundary the gradient vanishes, peak or not, so a search that ends there is
        repeated from well inside."""
        best = self._search_from(self._restart())
        theta = best.parameters[0].copy()
        diagonal = self.regression.theta.size + self.layout.diagonal
        units = self.at(theta)._units[diagonal]
        if best.converged[0] and (np.abs(theta[diagonal]) > _NEAR_BOUNDARY * units).all():
            return best
        theta[self.regression.theta.size :] = 0.0
        theta[diagonal] = units
        again = self._search_from(theta)
        return max(best, again, key=lambda found: (found.converged[0], found.value[0]))

    def _accepted(self, best: Maximum) -> Self:
        enough_rows(len(self.y), self.theta.size)
        if not best.converged[0]:
            raise FitError(
                f"The {self.family.name} fit with random terms did not converge. Try fewer terms; "
                "a response that hardly varies within the groups is a common cause."
            )
        # Turning a column of Λ round changes nothing but the sign of a standardised effect.
        signs = np.where(np.diag(self.layout.factor(self.own)) < 0, -1.0, 1.0)
        own = self.own.copy()
        own[: self.layout.entries] *= signs[self.layout.positions[1]]
        return replace(self, own=own)._with_exact_zeros()

    def _average_information(self, mode: Mode) -> Array:
        """A close and cheap guess at the information in Λ (Gilmour, Thompson and Cullis, 1995)."""
        sparsity, precision = self.layout.sparsity, mode.precision
        columns = []
        for j, k in zip(*self.layout.positions, strict=True):
            z, codes = self.layout.z[j], sparsity.codes[k]
            totals = np.bincount(codes, z * mode.scores)
            columns.append(
                z * mode.effects[sparsity.index[k]] + precision.loadings[k] * totals[codes]
            )
        return 0.5 * information_about(np.column_stack(columns), precision)

    # The effects.

    def _by_term(self, effects: Array) -> list[Array]:
        """From (all effects, ...) to (..., groups, effects) for each term."""
        sparsity, kinds = self.layout.sparsity, range(self.layout.width)
        return [
            np.stack([effects[sparsity.place(k)].T for k in kinds[term.place]], axis=-1)
            for term in self.layout.terms
        ]

    def effects_by_term(self) -> list[Array]:
        factor = self.layout.transform @ self.layout.factor(self.own)
        pairs = zip(self.layout.terms, self._by_term(self.mode.effects), strict=True)
        return [effects @ factor[term.place, term.place].T for term, effects in pairs]

    def _posterior_moments(self) -> tuple[Array, Array]:
        """The mean and standard deviation of each standardised effect."""
        variances = np.empty(len(self.mode.effects))
        variances[self.layout.sparsity.index] = np.einsum("kkn->kn", self._row_covariances)
        return self.mode.effects, np.sqrt(variances)

    def term_effects(self, rng: np.random.Generator, draws: int) -> list[TermEffects]:
        factor = self.layout.factor(self.own)
        tables = map(self._by_term, (*self._posterior_moments(), self.posterior_draws(rng, draws)))
        return [
            TermEffects(
                codes=term.codes,
                columns=self.layout.z[term.place].T,
                factor=factor[term.place, term.place],
                means=means,
                sds=sds,
                draws=drawn,
            )
            for term, means, sds, drawn in zip(self.layout.terms, *tables, strict=True)
        ]

    @cached_property
    def _row_covariances(self) -> Array:
        return self.mode.precision.row_covariances()

    def simulate(self, rng: np.random.Generator, size: int) -> Array:
        eta = [self.eta[0] + self.layout.draw_effects(self.own, rng, size), *self.eta[1:]]
        with np.errstate(all="ignore"):
            return self.family.sample(rng, eta, self.weights, (size, len(self.y)))

    # Residuals, and what moves them.

    @cached_property
    def _drawn_effects(self) -> Array:
        """The draw is seeded by the responses, so a fit has one set of residuals in any order."""
        rng = stream(zlib.crc32(np.sort(self.y).tobytes()), "effects")
        with np.errstate(all="ignore"):
            return self.posterior_draws(rng, 1)[:, 0]

    @cached_property
    def _drawn_eta(self) -> list[Array]:
        return [self.eta[0] + self.mode.precision.matrix @ self._drawn_effects, *self.eta[1:]]

    def bounds(self) -> Bounds:
        with np.errstate(all="ignore"):
            return self.family.bounds(self.y, self._drawn_eta, self.weights)

    def ordered_by(self, time: Array) -> Self:
        return self

    @cached_property
    def _own_shift(self) -> Array:
        return np.broadcast_to(self.family.shift(0, self._drawn_eta, self.weights), self.y.shape)

    def _moved_by(self, columns: Array) -> Array:
        """The drawn effects take up a part of any change, and most of one that is the same
        throughout a group."""
        return self._own_shift * self.mode.precision.left_of(columns.T).T

    def directions(self) -> Directions:
        family, n = self.family, len(self.y)
        shift = self._own_shift / self._shift_unit
        columns, scale = [self.designs[0].columns(n)], [np.empty((n, 0))]
        for k, design in enumerate(self.designs[1:], start=1):
            if family.role(k) == "shift" and not isinstance(family, Ordinal):
                # Such a parameter does what some column in the mean would do.
                slope = family.shift(k, self._drawn_eta, self.weights) / self._shift_unit
                columns.append((slope / np.maximum(shift, 1e-3))[:, None] * design.basis)
            if family.role(k) == "scale" or len(design.basis) == 1:
                scale.append(design.columns(n))
        if isinstance(family, Ordinal):
            columns.append(np.ones((n, 1)))  # the cut points together are its intercept
        mean = self.shift_of(np.hstack(columns))
        if "level" in self.dependence:
            # The level of u is then only the noise of the draw.
            mean = np.column_stack([mean, shift])
        return Directions(shift=shift, mean=mean, scale=np.hstack(scale))

    # Resampling.

    @property
    def _chunk_size(self) -> int:
        return 1

    @property
    def refits_in_full(self) -> bool:
        return False

    @property
    def refit_cost(self) -> float:
        return 1.0

    def absorbed_tests(self, structure: Structure) -> list[str]:
        if structure.groups is None:
            return []
        groups = np.unique(structure.groups.values, return_inverse=True)[1]
        for term in self.layout.terms:
            has_level = (np.ptp(self.layout.z[term.place], axis=1) < 1e-8).any()
            if has_level and is_nested(groups, term.codes) and is_nested(term.codes, groups):
                return ["intraclass"]
        return []

    @cached_property
    def one_step(self) -> OneStep:
        """Λ moves the drawn effects, and next to nothing in any one row's residual."""
        ends, slopes = self._probe_family(LEVELS, self._drawn_eta)
        by_mean, *by_others = hermite_coefficients(Probes(Bounds(*ends), np.array(slopes)))
        precision, n = self.mode.precision, len(self.y)
        variances = np.einsum(
            "jn,jkn,kn->n", precision.loadings, self._row_covariances, precision.loadings
        )
        kept = np.clip(1 - precision.weights * variances, 0.0, 1.0)
        moves = np.zeros((*by_mean.shape, self.theta.size))
        first, *others = self.regression.slices
        moves[:, :, first] = by_mean[:, :, None] * precision.left_of(self.designs[0].columns(n))
        for design, place, part in zip(self.designs[1:], others, by_others, strict=True):
            part = part * kept
            # The effects take up a shift of u by any parameter, as they do one by the mean.
            as_mean = part[0] * by_mean[0] / (by_mean[0] ** 2 + 1e-6 * np.mean(by_mean[0] ** 2))
            as_mean = (as_mean / np.maximum(kept, 1e-6))[:, None] * design.basis
            moves[:, :, place] = part[:, :, None] * design.basis
            moves[0, :, place] = by_mean[0][:, None] * precision.left_of(as_mean)
        return OneStep.of(moves, self._information)


def information_about(columns: Array, precision: Cholesky) -> Array:
    """About the coefficients of these columns in the mean, with the effects integrated out."""
    return (precision.weights[:, None] * columns).T @ precision.left_of(columns)
