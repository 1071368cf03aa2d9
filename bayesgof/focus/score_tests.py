"""Robust score tests for columns that a fit might gain, from its working least squares."""

import numpy as np
from scipy import special

from bayesgof.faults.case import Case
from uresiduals.conventions.validation import Array
from uresiduals.fitting.fitted_model import FittedModel
from uresiduals.models.sandwich import group_sums


def _pvalue(contributions: Array, groups: Array | None) -> float:
    if groups is not None:
        contributions = group_sums(contributions, groups)
    score = contributions.sum(axis=0)
    solution, _, rank, _ = np.linalg.lstsq(contributions.T @ contributions, score, 1e-9)
    return float(special.chdtrc(rank, score @ solution)) if rank else 1.0


class ScoreTests:
    def __init__(self, model: FittedModel) -> None:
        self._model, case = model, Case(model._adapted.residuals)
        self.baseline, self._shifts = case.baseline, case.shifts

    def _unfitted(self, columns: Array) -> tuple[Array, Array]:
        """The weighted columns that the fit does not span, and what it leaves of them."""
        weighted = self._shifts.weighted(columns)
        left = self.baseline.fitted.residualise(weighted)
        is_new = np.einsum("ij,ij->j", left, left) > 1e-9 * np.einsum(
            "ij,ij->j", weighted, weighted
        )
        return weighted[:, is_new], left[:, is_new]

    def directions(self, names: list[str]) -> Array:
        """For each coefficient, what the other columns leave of its own, at unit length."""
        null = self._model._model
        weighted = self._shifts.weighted(np.array(null.designs[0].columns(self.baseline.n)))
        rows = null.transform[self._model._explicit_names.get_indexer(names), : weighted.shape[1]]
        found = weighted @ np.linalg.lstsq(weighted.T @ weighted, rows.T)[0]
        return found / np.linalg.norm(found, axis=0)

    def scores(self, names: list[str]) -> Array:
        """Each row's pull on each coefficient."""
        return self.directions(names) * self.baseline.working[:, None]

    def for_response(self, columns: Array, groups: Array | None = None) -> float:
        """The p-value for the columns' predicting the response."""
        return _pvalue(self._unfitted(columns)[1] * self.baseline.working[:, None], groups)

    def for_either(self, columns: Array, directions: Array) -> float:
        """The least p-value for their predicting the response or any one of some coefficients'
        columns, times the number of those tests."""
        weighted, left = self._unfitted(columns)
        pvalues = [_pvalue(left * self.baseline.working[:, None], None)]
        for direction in directions.T[:, :, None]:
            beyond_others = left + direction * (direction.T @ weighted)
            pvalues.append(_pvalue(beyond_others * direction, None))
        return min(pvalues) * len(pvalues)

    def explained(self, columns: Array) -> float:
        """The sum of squares of the working residuals that they explain beyond chance."""
        left, working = self._unfitted(columns)[1], self.baseline.working
        score = working @ left
        squares = score @ np.linalg.lstsq(left.T @ left, score, 1e-9)[0]
        return float(squares - len(score) * np.mean(working**2))
