"""Is a film's gross linear in its budget, ratings and social media counts?"""

import pandas as pd
from matplotlib.figure import Figure

import bayesgof
import freqgof
from studies.harness import Publisher, parser


def main(arguments: list[str] | None = None) -> None:
    options = parser(__doc__)
    options.add_argument("path", help="the UCI CSM data set")
    given = options.parse_args(arguments)
    docs = Publisher(given.write)
    films = bayesgof.read_table(given.path).drop(columns=["Movie", "Year"]).dropna()
    films = (films - films.mean()) / films.std()

    terms = " + ".join(f"`{name}`" for name in films.columns.drop("Gross"))
    model = bayesgof.fit(f"Gross ~ {terms}", films)
    result = freqgof.aicm(model, on="response", n_resamples=4999, rng=0)
    row = {"films": result.n, "dimension": result.details["dimension"], "AICM": result.statistic}
    docs.table("films", pd.DataFrame([row | {"paper's p": "0.046", "our p": result.pvalue}]), 4)

    diagnosis = bayesgof.diagnose(model, rng=0)
    docs.text("films diagnosis", "\n".join(f"- {f.label}: {f.effect}." for f in diagnosis.findings))
    figure = Figure((6, 3.8), layout="constrained")
    bayesgof.plots.against(diagnosis, "fitted", ax=figure.add_subplot())
    docs.figure("films", figure)


if __name__ == "__main__":
    main()
