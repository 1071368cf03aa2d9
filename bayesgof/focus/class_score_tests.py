"""`ScoreTests` for unordered classes, where a column brings a coefficient for each class."""

import numpy as np

from bayesgof.faults.case import Case
from bayesgof.focus.score_tests import ScoreTests, _pvalue
from uresiduals.conventions.validation import Array
from uresiduals.fitting.fitted_model import FittedModel
from uresiduals.models.multinomial_regression import MultinomialRegression
from uresiduals.numerics.projections import DenseProjection


class ClassScoreTests(ScoreTests):
    """Its least squares has a line for each row and class. A row's lines are one observation."""

    def __init__(self, model: FittedModel, null: MultinomialRegression) -> None:
        self._model, self._null = model, null
        self.baseline = Case(model._adapted.residuals).baseline
        self._working = null.working_residuals().reshape(-1, 1)
        self._fitted = DenseProjection(self._weighted(null.designs[0].columns(len(null.y))))

    def _weighted(self, columns: Array) -> Array:
        return self._null.working_columns(columns).reshape(len(self._working), -1)

    def _by_row(self, lines: Array) -> Array:
        return lines.reshape(len(self._null.y), len(self._null.family.values), -1).sum(axis=1)

    def _unfitted(self, columns: Array) -> tuple[Array, Array]:
        weighted = self._weighted(columns)
        left = self._fitted.residualise(weighted)
        is_new = np.sum(left**2, axis=0) > 1e-9 * np.sum(weighted**2, axis=0)
        return weighted[:, is_new], left[:, is_new]

    def directions(self, names: list[str]) -> Array:
        weighted = self._fitted.columns
        rows = self._null.transform[self._model.params.index.get_indexer(names)]
        found = weighted @ np.linalg.lstsq(weighted.T @ weighted, rows.T)[0]
        return found / np.linalg.norm(found, axis=0)

    def scores(self, names: list[str]) -> Array:
        return self._by_row(self.directions(names) * self._working)

    def for_response(self, columns: Array, groups: Array | None = None) -> float:
        return _pvalue(self._by_row(self._unfitted(columns)[1] * self._working), groups)

    def for_either(self, columns: Array, directions: Array) -> float:
        weighted, left = self._unfitted(columns)
        pvalues = [self.for_response(columns)]
        for direction in directions.T[:, :, None]:
            beyond_others = left + direction * (direction.T @ weighted)
            pvalues.append(_pvalue(self._by_row(beyond_others * direction), None))
        return min(pvalues) * len(pvalues)

    def explained(self, columns: Array) -> float:
        left = self._unfitted(columns)[1]
        score = self._working[:, 0] @ left
        return float(score @ np.linalg.lstsq(left.T @ left, score, 1e-9)[0] - len(score))
