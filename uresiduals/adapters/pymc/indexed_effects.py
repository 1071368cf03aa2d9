"""The groupings of a PyMC model, read from where it indexes unknowns by a whole number a row."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import pytensor
from pytensor.compile.mode import Mode
from pytensor.graph import ancestors, graph_replace

from uresiduals.adapters.pymc.graphs import family_of
from uresiduals.adapters.pymc.null_models import Effect
from uresiduals.conventions.validation import Array

_GROUP_BY_GROUP = ("Add", "Mul", "Identity", "ViewOp")


def _operation(node: Any) -> str:
    op = node.owner and node.owner.op
    return type(getattr(op, "scalar_op", op)).__name__


@dataclass(frozen=True, eq=False)
class Graph:
    model: Any
    rv: Any
    known: dict[Any, Array]  # the data, as they were when it was sampled
    draws: dict[Any, Array]  # of the free variables
    rows: int

    def _behind(self, nodes: list[Any]) -> list[Any]:
        others = [each for each in self.model.observed_RVs if each is not self.rv]
        return list(ancestors(nodes, blockers=[*self.model.free_RVs, *others]))

    def _unknowns(self, node: Any) -> list[Any]:
        return [each for each in self._behind([node]) if each in self.model.free_RVs]

    @cached_property
    def _nodes(self) -> list[Any]:
        return self._behind(self.rv.owner.inputs)

    def _values(self, node: Any) -> Array:
        """Its value at each draw, along a first axis; just one if it has no unknowns."""
        parents = [
            each for each in self._behind([node]) if each in self.draws or each in self.known
        ]
        inputs = [parent.type() for parent in parents]
        replacements = dict(zip(parents, inputs, strict=True))
        if node in replacements:
            return self.draws[node] if node in self.draws else self.known[node][None]
        output = graph_replace(node, replacements, strict=False) if parents else node
        at = pytensor.function(inputs, output, mode=Mode("py", None), on_unused_input="ignore")
        count = max((len(self.draws[each]) for each in parents if each in self.draws), default=1)

        def value(parent: Any, k: int) -> Array:
            given = self.draws[parent][k] if parent in self.draws else self.known[parent]
            return np.asarray(given, dtype=parent.dtype)

        return np.array([at(*(value(each, k) for each in parents)) for k in range(count)])

    def _multipliers(self, node: Any) -> list[Any]:
        """The other factors of the product that it is in, however that was bracketed."""
        for product in self._nodes:
            if _operation(product) == "Mul" and node in product.owner.inputs:
                others = [each for each in product.owner.inputs if each is not node]
                return [*others, *self._multipliers(product)]
        return []

    def _column(self, indexed: Any) -> Array:
        column = np.ones(self.rows)
        for factor in self._multipliers(indexed):
            if not self._unknowns(factor) and (values := self._values(factor)).size == self.rows:
                column = column * values.ravel()
        return column

    def _standardised(self, indexed: Any) -> tuple[Array, float] | None:
        """For one vector of normals with an unknown scale: its own, or one that multiplies it."""
        base = indexed.owner.inputs[0]
        unknowns = self._unknowns(base)
        if base.ndim != 1 or not all(each in self.draws for each in unknowns):
            return None
        between = [each for each in self._behind([base]) if each.owner and each not in unknowns]
        vectors = [each for each in unknowns if self.draws[each][0].size > 1]
        if len(vectors) != 1 or family_of(vectors[0]) != "Normal":
            return None
        (normals,) = vectors
        is_rearranged = any(
            normals in self._unknowns(each) and _operation(each) not in _GROUP_BY_GROUP
            for each in between
        )
        centre, spread = normals.owner.op.dist_params(normals.owner)
        factors = [*self._multipliers(normals), *self._multipliers(indexed)]
        scales = [each for each in dict.fromkeys([spread, *factors]) if self._unknowns(each)]
        needed = [each for node in (centre, *scales) for each in self._unknowns(node)]
        if is_rearranged or len(scales) != 1 or not all(each in self.draws for each in needed):
            return None
        draws = (self.draws[normals] - self._values(centre)) / self._values(spread)
        return draws, float(np.abs(self._values(scales[0])).mean())

    def _groups(self, base: Any, index: Any, codes: Array) -> pd.Series:
        """Named for the `pm.Data` that holds the index, or else for the effects' dimension."""
        named = [each for each in (base, *self._unknowns(base)) if each.name and each.ndim]
        dims = (self.model.named_vars_to_dims.get(each.name) for each in named)
        dim = next((each[0] for each in dims if each), None)
        holders = [each for each in self._behind([index]) if each in self.known]
        holders = [each for each in holders if np.array_equal(self.known[each], codes)]
        name = (
            holders[0].name
            if holders
            else dim or f"index of {named[0].name if named else 'effects'}"
        )
        labels = self.model.coords.get(dim)
        has_labels = labels is not None and np.ndim(labels) == 1 and codes.max() < len(labels)
        return pd.Series(np.asarray(labels)[codes] if has_labels else codes, name=name)

    def effects(self) -> Iterator[Effect]:
        for node in reversed(self._nodes):
            if not _operation(node).startswith("AdvancedSubtensor"):
                continue
            base, *indices = node.owner.inputs
            for index in indices if self._unknowns(base) else ():
                is_whole = getattr(index, "dtype", "").startswith(("int", "uint"))
                if not is_whole or index.ndim != 1 or self._unknowns(index):
                    continue
                codes = self._values(index)[0]
                if len(codes) != self.rows:
                    continue
                effect = Effect(self._groups(base, index, codes), codes, self._column(node))
                if (found := self._standardised(node)) is not None:
                    effect = effect._replace(draws=found[0], scale=found[1])
                yield effect
