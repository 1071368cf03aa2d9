"""Makes a fixture of pickled results. Run it with the release whose pickles are to be kept:

    python make_pickles.py second_layout

It writes NAME.pickle.xz with the results, and NAME.json.xz with what each one said at the time.
"""

import json
import lzma
import pickle
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy import stats
from statsmodels.miscmodels.ordinal_model import OrderedModel

import bayesgof
import freqgof

QUICK = {"tolerance": 1.0, "rng": 0}


def table(n=60):
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"x": rng.normal(size=n), "z": rng.normal(size=n), "g": np.arange(n) % 6})
    noise = rng.normal(size=n)
    return data.assign(
        curved=data.x + data.x**2 + 0.5 * noise,
        crossed=2 * data.x * data.z + 0.5 * noise,
        fanned=np.exp(data.x) * noise,
        grouped=data.x + rng.normal(size=6)[data.g] + noise,
        counts=rng.poisson(rng.gamma(1, np.exp(1.5 + 0.3 * data.x))),
        rating=np.digitize(data.x + noise, [-1, 0, 1]),
    )


def results():
    data = table()
    curved = bayesgof.fit("curved ~ x", data)
    counts = bayesgof.fit("counts ~ x", data, family="poisson")
    quiet = {"disp": 0, "maxiter": 500}
    by_cdf = sm.families.Binomial(sm.families.links.CDFLink())
    outside = {
        "mixed": smf.mixedlm("grouped ~ x", data, groups="g").fit(method="powell"),
        "inflated": sm.ZeroInflatedPoisson.from_formula("counts ~ x", data).fit(**quiet),
        "ordered": OrderedModel.from_formula("rating ~ x", data, distr=stats.laplace).fit(**quiet),
        "odd link": smf.glm(
            "I(1 * (x + z > fanned)) ~ x",
            data,
            family=by_cdf,
        ).fit(),
    }
    return {
        "Report": bayesgof.check(curved, n_resamples=19, **QUICK),
        "Report of counts": bayesgof.check(counts, n_resamples=19, **QUICK),
        "Diagnosis": bayesgof.diagnose(smf.ols("crossed ~ x + z", data).fit(), **QUICK),
        "Diagnosis of a spread": bayesgof.diagnose(bayesgof.fit("fanned ~ x", data), **QUICK),
        "BayesFactor": bayesgof.bayes_factor(counts, **QUICK),
        "Comparison": bayesgof.compare({"line": curved}, n_resamples=19, **QUICK),
        "FittedModel": bayesgof.fit("counts ~ x", data, family="negative-binomial", offset="z"),
        "Residuals": bayesgof.residuals(curved, rng=0),
        "Residuals of a distribution": bayesgof.residuals(y=data.x, dist=stats.norm(), rng=0),
        **{f"Residuals, {name}": bayesgof.residuals(fit, rng=0) for name, fit in outside.items()},
        "GofResult": freqgof.smooth(curved, n_resamples=19, rng=0),
        "BatteryResult": freqgof.battery(counts, n_resamples=19, rng=0),
    }


def dependent_table(n=60):
    data, rng = table(n), np.random.default_rng(1)
    noise = rng.normal(size=n)
    drift = np.zeros(n)
    for k in range(1, n):
        drift[k] = 0.6 * drift[k - 1] + noise[k]
    return data.assign(
        t=np.arange(n),
        h=np.arange(n) // 6 % 2,
        bent=data.grouped + data.x**2,
        drifting=data.x + data.x**2 + drift,
        floored=np.maximum(data.curved + noise / 2, 0),
        strayed=data.x + noise / 2 + 9 * (np.arange(n) == 7),
    )


def second_results():
    """What the second layout added."""
    data = dependent_table()
    fits = {
        "a random term": bayesgof.fit("bent ~ x + (1 | g)", data),
        "a random slope": bayesgof.fit("bent ~ x + (1 + x | g)", data),
        "grouped counts": bayesgof.fit("counts ~ x + (1 | g)", data, family="poisson"),
        "serial": bayesgof.fit("drifting ~ x", data, serial="t"),
        "a hurdle": bayesgof.fit("counts ~ x", data, family="poisson", hurdle="~ z"),
        "a floor": bayesgof.fit("floored ~ x", data, floor=0),
    }
    outside = {
        "MixedLM": smf.mixedlm("bent ~ x", data, groups="g").fit(method="powell"),
        "variance components": smf.mixedlm(
            "bent ~ x", data, groups="g", re_formula="1", vc_formula={"h": "0 + C(h)"}
        ).fit(method="powell"),
    }
    repaired = {
        "a curve": bayesgof.fit("curved ~ x", data),
        "a stray row": smf.ols("strayed ~ x", data).fit(),
        "a random term": fits["a random term"],
        "MixedLM": outside["MixedLM"],
    }
    return {
        **results(),
        **{f"FittedModel with {name}": fit for name, fit in fits.items()},
        **{
            f"Report with {name}": bayesgof.check(fit, n_resamples=19, **QUICK)
            for name, fit in (fits | outside).items()
        },
        **{f"Repair of {name}": bayesgof.repair(fit, rng=0) for name, fit in repaired.items()},
    }


if __name__ == "__main__":
    made = {"first_layout": results, "second_layout": second_results}[sys.argv[1]]()
    said = {name: {"dict": each.to_dict(), "text": str(each)} for name, each in made.items()}
    Path(f"{sys.argv[1]}.pickle.xz").write_bytes(lzma.compress(pickle.dumps(made)))
    Path(f"{sys.argv[1]}.json.xz").write_bytes(lzma.compress(json.dumps(said).encode()))
