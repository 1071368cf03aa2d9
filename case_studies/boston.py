"""Is a Boston tract's lower-status share quadratic in its median home value?"""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import bayesgof
import freqgof
from case_studies.published import DATA
from studies.harness import Publisher, parser

# Each test with the bandwidth, integration step, statistic and p-value in the cvmgof paper.
PUBLISHED = {
    "Alcalá": (freqgof.alcala, 8.977, 0.01, "117339", "0.46"),
    "Van Keilegom": (freqgof.van_keilegom, 4.01, 0.01, "0.08", "1"),
    "Ducharme-Ferrigno": (freqgof.ducharme_ferrigno, 8.232, 0.1, "620.75", "0.18"),
}


def main(arguments: list[str] | None = None) -> None:
    docs = Publisher(parser(__doc__).parse_args(arguments).write)
    tracts = pd.read_csv(DATA / "boston.csv")
    model = bayesgof.fit("lstat ~ medv + I(medv**2)", tracts)

    rows = []
    for name, (test, bandwidth, step, statistic, pvalue) in PUBLISHED.items():
        options = {"on": "response", "bandwidth": bandwidth, "rng": 0}
        theirs = test(model, grid=np.arange(0, 1, step), n_resamples=1, **options)
        ours = test(model, n_resamples=499, **options)
        rows.append(
            [
                name,
                statistic,
                pvalue,
                f"{theirs.statistic:.6g}",
                f"{ours.statistic:.6g}",
                ours.pvalue,
            ]
        )
    columns = ["test", "paper", "paper's p", "ours on [0, 1)", "ours on the data's range", "our p"]
    docs.table("boston", pd.DataFrame(rows, columns=columns), 3)

    diagnosis = bayesgof.diagnose(model, rng=0)
    docs.text(
        "boston diagnosis", "\n".join(f"- {f.label}: {f.effect}." for f in diagnosis.findings)
    )
    figure = Figure((10, 4), layout="constrained")
    curves, errors = figure.subplots(1, 2)
    at = np.linspace(5, 50, 100)
    order = np.argsort(tracts.medv)
    curves.scatter(tracts.medv, tracts.lstat, 6, "0.7")
    curves.plot(tracts.medv[order], model.fittedvalues[order], "k--", label="quadratic")
    curves.plot(at, freqgof.local_linear(tracts.medv, tracts.lstat, at), "k", label="local linear")
    curves.set(xlabel="medv", ylabel="lstat")
    curves.legend(frameon=False)
    bayesgof.plots.against(diagnosis, "medv", ax=errors)
    docs.figure("boston", figure)


if __name__ == "__main__":
    main()
