"""Whether the draws can stand for the posterior. If they cannot, a sound model looks faulty.

R-hat and the effective sizes are the rank-based ones of Vehtari et al. (2021), from ArviZ. They are
asked for on plain (chain, draw) arrays, which ArviZ 0.23 and 1.x both take.
"""

import warnings
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from uresiduals.adapters.pymc.sampled import group
from uresiduals.conventions.validation import Array, counted
from uresiduals.models.residual_set import Residuals

# Short chains that have mixed often pass the first limit by chance, and seldom the second.
_ADVISED_RHAT, _MOST_RHAT = 1.01, 1.05
# With fewer, a posterior mean is off by over a tenth of its standard deviation.
_LEAST_EFFECTIVE_SIZE = 100
_FEWEST_DRAWS = 8  # in a chain: ArviZ needs four, and a single chain is halved
_MOST_ELEMENTS = 20  # of one variable, since ArviZ takes milliseconds for each
_TAILS = (0.05, 0.95)


class Mixing(NamedTuple):
    name: str
    rhat: float
    effective_size: float  # the lesser of those for the bulk and for the tails


def annotated(residuals: Residuals, idata: Any, names: Iterable[str]) -> Residuals:
    """The residuals, with what is wrong in the draws of these variables, if anything is."""
    posterior = group(idata, "posterior")
    variables = {name: posterior[name] for name in names if name in posterior}
    mixing = [each for name, variable in variables.items() for each in _mixing(name, variable)]
    faults = [*_mixing_faults(variables, mixing), *_divergences(idata)]
    if faults:
        figures = "; ".join(faults)
        note = f"The chains may not have converged: {figures}."
        return replace(residuals, convergence=figures, remarks=(*residuals.remarks, note))
    worst = max(mixing, key=lambda each: each.rhat, default=None)
    if worst is None or worst.rhat <= _ADVISED_RHAT:
        return residuals
    note = (
        f"R-hat is {worst.rhat:.3f} for {worst.name}, a little above the {_ADVISED_RHAT} that is "
        "advised. Longer chains would be safer."
    )
    return replace(residuals, remarks=(*residuals.remarks, note))


def _mixing_faults(variables: dict[str, Any], mixing: list[Mixing]) -> list[str]:
    if not variables:
        return []
    length = min(variable.sizes["draw"] for variable in variables.values())
    if length < _FEWEST_DRAWS:
        return [f"R-hat cannot be found from {counted(length, 'draw')} a chain"]
    if not mixing:
        return ["R-hat cannot be found, because the draws never move"]
    faults = []
    worst = max(mixing, key=lambda each: each.rhat)
    if worst.rhat > _MOST_RHAT:
        value = f"{worst.rhat:.2f}" if worst.rhat < 100 else "over 100"
        faults.append(f"R-hat is {value} for {worst.name}, and should be near 1")
    fewest = min(mixing, key=lambda each: each.effective_size)
    if fewest.effective_size < _LEAST_EFFECTIVE_SIZE:
        faults.append(
            f"the effective sample size is {int(fewest.effective_size)} for {fewest.name}, and "
            "should be in the hundreds"
        )
    return faults


def _divergences(idata: Any) -> list[str]:
    diverging = group(idata, "sample_stats").get("diverging")
    if diverging is None:
        return []
    # With several samplers, each has a flag of its own at every draw.
    flags = _by_element(diverging).any(axis=2)
    if not flags.any():
        return []
    return [f"the sampler had {counted(int(flags.sum()), 'divergence')} in {flags.size:,} draws"]


def _by_element(variable: Any) -> Array:
    """The values, with shape (chain, draw, element)."""
    values = variable.transpose("chain", "draw", ...).to_numpy()
    return values.reshape(*values.shape[:2], -1)


def _mixing(name: str, variable: Any) -> Iterator[Mixing]:
    import arviz

    values = _by_element(variable).astype(float, copy=False)
    if values.shape[1] < _FEWEST_DRAWS:
        return
    for element in _least_mixed(values):
        chains = values[:, :, element]
        # ArviZ gives no R-hat for one chain, whose halves can still be compared.
        compared = chains if len(chains) > 1 else _halves(chains)
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore")  # of chains that are constant, or short and many
            rhat = float(arviz.rhat(compared))
            bulk = float(arviz.ess(chains, method="bulk"))
            tail = float(arviz.ess(chains, method="tail", prob=_TAILS))
        yield Mixing(
            name=_element_name(name, variable, element),
            rhat=float(np.nan_to_num(rhat, nan=1.0)),
            effective_size=float(np.nanmin([bulk, tail, chains.size])),
        )


def _halves(chains: Array) -> Array:
    half = chains.shape[1] // 2
    return np.concatenate([chains[:, :half], chains[:, -half:]])


def _least_mixed(values: Array) -> Array:
    """The elements that move, and have most of their variance between stretches of the chains."""
    moving = np.flatnonzero(np.ptp(values, axis=(0, 1)) > 0)
    if len(moving) <= _MOST_ELEMENTS:
        return moving
    stretches = np.array_split(values, 4, axis=1)
    means = np.concatenate([stretch.mean(axis=1) for stretch in stretches])
    share = means.var(axis=0)[moving] / values.var(axis=(0, 1))[moving]
    return moving[np.argsort(-share)[:_MOST_ELEMENTS]]


def _element_name(name: str, variable: Any, element: int) -> str:
    dims = [dim for dim in variable.dims if dim not in ("chain", "draw")]
    if not dims:
        return name
    positions = np.unravel_index(element, [variable.sizes[dim] for dim in dims])
    labels = [str(variable[dim].to_numpy()[k]) for dim, k in zip(dims, positions, strict=True)]
    return f"{name}[{', '.join(labels)}]"
