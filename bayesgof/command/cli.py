"""The command's options. Nothing heavy is imported until there is work to do."""

import io
import math
import sys
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import click

from bayesgof import __version__
from bayesgof.command.exits import BAD_INPUT, MISFIT, Commands

if TYPE_CHECKING:
    from bayesgof.command.threshold import Outcome
    from bayesgof.reports.repair_record import Repair
    from bayesgof.reports.report import Report

_FAMILIES = (
    "gaussian (default), student-t, skew-normal, gamma, inverse-gaussian, lognormal, weibull, "
    "tweedie, beta, poisson, negative-binomial, generalized-poisson, binomial, beta-binomial, "
    "ordinal, multinomial, cox, quasi-poisson or quasi-binomial."
)


@click.group(
    cls=Commands, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100}
)
@click.version_option(__version__, prog_name="bayesgof")
def main() -> None:
    """Does a regression model fit, where does it fail, and what should change?"""


def _finite(context: click.Context, option: click.Parameter, value: float | None) -> float | None:
    if value is not None and not math.isfinite(value):
        raise click.BadParameter(f"{value} is not a finite number.")
    return value


_SHARED = (
    click.argument("file"),
    click.option(
        "--formula", required=True, help='The mean, as in "np.log(y) ~ x + g". It is code.'
    ),
    click.option("--family", default="gaussian", help=_FAMILIES),
    click.option("--link", help="By default, the family's usual link."),
    click.option(
        "--dispersion", default="~ 1", metavar="FORMULA", help="For the log of the scale."
    ),
    click.option("--weights", metavar="COL", help="Precision weights, or a binomial's trials."),
    click.option("--offset", metavar="COL", help="Added to the linear predictor."),
    click.option("--exposure", metavar="COL", help="Its log is added to the linear predictor."),
    click.option("--zero-inflation", metavar="FORMULA", help="For the logit of an extra zero."),
    click.option(
        "--hurdle", metavar="FORMULA", help="For the logit of a zero; the family is for y > 0."
    ),
    click.option("--truncated", is_flag=True, help="The count cannot be zero."),
    click.option(
        "--floor", type=float, metavar="VALUE", help="A response here means this or less."
    ),
    click.option(
        "--ceiling", type=float, metavar="VALUE", help="A response here means this or more."
    ),
    click.option("--event", metavar="COL", help="1 for an event, 0 for a censored time."),
    click.option("--rounding", type=float, metavar="STEP", help="The response is rounded to this."),
    click.option("--serial", metavar="'T | G'", help="Autocorrelation along column T, within G."),
    click.option("--reml", is_flag=True, help="Fit a Gaussian mixed model by REML."),
    click.option("--ties", metavar="efron|breslow", help="For --family cox; Efron's by default."),
    click.option("--query", help='The rows to use, as in "age <= 28". It is code.'),
    click.option(
        "--focus", multiple=True, metavar="TERM", help="Say whether this estimate stands."
    ),
    click.option("--also", multiple=True, metavar="COL", help="Check along this column too."),
    click.option("--time", metavar="COL", help="Look for correlation along this column."),
    click.option(
        "--groups", multiple=True, metavar="COL", help="Look for correlation within these groups."
    ),
    click.option("--space", nargs=2, metavar="COL COL", help="Look for correlation in space."),
    click.option(
        "--assume",
        type=click.Choice(["distribution", "mean"]),
        help="With mean, judge the mean alone, allowing for --groups or --time.",
    ),
    click.option("--seed", type=click.IntRange(min=0), default=0, metavar="N", help="Default: 0."),
    click.option(
        "--max-rows",
        type=click.IntRange(min=0),
        metavar="N",
        help="For the mixture and battery; 0 for all.",
    ),
    click.option("--details", is_flag=True, help="Print every statistic and note too."),
    click.option("--methods", is_flag=True, help="Print a paragraph for a paper too."),
    click.option("--json", "as_json", is_flag=True, help="Print the report as JSON."),
    click.option("--html", metavar="PATH", help="Write the report as one page."),
    click.option("--plot", metavar="PATH", help="Write the plots as PNG, PDF or SVG."),
    click.option("--residuals", metavar="PATH", help="Write the rows and residuals as CSV or TSV."),
    click.option("--strict", is_flag=True, help="Exit with status 1 if the verdict is misfit."),
    click.option(
        "--fail-above",
        type=click.FloatRange(min=0),
        callback=_finite,
        metavar="SIZE",
        help="Exit with status 1 only for a misfit that costs more than an error of SIZE standard "
        "deviations in every prediction. 0.1 is small, and 0.5 is large.",
    ),
    click.option(
        "--sep", metavar="CHAR", help="The separator of cells: a character, tab or space."
    ),
    click.option("--decimal", metavar="CHAR", help="The decimal mark: . or ,"),
    click.option("--encoding", help="The file's encoding, such as cp1250."),
    click.option("--header-row", type=int, metavar="N", help="The row of the names, from 1."),
    click.option(
        "--skip-footer", type=int, default=0, metavar="N", help="Rows to drop at the end."
    ),
    click.option("--sheet", help="A workbook's sheet, by name or from 1."),
    click.option("--date-order", metavar="dmy|mdy", help="For dates such as 01/02/2024."),
    click.option("--na", multiple=True, help="Another spelling of a missing value."),
    click.option("--text", multiple=True, metavar="COL", help="Read this column as groups."),
)


