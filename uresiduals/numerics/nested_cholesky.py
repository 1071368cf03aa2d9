"""The Cholesky factor of H = I + AᵀWA, where each row of A touches one effect of each kind.

A kind of effect, such as the sites' slopes, has one for each of its groups. Kinds whose groups nest
are eliminated first, finest to coarsest, which fills in nothing and takes linear time. Only the
kinds that cross them are factored densely (after Bates and others, 2015).
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import combinations_with_replacement

import numpy as np
from scipy import linalg, sparse

from uresiduals.conventions.validation import Array

_DENSE_SHARE = 0.1  # with more of its cells filled, a matrix multiplies faster as a dense one
_BLOCK = 64  # columns multiplied together: few enough to stay in the processor's cache


def is_nested(inner: Array, outer: Array) -> bool:
    """Whether each group of `inner` lies within one of `outer`. Both hold the codes 0, 1, ..."""
    parent = np.empty(inner.max() + 1, dtype=outer.dtype)
    parent[inner] = outer
    return np.array_equal(parent[inner], outer)


def sums_by(codes: Array, values: Array, count: int) -> Array:
    """The totals along the last axis, for each of `count` codes."""
    lines = values.reshape(-1, values.shape[-1])
    totals = np.array([np.bincount(codes, line, count) for line in lines])
    return totals.reshape(*values.shape[:-1], count)


@dataclass(frozen=True, eq=False)
class Sparsity:
    """Where A has its entries. Effects are numbered kind by kind, the nested kinds first."""

    codes: Array  # (kinds, rows): each row's group, with no code left out

    @cached_property
    def counts(self) -> Array:
        return self.codes.max(axis=1) + 1

    @cached_property
    def nested(self) -> list[int]:
        """The chain of nested kinds that holds most effects, finest first."""
        kinds = [int(k) for k in np.argsort(-self.counts, kind="stable")]
        related = np.eye(len(kinds), dtype=bool)
        for place, j in enumerate(kinds):
            for k in kinds[place + 1 :]:
                related[j, k] = related[k, j] = is_nested(self.codes[j], self.codes[k])
        chains = []
        for first in kinds:
            chain = [first]
            for k in kinds:
                if k != first and related[k, chain].all():
                    chain.append(k)
            chains.append(sorted(chain, key=kinds.index))
        return max(chains, key=lambda chain: self.counts[chain].sum())

    @cached_property
    def crossed(self) -> list[int]:
        return [k for k in range(len(self.codes)) if k not in self.nested]

    @property
    def size(self) -> int:
        return int(self.counts.sum())

    @cached_property
    def nested_size(self) -> int:
        return int(self.counts[self.nested].sum())

    @property
    def crossed_size(self) -> int:
        return self.size - self.nested_size

    @property
    def bytes_needed(self) -> int:
        """Roughly, by the largest arrays that a factor and its inverse hold at once."""
        kinds, rows = self.codes.shape
        dense = self.crossed_size * (4 * self.crossed_size + self.nested_size)
        return 8 * (dense + 4 * kinds**2 * rows)

    @cached_property
    def starts(self) -> Array:
        """The number of each kind's first effect."""
        order = [*self.nested, *self.crossed]
        starts = np.empty(len(order), dtype=int)
        starts[order] = np.cumsum(self.counts[order]) - self.counts[order]
        return starts

    def place(self, kind: int) -> slice:
        return slice(self.starts[kind], self.starts[kind] + self.counts[kind])

    @cached_property
    def index(self) -> Array:
        """(kinds, rows): the effects that each row touches."""
        return self.codes + self.starts[:, None]

    def matrix(self, loadings: Array) -> sparse.csr_array:
        """A, from its entries with the shape (kinds, rows)."""
        kinds, rows = self.codes.shape
        parts = (loadings.T.ravel(), self.index.T.ravel(), kinds * np.arange(rows + 1))
        return sparse.csr_array(parts, shape=(rows, self.size))

    # A leaf is a group of the finest nested kind. Its path is its group in each nested kind.

    @property
    def leaves(self) -> Array:
        return self.codes[self.nested[0]]

    @cached_property
    def paths(self) -> Array:
        """(nested kinds, leaves)."""
        paths = np.empty((len(self.nested), self.counts[self.nested[0]]), dtype=int)
        paths[:, self.leaves] = self.codes[self.nested]
        return paths

    @cached_property
    def one_leaf(self) -> list[Array]:
        """For each nested kind, a leaf of each of its groups."""
        return [np.unique(path, return_index=True)[1] for path in self.paths]

    def ancestors(self, j: int, k: int) -> Array:
        """For each group of the nested kind j, the effect of the coarser kind k above it."""
        return self.paths[k, self.one_leaf[j]] + self.starts[self.nested[k]]

    @cached_property
    def crossed_index(self) -> Array:
        return self.index[self.crossed] - self.nested_size

    @cached_property
    def cells(self) -> tuple[Array, Array, Array]:
        """The pairs of a nested and a crossed effect that share a row, and each row's pairs."""
        keys = self.index[self.nested][:, None] * self.crossed_size + self.crossed_index
        distinct, which = np.unique(keys.ravel(), return_inverse=True)
        return distinct // self.crossed_size, distinct % self.crossed_size, which


