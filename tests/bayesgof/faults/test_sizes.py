"""Each finding's size, and each number in its sentence, against a fault that was planted.

The truths come from scipy.stats and from what was planted. A form is looked up among the
alternatives, so these tests do not depend on which fault a report names first.
"""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import signal, special, stats

import bayesgof
from bayesgof.faults import wording
from bayesgof.faults.case import Case
from bayesgof.faults.protocol import FAULTS
from bayesgof.faults.spread import along_predictors
from bayesgof.faults.weighing import weigh

TRIALS = 8
CUTS = np.array([-np.inf, -1.5, -0.3, 0.6, 1.8, np.inf])


class Rating:
    """A proportional-odds response, with the few methods of a scipy distribution that are used."""

    def __init__(self, eta, cuts=CUTS):
        self.table = special.expit(cuts[1:, None] - eta)

    def cdf(self, y):
        return self.table[y.astype(int), np.arange(len(y))]

    def ppf(self, p):
        return (self.table < p).sum(axis=0)


def beta(mean, precision):
    return stats.beta(precision * mean, precision * (1 - mean))


def negative_binomial(mean, size):
    return stats.nbinom(size, size / (size + mean))


class Family(NamedTuple):
    at: object  # the distribution at a linear predictor
    unit: float  # a change in that predictor of about one standard deviation
    scale: str  # as the sentences must name it
    options: dict


LATENT, SCORES = "on the latent scale", "on the normal-score scale"
FAMILIES = {
    "gaussian": Family(stats.norm, 1.0, "", {}),
    "gamma": Family(lambda e: stats.gamma(5, scale=np.exp(e) / 5), 0.45, SCORES, {}),
    "beta": Family(lambda e: beta(special.expit(e), 15), 0.5, SCORES, {}),
    "poisson": Family(lambda e: stats.poisson(np.exp(0.7 + e)), 0.6, LATENT, {}),
    "negative-binomial": Family(lambda e: negative_binomial(np.exp(1.2 + e), 3), 0.75, LATENT, {}),
    "binary": Family(
        lambda e: stats.binom(1, special.expit(e - 1)), 1.7, LATENT, {"family": "binomial"}
    ),
    "binomial": Family(
        lambda e: stats.binom(TRIALS, special.expit(e)), 0.7, LATENT, {"weights": "trials"}
    ),
    "ordinal": Family(Rating, 1.7, LATENT, {}),
    "censored": Family(stats.norm, 1.0, LATENT, {"family": "gaussian", "floor": -0.4}),
}
ALL = list(FAMILIES)
WITH_SPREAD = [name for name in ALL if name != "binary"]
WITH_OWN_SHAPE = ["gaussian", "censored", "rounded"]
FAMILIES["rounded"] = Family(stats.norm, 1.0, LATENT, {"family": "gaussian", "rounding": 1.0})


