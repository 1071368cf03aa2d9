"""What ties the rows together: their groups, the columns of a random term, and their times.

The random effects of a group are Λe, with e standard normal and Λ lower triangular. A model's own
parameters are those of Λ, and then one for the autocorrelation ρ. For one random term they are the
entries of Λ, row by row. A variance component adds a diagonal block whose entries share one.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from scipy import special

from uresiduals.conventions.validation import Array
from uresiduals.models.dependent.grouping import Grouping, solve_recursion
from uresiduals.numerics.small_matrices import root_of_identity_plus, solve_lower

_MAX_CORRELATION = 1 - 1e-10
_FEW_EFFECTS = 4  # in a group; up to here its matrices are fastest worked on entry by entry
_GAP_TOLERANCE = 0.02  # of a step, for months written as 0.083 and 0.084 of a year


def is_whole(gaps: Array) -> Array:
    return (np.abs(gaps - np.rint(gaps)) < _GAP_TOLERANCE) & (gaps > 0.5)


def lower_triangle(width: int) -> Array:
    """The pattern of Λ for effects that are all correlated with one another."""
    pattern = np.full((width, width), -1)
    rows, columns = np.tril_indices(width)
    pattern[rows, columns] = np.arange(len(rows))
    return pattern


class Term(NamedTuple):
    """One random term of a layout."""

    codes: Array  # each row's group
    place: slice  # of its effects, among the layout's
    is_correlated: bool = True

    @property
    def width(self) -> int:
        return int(self.place.stop - self.place.start)

    @property
    def pairs(self) -> tuple[Array, Array]:
        """The effects whose correlations are estimated, numbered within the term."""
        later, earlier = np.tril_indices(self.width if self.is_correlated else 0, -1)
        return later, earlier


@dataclass(frozen=True, eq=False)
class Layout:
    grouping: Grouping
    z: Array  # (effects, rows): the random effects' columns, each term's of mean square 1
    transform: Array  # from the effects of z to those of the user's own columns
    time: Array | None = None  # in typical steps
    # A negative ρ has a meaning only if every gap is a whole number of steps.
    whole_steps: bool = True
    # Λ[j, k] is the parameter numbered pattern[j, k], or 0 where that is −1. None is one term.
    pattern: Array | None = None

    @cached_property
    def _pattern(self) -> Array:
        return lower_triangle(self.width) if self.pattern is None else self.pattern

    @property
    def width(self) -> int:
        """How many random effects a group has."""
        return len(self.z)

    @property
    def terms(self) -> tuple[Term, ...]:
        return (Term(codes=self.grouping.codes, place=slice(0, self.width)),) if self.width else ()

    @property
    def series(self) -> Grouping:
        """The rows along which any serial correlation runs."""
        return self.grouping

    @property
    def has_many_effects(self) -> bool:
        return self.width > _FEW_EFFECTS

    @cached_property
    def entries(self) -> int:
        """How many parameters Λ has."""
        return int(self._pattern.max(initial=-1)) + 1

    @property
    def size(self) -> int:
        return self.entries if self.time is None else self.entries + 1

    @property
    def diagonal(self) -> Array:
        """Which of the parameters lie on the diagonal of Λ."""
        return np.unique(np.diag(self._pattern))

    def factor(self, own: Array) -> Array:
        """Λ, with the shape (..., effects, effects)."""
        factor = np.zeros((*own.shape[:-1], self.width, self.width))
        is_free = self._pattern >= 0
        factor[..., is_free] = own[..., self._pattern[is_free]]
        return factor

    def loadings(self, own: Array) -> Array:
        """Λᵀz: how far each element of e moves each row, with the shape (effects, ..., rows)."""
        return np.einsum(
            "...jk,jn->k...n", self.factor(own), self.z, optimize=self.has_many_effects
        )

    def draw_effects(self, own: Array, rng: np.random.Generator, size: int) -> Array:
        """What new random effects add to each row, for `size` data sets."""
        effects = rng.standard_normal((self.width, size, len(self.grouping.sizes)))
        total = np.zeros((size, len(self.grouping.codes)))
        for loading, effect in zip(self.loadings(own), effects, strict=True):
            total += loading * self.grouping.spread(effect)
        return total

    def rho(self, own: Array) -> Array:
        """The correlation of rows one typical step apart."""
        return np.tanh(own[..., -1]) if self.whole_steps else special.expit(own[..., -1])

    def readable(self, own: Array) -> Array:
        """Each term's standard deviations and correlations, for the user's columns, and then ρ."""
        factor = self.transform @ self.factor(own)
        deviations = np.linalg.norm(factor, axis=-1)
        with np.errstate(invalid="ignore"):
            directions = factor / deviations[..., None]
        correlations = directions @ directions.swapaxes(-1, -2)
        parts = []
        for term in self.terms:
            within = correlations[..., term.place, term.place]
            parts += [deviations[..., term.place], within[..., *term.pairs]]
        if self.time is not None:
            parts.append(self.rho(own)[..., None])
        return np.concatenate(parts, axis=-1)

    def parameter_for(self, rho: float) -> float:
        if self.whole_steps:
            return float(np.arctanh(rho))
        return float(special.logit(max(rho, 0.1)))

    @cached_property
    def _gaps(self) -> tuple[Array, Array]:
        """The distinct gaps since the previous row, and which of them each row has."""
        assert self.time is not None
        gaps = self.time - self.time[self.series.previous]
        if self.whole_steps:
            gaps = np.where(is_whole(gaps), np.rint(gaps), gaps)
        return np.unique(gaps, return_inverse=True)

    def correlations(self, own: Array) -> Array:
        """Each row's correlation with the one before it, which is 0 for the first of a group."""
        gaps, which = self._gaps
        rho = self.rho(own)[..., None]
        sign = np.where(rho < 0, np.cos(np.pi * gaps), 1.0)
        each = np.where(gaps > 0, sign * np.abs(rho) ** gaps, 0.0)
        return np.take(np.clip(each, -_MAX_CORRELATION, _MAX_CORRELATION), which, axis=-1)

    def draw_series(self, own: Array, rng: np.random.Generator, size: int) -> Array:
        """Standard normal values with the serial correlation, if any, for `size` data sets."""
        shocks = rng.standard_normal((size, len(self.grouping.codes)))
        if self.time is None:
            return shocks
        correlation = self.correlations(own[None])
        shocks *= np.sqrt(1 - correlation**2)
        return solve_recursion(correlation[None, None], shocks[None], self.series.previous)[0]

    def take(self, rows: Array) -> Self:
        time = None if self.time is None else self.time[rows]
        return replace(self, grouping=self.grouping.take(rows), z=self.z[:, rows], time=time)


def effects_given_earlier(
    grouping: Grouping, loadings: Array, precision: Array | float, scores: Array
) -> tuple[Array, Array]:
    """The mean and variance of each row's random part, given the earlier rows of its group.

    Row i is taken to measure its random part with normal error: `precision` is one over the
    error's variance, and `scores` is the measurement times the precision.
    """
    root = root_of_identity_plus(grouping.earlier(loadings[:, None] * loadings * precision), 1.0)
    whitened = solve_lower(root, loadings)
    evidence = solve_lower(root, grouping.earlier(loadings * scores))
    return (whitened * evidence).sum(axis=0), (whitened * whitened).sum(axis=0)
