"""Our results beside those of Barrientos and Canale (2021), for one set of fits."""

from pathlib import Path
from typing import Any

import pandas as pd

import bayesgof
from studies.harness import Publisher

DATA = Path(__file__).parent / "data"


def beside_paper(
    docs: Publisher, name: str, fits: dict[str, tuple[Any, float | None]]
) -> dict[str, bayesgof.Report]:
    """`fits` holds each model with the paper's Bayes factor for it. Returns their reports."""
    models = {label: model for label, (model, _) in fits.items()}
    # The tables publish the mixture and the p-values, so neither may stop as soon as it is clear.
    reports = bayesgof.compare(models, tolerance=0.1, n_resamples=999, rng=0).reports
    rows = []
    for label, (model, paper) in fits.items():
        report = reports[label]
        printed = bayesgof.bayes_factor(model, prior="zellner-siow", rng=0)
        rows.append(
            {
                "fit": label,
                "paper's BF": "–" if paper is None else f"{paper:g}",
                "BF, local": f"{float(f'{report.mixture.bf:.2g}'):,g}",
                "BF, Zellner-Siow": f"{float(f'{printed.bf:.2g}'):,g}",
                "verdict": report.verdict,
                "its log10 BF": report.log10_bf,
                "finding": report.findings[0].label if report.findings else "none",
                "battery p": f"{report.tests.pvalue:.3f}",
            }
        )
    docs.table(name, pd.DataFrame(rows))
    tests = {
        label: report.tests.to_frame().groupby("test").adjusted_pvalue.min()
        for label, report in reports.items()
    }
    docs.table(f"{name} tests", pd.DataFrame(tests).rename_axis("adjusted p").reset_index(), 3)
    return reports