class Study:
    """One family's data, drawn by its quantile function from latent normal errors."""

    def __init__(self, name, seed=0, n=3000):
        self.name, self.family, self.rng = name, FAMILIES[name], np.random.default_rng(seed)
        self.n = max(n, 12_000) if name == "binary" else n  # a binary row tells much less
        self.x, self.z = self.rng.uniform(-1, 1, (2, self.n))
        self.noise = self.rng.normal(size=self.n)
        self.table = pd.DataFrame({"x": self.x, "z": self.z, "trials": TRIALS})
        self.table = self.table.assign(t=np.arange(self.n), g=np.arange(self.n) // 6)
        self.eta = 0.5 * self.family.unit * self.x

    def draw(self, shift=0.0, errors=None):
        self.truth = self.family.at(self.eta + self.family.unit * shift)
        p = special.ndtr(self.noise if errors is None else errors)
        return self.truth.ppf(np.clip(p, 1e-15, 1 - 1e-15)).astype(float)

    def record(self, y):
        if self.name == "censored":
            y = np.maximum(y, -0.4)
        if self.name == "rounded":
            y = np.rint(y)
        self.table["y"] = y / TRIALS if self.name == "binomial" else y

    def fit(self, y):
        self.record(y)
        options = {"family": self.name} | self.family.options
        self.model = bayesgof.fit("y ~ x + z", self.table, **options)
        return self.model

    def fitted(self, eta=None):
        """The distribution that the model estimated, or that at another linear predictor."""
        first, *others = bayesgof.residuals(self.model).null_model.eta
        eta = first if eta is None else eta
        other = np.exp(others[0]) if others else None
        match self.name:
            case "gaussian" | "censored":
                return stats.norm(eta, other)
            case "gamma":
                return stats.gamma(1 / other, scale=np.exp(eta) * other)
            case "beta":
                return beta(special.expit(eta), other)
            case "poisson":
                return stats.poisson(np.exp(eta))
            case "negative-binomial":
                return negative_binomial(np.exp(eta), 1 / other)
            case "ordinal":
                return Rating(eta, np.concatenate([[-np.inf], *others, [np.inf]]))
        return stats.binom(1 if self.name == "binary" else TRIALS, special.expit(eta))

    def errors_in_mean(self, shift):
        """How far the true mean lies above the fitted one, as a difference of normal scores."""
        eta = self.eta + self.family.unit * shift
        intercept = {"poisson": 0.7, "negative-binomial": 1.2, "binary": -1.0}.get(self.name, 0.0)
        fitted = self.fitted()
        true = Rating(eta) if self.name == "ordinal" else self.fitted(eta + intercept)
        middle = np.minimum(fitted.ppf(0.5), {"binary": 0, "ordinal": 3}.get(self.name, np.inf))
        return special.ndtri(fitted.cdf(middle)) - special.ndtri(true.cdf(middle))


class Found(NamedTuple):
    size: float
    effect: str

    @property
    def numbers(self):
        return [float(each) for each in re.findall(r"-?\d+\.?\d*", self.effect.replace(",", ""))]


def found(model, kind, pattern=None, along=(), **keywords):
    case, fault = Case(bayesgof.residuals(model, **keywords)), FAULTS[kind]
    with np.errstate(all="ignore"):
        forms = fault.alternatives(case)
        if kind == "spread" and along and case.family == "ordinal":  # `proportionality` has these
            forms = along_predictors(case)
        forms = [each for each in forms if (each.pattern, each.predictors) == (pattern, along)]
        alternative = weigh({kind: forms})[0].alternative
        size = float(alternative.size())
        return Found(size, fault.effect(case, alternative, size))


class Planted(NamedTuple):
    found: Found
    size: float
    tolerance: float  # as a share of the truth
    words: str
    numbers: list | None = None  # in the sentence, if not just the size
    scale: str | None = None  # if not the family's
    own_units: object = None  # for counts and risks, the sentence's true numbers, given its own


def largest(errors):
    return np.quantile(np.abs(errors), 0.99)


RATIOS, RISKS = ("poisson", "negative-binomial"), ("binary", "binomial")


def beside(study, true, expected):
    """Two risks in per cent; or a ratio, as a percentage change unless it is large."""
    if study.name in RISKS:
        trials = TRIALS if study.name == "binomial" else 1
        return [100 * true / trials, 100 * expected / trials]
    return [true / expected if true > 2 * expected else 100 * abs(true / expected - 1)]


def in_mean(study, shift, words, *form, **keywords):
    finding = found(study.fit(study.draw(shift)), *form, **keywords)
    errors = study.errors_in_mean(shift)

    def own_units(numbers):
        """In the tenth of the rows at one end of the planted error."""
        if study.name in RISKS:
            sign = np.sign(numbers[-2] - numbers[-1])
        else:
            sign = -1 if "below" in finding.effect else 1
        rows = np.argsort(-sign * errors)[: study.n // 10]
        means = study.truth.mean()[rows].mean(), study.fitted().mean()[rows].mean()
        truth = [means[0] / means[1]] if "times" in finding.effect else beside(study, *means)
        return [*numbers[: -len(truth) - 1], len(rows), *truth]

    planted = Planted(finding, largest(errors), 0.15, words)
    return planted._replace(own_units=own_units) if study.name in RATIOS + RISKS else planted


def bend(study):
    return in_mean(study, 1.8 * (study.x**2 - 1 / 3), "bends along x", "mean", None, ("x",))


def interaction(study):
    shift = 1.5 * study.x * study.z
    return in_mean(study, shift, "x depends on z", "interaction", None, ("x", "z"))


def link(study):
    study.eta = study.family.unit * 0.7 * (study.x + study.z)
    shift = 0.4 * ((study.x + study.z) ** 2 - 2 / 3)
    planted = in_mean(study, shift, "the fitted value", "mean", None, ("fitted value",))
    if study.name not in RISKS:
        return planted

    def same_excess(numbers):
        """The worst rows are at both ends, whose risks differ, and chance sets each end's share."""
        rows, true, expected = planted.own_units(numbers)
        return [rows, numbers[-1] + true - expected, numbers[-1]]

    return planted._replace(own_units=same_excess)


def season(study):
    shift = 0.9 * np.sin(2 * np.pi * np.arange(study.n) / 12)
    planted = in_mean(study, shift, "seasonal", "dependence", "season", ("t",), time="t")
    return planted._replace(numbers=[12, planted.size])


def step(study):
    study.table["z"] = study.z = np.round(study.z, 1)
    shift = -1.5 * ((study.z > 0.25) - 0.4)
    planted = in_mean(study, shift, "steps down", "mean", "step", ("z",))
    jump = np.mean(study.errors_in_mean(0.6) - study.errors_in_mean(-0.9))
    if study.name in RATIOS + RISKS:
        before, after = (
            study.family.at(study.eta + study.family.unit * side).mean().mean()
            for side in (0.6, -0.9)
        )
        truth = beside(study, after, before)[::-1]
        planted = planted._replace(own_units=lambda numbers: [0.2, *truth])
    return planted._replace(numbers=[0.2, jump])


def level(study):
    model = study.fit(study.draw())
    study.record(study.draw(errors=study.rng.normal(1.2, size=study.n)))
    planted = Planted(found(model, "mean", data=study.table), 1.2, 0.08, "too low")
    if study.name not in (*RATIOS, *RISKS, "gamma"):
        return planted
    observed = study.table.y.mean() * (TRIALS if study.name == "binomial" else 1)
    truth = beside(study, observed, study.fitted().mean().mean())
    return planted._replace(own_units=lambda numbers: truth)


def spread(study):
    log_scale = 0.4 * study.z
    finding = found(
        study.fit(study.draw(errors=study.noise * np.exp(log_scale))), "spread", None, ("z",)
    )
    return Planted(finding, np.exp(0.4 * 1.9), 0.12, "changes along z")


def overall_spread(study):
    model = study.fit(study.draw())
    study.record(study.draw(errors=1.5 * study.rng.normal(size=study.n)))
    kind = "spread" if study.name in ("gaussian", "gamma", "beta", "censored") else "shape"
    finding = found(model, kind, "overdispersion", data=study.table)
    if kind == "spread":
        return Planted(finding, 1.5, 0.06, "times as widely")
    return Planted(finding, 1.5, 0.06, "overdispersion", [2.25])


def dispersion(study, y, variance, pattern):
    finding = found(study.fit(y), "shape", pattern)
    ratio = np.mean(variance / study.fitted().var())
    return Planted(finding, np.sqrt(ratio), 0.08, pattern, [ratio], "variance of the counts")


def overdispersion(study):
    mean = study.family.at(study.eta).mean()
    true = negative_binomial(mean, 1.2)
    if study.name == "binomial":
        true = stats.betabinom(TRIALS, 3 * mean / TRIALS, 3 * (1 - mean / TRIALS))
    return dispersion(study, true.rvs(random_state=study.rng), true.var(), "overdispersion")


def underdispersion(study):
    true = stats.binom(4, study.family.at(study.eta).mean() / 4)
    return dispersion(study, true.rvs(random_state=study.rng), true.var(), "underdispersion")


def zeros(study):
    study.eta += 0.5
    y = study.draw() * (study.rng.random(study.n) > 0.22)
    finding = found(study.fit(y), "shape", "excess zeros")
    return Planted(finding, 0.22, 0.12, "excess zeros", [22], "of rows")


def of_shape(study, errors, pattern):
    """A family with a scale alone fitted keeps the shape of its errors. The others would absorb
    part of it, so they are checked on new rows."""
    errors = (errors - errors.mean()) / errors.std()
    if study.name in WITH_OWN_SHAPE:
        return found(study.fit(study.eta + errors), "shape", pattern)
    model = study.fit(study.draw())
    y = study.fitted().ppf(special.ndtr(errors))
    study.record(y.astype(float))
    return found(model, "shape", pattern, data=study.table)


def right_skew(study):
    errors = stats.skewnorm(4).rvs(study.n, random_state=study.rng)
    finding, skewness = of_shape(study, errors, "right skew"), stats.skew(errors)
    return Planted(finding, skewness, 0.25, "to the right|very high", [skewness, 0])


def left_skew(study):
    errors = stats.skewnorm(-4).rvs(study.n, random_state=study.rng)
    finding, skewness = of_shape(study, errors, "left skew"), stats.skew(errors)
    return Planted(finding, skewness, 0.25, "to the left|very low", [skewness, 0])


def heavy_tails(study):
    errors = study.rng.normal(size=study.n) * study.rng.choice([1, 2.2], study.n, p=[0.7, 0.3])
    kurtosis = stats.kurtosis(errors, fisher=False)
    finding = of_shape(study, errors, "heavy tails")
    return Planted(finding, kurtosis, 0.2, "heavy|more extreme", [kurtosis, 3])


def light_tails(study):
    finding = of_shape(study, study.rng.beta(2, 2, study.n), "light tails")
    return Planted(finding, 15 / 7, 0.1, "light|fewer extreme", [15 / 7, 3])


def modes(study):
    errors = study.rng.normal(size=study.n) + 5.8 * (study.rng.random(study.n) < 0.4)
    return Planted(of_shape(study, errors, "two modes"), 5.8, 0.12, "two modes")


def fixed_alpha(study):
    study.record(study.draw())
    family = sm.families.NegativeBinomial(alpha=1.0)
    model = sm.GLM.from_formula("y ~ x + z", study.table, family=family).fit()
    mean = study.truth.mean()
    ratio = np.sqrt(np.mean(study.truth.var() / (mean + mean**2)))
    return Planted(found(model, "shape", "fixed"), ratio, 0.1, "held at", [1, 1 / 3], "alpha")


def outliers(study):
    study.noise[[5, 50, 500]] = 7.5, 7.0, 6.5
    finding = found(study.fit(study.draw()), "shape", "outliers")
    return Planted(finding, 3, 0.0, "outliers", [3, 5, 50, 500], "rows")


def influence(study):
    """The truth is from a second fit, without the row whose x was mistyped."""
    y = study.draw()
    study.table.loc[7, "x"], y[7] = -40.0, y.max()
    whole = study.fit(y)
    options = {"family": study.name} | study.family.options
    rest = bayesgof.fit("y ~ x + z", study.table.drop(7), **options)
    move = ((whole.params - rest.params) / rest.bse)[["Intercept", "x", "z"]].abs().max()
    numbers = [7, -40, -1, 1, move]
    return Planted(found(whole, "influence"), move, 0.05, "row 7", numbers, "standard errors")


def intraclass(study):
    errors = (
        np.sqrt(0.4) * study.rng.normal(size=study.n)[study.table.g] + np.sqrt(0.6) * study.noise
    )
    finding = found(study.fit(study.draw(errors=errors)), "dependence", "level", ("g",), groups="g")
    return Planted(finding, 0.4, 0.15, "are alike")


def random_slope(study):
    level, slope = study.rng.normal(size=(2, study.n))[:, study.table.g]
    shared = 0.4 * level + 0.7 * slope * study.z / study.z.std()
    model = study.fit(study.draw(errors=(shared + study.noise) / np.sqrt(1.65)))
    finding, share = found(model, "dependence", "slope", ("g",), groups="g"), 0.65 / 1.65
    return Planted(finding, share, 0.15, "slope of z", [100 * share])


def serial(study, rho=0.52):
    errors = signal.lfilter([np.sqrt(1 - rho**2)], [1, -rho], study.noise)
    finding = found(study.fit(study.draw(errors=errors)), "dependence", "time", ("t",), time="t")
    return Planted(finding, rho, 0.12, "autocorrelated")


def negative_serial(study):
    return serial(study, -0.45)


def space(study):
    """On a grid, a sum of noise over 3 by 3 cells shares two thirds with each nearest neighbour."""
    noise = study.rng.normal(size=(study.n // 60 + 2, 62))
    field = signal.convolve2d(noise, np.ones((3, 3)) / 3, "valid").ravel()
    study.table["east"], study.table["north"] = np.divmod(np.arange(study.n), 60)
    model = study.fit(study.draw(errors=np.sqrt(0.75) * field + 0.5 * study.noise))
    names = ("east", "north")
    return Planted(found(model, "dependence", "space", names, space=names), 0.5, 0.15, "are alike")


def check_frequencies(study, finding):
    for value, observed, expected in np.reshape(finding.numbers, (-1, 3)):
        assert observed == np.sum(study.table.y == value)
        assert expected == pytest.approx(study.fitted().pmf(value).sum(), rel=0.01, abs=0.5)


def heaps(study):
    y = study.draw()
    y[(y == 4) | (y == 6)] = 5
    finding, values = found(study.fit(y), "shape", "frequencies"), np.arange(60)
    gaps = np.bincount(y.astype(int), minlength=60) / study.n - study.fitted().pmf(
        values[:, None]
    ).mean(axis=1)
    return Planted(finding, np.abs(gaps).sum() / 2, 0.05, "too common")


COUNTS = ["poisson", "negative-binomial", "binomial"]
SHAPED = [name for name in FAMILIES if name not in ("binary", "ordinal")]
TABLE = {
    **dict.fromkeys([bend, step, level, link, interaction, season], ALL),
    **dict.fromkeys([intraclass, random_slope, serial, negative_serial, space], ALL),
    **dict.fromkeys([right_skew, left_skew, heavy_tails, light_tails], SHAPED),
    modes: [*SHAPED, "ordinal"],
    spread: WITH_SPREAD,
    overall_spread: ["gaussian", "gamma", "beta", "censored", "ordinal"],
    overdispersion: ["poisson", "binomial"],
    underdispersion: ["poisson"],
    zeros: COUNTS,
    heaps: ["poisson", "negative-binomial"],
    fixed_alpha: ["negative-binomial"],
    outliers: ["gaussian", "gamma", "beta", "poisson", "negative-binomial", "censored"],
    influence: [
        "gaussian",
        "gamma",
        "beta",
        "poisson",
        "negative-binomial",
        "binomial",
        "censored",
    ],
}


@pytest.mark.parametrize(
    ("plant", "name"), [(plant, name) for plant, names in TABLE.items() for name in names]
)
def test_a_size_and_its_sentence_are_true(plant, name):
    # These two sizes come from the ends of a curve, which take more rows to pin down.
    study = Study(name, n=15_000 if plant in (link, spread) else 3000)
    planted = plant(study)
    finding, scale = planted.found, planted.scale or FAMILIES[name].scale
    assert finding.size == pytest.approx(planted.size, rel=planted.tolerance)
    if "too common" in finding.effect:  # counts are described by their frequencies instead
        check_frequencies(study, finding)
        return
    assert re.search(planted.words, finding.effect)
    numbers = planted.numbers or [planted.size]
    if planted.own_units is not None:
        numbers, scale = planted.own_units(finding.numbers), ""
    assert finding.numbers == pytest.approx(numbers, rel=planted.tolerance, abs=0.05)
    assert scale in finding.effect if scale else " scale" not in finding.effect


@pytest.mark.parametrize("share", [0.1, 0.5])
def test_the_intraclass_correlation_of_rare_events_is_the_latent_one(share):
    rng, g = np.random.default_rng(1), np.repeat(np.arange(1500), 6)
    latent = np.sqrt(share) * rng.normal(size=1500)[g] + np.sqrt(1 - share) * rng.normal(size=9000)
    table = pd.DataFrame({"g": g, "x": rng.normal(size=9000), "y": (latent > 1.5).astype(int)})
    model = bayesgof.fit("y ~ x", table, family="binomial")
    finding = found(model, "dependence", "level", ("g",), groups="g")
    assert finding.size == pytest.approx(share, abs=0.06)


def test_a_correlation_does_not_depend_on_the_order_of_the_rows():
    study = Study("poisson")
    study.table["g"] //= 50
    study.fit(study.draw(0.5 * study.rng.normal(size=10)[study.table.g]))
    sizes = [
        found(
            bayesgof.fit("y ~ x", table, family="poisson"),
            "dependence",
            "level",
            ("g",),
            groups="g",
        ).size
        for table in (study.table, study.table.sort_values("y"))
    ]
    assert sizes[0] == pytest.approx(sizes[1], abs=1e-6)


def test_the_level_of_a_model_with_no_intercept_is_its_mean_residual():
    rng = np.random.default_rng(0)
    x = rng.uniform(1, 5, 300)
    model = sm.OLS(4 + x + rng.normal(size=300), x).fit()
    assert found(model, "mean").size == pytest.approx(
        model.resid.mean() / model.resid.std(), rel=0.1
    )


@pytest.mark.parametrize("sign", [1, -1])
def test_censoring_does_not_turn_the_skew_round(sign):
    """Most rows are censored, so the means of their intervals are skewed the other way."""
    study = Study("gaussian")
    y = study.eta + study.rng.gamma(4, 0.5, study.n)
    cut = np.quantile(y, 0.4)
    study.record(sign * np.minimum(y, cut))
    model = bayesgof.fit("y ~ x", study.table, **{"ceiling" if sign > 0 else "floor": sign * cut})
    finding = found(model, "shape", "right skew" if sign > 0 else "left skew")
    assert finding.size == pytest.approx(sign * 1.0, abs=0.25)
    assert finding.numbers[0] == pytest.approx(finding.size, abs=0.01)


@pytest.mark.parametrize(
    ("bulk", "wild", "pattern", "low", "high"),
    [
        (stats.gamma(4), -40, "right skew", 0, np.inf),
        (stats.skewnorm(-5), 12, "left skew", -np.inf, 0),
        (stats.uniform(), 5, "light tails", 1, 3),
    ],
)
def test_one_wild_row_does_not_set_a_number_against_its_words(bulk, wild, pattern, low, high):
    study = Study("gaussian")
    errors = bulk.rvs(study.n, random_state=study.rng)
    errors[0] = wild
    finding = found(study.fit(study.eta + errors), "shape", pattern)
    assert finding.effect.startswith("most of the residuals")
    assert low < finding.size < high
    assert low < finding.numbers[0] < high


def test_underdispersion_is_never_given_a_ratio_above_one():
    study = Study("poisson")
    y = study.rng.binomial(3, 0.7, study.n).astype(float)
    y[0] = 80
    case, fault = Case(bayesgof.residuals(study.fit(y))), FAULTS["shape"]
    for each in fault.alternatives(case):
        if each.pattern.endswith("dispersion"):
            ratio = Found(0, fault.effect(case, each, each.size())).numbers[0]
            assert (ratio > 1) == (each.pattern == "overdispersion")


def test_rounding_never_hides_a_difference():
    assert wording.apart(3.02, 3, 1) == "3.02"
    assert wording.apart(-0.004, 0, 2) == "-0.004"
    assert [wording.factor(each) for each in (0.998, 1.04, 2.34)] == ["0.998", "1.04", "2.3"]
    assert [wording.percent(each) for each in (0.003, 0.25, 0.998)] == ["0.3%", "25%", "99.8%"]


def test_a_step_is_dated_by_the_local_calendar():
    study = Study("gaussian")
    dates = pd.date_range("2021-01-01", periods=300, tz="Australia/Sydney")
    table = pd.DataFrame({"day": dates, "y": study.noise[:300] + 9 * (np.arange(300) > 150)})
    finding = found(bayesgof.fit("y ~ day", table), "mean", "step", ("day",))
    assert f"{dates[150]:%Y-%m-%d}" in finding.effect
