"""A regression whose mean has a free level for each category of some large factors.

It is the model that dummies would give. θ holds only the other parameters, and their covariance
and scores are those of the profile likelihood.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self, cast

import numpy as np
import pandas as pd

from uresiduals.conventions.validation import Array, counted
from uresiduals.families.base import Eta
from uresiduals.models.profiling import (
    Profile,
    Summit,
    maximise_with_levels,
    profile,
    row_information,
)
from uresiduals.models.regression import EXACT, REFIT, Regression
from uresiduals.models.separation import separated_rows
from uresiduals.numerics.absorbed_designs import AbsorbedDesign
from uresiduals.numerics.projections import Projection

_CERTAIN = 30.0  # a log or logit that stands for infinity
_FEW_ROWS_EACH = 30  # below this, the bias of order 1 / rows is over a few percent


@dataclass(frozen=True, eq=False)
class AbsorbedRegression(Regression):
    """`Regression.at` and `Regression.fitted_to` give one for an `AbsorbedDesign`."""

    for_design = AbsorbedDesign

    @property
    def design(self) -> AbsorbedDesign:
        return cast(AbsorbedDesign, self.designs[0])

    @property
    def has_small_levels(self) -> bool:
        """Whether a row's own response is a good part of its fitted level."""
        return len(self.y) < _FEW_ROWS_EACH * max(self.design.levels.sizes)

    def _at(self, eta: Eta) -> Self:
        with np.errstate(all="ignore"):
            derivatives = self.family.derivatives(self.y, eta, self.weights)
        weights = row_information(derivatives, len(self.y))
        design = self.design
        if np.ptp(weights) > 1e-12 * weights[0] or np.ptp(design.levels.scale) > 0:
            design = design.reweighted(weights / weights.mean())
        model = replace(self, designs=(design.through(eta[0]), *self.designs[1:]))
        return replace(model, theta=model._project(eta))

    def _nearest_mean(self, eta: Array) -> Array:
        return self.design.through(eta).eta(self.design.project(eta))

    def _best_from(self, starts: list[Eta]) -> tuple[Self, bool]:
        if self._is_least_squares:
            (mean, scale), converged = self._least_squares_eta(self.y[None])
            return self._at([mean[0], scale[0]]), bool(converged[0])
        in_span = [
            [first, *(d.eta(d.project(e)) for d, e in zip(self.designs[1:], others, strict=True))]
            for first, *others in starts
        ]
        summits = [self._climb(self.y, start, EXACT) for start in in_span]
        best = max(summits, key=lambda each: (each.converged, each.value))
        return (self._at(best.eta) if np.isfinite(best.value) else self), best.converged

    def _refitted(self) -> tuple[Self, bool]:
        eta, converged = self.refit_eta(self.y[None])
        return self._at([part[0] for part in eta]), bool(converged[0])

    def _climb(self, y: Array, start: Eta, tolerance: float) -> Summit:
        mean = np.array(np.broadcast_to(start[0], y.shape))
        if self.family.plain.link.name in ("log", "logit"):
            # Newton's method would take a separated level towards infinity one unit at a time.
            sides = self._sides(y, start)
            for codes in self.design.levels.codes:
                side = _common_side(codes, sides)
                nearest = np.full(len(side), np.inf)
                np.minimum.at(nearest, codes, sides * mean)
                mean += (side * np.maximum(_CERTAIN - nearest, 0.0))[codes]
        levels, eta = self.design.levels, [mean, *start[1:]]
        return maximise_with_levels(
            self.family, y, self.weights, self.designs, levels, eta, tolerance
        )

    def _sides(self, y: Array, eta: Eta) -> Array:
        if self._is_categorical:
            return (y == self.weights).astype(int) - (y == 0)
        return self.family.extremes(y, eta, self.weights)

    @cached_property
    def _separated_levels(self) -> Array:
        """A mask of the rows in levels that never leave one end of the response's range."""
        sides, found = self._sides(self.y, self.eta), np.zeros(len(self.y), dtype=bool)
        while sides.any():
            # Setting one factor's levels aside can leave another's with only one kind of row.
            rest, count = np.flatnonzero(~found), found.sum()
            for codes in self.design.levels.codes:
                found[rest] |= _common_side(codes[rest], sides[rest])[codes[rest]] != 0
            if found.sum() == count or found.all():
                break
        return found

    @property
    def separated(self) -> Array:
        found = self._separated_levels.copy()
        sides = np.where(found, 0, self._sides(self.y, self.eta))
        if self._is_categorical or not sides.any():
            return found
        # Swept with the levels as the rows inside the range alone would fit them.
        held = np.where((sides == 0) & ~found, 1.0, 1e-14)
        levels, basis = self.design.levels, self.design.basis
        columns = basis - levels.solve_weighted(held, held[:, None] * basis)
        found[~found] = separated_rows(columns[~found], sides[~found])
        return found

    def _refuse_separated_levels(self) -> None:
        """Among many levels some are separated by chance, and they get a note."""

    def _flat_top(self) -> Self | None:
        top = self._refitted()[0]
        information = np.linalg.eigvalsh(top._profile.information)
        is_flat = information.min(initial=np.inf) < 1e-9 * len(self.y)
        return top if is_flat or self._separated_levels.all() else None

    @cached_property
    def _observed(self) -> tuple[Array, Profile]:
        with np.errstate(all="ignore"):
            found = self.family.differenced(self.y, self.eta, self.weights)
        parts = {pair: np.nan_to_num(part) for pair, part in found.information.items()}
        found = found._replace(information=parts, score=list(map(np.nan_to_num, found.score)))
        weights = row_information(found, len(self.y), signed=True)
        return weights, profile(found, self.designs, self.design.levels, weights)

    @property
    def row_information(self) -> Array:
        """The observed information about each row's mean, on the scale of the link."""
        return self._observed[0]

    @property
    def _profile(self) -> Profile:
        return self._observed[1]

    @property
    def level_slopes(self) -> Array:
        """How far each row's best level falls with each element of θ."""
        return self._profile.level_slopes

    def _information(self) -> Array:
        return self._profile.information

    def mean_scores(self) -> Array:
        with np.errstate(all="ignore"):
            return self.family.derivatives(self.y, self.eta, self.weights).score[0]

    def row_scores(self) -> Array:
        return super().row_scores() - self.mean_scores()[:, None] * self.level_slopes

    def _least_squares_eta(self, responses: Array) -> tuple[list[Array], Array]:
        root, targets = self._root_weights, responses - self.design.offset
        errors = self._weighted_projection.residualise((targets * root).T).T
        variance = np.mean(errors**2, axis=1, keepdims=True)
        log_scale = 0.5 * np.log(np.maximum(variance, 1e-300))
        if not self.designs[1].size:
            log_scale[:] = self.designs[1].offset
        return [responses - errors / root, log_scale], variance[:, 0] > 0

    @property
    def _root_weights(self) -> Array:
        return np.broadcast_to(np.sqrt(self.weights), len(self.y))

    @cached_property
    def _weighted_projection(self) -> Projection:
        return self.design.projection(self._root_weights)

    def __getstate__(self) -> dict:
        return {name: vars(self)[name] for name in ("family", "y", "weights", "designs", "theta")}

    def refit_eta(self, responses: Array) -> tuple[list[Array], Array]:
        if self._is_least_squares:
            return self._least_squares_eta(responses)
        start = self.family.restart(self.eta)
        summits = [self._climb(y, start, REFIT) for y in responses]
        eta = [np.stack(parts) for parts in zip(*(each.eta for each in summits), strict=True)]
        return eta, np.array([each.converged for each in summits])

    def refit(self, responses: Array) -> tuple[Array, Array]:
        """The levels are refitted too, but only `refit_eta` shows them."""
        eta, converged = self.refit_eta(responses)
        return np.array([self._project(each) for each in zip(*eta, strict=True)]), converged

    def with_columns(self, columns: Array, k: int = 0) -> Self:
        designs = list(self.designs)
        designs[k] = designs[k].with_columns(columns)
        return replace(self, designs=tuple(designs))._at(self.eta)._refitted()[0]

    def whole_levels(self, size: int, order: Array, rng: np.random.Generator) -> Array | None:
        """At most `size` rows, in whole levels of the largest factor, unless those are large.

        Rows drawn one by one would mostly be alone in their level. `order` ranks the rows.
        """
        codes = max(self.design.levels.codes, key=np.max)
        by_rank = pd.factorize(codes[order])[0]
        if size >= _FEW_ROWS_EACH * (by_rank.max() + 1):
            return None
        turns = rng.permutation(by_rank.max() + 1)[by_rank]
        return np.sort(order[np.argsort(turns, kind="stable")[:size]])

    def factor_names(self, table: pd.DataFrame) -> tuple[str, ...]:
        """The columns of a table of these rows that group them as an absorbed factor does."""
        wanted = [pd.factorize(codes)[0] for codes in self.design.levels.codes]
        groupings = {str(name): pd.factorize(column)[0] for name, column in table.items()}
        return tuple(
            name
            for name, codes in groupings.items()
            if any(np.array_equal(codes, each) for each in wanted)
        )

    def level_notes(self) -> list[str]:
        """What the user should know of levels with few rows."""
        notes, levels = [], self.design.levels
        alone = np.any([np.bincount(codes)[codes] == 1 for codes in levels.codes], axis=0)
        if alone.any():
            notes.append(
                f"The fit is exact in {counted(int(alone.sum()), 'row')} with a level that no "
                "other row has. Such rows say nothing about the other coefficients."
            )
        if self._is_categorical and np.mean(self.weights) * len(self.y) < (
            _FEW_ROWS_EACH * max(levels.sizes)
        ):
            notes.append(
                "With a level for each of many small groups, a binomial model's coefficients are "
                "biased away from zero (Neyman and Scott, 1948). A random term avoids that."
            )
        return notes


def _common_side(codes: Array, sides: Array) -> Array:
    """For each level, the side that all its rows are on, or 0."""
    totals = np.bincount(codes, sides)
    return np.sign(totals) * (np.abs(totals) == np.bincount(codes))
