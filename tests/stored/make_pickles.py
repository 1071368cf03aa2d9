"""Makes a fixture of pickled results. Run it with the release whose pickles are to be kept:

    python make_pickles.py first_layout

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


if __name__ == "__main__":
    made = results()
    said = {name: {"dict": each.to_dict(), "text": str(each)} for name, each in made.items()}
    Path(f"{sys.argv[1]}.pickle.xz").write_bytes(lzma.compress(pickle.dumps(made)))
    Path(f"{sys.argv[1]}.json.xz").write_bytes(lzma.compress(json.dumps(said).encode()))
