"""Do athletes' log ferritin levels need skewed errors?"""

import pandas as pd

import bayesgof
from case_studies.published import DATA, beside_paper
from studies.harness import Publisher, parser


def main(arguments: list[str] | None = None) -> None:
    docs = Publisher(parser(__doc__).parse_args(arguments).write)
    athletes = pd.read_csv(DATA / "ais.csv")
    formula = "np.log(Fe) ~ BMI + LBM"

    normal = bayesgof.fit(formula, athletes)
    skewed = bayesgof.fit(formula, athletes, family="skew-normal")
    beside_paper(docs, "ais", {"normal": (normal, 73), "skew-normal": (skewed, 124)})

    # Neither model has the athlete's sex. A column that was left out can be checked too.
    report = bayesgof.check(normal, predictors=["BMI", "LBM", "sex"], rng=0)
    docs.text("ais sex", f"> {report.headline}\n>\n> {report.findings[0]}")
    docs.figure("ais", report.plot())


if __name__ == "__main__":
    main()
