"""An ordinal model's cut points, as the steps between which an effect could differ.

In an alternative, a predictor stretches or shrinks the gaps between the cut points, each by a
factor. The cut points then never cross, and a rare level can only give a little evidence.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayesgof.faults.evidence.varying_effects import MOST_STEPS, StepDerivatives, polynomials
from uresiduals.conventions.validation import Array
from uresiduals.data.bases import Series
from uresiduals.families.links import Link
from uresiduals.families.ordered import Ordered
from uresiduals.families.ordinal import Ordinal
from uresiduals.models.regression import Regression

# The gaps all change alike, or by a trend of their own, or freely; or one cut point moves alone.
# A changing spread is the first of these too, and has a weight of its own besides.
_TREND, _TILTED, _FREE, _ONE_CUT = 0.3, 0.1, 0.2, 0.4
_LEAST_CHANCE = 1e-12


def spaced_cuts(shares_below: Array, most: int) -> Array:
    """The positions of at most so many cuts that part the rows most evenly."""
    if len(shares_below) <= most:
        return np.arange(len(shares_below))
    targets = np.arange(1, most + 1) / (most + 1)
    return np.unique(np.abs(shares_below - targets[:, None]).argmin(axis=1))


@dataclass(frozen=True, eq=False, kw_only=True)
class CutPoints:
    """P(level <= k) = F(cuts[k] − eta). Many levels are pooled into a few."""

    link: Link
    design: Array
    eta: Array
    cuts: Array
    levels: Array  # of each row: how many of the cuts lie below it
    below: Array  # the highest value of the response under each cut

    @classmethod
    def of(cls, model: Regression) -> "CutPoints | None":
        """None unless the model is ordinal, with two cut points or more."""
        family, n = model.family, len(model.y)
        if not isinstance(family, Ordinal | Ordered) or len(model.eta) < 3:
            return None
        cuts = np.array([np.ravel(cut)[0] for cut in model.eta[1:]])
        values = np.array(family.values) if isinstance(family, Ordinal) else np.arange(len(cuts))
        shares = np.searchsorted(np.sort(model.y), values[: len(cuts)], side="right") / n
        kept = spaced_cuts(shares, MOST_STEPS)
        if len(kept) < 2:
            return None
        return cls(
            link=family.link,
            design=model.designs[0].columns(n),
            eta=np.broadcast_to(model.eta[0], n),
            cuts=cuts[kept],
            levels=np.searchsorted(values[kept], model.y),
            below=values[kept],
        )

    @property
    def rows(self) -> Array:
        return np.arange(len(self.eta))

    @cached_property
    def patterns(self) -> list[Series]:
        gaps = np.diff(self.cuts)
        count = len(gaps)
        stretches = polynomials(np.linspace(-1, 1, count), np.ones(count), count)
        moves = np.vstack([np.zeros(count), np.cumsum(gaps[:, None] * stretches, axis=0)])
        orders, place = np.unique([1, min(2, count), count], return_inverse=True)
        together = Series(moves, orders, np.bincount(place, [_TREND, _TILTED, _FREE]))
        if count == 1:  # to move either cut point is to change the one gap
            return [together._replace(weights=np.ones(1))]
        alone = np.eye(count + 1)
        alone /= np.sqrt(np.mean((np.diff(alone) / gaps) ** 2, axis=1))
        weight = np.array([_ONE_CUT / len(alone)])
        return [together, *(Series(each[:, None], orders[:1], weight) for each in alone)]

    def centred(self, columns: Array) -> Array:
        return columns - columns.mean(axis=0)

    def derivatives(self, columns: Array) -> StepDerivatives:
        """With the expected information."""
        edges = self.cuts[:, None] - self.eta
        at_most, above = self.link.mean(edges), self.link.complement(edges)
        density = self.link.slopes(edges, at_most)[0]
        between = np.where(edges[:-1] > 0, -np.diff(above, axis=0), np.diff(at_most, axis=0))
        chances = np.vstack([at_most[0], between, above[-1]]).clip(_LEAST_CHANCE)
        # Raising a cut point moves chance from the level over it to the level under it.
        to_under, from_over = density / chances[:-1], density / chances[1:]
        steps = np.arange(len(self.cuts))[:, None]
        scores = (self.levels == steps) * to_under - (self.levels == steps + 1) * from_over

        def grams(weights: Array) -> Array:
            return np.array([(columns.T * each) @ columns for each in weights])

        return StepDerivatives(
            score=scores @ columns,
            within=grams(density * (to_under + from_over)),
            with_next=grams(-from_over[:-1] * density[1:]),
        )
