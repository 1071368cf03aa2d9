"""Residuals of a model that spends a coefficient on each of many subjects with few rows.

Such a fit has seen much of each row. Its residuals are too small, mirror each other within a
subject, and for a skewed family have the wrong shape, all when the model is right. The cure is
that of a mixed model: predict each row from the earlier rows of its subject, with the subject's
level integrated out. The first row of each then has no residual.

The level has Jeffreys' prior. That is exact where it shifts y or log y, and close otherwise. For
Poisson counts, which may be too small for that, the exact distribution given the total is used.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from uresiduals.conventions.validation import MIN_ROWS, Array
from uresiduals.data.predictors import as_numbers
from uresiduals.families.base import Eta
from uresiduals.families.binomial import Binomial
from uresiduals.families.links import LINKS
from uresiduals.families.multinomial import Multinomial
from uresiduals.families.poisson import Poisson
from uresiduals.models.regression import Regression
from uresiduals.numerics.absorbed_designs import AbsorbedDesign
from uresiduals.numerics.newton import differenced, maximise
from uresiduals.numerics.tails import Bounds, normal_scores

_FEWEST_SUBJECTS = 8
_MOST_ROWS_EACH = 30
# Shrinking alone gives a log likelihood ratio near subjects² / (4 rows), which must stay below 1.
_CROWDED = 4
# Levels to integrate over, in standard deviations of one row: close at the centre, and far out.
_GRID = np.linspace(-4, 4, 65)[:, None]
_NEGLIGIBLE = 25.0  # on the log scale


class Subjects(NamedTuple):
    name: str
    codes: Array  # 0, 1, ...
    columns: tuple[str, ...]  # those of the table that stand for the subjects

    @property
    def number(self) -> int:
        return int(self.codes.max()) + 1


def _are_crowded(subjects: int, rows: int) -> bool:
    enough = subjects >= _FEWEST_SUBJECTS and subjects**2 >= _CROWDED * rows
    return enough and rows - subjects >= MIN_ROWS and rows <= _MOST_ROWS_EACH * subjects


def find_subjects(model: Regression, table: pd.DataFrame) -> Subjects | None:
    """The finest grouping in `table` whose levels the mean fits freely, if they are small."""
    n = len(model.y)
    design = model.designs[0]
    if design.rank**2 < _CROWDED * n or len(design.basis) < n:
        return None
    if isinstance(model.family, Binomial | Multinomial) and model.weights.max() == 1:
        return None  # a response of classes has no spread or shape to distort
    candidates = [_from_dummies(table)]
    for name, column in table.items():
        codes = pd.factorize(column.map(str) if column.dtype == object else column)[0]
        candidates.append(Subjects(name=str(name), codes=codes - codes.min(), columns=(str(name),)))
    for subjects in sorted(candidates, key=lambda each: -each.number):
        if subjects.number <= design.rank and _are_crowded(subjects.number, n):
            # Arbitrary levels lie in the span of the design only if all levels do.
            levels = np.sin(1.0 + subjects.codes**2)
            fitted = design.basis @ design.coordinates(levels[:, None])
            if isinstance(design, AbsorbedDesign):
                fitted += design.in_levels(levels[:, None])
            if np.allclose(fitted[:, 0], levels, atol=1e-6):
                return subjects
    return None


def _from_dummies(table: pd.DataFrame) -> Subjects:
    """The grouping by columns of 0 and 1 that never overlap, as `pandas.get_dummies` makes."""
    marks = {}
    for name, column in table.items():
        values = column.to_numpy(float) if column.dtype == bool else as_numbers(column)
        if values is not None and values.any() and np.isin(values, (0, 1)).all():
            marks[str(name)] = values == 1
    codes = np.zeros(len(table), dtype=int)
    used = []
    for name in sorted(marks, key=lambda name: marks[name].sum()):
        if not codes[marks[name]].any():
            used.append(name)
            codes[marks[name]] = len(used)
    return Subjects(name="the dummy columns", codes=codes - codes.min(), columns=tuple(used))


def given_earlier_rows(model: Regression, codes: Array, order: Array) -> tuple[Array, Bounds]:
    """The rows that have earlier ones in `order`, and their residuals given those."""
    sequence = _Sequence(codes, order)
    with np.errstate(all="ignore"):
        if isinstance(model.family, Poisson) and model.family.link.name == "log":
            lower, upper = _given_totals(model, sequence)
        elif model.info.is_linear:
            lower, upper = _recursive(model, sequence)
        else:
            lower, upper = _integrated(model, sequence)
    # A count with nothing before it and nothing of its own could have been no other.
    informative = np.isfinite(lower) | np.isfinite(upper)
    usable = informative & (lower < np.inf) & (upper > -np.inf)
    rows = np.flatnonzero(sequence.has_earlier & usable)
    return rows, Bounds(np.minimum(lower, upper)[rows], upper[rows])


class _Sequence:
    """Sums within subjects, for arrays whose last axis is the rows."""

    def __init__(self, codes: Array, order: Array) -> None:
        self.codes = codes
        self._order = order
        sizes = np.bincount(codes)
        self._starts = np.cumsum(sizes) - sizes
        self.sizes = sizes[codes]
        self._turns = np.arange(len(codes)) - np.repeat(self._starts, sizes)
        self.has_earlier = np.empty(len(codes), dtype=bool)
        self.has_earlier[order] = self._turns > 0

    def totals(self, values: Array) -> Array:
        return np.add.reduceat(values[..., self._order], self._starts, axis=-1)

    def earlier(self, values: Array) -> Array:
        sums = np.zeros(values.shape)
        for turn in range(1, self._turns.max() + 1):
            places = np.flatnonzero(self._turns == turn)
            before = self._order[places - 1]
            sums[..., self._order[places]] = sums[..., before] + values[..., before]
        return sums


def _given_totals(model: Regression, sequence: _Sequence) -> Bounds:
    """Given its sum with the earlier counts, a Poisson count is binomial."""
    share = LINKS["logit"]
    mean = np.array(model.mean)
    log_odds = np.where(sequence.has_earlier, np.log(mean / sequence.earlier(mean)), 0.0)
    return Binomial(share).bounds(model.y, [log_odds], model.y + sequence.earlier(model.y))


def _recursive(model: Regression, sequence: _Sequence) -> Bounds:
    """With normal errors, each is compared with the weighted mean of the earlier ones."""
    errors = model.y - model.mean
    precision = np.broadcast_to(1 / model.family.variance(model.eta, model.weights), errors.shape)
    earlier = sequence.earlier(precision)
    scores = errors - sequence.earlier(precision * errors) / earlier
    scores /= np.sqrt(1 / precision + 1 / earlier)
    if model.designs[1].size:  # maximum likelihood made the scale too small
        scores /= np.sqrt(np.mean(scores[sequence.has_earlier] ** 2))
    return Bounds(scores, scores)


def _information(model: Regression, eta: Eta) -> Array:
    """About the mean's linear predictor in each row, from the mean and the variance."""
    family, weights = model.family, model.weights
    step = family.steps(eta)[0]
    down, up = (family.mean([eta[0] + move, *eta[1:]], weights) for move in (-step, step))
    information = ((up - down) / (2 * step)) ** 2 / family.variance(eta, weights)
    return np.nan_to_num(information, posinf=0.0).clip(0)