def _shared_options(command: Callable[..., None]) -> Callable[..., None]:
    for option in reversed(_SHARED):
        command = option(command)
    return command


@main.command(short_help="Fit a model to a file and check it.")
@_shared_options
@click.option("--new-rows", metavar="FILE", help="Check the fit on the rows of this second file.")
def check(file: str, as_json: bool, strict: bool, **given: Any) -> None:
    """Fit a model to FILE and check it.

    FILE is CSV, TSV, Excel, JSON, Parquet, Stata, SPSS, SAS or R data, or - for standard input.
    Put a column name that has spaces in `backticks`. The options from --sep on are needed only if
    a file is ambiguous; --focus, --also, --groups, --na and --text can be repeated.

    Exit status: 0 if it ran, 1 for a misfit under --strict or --fail-above, 2 for bad input, 3 if
    it failed.
    """
    sys.exit(_run(file, as_json, strict, given))


@main.command(short_help="Fit a model to a file, and find one that fits.")
@_shared_options
@click.option("--keep-rows", is_flag=True, help="Never set a row aside.")
@click.option("--max-steps", type=click.IntRange(min=0), default=6, metavar="N", help="Default: 6.")
def repair(file: str, as_json: bool, strict: bool, **given: Any) -> None:
    """Fit a model to FILE, find one that fits, and say whether the difference matters.

    The options are those of check, but for --new-rows. --residuals and the exit status go by the
    repaired model.

    Exit status: 0 if it ran, 1 for a misfit under --strict or --fail-above, 2 for bad input, 3 if
    it failed.
    """
    sys.exit(_run(file, as_json, strict, given))


def _printed(
    result: "Report | Repair",
    outcome: "Outcome | None",
    *,
    as_json: bool,
    details: bool,
    methods: bool,
) -> str:
    import json

    if as_json:  # which has the details already
        more: dict[str, Any] = {"methods": result.methods()} if methods else {}
        if outcome is not None:
            more["exit"] = outcome._asdict()
        return json.dumps(result.to_dict() | more, indent=2, allow_nan=False)
    text = result.details() if details else str(result)
    if methods:
        text = f"{text.rstrip()}\n\n{result.methods()}"
    if outcome is not None:
        text = f"{text.rstrip()}\n\nExit status {outcome.status}: {outcome.reason}."
    return text


def _run(file: str, as_json: bool, strict: bool, given: dict[str, Any]) -> int:
    from bayesgof.command.file_check import FileCheck
    from bayesgof.command.threshold import Outcome
    from bayesgof.reports.saving import write_whole
    from uresiduals.conventions.errors import GofError
    from uresiduals.conventions.records import printable

    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # a terminal that lacks a letter shows its code
            stream.reconfigure(errors="backslashreplace")
    details, methods, limit = given.pop("details"), given.pop("methods"), given.pop("fail_above")
    try:
        result, report, outputs = FileCheck.of(file, given).run()
        outcome = None if limit is None else Outcome.of(report, limit)
        click.echo(_printed(result, outcome, as_json=as_json, details=details, methods=methods))
        for path, content in outputs.items():
            write_whole(path, content)
    except GofError as error:
        click.echo(f"Error: {printable(error)}", err=True)
        return BAD_INPUT
    if outcome is not None:
        return outcome.status
    return MISFIT if strict and report.verdict == "misfit" else 0
