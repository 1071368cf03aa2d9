"""The coefficients of an absorbed fit, under the names and in the order that dummies would have."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import linalg, sparse

from uresiduals.conventions.validation import Array
from uresiduals.fitting.problem import Problem
from uresiduals.fitting.quasi_fits import pearson_dispersion
from uresiduals.formulas import matrices
from uresiduals.models.absorbed_regression import AbsorbedRegression
from uresiduals.models.sandwich import RobustErrors, Scores

_COLUMNS_AT_ONCE = 32


@dataclass(frozen=True, eq=False, kw_only=True)
class LevelCoefficients:
    """In a design too wide to build, the levels and the intercept are not reported."""

    explicit: list[str]  # a label for each row of the model's `transform`
    reported: list[str]
    levels: list[str]  # the intercept and the levels that can be estimated
    dummies: sparse.csc_array  # their columns

    @classmethod
    def of(cls, problem: Problem, labels: list[str]) -> "LevelCoefficients":
        terms, n = problem.formulas.parts["formula"].terms, len(problem.sample.rows)
        others = [label for label in labels if label != "Intercept"]
        if matrices.is_too_wide(terms, problem.sample.table):
            nothing = sparse.csc_array((n, 0))
            return cls(explicit=labels, reported=others, levels=[], dummies=nothing)
        has_intercept = not all(term.factors for term in terms)
        names = ["Intercept"] if has_intercept else []
        blocks = [sparse.csc_array(np.ones((n, len(names))))]
        by_term = {}
        for factor in problem.absorbed:
            first, mark = (1, "T.") if names else (0, "")
            levels = factor.levels.get_level_values(0).tolist()[first:]
            shown = [level if isinstance(level, str) else repr(level) for level in levels]
            by_term[factor.term.name()] = [f"{factor.term.name()}[{mark}{each}]" for each in shown]
            names += by_term[factor.term.name()]
            blocks.append(sparse.csc_array((np.ones(n), (np.arange(n), factor.codes)))[:, first:])
        # Patsy puts the main effects of factors first, in the order typed.
        if (described := problem.columns["formula"].described) is not None:
            for term, place in described.term_slices.items():
                kinds = [described.factor_infos[factor].type for factor in term.factors]
                if kinds == ["categorical"]:
                    by_term[term.name()] = described.column_names[place]
        leading = [name for term in terms for name in by_term.get(term.name(), [])]
        dummies = sparse.hstack(blocks, format="csc")
        kept = _independent((dummies.T @ dummies).toarray())
        return cls(
            explicit=labels,
            reported=list(dict.fromkeys([*names[:has_intercept], *leading, *others])),
            levels=[names[k] for k in kept],
            dummies=dummies[:, kept],
        )

    def _series(self, explicit: Array, levels: Array) -> pd.Series:
        values = dict(zip([*self.explicit, *self.levels], [*explicit, *levels], strict=True))
        return pd.Series(values, dtype=float).reindex(self.reported)

    def _coefficients(self, columns: Array) -> Array:
        """Of columns that lie in the span of the levels."""
        gram = (self.dummies.T @ self.dummies).toarray()
        return linalg.cho_solve(linalg.cho_factor(gram), self.dummies.T @ columns)

    def estimates(self, model: AbsorbedRegression, theta: Array, mean_eta: Array) -> pd.Series:
        design, levels = model.design, np.empty(0)
        if self.levels:
            explicit = design.given @ (design.transform @ theta[model.slices[0]])
            levels = self._coefficients(mean_eta - design.offset - explicit)
        return self._series(model.transform @ theta, levels)

    def variances(
        self, model: AbsorbedRegression, covariance: Array, errors: RobustErrors | None
    ) -> pd.Series:
        """`covariance` is that of θ, with the robust `errors` if there are any."""
        explicit = np.einsum("ij,ij->i", model.transform @ covariance, model.transform)
        levels = self._level_variances(model, errors) if self.levels else np.empty(0)
        return self._series(explicit, levels)

    def _level_variances(self, model: AbsorbedRegression, errors: RobustErrors | None) -> Array:
        """A level's estimate errs by its own rows' scores, and by following θ."""
        design, moves = model.design, -model.level_slopes
        moves[:, model.slices[0]] += design.basis - design.given @ design.transform
        slopes, bread = self._coefficients(moves), model.covariance()
        information = (self.dummies.T @ (self.dummies * model.row_information[:, None])).toarray()
        # The ridge keeps the inverse finite where the first level is separated.
        inverse = np.linalg.inv(information + 1e-14 * np.diag(np.diag(information)))
        if errors is None:
            plain = np.diag(inverse) + np.einsum("ij,ij->i", slopes @ bread, slopes)
            return plain * (pearson_dispersion(model) or 1.0)
        own, by_theta = model.mean_scores()[:, None], model.row_scores() @ bread
        leverage, ones, variances = model.leverage(), np.ones(len(own)), []
        for start in range(0, len(slopes), _COLUMNS_AT_ONCE):
            some = slice(start, start + _COLUMNS_AT_ONCE)
            influence = own * (self.dummies @ inverse[:, some]) + by_theta @ slopes[some].T
            scores = Scores(
                columns=influence, residuals=ones, df=design.rank, leverage=lambda: leverage
            )
            variances.append(np.diag(replace(errors, jackknife=False).score_covariance(scores)))
        return np.concatenate(variances)


def _independent(gram: Array) -> list[int]:
    """The columns that earlier ones do not span, by a Cholesky factorisation that skips those."""
    root, failed_at = linalg.lapack.dpotrf(gram, lower=1)
    if not failed_at and (np.diag(root) ** 2 > 1e-9 * np.diag(gram)).all():
        return list(range(len(gram)))
    root, kept = np.zeros_like(gram), []
    for k in range(len(gram)):
        left = gram[k:, k] - root[k:, :k] @ root[k, :k]
        if left[0] > 1e-9 * gram[k, k]:
            root[k:, k] = left / np.sqrt(left[0])
            kept.append(k)
    return kept
