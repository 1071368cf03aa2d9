"""Residuals from the best route that a distribution allows: its CDF, its density or its draws."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from uresiduals.adapters import simulations
from uresiduals.adapters.pymc import density_tails, guard, means, weighting
from uresiduals.adapters.pymc.density_tails import TOTAL_TOLERANCE, Masses
from uresiduals.adapters.pymc.graphs import Response
from uresiduals.adapters.pymc.sampled import Sampled
from uresiduals.adapters.pymc.weighting import Predictive, Weighting
from uresiduals.conventions.errors import UnsupportedModelError
from uresiduals.conventions.validation import Array
from uresiduals.numerics.tails import Bounds, LogDensity, normal_scores, repair_tail

_LAST_DIGITS = 1e-11  # an upper tail taken as 1 − CDF is noise below this
_SMALLEST = 1e-290
# Work from the density evaluates it hundreds of times, and so uses fewer draws.
_DENSITY_VALUES = 50_000
_FEWEST_DENSITY_DRAWS = 200
_TRIAL_DRAWS = 2

Weigh = Callable[[Array], Weighting]  # from the positions of the draws to use


class Scored(NamedTuple):
    bounds: Bounds
    fitted: Array | None
    notes: tuple[str, ...]
    flexible: bool = False


class _DensityRoute(NamedTuple):
    masses: Callable[[LogDensity], Masses]
    words: str


def on_fitted_rows(response: Response, sampled: Sampled, seed: int) -> Scored:
    stored = sampled.log_likelihood()

    def weigh(picks: Array) -> Weighting:
        return weighting.for_fitted_rows(
            response.at(picks), None if stored is None else stored[picks], seed
        )

    def simulate() -> Array:
        predictive = sampled.predictive()
        return response.simulate(seed) if predictive is None else predictive

    return scored(response, weigh=weigh, simulate=simulate)


def scored(response: Response, *, weigh: Weigh, simulate: Callable[[], Array]) -> Scored:
    if not response.has_density and not response.has_cdf:
        return _by_simulation(response, simulate, f"{response.family} has no CDF and no logp")
    fault = "has no CDF"
    if response.has_cdf:
        difference = guard.disagreement(response) if response.has_density else None
        if difference is None:
            chosen = weigh(np.arange(response.count))
            return Scored(
                bounds=_from_cdf(chosen.predictive),
                fitted=means.of(response),
                notes=(f"Residuals use the analytic CDF, {chosen.words}.", *chosen.notes),
                flexible=chosen.flexible,
            )
        fault = f"has a CDF that {difference}"
    try:
        return _from_density(response, weigh, f"{response.family} {fault}")
    except _NotNormalised as error:
        reason = f"{response.family} {fault}, and {error}"
    if response.has_cdf:
        raise UnsupportedModelError(
            f"The distribution of {response.name} is in doubt: {reason}. Correct its logp or "
            "logcdf, or use residuals(y=..., simulations=...)."
        )
    return _by_simulation(response, simulate, reason)


def _by_simulation(response: Response, simulate: Callable[[], Array], reason: str) -> Scored:
    try:
        return ranked(response.y, simulate(), reason)
    except NotImplementedError:
        raise UnsupportedModelError(
            f"The distribution of {response.name} is not known: {reason}. It has no random "
            "method either. Give it a logcdf, a logp that integrates to 1, or random."
        ) from None


def ranked(y: Array, simulated: Array, reason: str) -> Scored:
    found = simulations.adapt(y, simulated).residuals
    return Scored(
        bounds=found.bounds,
        fitted=found.fitted,
        notes=(f"{reason}, so posterior predictive draws were used.", *found.remarks),
    )


def _density_draws(response: Response) -> int:
    return max(_DENSITY_VALUES // len(response.seen), _FEWEST_DENSITY_DRAWS)


def _from_cdf(predictive: Predictive) -> Bounds:
    response = predictive.response
    y, discrete = response.y, response.discrete

    def tails(at: Array) -> tuple[Array, Array]:
        each = np.minimum(response.log_cdf(at[None])[0], 0.0)
        return predictive.average(each), predictive.average(np.log(-np.expm1(each)))

    # Just below y, the CDF shows any atom, as of a hurdle or a censored value.
    before = y - 1 if discrete else guard.just_below(y)
    low_cdf, low_sf = tails(before)
    cdf, sf = tails(y)
    atom = discrete | (np.exp(cdf) - np.exp(low_cdf) > guard.ATOM)
    atom |= np.isneginf(low_cdf) & (cdf > np.log(_SMALLEST))
    atom |= np.isneginf(sf) & (low_sf >= np.log(_LAST_DIGITS))

    # Only a row whose whole interval is beyond the reliable range needs the slow repair.
    far_up = low_sf < np.log(_LAST_DIGITS)
    far_down = ~(cdf > np.log(_SMALLEST))
    if response.has_density and (far_up | far_down).any():
        density = predictive.thinned(_density_draws(response)).log_density
        limits = (0.0 if y.min() >= 0 and discrete else -np.inf, np.inf)
        repair = partial(repair_tail, log_density=density, discrete=discrete, limits=limits)
        at_y = density(y[None])[0]
        beyond = repair(np.where(far_up, sf, 0.0), y=y, side=1, reliable=_LAST_DIGITS)
        short = repair(np.where(far_down, low_cdf, 0.0), y=before, side=-1, reliable=_SMALLEST)
        # With nothing beyond it, a value that has a density was censored there.
        atom |= (far_up & np.isneginf(beyond)) | (far_down & np.isneginf(short))
        mass = np.where(atom, at_y, -np.inf)
        sf = np.where(far_up, beyond, sf)
        low_sf = np.where(far_up, np.logaddexp(beyond, mass), low_sf)
        low_cdf = np.where(far_down, short, low_cdf)
        cdf = np.where(far_down, np.logaddexp(short, mass), cdf)
    upper = normal_scores(cdf, sf)
    if not atom.any():
        return Bounds(lower=upper, upper=upper)
    lower = np.minimum(normal_scores(low_cdf, low_sf), upper)
    return Bounds(lower=np.where(atom, lower, upper), upper=upper)


class _NotNormalised(Exception):
    """The density is not that of a probability distribution, as far as can be found."""

    def __init__(self, totals: Array) -> None:
        totals = np.nan_to_num(totals, nan=np.inf, posinf=np.inf)
        super().__init__(
            f"its density comes to between {totals.min():.4g} and {totals.max():.4g}, not to 1"
        )


def _density_routes(response: Response, log_density: LogDensity) -> list[_DensityRoute]:
    y = response.y
    routes = []
    # A CustomDist is continuous unless it is told otherwise, even when it is for counts.
    if response.discrete or (response.family.startswith("CustomDist") and np.all(y == np.rint(y))):
        for least in [0.0, -np.inf] if y.min() >= 0 else [-np.inf]:
            routes.append(_DensityRoute(partial(density_tails.summed, y=y, least=least), "summed"))
    if not response.discrete:
        for support in density_tails.supports(log_density, y):
            masses = partial(density_tails.integrated, y=y, support=support)
            routes.append(_DensityRoute(masses, "integrated"))
    return routes


def _normalised_route(response: Response) -> tuple[_DensityRoute, float]:
    """The first route on which single draws come to 1, or else to one constant, and that total.

    A constant factor does not change the posterior, and is often left out of a logp.
    """
    picks = response.spread_out(_TRIAL_DRAWS)
    trials = [Predictive.evenly(response.at(np.array([pick]))).log_density for pick in picks]
    tried = []
    for route in _density_routes(response, trials[0]):
        totals = np.array([route.masses(trial).total for trial in trials])
        if np.allclose(totals, 1, atol=TOTAL_TOLERANCE):
            return route, 1.0
        tried.append((route, totals))
    for route, totals in tried:
        constant = float(np.median(totals))
        if 0 < constant < np.inf and np.allclose(totals / constant, 1, atol=TOTAL_TOLERANCE):
            return route, constant
    raise _NotNormalised(tried[0][1])


def _from_density(response: Response, weigh: Weigh, reason: str) -> Scored:
    route, constant = _normalised_route(response)
    chosen = weigh(response.spread_out(_density_draws(response)))
    masses = route.masses(chosen.predictive.log_density)
    if not np.allclose(masses.total / constant, 1, atol=2 * TOTAL_TOLERANCE):
        raise _NotNormalised(masses.total)
    notes = [f"{reason}, so residuals use its density, {route.words} and {chosen.words}."]
    if constant != 1:
        notes.append(f"The density comes to {constant:.4g} in every row, and was divided by that.")
    return Scored(
        bounds=masses.bounds(),
        fitted=means.of(response),
        notes=(*notes, *chosen.notes),
        flexible=chosen.flexible,
    )
