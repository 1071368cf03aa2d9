"""The names of families and links as users of R and its packages type them."""

import re

from uresiduals.conventions.errors import InputError

_FAMILIES = {
    **dict.fromkeys(("normal", "gauss"), "gaussian"),
    **dict.fromkeys(("t", "student", "studentt", "t-family", "scat"), "student-t"),
    **dict.fromkeys(("bernoulli", "binom"), "binomial"),
    **dict.fromkeys(
        ("nb", "nb2", "negbin", "nbinom", "nbinom2", "negbinomial", "negativebinomial"),
        "negative-binomial",
    ),
    **dict.fromkeys(("beta-family", "betar"), "beta"),
    **dict.fromkeys(("log-normal", "loggaussian"), "lognormal"),
    **dict.fromkeys(("cumulative", "ocat", "ordered"), "ordinal"),
    **dict.fromkeys(("multinom", "categorical", "mnlogit"), "multinomial"),
    "inversegaussian": "inverse-gaussian",
    "skewnormal": "skew-normal",
    "betabinomial": "beta-binomial",
    "genpois": "generalized-poisson",
    "quasipoisson": "quasi-poisson",
    "quasibinomial": "quasi-binomial",
    "tw": "tweedie",
}
_LINKS = {"cauchit": "cauchy", "1/mu^2": "inverse-squared", "1/mu": "inverse", "logistic": "logit"}
# Spelled just so, these are R's functions, whose usual link is not ours. A bare "Gamma" is also
# our own "gamma", since letter case does not matter, and keeps our link.
_LINKS_OF_R = {"Gamma": "inverse", "inverse.gaussian": "inverse-squared"}

_COUNTS = 'family="negative-binomial" or family="generalized-poisson"'
_REFUSED = {
    "quasi": (
        'is not offered. Use family="quasi-poisson" or "quasi-binomial", or fit the family with '
        'that variance and check it with assume="mean".'
    ),
    "nbinom1|compois": f"is not offered. Use {_COUNTS}.",
    "truncated-.*": 'is an option here. Write family="poisson", say, with truncated=True.',
    "zero-inflated-.*|zip|zinb": (
        'is an option here. Write family="poisson", say, with zero_inflation="~ 1".'
    ),
    "hurdle-.*|zigamma": 'is an option here. Write family="gamma", say, with hurdle="~ 1".',
    "logistic|logit|probit": 'is not a family. Write family="binomial", with a link=.',
}
_CALL = re.compile(r"(?:\w+::)?(?P<family>[^()]+?)\s*(?:\((?P<inside>.*)\))?", re.DOTALL)
_LINK = re.compile(r"""(?:link\s*=\s*)?(["']?)(?P<link>[A-Za-z_]+|1/mu(?:\^2)?)\1""")


def _spelling(name: object) -> str:
    return re.sub("[_ .]", "-", str(name).strip().lower())


def our_names(family: object, link: object) -> tuple[str, str | None]:
    """A family and its link as `fit` lists them. `link` overrides one written in the family.

    >>> our_names('binomial(link = "cauchit")', None)
    ('binomial', 'cauchy')
    """
    call = _CALL.fullmatch(str(family).strip())
    typed = call["family"] if call else str(family)
    name = _spelling(typed)
    for pattern, advice in _REFUSED.items():
        if re.fullmatch(pattern, name):
            raise InputError(f"The family {typed!r} {advice}")
    name = _FAMILIES.get(name, name)
    own_link = None if family == "Gamma" else _LINKS_OF_R.get(typed)
    if call and (inside := (call["inside"] or "").strip()):
        if (found := _LINK.fullmatch(inside)) is None:
            raise InputError(
                f"In {family!r}, only a link can stand in the brackets: every parameter is "
                f'estimated. Write family="{name}".'
            )
        own_link = found["link"]
    chosen = own_link if link is None else link
    return name, None if chosen is None else _LINKS.get(_spelling(chosen), _spelling(chosen))


def link_notes(family: object, link: object) -> list[str]:
    """A note where the same words would give another link in R."""
    if family == "Gamma" and link is None:
        return ['This gamma model has the log link. For that of R\'s Gamma, give link="inverse".']
    return []
