"""A regression on unordered classes. Every class has the same columns."""

from dataclasses import replace
from typing import Self

import numpy as np
from scipy import special

from uresiduals.conventions.validation import Array, counted
from uresiduals.families.binomial import Binomial
from uresiduals.families.links import LINKS
from uresiduals.families.multinomial import Multinomial
from uresiduals.models.null_model import Directions
from uresiduals.models.regression import Regression
from uresiduals.models.separation import SeparationError
from uresiduals.numerics.designs import Design

_RULED_OUT = 1e-8  # a probability that the search for a maximum was still driving to zero
_MOST_LOG_ODDS = 30.0  # beyond this, a probability and its complement cannot both be held


class MultinomialRegression(Regression):
    family: Multinomial

    @classmethod
    def of_probabilities(cls, family: Multinomial, y: Array, p: Array) -> "MultinomialRegression":
        """With nothing fitted. `p` has a row for each class."""
        designs = tuple(Design.fixed(np.log(each / p[0])) for each in p[1:])
        model = cls(family=family, y=y, weights=np.ones(1), designs=designs, theta=np.empty(0))
        return model.commonest_first()

    def commonest_first(self) -> Self:
        return replace(self, family=self.family.commonest_first(self.y, self.eta))

    @property
    def probabilities(self) -> Array:
        """A row for each class."""
        shape = (len(self.family.values), len(self.y))
        return np.broadcast_to(self.family.probabilities(self.eta), shape)

    @property
    def indicators(self) -> Array:
        """For each class, a mask of its rows."""
        return self.y == np.array(self.family.values)[:, None]

    @property
    def _is_categorical(self) -> bool:
        return True

    def _refuse_degenerate(self, *, converged: bool) -> None:
        if (top := self._flat_top()) is None:
            return
        p, labels = top.probabilities, self.family.labels
        apart = np.flatnonzero(np.abs(self.indicators - p).max(axis=1) < np.sqrt(_RULED_OUT))
        k = apart[0] if len(apart) else p.min(axis=1).argmin()
        rows = p[k] < _RULED_OUT
        cause = f"pick out {counted(int(rows.sum()), 'row')} in which the class {labels[k]} never "
        cause += "occurs"
        if len(apart):
            cause = f"tell the class {labels[k]} from the others perfectly"
        raise SeparationError.of(
            f"The fit is separated: the predictors {cause}, so the estimate does not exist. Pool "
            "that class with another or leave it out, or drop or pool the predictor.",
            rows,
        )

    def directions(self) -> Directions:
        """A rise in a class's log odds moves u towards the mean of that class's interval."""
        n = len(self.y)
        lower, upper = (np.exp(-0.5 * end**2) for end in self.family.class_bounds(self.eta))
        pulls = (lower - upper)[1:] / np.sqrt(2 * np.pi)
        moves = [pull[:, None] * d.columns(n) for pull, d in zip(pulls, self.designs, strict=True)]
        return Directions(shift=np.ones(n), mean=np.hstack(moves), scale=np.empty((n, 0)))

    def with_columns(self, columns: Array, k: int = 0) -> Self:
        """Refitted with more columns for every class."""
        wider = self.designs[0].with_columns(columns)
        return self._refitted_with([replace(wider, offset=each.offset) for each in self.designs])

    def with_class_columns(self, columns: Array, k: int) -> Array:
        """The log probabilities, once refitted with more columns for class k alone."""
        others = [j for j in range(len(self.family.values)) if j != k]
        order = [others[0], k, *others[1:]]
        model = self._in_order(order)
        wider = model._refitted_with([model.designs[0].with_columns(columns), *model.designs[1:]])
        return wider.family.log_probabilities(wider.eta)[np.argsort(order)]

    def with_class_offset(self, offset: Array, k: int) -> Self:
        """Refitted once `offset` is added to the log odds of class k against each other."""
        moves = [offset * ((j == k) - (k == 0)) for j in range(1, len(self.family.values))]
        pairs = zip(self.designs, moves, strict=True)
        return self._refitted_with([replace(d, offset=d.offset + move) for d, move in pairs])

    def _refitted_with(self, designs: list[Design]) -> Self:
        model = replace(self, designs=tuple(designs))._at(self.eta)
        return model._refitted()[0]

    def _in_order(self, order: list[int]) -> Self:
        """The same fit, with the first of these classes as the reference."""
        first, *rest = order
        offsets = [np.zeros(1), *(design.offset for design in self.designs)]
        eta = [np.zeros(1), *self.eta]
        model = replace(
            self,
            family=self.family.with_classes(np.arange(len(order))),
            y=np.argsort(order)[self.family.codes(self.y)].astype(float),
            designs=tuple(
                replace(self.designs[0], offset=offsets[k] - offsets[first]) for k in rest
            ),
        )
        return model._at([eta[k] - eta[first] for k in rest])

    def _among_others(self, k: int) -> tuple[Array, Array]:
        """The log odds of class k, and the probabilities of the others given that it is not k."""
        log_p = self.family.log_probabilities(self.eta)
        log_p = np.broadcast_to(log_p, (len(log_p), len(self.y)))
        others = np.delete(log_p, k, axis=0)
        log_rest = special.logsumexp(others, axis=0)
        return log_p[k] - log_rest, np.exp(others - log_rest)

    def against_the_rest(self, k: int) -> Regression:
        """The logistic regression of class k, with the odds among the others held as fitted."""
        log_odds = self._among_others(k)[0].clip(-_MOST_LOG_ODDS, _MOST_LOG_ODDS)
        design = replace(self.designs[0], offset=log_odds)
        return Regression(
            family=Binomial(LINKS["logit"]),
            y=self.indicators[k].astype(float),
            weights=np.ones(1),
            designs=(design,),
            theta=np.zeros(design.size),
        )

    def held_as_fitted(self, k: int) -> tuple[Array, Array]:
        """For the coefficients that `against_the_rest` holds fixed: the slopes of its log odds in
        them, and the information about them in the choice among the other classes."""
        n = len(self.y)
        x, shares = self.designs[0].columns(n), self._among_others(k)[1][1:]
        rest = 1 - self.probabilities[k]
        slopes = (shares.T[:, :, None] * x[:, None, :]).reshape(n, -1)
        information = -(slopes.T * rest) @ slopes
        for j, share in enumerate(shares):
            own = slice(j * x.shape[1], (j + 1) * x.shape[1])
            information[own, own] += (x.T * (rest * share)) @ x
        return -slopes, information

    def working_residuals(self) -> Array:
        """Pearson's, with the shape (rows, classes)."""
        p = np.maximum(self.probabilities.T, 1e-300)
        return (self.indicators.T - p) / np.sqrt(p)

    def working_columns(self, columns: Array) -> Array:
        """How the working residuals move when every class but the first gains these columns. The
        shape is (rows, classes, coefficients)."""
        p = self.probabilities.T
        slopes = np.sqrt(p)[:, :, None] * (np.eye(p.shape[1])[:, 1:] - p[:, None, 1:])
        return (slopes[..., None] * columns[:, None, None, :]).reshape(*p.shape, -1)
