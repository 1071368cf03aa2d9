"""A search for modes of the posterior in which the rows form a few distinct groups.

Groups that lie far apart need a g far out in its prior, and many rows that change component
together. A sampler that starts from the prior and moves one row at a time may never get there.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from bayesgof.mixture import variational
from bayesgof.mixture.model import Mixture
from bayesgof.mixture.partitions import GivenPartition, disagreement
from bayesgof.mixture.row_products import RowProducts
from bayesgof.mixture.variational import Fits, Sample
from uresiduals.conventions.validation import Array
from uresiduals.numerics.tails import randomise

MOST_GROUPS = 5
_ALWAYS_TRIED = 3  # three groups can fit well where no two do
_SEARCH_ROWS = 1000
_SHORT_STEPS, _LONG_STEPS = 4, 6
_FINALISTS = 2
_RANDOM_STARTS = 12
_IMPUTATIONS = 12
SMALLEST_GROUP = 3  # fewer rows than this are outliers, which single-row moves do find
_SAME_PARTITION = 0.03  # the share of pairs of rows on which two fits of one mode may disagree
_DISTANT = 0.1  # an island of a dozen particles may have none with a g rarer than this
# The approximate evidence of groups that overlap can be a thousand times too low.
_MARGIN = math.log(3000)


class Mode(NamedTuple):
    u: Array  # the residuals, each interval having been given one value
    membership: Array  # (groups, n): each row's probability of belonging to each group
    log_evidence: float  # the variational approximation to its part of log(1/BF), usually too low
    prior_tail: float  # the prior probability that every group's g is as large as it is here

    @property
    def partition(self) -> Array:
        return self.membership.argmax(axis=0)

    @property
    def is_distant(self) -> bool:
        return self.prior_tail < _DISTANT

    def could_matter(self, log_total: float) -> bool:
        """Whether it might add to a total that samplers found without starting from it.

        They do reach a mode that is not distant, unless their total is less than it holds.
        """
        return self.log_evidence > log_total - (_MARGIN if self.is_distant else 0.0)


def _crossing_signs(linear: Array, errors: Array, weights: Array) -> Array:
    """On which side of the crossing each row would lie, if the rows followed two lines.

    The errors of lines that cross grow along the difference of their coefficients, so that is a
    principal Hessian direction (Li, 1992) of the errors' size.
    """
    size = np.abs(errors)
    size = weights * (size - weights @ size / max(weights.sum(), 1.0))
    direction = np.linalg.eigh((linear.T * size) @ linear)[1][:, -1]
    return np.sign(linear @ direction)


def _whole_partitions(sample: Sample, errors: Array, groups: int) -> list[Array]:
    """Starts for parallel lines, with equal or unequal shares, and for lines that cross."""
    levels = np.arange(1, groups) / groups
    low, high = np.quantile(errors, [0.02, 0.98])
    starts = [np.digitize(errors, low + levels * (high - low))]
    signs = _crossing_signs(sample.linear, errors, np.ones(len(errors)))
    for values in (errors, errors * signs):
        starts.append(np.digitize(values, np.quantile(values, levels)))
    return starts


def _splits(sample: Sample, fit: Fits) -> list[Array]:
    """Starts that divide one group of a fit: by its errors' sign, their size, or a crossing."""
    membership = variational.responsibilities(fit, sample)[0]
    partition, new = membership.argmax(axis=0), len(membership)
    starts = []
    for group, weights in enumerate(membership):
        errors = sample.u - sample.x @ fit.coefficients[0, group]
        is_large = errors**2 * fit.precision[0, group] > 1.5  # a fifth of normal errors
        sign = _crossing_signs(sample.linear, errors, weights)
        for leaves in (errors > 0, is_large, errors * sign > 0):
            starts.append(np.where((partition == group) & leaves, new, partition))
    return starts


def _random_partitions(sample: Sample, groups: int, rng: np.random.Generator) -> list[Array]:
    """Starts that give each row to the nearest of some random planes."""
    n, columns = sample.linear.shape
    scale = sample.u.std() * math.sqrt(n * sample.weight / columns)
    planes = scale * rng.standard_normal((_RANDOM_STARTS, groups, columns)) @ sample.linear.T
    return list(np.abs(sample.u - planes).argmin(axis=1))


