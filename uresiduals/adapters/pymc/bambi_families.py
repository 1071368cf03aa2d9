"""The families that Bambi and `fit` both have."""

from typing import NamedTuple


class Twin(NamedTuple):
    family: str  # as `fit` names it
    link: str  # Bambi's default
    dispersion: str | None = None  # the parameter whose log is linear in our dispersion formula
    zeros: str | None = None  # the argument of `fit` for Bambi's psi


TWINS = {
    "gaussian": Twin("gaussian", "identity", "sigma"),
    "t": Twin("student-t", "identity", "sigma"),
    "bernoulli": Twin("binomial", "logit"),
    "binomial": Twin("binomial", "logit"),
    "beta_binomial": Twin("beta-binomial", "logit", "kappa"),
    "beta": Twin("beta", "logit", "kappa"),
    "poisson": Twin("poisson", "log"),
    "negativebinomial": Twin("negative-binomial", "log", "alpha"),
    "gamma": Twin("gamma", "inverse", "alpha"),
    "wald": Twin("inverse-gaussian", "inverse_squared", "lam"),
    "cumulative": Twin("ordinal", "logit"),
    "zero_inflated_poisson": Twin("poisson", "log", None, "zero_inflation"),
    "zero_inflated_binomial": Twin("binomial", "logit", None, "zero_inflation"),
    "zero_inflated_negativebinomial": Twin("negative-binomial", "log", "alpha", "zero_inflation"),
    "hurdle_poisson": Twin("poisson", "log", None, "hurdle"),
    "hurdle_negativebinomial": Twin("negative-binomial", "log", "alpha", "hurdle"),
    "hurdle_gamma": Twin("gamma", "log", "alpha", "hurdle"),
}
