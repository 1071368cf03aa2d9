import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy import special, stats

import bayesgof
from bayesgof.faults import group_effects
from bayesgof.faults.case import Case
from bayesgof.faults.changes import Change
from bayesgof.faults.protocol import FAULTS, not_checked
from bayesgof.faults.sizes.correlations import intraclass
from bayesgof.remedies.applying import applied
from uresiduals.conventions.errors import InputError
from uresiduals.models.null_model import Specification


def grouped(seed, groups, size):
    rng = np.random.default_rng(seed)
    site = np.repeat(np.arange(groups), size)
    return pd.DataFrame({"site": site, "x": rng.normal(size=len(site))}), rng


def fitted(data, rng, levels):
    y = data.x + levels[data.site] + rng.normal(size=len(data))
    return bayesgof.fit("y ~ x + (1 | site)", data.assign(y=y))


def first(model, **options):
    return bayesgof.diagnose(model, rng=0, n_jobs=1, **options).findings[0]


def test_the_posterior_of_binary_effects_matches_a_plain_sum():
    data, rng = grouped(0, 40, 5)
    data["y"] = rng.binomial(1, special.expit(data.x + rng.normal(0, 2, 40)[data.site]))
    model = bayesgof.fit("y ~ x + (1 | site)", data, family="binomial")
    null = bayesgof.residuals(model).null_model
    (term,) = null.term_effects(rng, 2000)
    grid = np.linspace(-7, 7, 701)
    chance = special.expit(null.eta[0][:, None] + term.columns @ term.factor * grid)
    rows = stats.bernoulli.logpmf(data.y.to_numpy()[:, None], chance)
    weights = special.softmax(rows.reshape(40, 5, -1).sum(axis=1) - grid**2 / 2, axis=1)
    means = weights @ grid
    sds = np.sqrt(weights @ grid**2 - means**2)
    assert term.means[:, 0] == pytest.approx(means, abs=0.005)
    assert term.sds[:, 0] == pytest.approx(sds, abs=0.005)
    assert term.draws.mean(axis=0)[:, 0] == pytest.approx(means, abs=0.02)
    assert term.draws.std(axis=0)[:, 0] == pytest.approx(sds, abs=0.02)


def test_gaussian_slopes_have_the_posterior_of_a_ridge_regression():
    data, rng = grouped(1, 12, 8)
    data["y"] = rng.normal(size=12)[data.site] + data.x * rng.normal(size=12)[data.site]
    data["y"] += rng.normal(size=len(data))
    null = bayesgof.residuals(bayesgof.fit("y ~ x + (1 + x | site)", data)).null_model
    (term,) = null.term_effects(rng, 4000)
    loadings = (term.columns @ term.factor)[:8] / np.exp(null.eta[1])
    covariance = np.linalg.inv(np.eye(2) + loadings.T @ loadings)
    assert term.sds[0] == pytest.approx(np.sqrt(np.diag(covariance)))
    assert np.cov(term.draws[:, 0].T) == pytest.approx(covariance, abs=0.02)


@pytest.mark.parametrize(
    ("words", "levels"),
    [
        ("two clumps", lambda rng: 3 * (rng.random(150) < 0.4) + rng.normal(0, 0.3, 150)),
        ("skewed to the right", lambda rng: 2 * rng.exponential(size=150)),
    ],
)
def test_the_shape_of_the_effects_is_named(words, levels):
    data, rng = grouped(2, 150, 6)
    finding = first(fitted(data, rng, levels(rng)))
    assert finding.label == "shape(site)"
    assert words in finding.effect


def test_a_stray_group_is_named_mended_and_labelled():
    data, rng = grouped(3, 30, 8)
    model = fitted(data, rng, np.where(np.arange(30) == 17, 9, rng.normal(size=30)))
    finding = first(model)
    assert "site 17 lies" in finding.effect
    assert "I(site == 17)" in finding.fix["formula"]
    ax = bayesgof.plots.random_effects(model, ax=Figure().add_subplot())
    assert "17" in [text.get_text() for text in ax.texts]


def test_the_group_mean_recovers_the_slope_within_groups():
    data, rng = grouped(4, 80, 5)
    usual = rng.normal(size=80)
    data["x"] += usual[data.site]
    model = fitted(data, rng, -2 * usual + rng.normal(0, 0.5, 80))
    finding = first(model)
    assert finding.label == "mean(x, site)"
    assert model.update(**finding.fix).params["x"] == pytest.approx(1, abs=0.15)


def test_a_field_among_the_effects_is_found():
    data, rng = grouped(5, 60, 6)
    places = rng.uniform(0, 10, (60, 2))
    data[["east", "north"]] = places[data.site]
    model = fitted(data, rng, 2 * np.sin(places / 2).sum(axis=1))
    assert first(model, space=("east", "north")).label == "dependence(site, east, north)"


def test_normal_effects_seldom_give_evidence_of_a_fault():
    """A likelihood ratio passes 20 at most one time in 20, and that bound is loose."""
    ratios = []
    for seed in range(20):
        data, rng = grouped(seed, (6, 60)[seed % 2], 5)
        case = Case(bayesgof.residuals(fitted(data, rng, rng.normal(size=60))))
        found = [*group_effects.shape_alternatives(case), *group_effects.mean_alternatives(case)]
        ratios += [each.log_ratio for each in found]
    assert len(ratios) > 50
    assert np.mean(np.array(ratios) > np.log(20)) < 0.03


