"""Is children's reading accuracy logit-normal, or beta with a precision that varies?"""

import pandas as pd

import bayesgof
from case_studies.published import DATA, beside_paper
from studies.harness import Publisher, parser


def main(arguments: list[str] | None = None) -> None:
    docs = Publisher(parser(__doc__).parse_args(arguments).write)
    children = pd.read_csv(DATA / "reading_skills.csv")

    normal = bayesgof.fit("logit(accuracy) ~ iq * dyslexia", children)
    beta = bayesgof.fit(
        "accuracy ~ iq * dyslexia", children, family="beta", dispersion="~ iq + dyslexia"
    )
    reports = beside_paper(
        docs, "dyslexia", {"logit-normal": (normal, 4.58), "beta": (beta, 43.44)}
    )

    repaired = bayesgof.repair(beta, rng=0)
    lines = [repaired.headline, f"The change is `{repaired.fix}`.", repaired.conclusion]
    docs.text("dyslexia repair", "\n>\n".join(f"> {line}" for line in lines))
    docs.figure("dyslexia", reports["logit-normal"].plot())


if __name__ == "__main__":
    main()
