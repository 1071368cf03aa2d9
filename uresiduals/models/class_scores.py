"""The scores of a multinomial fit, in which each row has a working residual for every class."""

import numpy as np

from uresiduals.conventions.validation import Array
from uresiduals.models.multinomial_regression import MultinomialRegression
from uresiduals.models.sandwich import Scores


class ClassScores(Scores):
    @classmethod
    def of(cls, model: MultinomialRegression) -> "ClassScores":
        columns = model.working_columns(model.designs[0].columns(len(model.y)))
        return cls(columns=columns, residuals=model.working_residuals(), df=model.theta.size)

    def by_row(self, residuals: Array) -> Array:
        return np.einsum("ikj,ik->ij", self.columns, residuals)

    def inflated(self, power: float) -> Array:
        """Exact for the powers 0 and 1, and to first order in the leverage between them."""
        if power == 0:
            return self.by_row(self.residuals)
        deleted = self.deleted(np.arange(len(self.residuals)))
        return self.by_row(self.residuals + power * (deleted - self.residuals))

    def deleted(self, groups: Array) -> Array:
        columns = self.columns.reshape(self.residuals.size, -1)
        stacked = Scores(columns=columns, residuals=self.residuals.ravel(), df=self.df)
        deleted = stacked.deleted(np.repeat(groups, self.residuals.shape[1]))
        return deleted.reshape(self.residuals.shape)