def _integrated(model: Regression, sequence: _Sequence) -> Bounds:
    family, y, weights = model.family, model.y, model.weights
    level, *others = family.restart(model.eta)
    level = np.broadcast_to(level, y.shape)
    each_row = sequence.totals(_information(model, [level, *others]))[sequence.codes]
    width = np.minimum(np.sqrt(sequence.sizes / each_row), family.max_steps(len(model.eta))[0])
    nodes = level + width * np.sinh(_GRID)
    free = [k for k, design in enumerate(model.designs[1:]) if design.size]

    def eta_at(shifts: Array) -> list[Array]:
        moves = dict(zip(free, shifts, strict=True))
        return [nodes, *(eta + moves.get(k, 0.0) for k, eta in enumerate(others))]

    def predictions(shifts: Array) -> tuple[Array, Array]:
        """At each node, the log of its weight given the earlier rows, and each row's density."""
        eta = eta_at(shifts)
        log_prior = 0.5 * np.log(sequence.totals(_information(model, eta))) + np.log(np.cosh(_GRID))
        densities = family.logpdf(y, eta, weights)
        densities = np.where(np.isnan(densities), -np.inf, densities)
        posterior = log_prior[:, sequence.codes] + sequence.earlier(densities)
        return posterior - special.logsumexp(posterior, axis=0), densities

    def log_likelihood(shifts: Array, _: Array) -> Array:
        posterior, densities = predictions(shifts[0])
        each = special.logsumexp(posterior + densities, axis=0)
        return each[sequence.has_earlier & (each_row > 0)].sum(keepdims=True)

    # Maximum likelihood makes a dispersion too small here, so it is estimated again, as by REML.
    shifts = np.zeros((1, len(free)))
    if free:
        objective = differenced(log_likelihood, 0.01)
        shifts = maximise(objective, shifts, tolerance=0.01, max_step=1.5).parameters
    posterior, densities = predictions(shifts[0])
    if family.discrete:
        # Either tail holds the row's own chance. A node with far less weight than that adds
        # nothing, and its tails would take long to sum.
        chance = special.logsumexp(posterior + densities, axis=0)
        is_idle = (posterior < chance - _NEGLIGIBLE) | ~sequence.has_earlier
        nodes, posterior = np.where(is_idle, level, nodes), np.where(is_idle, -np.inf, posterior)

    def averaged(scores: Array) -> Array:
        terms = (posterior + special.log_ndtr(side * scores) for side in (1, -1))
        tails = (special.logsumexp(np.where(np.isnan(t), -np.inf, t), axis=0) for t in terms)
        return normal_scores(*tails)

    at_nodes = family.bounds(np.broadcast_to(y, nodes.shape), eta_at(shifts[0]), weights)
    upper = averaged(at_nodes.upper)
    if family.below(y) is not None:
        return Bounds(averaged(at_nodes.lower), upper)
    if free:  # where the prior is not exact, its error is mostly in the scale, which was free
        upper /= np.sqrt(np.mean(upper[sequence.has_earlier & np.isfinite(upper)] ** 2))
    return Bounds(upper, upper)
