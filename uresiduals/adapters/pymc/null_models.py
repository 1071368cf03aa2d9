"""A sampled model's groupings and null model, in the same form for PyMC and for Bambi."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from uresiduals.adapters.pymc.graphs import Response
from uresiduals.conventions.validation import Array
from uresiduals.data.structure import Structure, as_groups
from uresiduals.models.capabilities import ModelInfo
from uresiduals.models.effects import TermEffects
from uresiduals.models.posterior import Posterior, PosteriorPredictive

_FEWEST_RESPONSES, _MOST_RESPONSES = 39, 399
_VALUES = 200_000
_EFFECT_DRAWS = 400


class Effect(NamedTuple):
    """One effect for each group."""

    groups: pd.Series  # each row's label, under the grouping's name
    codes: Array  # the place of each row's group among the draws' columns
    column: Array  # what the effect multiplies in each row
    draws: Array | None = None  # each over its own draw of the scale; None if not known as normal
    scale: float = 1.0  # the posterior mean of the effects' standard deviation


def _by_grouping(effects: Sequence[Effect]) -> list[list[Effect]]:
    found: dict[bytes, list[Effect]] = {}
    for each in effects:
        found.setdefault(np.asarray(each.codes, dtype=np.int64).tobytes(), []).append(each)
    return list(found.values())


def structure_of(effects: Sequence[Effect]) -> Structure:
    """One group, or a group for each row, says nothing of which rows go together."""
    columns = [first.groups for first, *_ in _by_grouping(effects)]
    found = [as_groups(each) for each in columns if 1 < each.nunique() < len(each)]
    return Structure(groups=found[0], more_groups=tuple(found[1:])) if found else Structure()


def _term(effects: list[Effect]) -> TermEffects:
    present, codes = np.unique(effects[0].codes, return_inverse=True)
    draws = np.stack([np.asarray(each.draws)[:, present] for each in effects], axis=-1)
    return TermEffects(
        codes=codes,
        columns=np.column_stack([each.column for each in effects]),
        factor=np.diag([each.scale for each in effects]),
        means=draws.mean(axis=0),
        sds=draws.std(axis=0),
        draws=draws[:: -(-len(draws) // _EFFECT_DRAWS)],
    )


def _responses(response: Response, seed: int) -> Array | None:
    size = int(np.clip(_VALUES // len(response.seen), _FEWEST_RESPONSES, _MOST_RESPONSES))
    try:
        drawn = response.at(response.spread_out(size)).simulate(seed)
    except Exception:  # a user's own distribution can raise anything, and only plots need these
        return None
    return drawn if np.isfinite(drawn).all() else None


def null_model(response: Response | None, effects: Sequence[Effect], seed: int) -> Posterior:
    kinds = {"level" if np.ptp(each.column) == 0 else "slope" for each in effects}
    info = ModelInfo(dependence=tuple(sorted(kinds)))
    normal = [each for each in effects if each.draws is not None]
    terms = tuple(_term(each) for each in _by_grouping(normal))
    responses = None if response is None else _responses(response, seed)
    if responses is None:
        return Posterior(info=info, effects=terms)
    return PosteriorPredictive(info=info, effects=terms, responses=responses)
