"""Barrientos and Canale's Table 1 and Figures 1 and 2, with more methods and five more faults."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy import special

import bayesgof
import freqgof
from bayesgof.plots.style import new_axes
from bayesgof.simulation import Study
from studies import generators
from studies.generators import predictors, with_model
from studies.harness import Runner, failures, wide

SIZES = [100, 250, 500]
RESAMPLES = 199


def standard_normal(rng: np.random.Generator, n: int) -> pd.DataFrame:
    return with_model(predictors(rng, n), rng.normal(size=n), "specified")


def beta(varying: bool, rng: np.random.Generator, n: int) -> pd.DataFrame:
    x = predictors(rng, n)
    mean = special.expit(1.85 - 0.15 * x.sum(axis=1))
    precision = np.exp(1 + x.x1 + x.x10) if varying else 1.5
    y = rng.beta(mean * precision, (1 - mean) * precision)
    return with_model(x, generators.inside_unit(y), family="beta")


def gamma(bent: bool, rng: np.random.Generator, n: int) -> pd.DataFrame:
    """Gamma(μ, γ / μ) is read as shape and scale, so that the mean is γ."""
    x = predictors(rng, n)
    log_shape = 1 + 0.2 * x.x1 + 3 * x.x10
    log_mean = -4.9 + 0.1 * x.sum(axis=1)
    if bent:
        log_shape += np.exp(1 + x.x2)
        log_mean += np.exp(0.3 * (x.x2 + 3))
    shape = np.exp(log_shape)
    mean = np.exp(log_mean)
    return with_model(
        x, rng.gamma(shape, mean / shape), family="gamma", dispersion=generators.FORMULA[2:]
    )


PAPER = {
    "M00": standard_normal,
    "M10": generators.linear(lambda x, e, rng: e),
    "M11": generators.linear(lambda x, e, rng: 0.4 * np.exp(x.iloc[:, :5]) @ [5, 4, 3, 2, 1] + e),
    "M12": generators.FIVE_FAULTS["scale mixture"][0],
    "M20": partial(beta, False),
    "M21": partial(beta, True),
    "M30": partial(gamma, False),
    "M31": partial(gamma, True),
}
# The fifth fault, a scale mixture, is the paper's M12.
FAULTS = {
    name: make for name, (make, _, _) in generators.FIVE_FAULTS.items() if name != "scale mixture"
}
NULLS = {"M11": "M10", "M12": "M10", "M21": "M20", "M31": "M30"} | dict.fromkeys(FAULTS, "M10")

# Table 1 as rejection rates at the three sizes, for the mixture, KS, SW, GV1 and GV2.
PUBLISHED = {
    "M00": [(0.02, 0.06, 0.07, 0.07), (0, 0.04, 0.05, 0.05), (0, 0.03, 0.06, 0.06)],
    "M10": [(0, 0, 0.01, 0.06, 0.04), (0, 0, 0.06, 0.05, 0.06), (0, 0, 0.05, 0.05, 0.02)],
    "M11": [(0.62, 0.07, 0.65, 0.79, 0.97), (0.84, 0.40, 0.96, 0.98, 1), (0.99, 0.72, 1, 1, 1)],
    "M12": [(0.84, 0.13, 0.87, 0.85, 0.83), (1, 0.80, 1, 1, 1), (0.99, 1, 1, 1, 1)],
    "M20": [(0, 0.01, 0.05, 0.06), (0, 0, 0.08, 0.06), (0, 0.02, 0.06, 0.03)],
    "M21": [(0.43, 0.06, 0.31, 0.28), (0.90, 0.38, 0.66, 0.59), (0.97, 0.73, 0.84, 0.86)],
    "M30": [(0, 0, 0.03, 0.03), (0, 0.01, 0.04, 0.04), (0, 0.02, 0.03, 0.04)],
    "M31": [(1, 0.92, 0.61, 0.96), (1, 1, 0.92, 1), (1, 0.99, 0.99, 1)],
}
IN_PAPER = ["mixture", "KS", "SW", "GV1", "GV2"]


def bayesian(model: Any, **options: Any) -> dict[str, Any]:
    diagnosis = bayesgof.diagnose(model, tolerance=0.3, **options)
    return {"diagnosis": diagnosis, "mixture": diagnosis.mixture}


def published_pena_slate(model: Any) -> Any:
    if model.specification.family != "gaussian":
        return None
    return freqgof.pena_slate(model, on="response", method="textbook")


def along_one_axis(test: Any, model: Any, **options: Any) -> Any:
    """Along the fitted value, except for M00, which has none."""
    along = "x1" if np.ptp(model.fitted) == 0 else None
    return test(model, along=along, n_resamples=RESAMPLES, **options)


METHODS = {
    "diagnosis": bayesian,
    "KS": partial(freqgof.kolmogorov_smirnov, method="textbook"),
    "SW": partial(freqgof.shapiro_wilk, method="textbook"),
    "GV1": partial(freqgof.pena_slate, method="textbook"),
    "GV2": published_pena_slate,
    "AICM": partial(freqgof.aicm, n_resamples=RESAMPLES),
    "Alcalá": partial(along_one_axis, freqgof.alcala),
    "rank": partial(along_one_axis, freqgof.order_selection),
    "smooth": partial(freqgof.smooth, n_resamples=RESAMPLES),
    "battery": partial(freqgof.battery, n_resamples=RESAMPLES),
}


def rejection_table(study: Study) -> pd.DataFrame:
    """The mixture rejects below BF = 1, as in the paper, and the diagnosis below 1/3."""
    rates = study.error_rates()
    mixture = rates.method == "mixture"
    rates.loc[mixture, "rate"] = study.error_rates(bayes_factor=1).rate[mixture]
    table = wide(rates, ["scenario", "n"], "method").astype(object)
    for row in table[table.scenario.isin(PUBLISHED)].itertuples():
        for method, rate in zip(
            IN_PAPER, PUBLISHED[row.scenario][SIZES.index(row.n)], strict=False
        ):
            table.loc[row.Index, method] = f"{getattr(row, method):.2f} ({rate:.2f})"
    return table[["scenario", "n", "diagnosis", "mixture", *list(METHODS)[1:]]]


def auc_table(study: Study) -> pd.DataFrame:
    areas = study.auc(NULLS).query("n == 100")
    table = wide(areas, "scenario", "method", "auc").set_index("scenario")
    table["best − diagnosis"] = table.max(axis=1) - table.diagnosis
    table.loc["mean"] = table.mean(skipna=False)
    return table.reset_index()


def bayes_factor_figure(study: Study) -> Figure:
    table = study.to_frame().dropna(subset="value")
    figure = Figure((11, 6), layout="constrained")
    for row, method in zip(
        figure.subplots(2, 1, sharex=True), ("mixture", "diagnosis"), strict=True
    ):
        cells = (
            table[(table.method == method) & table.scenario.isin(PAPER)]
            .groupby(["scenario", "n"])
            .value
        )
        ax = new_axes(row)
        ax.boxplot(
            [values for _, values in cells],
            tick_labels=[f"{n}\n{name}" for (name, n), _ in cells],
            medianprops={"color": "black"},
            flierprops={"markersize": 2},
        )
        ax.axhline(0, color="grey", linewidth=0.8)
        ax.set_yscale("symlog", linthresh=3)
        ax.set(
            title=f"Against the {method}" if method == "mixture" else "The diagnosis",
            ylabel="log10 BF",
        )
    return figure


def roc_figure(study: Study) -> Figure:
    figure = Figure((12, 8.5), layout="constrained")
    panels = {
        "Linear: M11, M12": ["M11", "M12"],
        "Beta: M21": ["M21"],
        "Gamma: M31": ["M31"],
        "Linear: the four other faults": list(FAULTS),
    }
    for ax, (title, scenarios) in zip(figure.subplots(2, 2).flat, panels.items(), strict=True):
        study.plot_roc(NULLS[scenarios[0]], scenarios, n=100, ax=ax).set_title(f"{title}, n = 100")
    return figure


def main(arguments: list[str] | None = None) -> None:
    runner = Runner.from_command_line(__doc__, arguments)
    study = runner.run("barrientos_canale", PAPER | FAULTS, generators.fit, METHODS, SIZES, 100)
    runner.table("table 1", rejection_table(study))
    runner.table("auc", auc_table(study))
    rates = study.error_rates().query("method == 'battery' and n == 250")
    power = rates.rate[rates.scenario.isin(["M12", *FAULTS])].mean()
    notes = [
        f"The battery's mean power over the five faults at n = 250 is {power:.3f}.",
        f"The replicates took {study.seconds / 60:.0f} minutes, added over cores.",
        failures(study),
    ]
    runner.text("table 1 notes", "\n".join(notes))
    runner.figure("bayes_factors", bayes_factor_figure(study))
    runner.figure("roc", roc_figure(study))


if __name__ == "__main__":
    main()
