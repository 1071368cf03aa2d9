"""Which options of `fit` go with which family and with each other, and the family that they make.

The wrappers go on in one order: first the zeros, then rounding, and last censoring.
"""

from itertools import combinations
from numbers import Real

import numpy as np

from uresiduals.conventions.errors import InputError
from uresiduals.conventions.validation import Array, counted, positive
from uresiduals.families.base import Family
from uresiduals.families.binomial import Successes
from uresiduals.families.coarsened import Coarsened
from uresiduals.families.links import LINKS
from uresiduals.families.modified_counts import Hurdle, Truncated, ZeroInflated
from uresiduals.families.multinomial import Multinomial
from uresiduals.families.ordinal import Ordinal
from uresiduals.families.quasi import Quasi
from uresiduals.families.zeros import ContinuousHurdle, ZeroChance
from uresiduals.fitting.call import Call

MAX_LEVELS = 50

_ZEROS = ("zero_inflation", "hurdle", "truncated")
_BOUNDS = ("floor", "ceiling", "event")


def checked(call: Call) -> Call:
    """The call, with one spelling for an option that is off, and plain numbers."""
    changes: dict[str, object] = {"truncated": bool(call.truncated)}
    if call.truncated is not None and not isinstance(call.truncated, bool | np.bool_):
        raise InputError(
            f"truncated must be True, for a count that cannot be zero, not {call.truncated!r}."
        )
    if call.reml is not None and not isinstance(call.reml, bool | np.bool_):
        raise InputError(f"reml must be True or False, not {call.reml!r}.")
    changes["reml"] = bool(call.reml)
    if call.dispersion is None:
        changes["dispersion"] = "~ 1"
    for name, example in (("zero_inflation", "~ 1"), ("hurdle", "~ x"), ("serial", "t | g")):
        value = getattr(call, name)
        if value is False:
            changes[name] = None
        elif value is not None and not isinstance(value, str):
            raise InputError(f'{name} must be text, such as "{example}", not {value!r}.')
    for name in ("floor", "ceiling"):
        if (value := getattr(call, name)) is None:
            continue
        if isinstance(value, bool) or not isinstance(value, Real) or not np.isfinite(float(value)):
            raise InputError(
                f"{name} must be one finite number, not {value!r:.40}. For an upper limit that "
                "differs from row to row, use event=."
            )
        changes[name] = float(value)
    if call.rounding is not None:
        changes["rounding"] = positive(call.rounding, "rounding")
    return call._replace(**changes)  # type: ignore[arg-type]


def _why_not(option: str, family: Family) -> str | None:
    """Why an option does not go with a family, if it does not."""
    if isinstance(family, Ordinal):
        return "Its cut points already give each level any chance."
    if isinstance(family, Multinomial):
        return "It is for numbers, and classes have no order or size."
    if isinstance(family, Quasi):
        return "It needs a distribution, and this family gives only a mean and a variance."
    has_zeros = not family.discrete and not family.outside(np.zeros(1), np.ones(1))[0]
    is_positive = not family.discrete and not has_zeros
    if option in _ZEROS and family.name == "tweedie":
        return 'It has zeros of its own. To model them apart, use family="gamma" with hurdle=.'
    if option == "zero_inflation" and is_positive:
        return "It has no zeros of its own to add to, so use hurdle=."
    if option in ("zero_inflation", "hurdle") and has_zeros:
        return (
            "Use hurdle= with a family for positive values, such as gamma or lognormal, or "
            "floor=0 if a zero stands for zero or less."
        )
    if option == "truncated" and not family.discrete:
        return "It is for counts that cannot be zero."
    if option == "rounding" and family.discrete:
        return "It is for a continuous response."
    if option in _BOUNDS and isinstance(family, Successes):
        return 'For successes that are known only in classes, use family="ordinal".'
    return None


def refuse_combinations(call: Call, family: Family, *, timed: bool) -> None:
    options = [name for name in call.options() if name not in ("serial", "reml", "event")]
    if timed:
        options.append("event")
    for option in options:
        if reason := _why_not(option, family):
            raise InputError(f"{option} does not go with the {family.name} family. {reason}")
        if option in _BOUNDS and family.discrete and call.weights is not None:
            raise InputError(
                f"{option} does not go with weights for a count. Model the count itself, and give "
                "the weights as exposure=."
            )
    for first, second in combinations([name for name in options if name in _ZEROS], 2):
        raise InputError(
            f"{first} does not go with {second}: each says where the zeros come from. Choose one."
        )
    for option in ("zero_inflation", "hurdle"):
        if option in options and call.floor is not None:
            raise InputError(f"{option} does not go with floor, which would hide the zeros.")


