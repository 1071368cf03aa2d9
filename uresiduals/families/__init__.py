"""Response distributions, one to a file. `FAMILIES` lists those that `fit` offers by name."""

from uresiduals.conventions.errors import InputError, unknown_name
from uresiduals.families.base import Family
from uresiduals.families.beta import Beta
from uresiduals.families.beta_binomial import BetaBinomial
from uresiduals.families.binomial import Binomial
from uresiduals.families.gamma import Gamma
from uresiduals.families.gaussian import Gaussian
from uresiduals.families.generalized_poisson import GeneralizedPoisson
from uresiduals.families.inverse_gaussian import InverseGaussian
from uresiduals.families.lifetimes import LogNormal, Weibull
from uresiduals.families.links import LINKS
from uresiduals.families.multinomial import Multinomial
from uresiduals.families.negative_binomial import NegativeBinomial
from uresiduals.families.ordinal import Ordinal
from uresiduals.families.poisson import Poisson
from uresiduals.families.quasi import QuasiBinomial, QuasiPoisson
from uresiduals.families.skew_normal import SkewNormal
from uresiduals.families.spellings import our_names
from uresiduals.families.student_t import StudentT
from uresiduals.families.tweedie import FreeTweedie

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
    LogNormal,
    Weibull,
    FreeTweedie,
    GeneralizedPoisson,
    BetaBinomial,
    Ordinal,
)
FAMILIES: dict[str, type[Family]] = {family.name: family for family in _OFFERED}
# With those that give a mean and a variance, but no distribution.
ALL_FAMILIES = FAMILIES | {family.name: family for family in (QuasiPoisson, QuasiBinomial)}
ALL_FAMILIES[Multinomial.name] = Multinomial  # its classes have no order, and so no mean


def family_named(name: str, link: str | None) -> Family:
    key, link_name = our_names(name, link)
    if key not in ALL_FAMILIES:
        raise unknown_name("family", name, [*ALL_FAMILIES, "cox"])
    family = ALL_FAMILIES[key]
    link_name = family.links[0] if link_name is None else link_name
    if link_name not in LINKS:
        raise unknown_name("link", link_name, family.links)
    if link_name not in family.links:
        raise InputError(
            f"The {link_name} link does not suit the {key} family. "
            f"Use one of: {', '.join(family.links)}."
        )
    return family(LINKS[link_name])
