"""From the left side of a formula to the response that a family works with."""

from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from uresiduals.conventions.errors import InputError
from uresiduals.conventions.validation import Array, counted
from uresiduals.data.responses import on_count_scale, positive_weights
from uresiduals.families.base import Family
from uresiduals.families.binomial import Successes
from uresiduals.families.multinomial import Multinomial
from uresiduals.families.ordinal import Ordinal
from uresiduals.families.quasi import Quasi
from uresiduals.formulas.parsing import columns_in


class Response(NamedTuple):
    y: Array  # for a binomial, the successes
    weights: Array  # and the trials
    levels: tuple[Any, ...] | None = None  # the categories of a y that holds positions
    notes: tuple[str, ...] = ()


def response_of(
    values: Array, described: Any, weights: Array, family: Family, table: pd.DataFrame
) -> Response:
    """`values` and `described` are the columns of the left side, and patsy's description."""
    name = " + ".join(described.term_names)
    categories = next(iter(described.factor_infos.values())).categories
    if categories is not None and isinstance(family, Ordinal):
        return _ordered(values.argmax(axis=1), categories, name, table)
    if categories is not None and isinstance(family, Multinomial):
        return _unordered(values.argmax(axis=1), categories)
    if categories is not None:
        if len(categories) != 2 or not (isinstance(family, Successes) or categories[1] is True):
            raise InputError(
                f"The response {name} holds {counted(len(categories), 'distinct text value')}, "
                f"such as {categories[-1]!r}, not numbers. The binomial family takes exactly two, "
                "the ordinal family takes ordered categories, and the multinomial unordered ones."
            )
        note = f"The model is for the probability that {name} is {categories[1]!r}."
        y = values[:, 1] * weights if family.discrete else values[:, 1]
        return Response(y=y, weights=weights, notes=(note,))
    if values.shape[1] == 2 and isinstance(family, Successes):
        trials = positive_weights(values.sum(axis=1) * weights, "numbers of trials")
        return Response(y=values[:, 0] * weights, weights=trials)
    if values.shape[1] != 1:
        raise InputError(f"The response must be one column, not {name}. For a sum, use I({name}).")
    if isinstance(family, Successes) and values.max() > 1 and weights.max() > 1:
        raise InputError(
            f"With the trials as weights, {name} must be a proportion, but it reaches "
            f"{values.max():g}. Write the response as I({name} / trials)."
        )
    if isinstance(family, Quasi):
        return Response(y=values[:, 0] * weights, weights=weights)
    if family.discrete and not isinstance(family, Ordinal | Multinomial):
        return Response(y=on_count_scale(values[:, 0], weights), weights=weights)
    return Response(y=values[:, 0], weights=weights)


def _are_numbers(categories: tuple[Any, ...]) -> bool:
    are_real = all(isinstance(level, Real) for level in categories)
    return are_real and bool(np.all(np.diff(categories) > 0))


def _unordered(positions: Array, categories: tuple[Any, ...]) -> Response:
    """Numbered as the ordinal family numbers them, so that the two fits can be compared."""
    if _are_numbers(categories):
        return Response(y=np.array(categories, dtype=float)[positions], weights=np.ones(1))
    return Response(y=positions.astype(float), weights=np.ones(1), levels=categories)


def _ordered(
    positions: Array, categories: tuple[Any, ...], name: str, table: pd.DataFrame
) -> Response:
    if _are_numbers(categories):
        return Response(y=np.array(categories, dtype=float)[positions], weights=np.ones(1))
    columns = columns_in([name], table.columns)[0]
    declared = any(getattr(table[column].dtype, "ordered", False) for column in columns)
    if not (declared or "levels" in name or len(categories) == 2):
        example = ", ".join(map(repr, categories[:3])) + (", ..." if len(categories) > 3 else "")
        raise InputError(
            f"The levels of {name} have no order. Make the column an ordered categorical, or list "
            f"them from lowest to highest in the formula, as in C({name}, levels=[{example}]). "
            'If they have none, use family="multinomial".'
        )
    order = " < ".join(map(str, categories))
    return Response(
        y=positions.astype(float),
        weights=np.ones(1),
        levels=categories,
        notes=(f"The levels {order} are numbered from 0.",),
    )