def refuse_unidentified(call: Call, family: Family, y: Array, weights: Array) -> None:
    """Refuse data that can say nothing about a parameter that was asked for."""
    zeros = next((name for name in _ZEROS if name in call.options()), None)
    if isinstance(family, Successes) and weights.max() == 1:
        if zeros is not None:
            raise InputError(
                f"{zeros} needs more than one trial a row, but the response is binary."
            )
        if len(family.parameters) > 1:
            raise InputError(
                "With one trial a row, the beta-binomial family cannot be told from the binomial. "
                "Give the trials as weights, or write 'successes + failures'."
            )
    if zeros in ("zero_inflation", "hurdle") and not (y == 0).any():
        truncated = ", or give truncated=True if zero is impossible" if family.discrete else ""
        raise InputError(
            f"The response has no zeros for {zeros} to model. Leave it out{truncated}."
        )
    if isinstance(family, Ordinal | Multinomial) and (count := len(np.unique(y))) > MAX_LEVELS:
        raise InputError(
            f"The response has {counted(count, 'distinct value')}, and the {family.name} family "
            f"takes at most {MAX_LEVELS}. Use a continuous family, or group the values."
        )


def wrapped(family: Family, call: Call, y: Array, *, timed: bool) -> Family:
    link = family.link
    if call.zero_inflation is not None:
        family = ZeroInflated(link=LINKS["logit"], count=family)
    elif call.hurdle is not None and family.discrete:
        family = Hurdle(link=link, count=family, gate=ZeroChance(LINKS["logit"]))
    elif call.hurdle is not None:
        family = ContinuousHurdle(link=link, amount=family)
    elif call.truncated:
        family = Truncated(link=link, count=family)
    if call.floor is None and call.ceiling is None and call.rounding is None and not timed:
        return family
    coarsened = Coarsened(
        link=link,
        exact=family,
        floor=-np.inf if call.floor is None else call.floor,
        ceiling=np.inf if call.ceiling is None else call.ceiling,
        rounding=call.rounding or 0.0,
        origin=0.0 if call.rounding is None else _origin(y, call.rounding),
        timed=timed,
    )
    _check_bounds(coarsened)
    return coarsened


def _origin(y: Array, step: float) -> float:
    """The point of the grid nearest to zero, taken from the commonest value."""
    values, counts = np.unique(y, return_counts=True)
    common = values[counts.argmax()]
    origin = float(common - step * np.rint(common / step))
    return origin if abs(origin) > 0.01 * step else 0.0


def _check_bounds(family: Coarsened) -> None:
    if family.floor >= family.ceiling:
        raise InputError(
            f"floor must be below ceiling, but they are {family.floor:g} and {family.ceiling:g}."
        )
    for name, bound in (("floor", family.floor), ("ceiling", family.ceiling)):
        if np.isinf(bound):
            continue
        if family.rounding and family.off_grid(np.array(bound)):
            raise InputError(
                f"{name}={bound:g} is not one of the values to which rounding={family.rounding:g} "
                "leads."
            )
        low, high = family.limits(np.ones(1))
        rounded_to = family.rounding and low <= bound <= high
        if not rounded_to and family.exact.outside(np.full(1, bound), np.ones(1))[0]:
            plain = family.plain
            hint = ' For a pile of zeros, use hurdle="~ 1".' if bound == 0 else ""
            raise InputError(
                f"{name}={bound:g} is outside the support of the {plain.name} family "
                f"({plain.support}), which never reaches it.{hint}"
            )


def described(call: Call, family: Family, *, timed: bool) -> tuple[str, list[str]]:
    """The name of the family with its wrappers, and words for the options that have numbers."""
    kinds = {
        "censored": timed or call.floor is not None or call.ceiling is not None,
        "rounded": call.rounding is not None,
        "zero-inflated": call.zero_inflation is not None,
        "hurdle": call.hurdle is not None,
        "truncated": call.truncated,
    }
    name = " ".join([*(kind for kind, used in kinds.items() if used), family.plain.name])
    numbers = {"floor": call.floor, "ceiling": call.ceiling, "rounding": call.rounding}
    details = [f"{option} {value:.10g}" for option, value in numbers.items() if value is not None]
    if isinstance(call.event, str):
        details.append(f"event {call.event}")
    return name, details
