"""Nested and crossed random terms: false alarms, the fault named first, and the seed's effect."""

import itertools
import shutil
import warnings
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special, stats

import bayesgof
from benchmarks.in_r import numbers_from_r
from studies.harness import SEED, Runner, first_finding, wide

DATA_SETS = 100
WITH_TWO_SEEDS, WITH_DHARMA = 10, 2  # the first so many of each cell
PASS = "no misfit found"
LEVEL = POWER_SHORTFALL = 0.05
STRICT_LEVEL = 0.001
SHAPE = 4.0  # of the negative binomial
# About what one row tells of its linear predictor, at the means that are simulated.
INFORMATION = {"gaussian": 1.0, "poisson": 3.2, "negative-binomial": 1.7, "binomial": 0.19}
# Sites, and then the plots in each or the items that they all share, and the rows in each cell.
LAYOUTS = {
    ("nested", "few"): (8, 4, 8),
    ("nested", "many"): (40, 3, 4),
    ("crossed", "few"): (10, 8, 3),
    ("crossed", "many"): (30, 16, 1),
}
FAULTS = ("none", "curve", "overdispersion", "slope", "second term")

_IN_R = """
suppressMessages({library(glmmTMB); library(DHARMa)})
given <- commandArgs(TRUE)
family <- if (given[3] == "negative-binomial") "nbinom2" else given[3]
tests <- c(testUniformity, testDispersion, testOutliers, testQuantiles)
smallest <- function(rows) {
  simulated <- simulateResiduals(glmmTMB(as.formula(given[2]), rows, family = family))
  min(sapply(tests, function(test) c(test(simulated, plot = FALSE)$p.value, NA)[1]), na.rm = TRUE)
}
pdf(NULL)
data <- read.csv(given[1])
printed <- capture.output(found <- suppressMessages(suppressWarnings(
  sapply(split(data, data$set), smallest)
)))
cat(found)
"""


class Cell(NamedTuple):
    family: str
    design: str
    groups: str
    fault: str


# Only a Poisson model can be overdispersed: the others fit their variance, or have none free.
CELLS = [
    Cell(family, *layout, fault)
    for family, layout, fault in itertools.product(INFORMATION, LAYOUTS, FAULTS)
    if fault != "overdispersion" or family == "poisson"
]


def _detectable_variance(freedom: int, information: float, level: float = LEVEL) -> float:
    """Of effects that a test finds 95% of the time, if each is measured with this information."""
    ratio = stats.chi2.isf(level, freedom) / stats.chi2.ppf(POWER_SHORTFALL, freedom)
    return (ratio - 1) / information


