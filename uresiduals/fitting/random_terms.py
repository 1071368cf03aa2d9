"""One random term on the rows of a fit: its groups, its columns, and what to say of it."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from uresiduals.conventions.errors import InputError
from uresiduals.conventions.validation import Array
from uresiduals.data.predictors import Predictor
from uresiduals.families.ordinal import Ordinal
from uresiduals.fitting.sample import Sample
from uresiduals.formulas import matrices
from uresiduals.formulas.random_terms import RandomTerm
from uresiduals.models.dependent.term_layout import TermColumns
from uresiduals.models.regression import Regression
from uresiduals.numerics.designs import Design
from uresiduals.numerics.nested_cholesky import is_nested

_FEW_GROUPS = 3


class AskedTerm(NamedTuple):
    term: RandomTerm
    effects: list[Any]  # patsy's terms, for the left of the bar


def groups_in(sample: Sample, names: tuple[str, ...]) -> Predictor:
    """Numbered in the order of their labels, which a shuffle of the rows does not change."""
    codes = np.zeros(len(sample.rows), dtype=int)
    columns = [sample.data[name].iloc[sample.rows] for name in names]
    for column in columns:
        try:
            own, levels = pd.factorize(column, sort=True)
        except TypeError:
            own, levels = pd.factorize(column.map(str), sort=True)
        codes = np.unique(codes * len(levels) + own, return_inverse=True)[1]
    first = np.unique(codes, return_index=True)[1]
    labels = zip(*(map(str, column.iloc[first]) for column in columns), strict=True)
    return Predictor(":".join(names), codes.astype(float), tuple(map(":".join, labels)))


@dataclass(frozen=True, eq=False)
class ArrangedTerm:
    term: RandomTerm
    effects: list[Any]
    sample: Sample

    @cached_property
    def groups(self) -> Predictor:
        return groups_in(self.sample, self.term.groups)

    @cached_property
    def codes(self) -> Array:
        return self.groups.values.astype(int)

    @cached_property
    def _built(self) -> tuple[Array, Any]:
        return self.sample.build(self.effects)

    @property
    def described(self) -> Any:
        """patsy's description of its columns."""
        return self._built[1]

    @property
    def names(self) -> list[str]:
        return self.described.column_names

    @property
    def is_correlated(self) -> bool:
        return self.term.bar == "|" or len(self.names) == 1

    @cached_property
    def transform(self) -> Array:
        """Correlated effects may be mixed into orthogonal ones. Others can only be scaled."""
        values = self._built[0]
        transform = Design.of(values).transform
        if transform.shape[1] < len(transform):
            raise InputError(
                f"The columns of the random term {self.term} are collinear: a slope needs a "
                "predictor that varies."
            )
        return transform if self.is_correlated else np.diag(np.mean(values**2, axis=0) ** -0.5)

    def z(self, sample: Sample, transform: Array) -> Array:
        values = self._built[0]
        if sample is not self.sample:
            values = matrices.new_design(self.described, sample.table)
        return np.ascontiguousarray((values @ transform).T)

    @property
    def signed_transform(self) -> Array:
        """With signs that do not depend on the order of the rows, so that a draw does not."""
        return self.transform * np.sign(np.diag(self.transform))

    def columns(self, sample: Sample) -> TermColumns:
        groups = self.groups if sample is self.sample else groups_in(sample, self.term.groups)
        return TermColumns(
            codes=groups.values.astype(int),
            z=self.z(sample, self.signed_transform),
            transform=self.signed_transform,
            is_correlated=self.is_correlated,
        )

    def has_groups_of(self, other: "ArrangedTerm") -> bool:
        return is_nested(self.codes, other.codes) and is_nested(other.codes, self.codes)

    def labels(self) -> list[str]:
        names, groups = self.names, self.groups.name
        labels = [f"sd: {name} | {groups}" for name in names]
        if self.is_correlated:
            for j, k in zip(*np.tril_indices(len(names), -1), strict=True):
                labels.append(f"correlation: {names[k]}, {names[j]} | {groups}")
        return labels

    def refuse_unidentified(self, regression: Regression) -> None:
        sizes = np.bincount(self.codes)
        if len(sizes) == 1:
            raise InputError(
                f"The random term {self.term} has a single group, and its variance needs at "
                "least two. Leave the term out."
            )
        family = regression.family
        low, high = family.limits(regression.weights)
        # Counts can show extra variation even with one row in each group. Other responses cannot.
        counts = family.discrete and np.any(high - low > 1) and not isinstance(family, Ordinal)
        if sizes.max() <= (len(self.names) if self.is_correlated else 1) and not counts:
            raise InputError(
                f"No group of {self.term} has more rows than random effects, so those cannot "
                "be told from the rows' own variation. Are these the groups that you meant?"
            )

    def refuse_repeat_of(self, other: "ArrangedTerm") -> None:
        both = np.hstack([self._built[0], other._built[0]])
        if self.has_groups_of(other) and Design.of(both).size < both.shape[1]:
            raise InputError(
                f"The random terms {other.term} and {self.term} give the same groups the same "
                "effect, so their variances cannot be told apart. Leave one out, or write a slope "
                "without its intercept, as in (0 + x | g)."
            )

    def notes(self, factor: Array) -> list[str]:
        """`factor` is its block of Λ, for the user's own columns."""
        notes = []
        if (count := len(self.groups.levels or ())) <= _FEW_GROUPS:
            notes.append(
                f"{self.term} has only {count} groups, which say little about their variance. "
                f"Consider {self.groups.name} as a fixed factor."
            )
        rank = np.linalg.matrix_rank(factor)
        if not rank:
            notes.append(
                f"The variance of {self.term} is estimated at zero: the groups differ no more than "
                "chance would make them, and the fit is the same without that term."
            )
        elif rank < len(factor):
            notes.append(
                f"The random effects of {self.term} are estimated on a boundary: "
                f"{self._boundary(factor)}"
            )
        return notes

    def _boundary(self, factor: Array) -> str:
        if zeros := [name for name, row in zip(self.names, factor, strict=True) if not row.any()]:
            return (
                f"the variance is zero for {' and '.join(zeros)}. The fit is the same with that "
                "dropped from the term."
            )
        return (
            "they are perfectly correlated. A simpler term may fit as well: drop a slope, or the "
            "correlations by writing || for |."
        )
