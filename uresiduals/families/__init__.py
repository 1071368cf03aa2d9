"""Response distributions, one to a file. `FAMILIES` lists those that `fit` offers by name."""

from uresiduals.conventions.errors import InputError, unknown_name
from uresiduals.families.base import Family
from uresiduals.families.beta import Beta
from uresiduals.families.binomial import Binomial
from uresiduals.families.gamma import Gamma
from uresiduals.families.gaussian import Gaussian
from uresiduals.families.inverse_gaussian import InverseGaussian
from uresiduals.families.links import LINKS
from uresiduals.families.negative_binomial import NegativeBinomial
from uresiduals.families.poisson import Poisson
from uresiduals.families.skew_normal import SkewNormal
from uresiduals.families.student_t import StudentT

_OFFERED = (
    Gaussian,
    StudentT,
    SkewNormal,
    Gamma,
    InverseGaussian,
    Beta,
    Poisson,
    NegativeBinomial,
    Binomial,
)
FAMILIES: dict[str, type[Family]] = {family.name: family for family in _OFFERED}
_ALIASES = {"normal": "gaussian", "t": "student-t", "bernoulli": "binomial"}


def _spelling(name: object) -> str:
    return str(name).strip().lower().replace("_", "-").replace(" ", "-")


def family_named(name: str, link: str | None) -> Family:
    key = _ALIASES.get(_spelling(name), _spelling(name))
    if key not in FAMILIES:
        raise unknown_name("family", name, FAMILIES)
    family = FAMILIES[key]
    link_name = family.links[0] if link is None else _spelling(link)
    if link_name not in LINKS:
        raise unknown_name("link", link, family.links)
    if link_name not in family.links:
        raise InputError(
            f"The {link_name} link does not suit the {key} family. "
            f"Use one of: {', '.join(family.links)}."
        )
    return family(LINKS[link_name])