class Cholesky:
    """H = LLᵀ with L = [[N, 0], [Bᵀ, S]], where N⁻¹ and B are sparse and S is dense.

    Raises `numpy.linalg.LinAlgError` if negative weights leave H indefinite.
    """

    def __init__(self, sparsity: Sparsity, loadings: Array, weights: Array) -> None:
        self.sparsity, self.loadings, self.weights = sparsity, loadings, weights
        self.matrix = sparsity.matrix(loadings)
        self._path_inverse, self.log_determinant = self._eliminate_nested()
        self._nested_inverse = self._as_sparse(self._path_inverse)
        if sparsity.crossed:
            self._border, self._dense = self._factor_crossed()
            self.log_determinant += 2 * float(np.log(np.diag(self._dense)).sum())

    def _eliminate_nested(self) -> tuple[Array, float]:
        """N⁻¹ along each leaf's path, with the shape (kinds, kinds, leaves), and log |NNᵀ|."""
        sparsity = self.sparsity
        kinds, count = sparsity.paths.shape
        nested = self.loadings[sparsity.nested]
        left = sums_by(sparsity.leaves, nested[:, None] * (nested * self.weights), count)
        root, log_determinant = np.zeros((kinds, kinds, count)), 0.0
        for j, path in enumerate(sparsity.paths):
            left[0, 0] += 1
            if not (left[0, 0] > 0).all():
                raise np.linalg.LinAlgError("The matrix is not positive definite.")
            log_determinant += float(np.log(left[0, 0]).sum())
            column = left[:, 0] / np.sqrt(left[0, 0])
            root[j:, j] = column[:, path]
            if j + 1 < kinds:
                parents = sparsity.paths[j + 1, sparsity.one_leaf[j]]
                left = left[1:, 1:] - column[1:, None] * column[1:]
                left = sums_by(parents, left, len(sparsity.one_leaf[j + 1]))
        inverse = np.zeros(root.shape)
        for j in range(kinds):
            inverse[j, j] = 1.0
            inverse[j] = (inverse[j] - (root[j, :j, None] * inverse[:j]).sum(axis=0)) / root[j, j]
        return inverse, log_determinant

    def _as_sparse(self, by_path: Array) -> sparse.coo_array:
        sparsity = self.sparsity
        pairs = list(combinations_with_replacement(range(len(by_path)), 2))
        values = np.concatenate([by_path[k, j, sparsity.one_leaf[j]] for j, k in pairs])
        rows = np.concatenate([sparsity.ancestors(j, k) for j, k in pairs])
        columns = np.concatenate([sparsity.ancestors(j, j) for j, _ in pairs])
        return sparse.coo_array((values, (rows, columns)), shape=(sparsity.nested_size,) * 2)

    def _factor_crossed(self) -> tuple[sparse.csr_array, Array]:
        sparsity, size = self.sparsity, self.sparsity.crossed_size
        by_row = self._path_inverse[:, :, sparsity.leaves]
        whitened = np.einsum("jkn,kn->jn", by_row, self.loadings[sparsity.nested])
        crossed = self.loadings[sparsity.crossed]
        weighted = crossed * self.weights
        rows, columns, which = sparsity.cells
        values = np.bincount(which, (whitened[:, None] * weighted).ravel())
        starts = np.searchsorted(rows, np.arange(sparsity.nested_size + 1))
        border = sparse.csr_array((values, columns, starts), shape=(sparsity.nested_size, size))

        pairs = sparsity.crossed_index[:, None] * size + sparsity.crossed_index
        rest = np.bincount(pairs.ravel(), (crossed[:, None] * weighted).ravel(), size * size)
        rest[:: size + 1] += 1
        rest = rest.reshape(size, size)
        if border.nnz > _DENSE_SHARE * sparsity.nested_size * size:
            full = border.toarray()
            rest -= full.T @ full
        else:
            rest -= (border.T.tocsr() @ border).toarray()
        return border, linalg.cholesky(rest.T, lower=True, overwrite_a=True, check_finite=False)

    def _forward(self, values: Array) -> Array:
        nested, crossed = np.split(values, [self.sparsity.nested_size])
        nested = (self._nested_inverse @ nested).reshape(nested.shape)
        if not self.sparsity.crossed:
            return nested
        crossed = crossed - self._border.T @ nested
        crossed = linalg.solve_triangular(self._dense, crossed, lower=True, check_finite=False)
        return np.concatenate([nested, crossed])

    def backward(self, values: Array) -> Array:
        """L⁻ᵀ values, whose covariance is H⁻¹ if the values are standard normal."""
        nested, crossed = np.split(values, [self.sparsity.nested_size])
        if self.sparsity.crossed:
            crossed = linalg.solve_triangular(
                self._dense, crossed, lower=True, trans="T", check_finite=False
            )
            nested = nested - self._border @ crossed
        return np.concatenate([(self._nested_inverse.T @ nested).reshape(nested.shape), crossed])

    def solve(self, values: Array) -> Array:
        """H⁻¹ values, for a vector or for columns."""
        return self.backward(self._forward(values))

    def effects_of(self, columns: Array) -> Array:
        """H⁻¹AᵀW columns: the effects that best imitate each column, given their prior."""
        return self.solve(self.matrix.T @ (self.weights[:, None] * columns))

    def left_of(self, columns: Array) -> Array:
        """What those effects leave of each column."""
        return columns - self.matrix @ self.effects_of(columns)

    def row_covariances(self) -> Array:
        """H⁻¹ among the effects that each row touches, with the shape (kinds, kinds, rows)."""
        sparsity, path_inverse = self.sparsity, self._path_inverse
        nested, crossed = sparsity.nested, sparsity.crossed
        kinds, rows = sparsity.codes.shape
        found = np.empty((kinds, kinds, rows))
        whitened = np.zeros(path_inverse.shape) + np.eye(len(nested))[:, :, None]
        if crossed:
            half = linalg.lapack.dpotri(self._dense, lower=True)[0].T
            inverse = half + half.T
            np.fill_diagonal(inverse, np.diag(half))
            shared = np.empty(self._border.shape)
            for start in range(0, len(inverse), _BLOCK):
                block = slice(start, start + _BLOCK)
                shared[:, block] = self._border @ inverse[:, block]
            whitened += self._through_crossed(shared)
            index = sparsity.crossed_index
            found[np.ix_(crossed, crossed)] = inverse[index[:, None], index]
            between = shared[sparsity.index[nested][:, None], index]
            between = -np.einsum("ljn,lkn->jkn", path_inverse[:, :, sparsity.leaves], between)
            found[np.ix_(nested, crossed)] = between
            found[np.ix_(crossed, nested)] = between.swapaxes(0, 1)
        half = np.einsum("ljg,lmg->jmg", path_inverse, whitened)
        by_leaf = np.einsum("jmg,mkg->jkg", half, path_inverse)
        found[np.ix_(nested, nested)] = by_leaf[:, :, sparsity.leaves]
        return found

    def _through_crossed(self, shared: Array) -> Array:
        """B (SSᵀ)⁻¹ Bᵀ along each leaf's path, given B (SSᵀ)⁻¹."""
        sparsity = self.sparsity
        rows, columns, _ = sparsity.cells
        found = np.empty(self._path_inverse.shape)
        for j, k in combinations_with_replacement(range(len(found)), 2):
            place = sparsity.place(sparsity.nested[j])
            own = slice(*np.searchsorted(rows, [place.start, place.stop]))
            groups = rows[own] - place.start
            above = shared[sparsity.ancestors(j, k)[groups], columns[own]]
            totals = np.bincount(groups, self._border.data[own] * above)
            found[j, k] = found[k, j] = totals[sparsity.paths[j]]
        return found
