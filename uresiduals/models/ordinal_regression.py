"""A regression on ordered levels, in which the cut points take the intercept's place."""

from dataclasses import replace

import numpy as np

from uresiduals.conventions.validation import Array
from uresiduals.families.ordinal import Ordinal
from uresiduals.models.regression import Regression
from uresiduals.numerics.designs import Design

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

    def refit(self, responses: Array) -> tuple[Array, Array]:
        """A response that lacks a level is fitted without it, and that level gets no chance."""
        present = np.stack([(responses == value).any(axis=1) for value in self.family.values], 1)
        theta = np.tile(self.theta, (len(responses), 1))
        converged = np.zeros(len(responses), dtype=bool)
        for levels in np.unique(present, axis=0):
            if levels.sum() > 1:
                batch = (present == levels).all(axis=1)
                theta[batch], converged[batch] = self._refit_on(levels, responses[batch])
        return theta, converged

    def _refit_on(self, levels: Array, responses: Array) -> tuple[Array, Array]:
        size = self.designs[0].size
        kept = np.flatnonzero(levels)
        fewer = Regression(
            family=replace(self.family, values=tuple(np.take(self.family.values, kept))),
            y=self.y,
            weights=self.weights,
            designs=self.designs[: len(kept)],
            theta=np.concatenate([self.theta[:size], self.theta[size:][kept[:-1]]]),
        )
        theta, converged = fewer.refit(responses)
        cuts = theta[:, size:]
        padded = np.hstack([cuts[:, :1] - _FAR, cuts, cuts[:, -1:] + _FAR])
        return np.hstack([theta[:, :size], padded[:, np.cumsum(levels)[:-1]]]), converged