def _response(family: str, eta: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    if family == "gaussian":
        return eta + rng.normal(size=len(eta))
    if family == "binomial":
        return rng.binomial(1, special.expit(eta))
    if family == "poisson":
        return rng.poisson(np.exp(1 + eta))
    return rng.negative_binomial(SHAPE, SHAPE / (SHAPE + np.exp(1 + eta)))


def data_set(cell: Cell, rng: np.random.Generator) -> pd.DataFrame:
    sites, each, rows = LAYOUTS[cell.design, cell.groups]
    site, unit, _ = np.indices((sites, each, rows)).reshape(3, -1)
    is_nested, n = cell.design == "nested", len(site)
    unit = unit + each * site * is_nested
    units, x, total = unit.max() + 1, rng.normal(size=n), n * INFORMATION[cell.family]
    variance = 0.4**2
    if cell.fault == "second term":
        variance = _detectable_variance(units - (sites if is_nested else 1), total / units)
    eta = 0.3 * x + rng.normal(0, 0.5, sites)[site] + rng.normal(0, variance**0.5, units)[unit]
    if cell.fault == "curve":
        shift = stats.norm.isf(LEVEL / 2) + stats.norm.isf(POWER_SHORTFALL)
        eta += shift / np.sqrt(2 * (total - total * units / n)) * (x**2 - 1)
    elif (
        cell.fault == "slope"
    ):  # its test pays for a correlation, and is conservative in few groups
        variance = _detectable_variance(sites - 1, total / sites, LEVEL / 5)
        eta += x * rng.normal(0, variance**0.5, sites)[site]
    elif cell.fault == "overdispersion":
        variance = _detectable_variance(n - units - sites, total / n)
        eta += np.log(rng.gamma(1 / variance, variance, n))
    return pd.DataFrame({"site": site, "unit": unit, "x": x, "y": _response(cell.family, eta, rng)})


def _exact_pvalue(cell: Cell, model: Any) -> float:
    """Of the likelihood-ratio test against the truth, allowing for a variance's boundary."""
    changes: dict[str, Any] = {
        "curve": {"formula": "y ~ x + I(x**2) + (1 | site) + (1 | unit)"},
        "overdispersion": {"family": "negative-binomial"},
        "slope": {"formula": "y ~ x + (1 + x | site) + (1 | unit)"},
        "second term": {"formula": "y ~ x + (1 | site) + (1 | unit)"},
    }
    statistic = max(2 * (model.update(**changes[cell.fault]).llf - model.llf), 0.0)
    one, two = stats.chi2.sf(statistic, [1, 2])
    return {"curve": one, "slope": (one + two) / 2}.get(cell.fault, one / 2)


def _is_named(fault: str, finding: Any) -> bool:
    if fault == "curve":
        return finding.kind == "mean" and finding.predictors in (("x",), ("fitted value",))
    if fault == "overdispersion":
        return finding.kind == "shape" and not finding.predictors
    if fault == "slope":
        return finding.label == "dependence(site)" and "slope" in finding.effect
    return finding.label == "dependence(unit)"


def _table(cell: Cell, index: int) -> pd.DataFrame:
    return data_set(cell, np.random.default_rng([SEED, CELLS.index(cell), index]))


def _formula(cell: Cell) -> str:
    return "y ~ x + (1 | site)" + ("" if cell.fault == "second term" else " + (1 | unit)")


def _checked(model: Any, seed: int) -> Any:
    return first_finding(bayesgof.residuals(model, groups=["site", "unit"], rng=seed), seed)


def one_data_set(number: int, index: int) -> dict[str, Any]:
    cell = CELLS[number]
    row: dict[str, Any] = cell._asdict()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", bayesgof.GofWarning)
        try:
            model = bayesgof.fit(_formula(cell), _table(cell, index), family=cell.family)
            found = _checked(model, 0)
            row["flagged"] = found.verdict != PASS
            if index < WITH_TWO_SEEDS:
                row["same"] = found.verdict == _checked(model, 1).verdict
            if cell.fault != "none":
                row["named"] = bool(found.findings) and _is_named(cell.fault, found.findings[0])
                pvalue = _exact_pvalue(cell, model)
                row |= {"exact": pvalue < LEVEL, "strict": pvalue < STRICT_LEVEL}
        except bayesgof.GofError:
            row["failed"] = True
    return row


def smallest_in_dharma(number: int, count: int) -> list[float]:
    """Of the p-values of its four default tests, for each of the cell's first data sets."""
    cell = CELLS[number]
    data = pd.concat(_table(cell, index).assign(set=index) for index in range(count))
    return numbers_from_r("Rscript", _IN_R, data, _formula(cell), cell.family)


def beside_dharma(runner: Runner, table: pd.DataFrame, count: int) -> pd.DataFrame:
    tasks = [(number, count) for number in range(len(CELLS))]
    by_cell = runner.each("mixed_dharma", smallest_in_dharma, tasks)
    smallest = np.transpose(by_cell).ravel()
    subset = table.head(len(smallest)).assign(any=smallest < LEVEL, adjusted=smallest < LEVEL / 4)
    rates = subset.groupby("fault", sort=False).agg(
        **{
            "data sets": ("any", "count"),
            "bayesgof": ("flagged", "mean"),
            "DHARMa, any test at 5%": ("any", "mean"),
            "DHARMa, any at 1.25%": ("adjusted", "mean"),
        }
    )
    return rates.reset_index()


def main(arguments: list[str] | None = None) -> None:
    runner = Runner.from_command_line(__doc__, arguments)
    cells, count = (CELLS[:2], 1) if runner.quick else (CELLS, runner.data_sets(DATA_SETS))
    tasks = [(number, index) for index in range(count) for number in range(len(cells))]
    rates = ["flagged", "named", "exact", "strict", "same", "failed"]
    table = pd.DataFrame(runner.each("mixed_terms", one_data_set, tasks))
    table = table.reindex(columns=[*Cell._fields, *rates]).astype(dict.fromkeys(rates, float))
    by_fault = table.groupby("fault", sort=False).agg(
        **{
            "data sets": ("flagged", "count"),
            "flagged": ("flagged", "mean"),
            "named first": ("named", "mean"),
            "exact test at 5%": ("exact", "mean"),
            "at 0.1%": ("strict", "mean"),
            "same verdict": ("same", "mean"),
        }
    )
    runner.table("mixed-terms-faults", by_fault.reset_index())
    table["rate"] = table.named.fillna(table.flagged)
    table["layout"] = table.design + ", " + table.groups
    runner.table("mixed-terms-families", wide(table, "family", "fault"))
    runner.table("mixed-terms-layouts", wide(table, "layout", "fault"))
    size = f"Data sets in each of the {len(cells)} cells: {count}."
    runner.text("mixed-terms-size", f"{size} Those with a refused fit: {table.failed.count()}.")
    if not runner.quick and shutil.which("Rscript"):
        runner.table("mixed-terms-dharma", beside_dharma(runner, table, min(count, WITH_DHARMA)))


if __name__ == "__main__":
    main()
