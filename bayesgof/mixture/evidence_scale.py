"""Putting a Bayes factor into words."""

import math

MISFIT, DOUBTFUL, NO_MISFIT = "misfit", "doubtful", "no misfit found"
# The odds against the model beyond which each verdict is given.
MISFIT_ODDS = 10
DOUBTFUL_ODDS = 3

_KASS_RAFTERY = ((150, "very strong"), (20, "strong"), (3, "positive"))


def verdict(log10_bf: float) -> str:
    if log10_bf < -math.log10(MISFIT_ODDS):
        return MISFIT
    return DOUBTFUL if log10_bf < -math.log10(DOUBTFUL_ODDS) else NO_MISFIT


def strength(log10_bf: float) -> str:
    """Kass and Raftery's (1995) reading, with the side that it favours."""
    side = "for the model" if log10_bf > 0 else "against the model"
    for odds, word in _KASS_RAFTERY:
        if abs(log10_bf) > math.log10(odds):
            return f"{word} evidence {side}"
    return "evidence not worth more than a bare mention"


def odds(log10_bf: float) -> str:
    """The odds for whichever side is favoured, as in "about 16 to 1"."""
    size = abs(log10_bf)
    if size > 6:
        return "more than a million to one"
    return f"about {float(f'{10**size:.2g}'):,.10g} to 1"


def favoured(log10_bf: float, alternative: str) -> str:
    if abs(log10_bf) < math.log10(1.05):
        return f"The data favour neither the model nor {alternative}."
    return f"The data favour {'the model' if log10_bf > 0 else alternative} by {odds(log10_bf)}."
