"""Does the log of a fetus' mandible length grow linearly with its age?"""

import numpy as np  # noqa: F401  (the formulas use it)
import pandas as pd
import statsmodels.formula.api as smf

import bayesgof
from case_studies.published import DATA, beside_paper
from studies.harness import Publisher, parser


def main(arguments: list[str] | None = None) -> None:
    docs = Publisher(parser(__doc__).parse_args(arguments).write)
    fetuses = pd.read_csv(DATA / "mandible.csv").query("age <= 28")

    linear = smf.ols("np.log(length) ~ age", fetuses).fit()
    quadratic = smf.ols("np.log(length) ~ age + I(age**2)", fetuses).fit()
    advised = smf.ols(bayesgof.diagnose(linear, rng=0).findings[0].fix["formula"], fetuses).fit()
    fits = {"linear": (linear, 0), "quadratic": (quadratic, 59.6), "advised": (advised, None)}
    reports = beside_paper(docs, "mandible", fits)

    docs.figure("mandible_linear", reports["linear"].plot())
    docs.figure("mandible_quadratic", reports["quadratic"].plot())


if __name__ == "__main__":
    main()
