"""Taking rows with nearly the same prediction as one, so that sums over many rows are quick."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from uresiduals.conventions.validation import Array
from uresiduals.models.regression import Regression


class MergedRows(NamedTuple):
    y: Array
    weights: Array
    eta: list[Array]
    copies: Array  # how many of the model's rows each stands for


def unmerged(model: Regression) -> MergedRows:
    n = len(model.y)
    weights, *eta = (np.broadcast_to(each, n) for each in (model.weights, *model.eta))
    return MergedRows(model.y, weights, eta, np.ones(n))


def merged(model: Regression, width: float, *, by_response: bool) -> MergedRows:
    """Rows share a cell if their linear predictors round alike to `width`, and it takes their
    average. `y` means something only `by_response`."""
    y, weights, eta, _ = unmerged(model)
    keys = [weights, *(np.round(each / width) for each in eta), *([y] if by_response else [])]
    cell = pd.Series(y).groupby(keys, dropna=False).ngroup().to_numpy()
    copies, member = np.bincount(cell), np.zeros(cell.max() + 1, int)
    member[cell] = np.arange(len(y))
    averages = [np.bincount(cell, each) / copies for each in eta]
    return MergedRows(y[member], weights[member], averages, copies)
