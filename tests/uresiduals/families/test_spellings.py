"""R's names give R's family and link, or the spelling that works here."""

import pytest

from uresiduals import InputError, fit
from uresiduals.families import family_named


@pytest.mark.parametrize(
    ("typed", "link", "meant"),
    [
        ("Gamma", None, ("gamma", "log")),
        ("Gamma()", None, ("gamma", "inverse")),
        ("gamma", None, ("gamma", "log")),
        ('Gamma(link = "log")', None, ("gamma", "log")),
        ("inverse.gaussian", None, ("inverse-gaussian", "inverse-squared")),
        ("inverse_gaussian", "1/mu^2", ("inverse-gaussian", "inverse-squared")),
        ("binomial(link=probit)", None, ("binomial", "probit")),
        ("binomial(probit)", "cauchit", ("binomial", "cauchy")),
        ("glmmTMB::nbinom2()", None, ("negative-binomial", "log")),
        ("beta_family", None, ("beta", "logit")),
    ],
)
def test_names_from_r(typed, link, meant):
    family = family_named(typed, link)
    assert (family.name, family.link.name) == meant


@pytest.mark.parametrize(
    ("typed", "advice"),
    [
        ("quasi(link=log)", "quasi-poisson"),
        ("negative.binomial(theta=2)", 'family="negative-binomial"'),
        ("truncated_poisson", "truncated=True"),
    ],
)
def test_what_is_not_offered_gets_the_nearest_that_is(typed, advice):
    with pytest.raises(InputError, match=advice):
        family_named(typed, None)


def test_a_bare_gamma_says_that_its_link_is_not_that_of_r():
    data = {"x": [1, 2, 3, 4, 5, 6], "y": [1.2, 2.9, 2.1, 4.4, 3.9, 7.5]}
    assert 'link="inverse"' in " ".join(fit("y ~ x", data, family="Gamma").notes)
    assert not fit("y ~ x", data, family="Gamma", link="log").notes
