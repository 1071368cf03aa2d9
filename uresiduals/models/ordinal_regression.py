"""A regression on ordered levels, in which the cut points take the intercept's place."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from uresiduals.conventions.validation import Array
from uresiduals.families.base import Eta
from uresiduals.families.ordinal import Ordinal
from uresiduals.models.regression import Regression
from uresiduals.numerics.designs import Design
from uresiduals.numerics.newton import Derivatives, Objective

_FAR = 50.0  # a cut point this far beyond its neighbour leaves no chance for the level past it


class OrdinalRegression(Regression):
    family: Ordinal

    @staticmethod
    def mean_design(columns: Array, offset: Array | None = None) -> Design:
        """The columns, centred. The first row of the design's transform is for their centring."""
        whole = Design.of(np.column_stack([np.ones(len(columns)), columns]), offset)
        return replace(whole, basis=whole.basis[:, 1:], transform=whole.transform[:, 1:])

    @property
    def transform(self) -> Array:
        """With the cut points moved to where they lie when the columns are not centred."""
        centring, *rest = super().transform
        transform = np.array(rest)
        transform[-(len(self.designs) - 1) :] -= np.nan_to_num(centring)
        return transform

    @property
    def _is_categorical(self) -> bool:
        return True

    def _present(self, codes: Array) -> Array:
        """Which levels each response has."""
        present = np.zeros((len(codes), len(self.family.values)), dtype=bool)
        np.put_along_axis(present, codes, True, axis=1)
        return present

    def _objective(
        self, responses: Array, derive: Callable[[Array, Eta, Array], Derivatives] | None = None
    ) -> Objective:
        """At a cost that does not grow with the levels, and without those that a response lacks.

        Edge k + 1 is the cut point above level k, and the first and last edges are infinite. A
        level begins at the edge above the one before it that is present.
        """
        mean = self.designs[0]
        basis = mean.columns(len(self.y))
        codes = self.family.codes(responses).astype(int)
        present = self._present(codes)
        count = present.shape[1] + 1
        ends = np.maximum.accumulate(np.where(present, np.arange(1, count), 0), axis=1)
        lower_edges = np.take_along_axis(np.pad(ends, ((0, 0), (1, 0))), codes, axis=1)
        upper_edges = np.where(codes + 1 == ends[:, -1:], count - 1, codes + 1)
        unused = ~present[:, :-1] | (ends[:, :-1] == ends[:, -1:])

        def objective(theta: Array, problems: Array) -> tuple[Array, Array, Array]:
            size = len(theta)
            slopes, cuts = np.split(theta, [mean.size], axis=1)
            edges = np.pad(cuts, ((0, 0), (1, 1)), constant_values=(-np.inf, np.inf))
            first = count * np.arange(size)[:, None]
            lower, upper = first + lower_edges[problems], first + upper_edges[problems]
            eta = mean.eta(slopes)
            rows = self.family.on_codes.between(edges.take(lower) - eta, edges.take(upper) - eta)

            def by_cut(of_lower: Array, of_upper: Array) -> Array:
                sums = np.bincount(lower.ravel(), of_lower.ravel(), size * count)
                sums += np.bincount(upper.ravel(), of_upper.ravel(), size * count)
                return sums.reshape(size, count)[:, 1:-1]

            pairs = (lower * count + upper_edges[problems]).ravel()
            among_cuts = np.bincount(pairs, rows.across.ravel(), size * count * count)
            among_cuts = among_cuts.reshape(size, count, count)[:, 1:-1, 1:-1]
            among_cuts = among_cuts + among_cuts.transpose(0, 2, 1)
            diagonal = np.arange(count - 2)
            own = by_cut(rows.at_low, rows.at_high)
            among_cuts[:, diagonal, diagonal] = np.where(unused[problems], 1.0, own)

            with_low, with_high = rows.at_low + rows.across, rows.at_high + rows.across
            mixed = np.empty((size, mean.size, count - 2))
            for k, column in enumerate(basis.T):
                mixed[:, k] = -by_cut(with_low * column, with_high * column)
            among_slopes = mean.gram(with_low + with_high, mean)
            information = np.block([[among_slopes, mixed], [mixed.transpose(0, 2, 1), among_cuts]])
            gradient = np.hstack([mean.total(rows.down - rows.up), by_cut(-rows.down, rows.up)])
            return rows.value.sum(axis=1), gradient, information

        return objective

    def refit(self, responses: Array) -> tuple[Array, Array]:
        """A level that a response lacks gets no chance."""
        theta, converged = super().refit(responses)
        present = self._present(self.family.codes(responses).astype(int))
        cuts = theta[:, self.designs[0].size :]
        for k in np.flatnonzero(converged & ~present.all(axis=1) & (present.sum(axis=1) > 1)):
            fitted = cuts[k, np.flatnonzero(present[k])[:-1]]
            padded = np.concatenate([fitted[:1] - _FAR, fitted, fitted[-1:] + _FAR])
            cuts[k] = padded[np.cumsum(present[k])[:-1]]
        return theta, converged & (present.sum(axis=1) > 1)