def test_groups_takes_several_columns_and_keeps_the_models_own():
    data, rng = grouped(6, 20, 10)
    data["item"], data["day"] = data.index % 10, data.index % 7
    model = fitted(data, rng, rng.normal(size=20))

    def names(groups):
        return [each.name for each in bayesgof.residuals(model, groups=groups).structure.groupings]

    assert names(["item", "day"]) == names(data[["item", "day"]]) == ["item", "day", "site"]
    assert names(["site", data.item]) == ["site", "item"]
    assert names([f"day {k}" for k in data.day]) == ["groups", "site"]
    with pytest.raises(InputError, match="empty"):
        names([])


@pytest.mark.parametrize(
    ("before", "added", "after"),
    [
        ("(1 | a)", "(1 | b)", "(1 | a) + (1 | b)"),
        ("(1 | a) + (1 | b)", "(1 + x | a)", "(1 + x | a) + (1 | b)"),
        ("(1 + z | a)", "(1 + x | a)", "(1 + z + x | a)"),
        ("(1 | a/b)", "(1 + x | a)", "(1 + x | a) + (1 | a:b)"),
    ],
)
def test_a_random_term_never_replaces_another(before, added, after):
    formula = f"y ~ x + {before}"
    change, written = Change(words="", random=added), Specification(formula=formula)
    changed = applied(change, {"formula": formula}, written, list("yxzab"))
    assert changed["formula"] == f"y ~ x + {after}"


def test_a_level_for_each_group_and_factor_needs_no_hint():
    data, rng = grouped(7, 8, 12)
    cell = data.index // 3
    data["machine"] = np.array(list("abcd"))[cell % 4]
    data["y"] = rng.normal(0, 3, 8)[data.site] + rng.normal(0, 2, 32)[cell] + rng.normal(size=96)
    finding = first(bayesgof.fit("y ~ machine + (1 | site)", data))
    assert finding.fix == {"formula": "y ~ machine + (1 | site) + (1 | site:machine)"}


def test_rows_that_share_a_time_get_a_second_term():
    data, rng = grouped(8, 20, 16)
    data["year"] = 2000 + data.index % 16
    data["y"] = rng.normal(size=20)[data.site] + rng.normal(size=16)[data.year - 2000]
    data["y"] += rng.normal(size=len(data))
    finding = first(bayesgof.fit("y ~ x + (1 | site)", data), time="year")
    assert finding.fix == {"formula": "y ~ x + (1 | site) + (1 | year)"}


def test_the_effects_of_a_crossed_term_are_checked():
    data, rng = grouped(9, 20, 25)
    data["item"] = data.index % 25
    items = np.where(np.arange(25) == 4, -9, rng.normal(size=25))
    data["y"] = rng.normal(size=20)[data.site] + items[data.item] + rng.normal(size=len(data))
    assert "item 4 lies" in first(bayesgof.fit("y ~ x + (1 | site) + (1 | item)", data)).effect


@pytest.mark.parametrize("formula", ["y ~ x", "y ~ x + (1 | site)"])
def test_binary_rows_with_one_chance_are_not_called_alike(formula):
    """Each row's weight is then a function of its response alone."""
    for seed in range(5):
        data, rng = grouped(seed, 8, 32)
        data["y"] = rng.binomial(1, 0.64, len(data))
        model = bayesgof.fit(formula, data, family="binomial")
        case = Case(bayesgof.residuals(model, groups="site", rng=0))
        assert max(each.log_ratio for each in FAULTS["dependence"].alternatives(case)) < 3


@pytest.mark.parametrize(
    ("options", "draw"),
    [
        ({"family": "binomial"}, lambda rng: rng.binomial(1, 0.3, 300)),
        ({"family": "poisson"}, lambda rng: rng.poisson(0.15, 300)),
        ({"family": "ordinal"}, lambda rng: rng.choice(3, 300, p=[0.8, 0.1, 0.1])),
        ({"floor": 1.0}, lambda rng: np.maximum(rng.normal(size=300), 1)),
    ],
    ids=["binary", "sparse counts", "ordinal", "censored"],
)
def test_coarse_rows_with_a_flat_mean_are_not_called_correlated(options, draw):
    data, rng = grouped(0, 6, 50)
    data = data.assign(t=np.arange(300), east=rng.random(300), north=rng.random(300), y=draw(rng))
    model = bayesgof.fit("y ~ x", data, **options)
    found = bayesgof.residuals(model, groups="site", time="t", space=["east", "north"], rng=0)
    assert max(each.log_ratio for each in FAULTS["dependence"].alternatives(Case(found))) < 3


def test_a_slight_correlation_in_many_rows_has_its_size():
    data, rng = grouped(0, 300, 100)
    latent = rng.normal(0, 0.1, 300)[data.site] + rng.normal(size=len(data))
    model = bayesgof.fit("y ~ x", data.assign(y=latent > 0), family="binomial", link="probit")
    case = Case(bayesgof.residuals(model, rng=0))
    assert intraclass(case.baseline, data.site.to_numpy()) == pytest.approx(0.0099, abs=0.004)


def test_a_term_with_few_groups_is_listed_as_not_checked():
    for groups, is_listed in ((4, True), (5, False)):
        data, rng = grouped(0, groups, 10)
        unmet = not_checked(Case(bayesgof.residuals(fitted(data, rng, np.arange(groups)))))
        assert any("few groups" in each for each in unmet) == is_listed


def test_groups_with_dummies_beside_serial_correlation_are_given_no_level():
    data, rng = grouped(0, 20, 7)
    data = data.assign(t=np.arange(140) % 7, y=rng.normal(size=140).cumsum())
    model = bayesgof.fit("y ~ x + C(site)", data, serial="t | site")
    found = FAULTS["dependence"].alternatives(Case(bayesgof.residuals(model, rng=0)))
    assert found and "level" not in {each.pattern for each in found}
