"""Robust score tests for columns that a fit might gain, from its working least squares."""

import numpy as np
from scipy import special

from bayesgof.faults.case import Case
from uresiduals.conventions.validation import Array
from uresiduals.fitting.fitted_model import FittedModel
from uresiduals.models.cox import CoxModel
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
        return self._of_response(columns, self._unfitted(columns)[1], groups)

    def _of_response(self, columns: Array, left: Array, groups: Array | None) -> float:
        return _pvalue(left * self.baseline.working[:, None], groups)

    def for_either(self, columns: Array, directions: Array) -> float:
        """The least p-value for their predicting the response or any one of some coefficients'
        columns, times the number of those tests."""
        weighted, left = self._unfitted(columns)
        pvalues = [self._of_response(columns, left, None)]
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


class HazardScoreTests(ScoreTests):
    """For a Cox model, from its score residuals (Lin and Wei, 1989)."""

    def __init__(self, model: FittedModel, cox: CoxModel) -> None:
        super().__init__(model)
        self._cox, self._root = cox, np.sqrt(cox.by_row(cox.partial.expected))[:, None]
        self._fitted = cox.directions().fitted.weighted(self._root[:, 0])

    def _unfitted(self, columns: Array) -> tuple[Array, Array]:
        weighted = self._root * columns
        left = self._fitted.residualise(weighted)
        is_new = np.sum(left**2, axis=0) > 1e-9 * np.sum(weighted**2, axis=0)
        return weighted[:, is_new], left[:, is_new]

    def directions(self, names: list[str]) -> Array:
        cox, places = self._cox, self._model.params.index.get_indexer(names)
        places = [k for k in places if np.isinf(cox.starts[k])]  # the others repeat these columns
        if not places:
            return np.empty((len(self._root), 0))
        design = self._root * cox.directions().fitted.columns
        early = np.flatnonzero(np.isinf(cox.starts) & cox.is_estimated)
        own = design.shape[1] - len(early) + np.searchsorted(early, places)
        found = design @ np.linalg.pinv(design.T @ design, hermitian=True)[:, own]
        return found / np.linalg.norm(found, axis=0)

    def _of_response(self, columns: Array, left: Array, groups: Array | None) -> float:
        cox, width = self._cox, columns.shape[1]
        added = columns[cox.episodes.rows]
        information = cox.partial.information(np.hstack([added, cox.basis]))
        free = added - cox.basis @ (cox.covariance() @ information[width:, :width])
        is_new = np.diag(cox.partial.information(free)) > 1e-9 * (cox.partial.expected @ added**2)
        if not is_new.any():
            return 1.0
        scores = cox.by_row(cox.partial.score_residuals(free[:, is_new]))
        return _pvalue(scores, groups)

    def explained(self, columns: Array) -> float:
        score, information = self._cox.efficient(columns[self._cox.episodes.rows])
        solution, _, rank, _ = np.linalg.lstsq(information, score, 1e-9)
        return float(score @ solution - rank)