def _best_fits(
    mixture: Mixture, sample: Sample, starts: list[Array], groups: int, effort: int
) -> Fits:
    """Short runs from every start, then longer ones from the best (Biernacki et al., 2003)."""
    fits = variational.start(mixture, sample, np.array(starts), groups)
    fits = variational.iterate(mixture, sample, fits, effort * _SHORT_STEPS)
    fits = fits.best(effort * _FINALISTS)
    return variational.iterate(mixture, sample, fits, effort * _LONG_STEPS).best(effort)


def _prior_tail(mixture: Mixture, fit: Fits) -> float:
    return float(special.gammainc(mixture.g_shape, mixture.g_scale[0] / fit.g[0]).prod())


def _mode(mixture: Mixture, everything: Sample, fit: Fits, rng: np.random.Generator) -> Mode | None:
    """One fit as a mode on all the rows, unless one of its groups is all but empty."""
    log_imputed = -(mixture.log_null + everything.u**2 / 2).sum()
    if mixture.intervals.any() and _prior_tail(mixture, fit) < _DISTANT:
        # Values drawn under the model do not suit a distant fit: refine both by stochastic EM.
        for _ in range(_IMPUTATIONS):
            u, log_imputed = variational.impute(mixture, fit, rng)
            everything = everything._replace(u=u)
            fit = variational.iterate(mixture, everything, fit, 1)
    membership = variational.responsibilities(fit, everything)[0]
    sizes = np.bincount(membership.argmax(axis=0), minlength=len(membership))
    if len(sizes) > 1 and sizes.min() < SMALLEST_GROUP:
        return None
    log_joint = GivenPartition(mixture, everything.u, membership).log_evidence
    return Mode(
        u=everything.u,
        membership=membership,
        log_evidence=float(log_joint + special.entr(membership).sum() - log_imputed),
        prior_tail=_prior_tail(mixture, fit),
    )


def _every(stride: int, mixture: Mixture, u: Array) -> Sample:
    linear = mixture.x if mixture.linear is None else mixture.linear
    x = mixture.x[::stride]
    return Sample(
        x=x, products=RowProducts(x), linear=linear[::stride], u=u[::stride], weight=stride
    )


def _search(mixture: Mixture, u: Array, rng: np.random.Generator, *, thorough: bool) -> list[Mode]:
    """Fit one group, then two, and so on while more fit better."""
    everything = _every(1, mixture, u)
    stride = math.ceil(mixture.n / _SEARCH_ROWS)
    sample = everything if stride == 1 else _every(stride, mixture, u)
    fits = variational.start(mixture, sample, np.zeros((1, len(sample.u))), 1)
    errors = sample.u - sample.x @ fits.coefficients[0, 0]
    modes = [_mode(mixture, everything, fits, rng)]
    for groups in range(2, min(MOST_GROUPS, len(mixture.g_scale)) + 1):
        best = max(filter(None, modes), key=lambda mode: mode.log_evidence)
        if groups > max(_ALWAYS_TRIED, len(best.membership) + 1):
            break
        starts = _whole_partitions(sample, errors, groups) + _splits(sample, fits.best(1))
        if thorough:
            starts += _random_partitions(sample, groups, rng)
        fits = _best_fits(mixture, sample, starts, groups, effort=3 if thorough else 1)
        modes += [
            _mode(mixture, everything, fits.take(np.array([k])), rng)
            for k in range(len(fits.score))
        ]
    return list(filter(None, modes))


def _distinct(modes: list[Mode]) -> list[Mode]:
    kept: list[Mode] = []
    for mode in sorted(modes, key=lambda mode: -mode.log_evidence):
        rivals = [each.partition for each in kept if each.membership.shape == mode.membership.shape]
        if not rivals or disagreement(np.array(rivals), mode.partition).min() > _SAME_PARTITION:
            kept.append(mode)
    return kept


def find_modes(mixture: Mixture, log_total: float, rng: np.random.Generator) -> list[Mode]:
    """The modes that could matter beside a log evidence of `log_total`, best first.

    A single group counts as a mode too. The search is short, and is repeated with more starts and
    steps if it shows signs of groups.
    """
    if mixture.open_ended_share == 1:  # binary rows cannot show a tight group
        return []
    u = mixture.bounds.upper
    if mixture.intervals.any():
        u = np.where(mixture.intervals, randomise(mixture.bounds, rng.random(mixture.n)), u)
    modes = _search(mixture, u, rng, thorough=False)
    single = modes[0].log_evidence
    if any(
        mode.could_matter(min(single, log_total) if mode.is_distant else log_total)
        for mode in modes[1:]
    ):
        modes += _search(mixture, u, rng, thorough=True)
    return _distinct([mode for mode in modes if mode.could_matter(log_total)])
