"""Puts a change into words, spelled for the library that fitted the model."""

from bayesgof.diagnosis import spelling
from bayesgof.faults.changes import Change
from bayesgof.remedies.applying import Arguments
from uresiduals.adapters.statsmodels.spelling import errors_keywords, statsmodels_call
from uresiduals.fitting.call import BY_ROW
from uresiduals.formulas.formula import Formula
from uresiduals.models.origin import Origin

_SHORT = 45


def _with_remark(advice: str, change: Change) -> str:
    return advice if change.remark is None else f"{advice}\n{change.remark}"


def _needs_our_fitter(fix: Arguments, origin: Origin) -> bool:
    """Only `fit` takes a date in a formula as a number of days."""
    if origin.library != "statsmodels" or "formula" not in fix:
        return False
    dates = origin.data.select_dtypes(["datetime", "datetimetz"]).columns.astype(str)
    now, before = (Formula.parse(each["formula"], dates) for each in (fix, origin.arguments))
    return any(now.reads(name) and not before.reads(name) for name in dates)


def _spelled(fix: Arguments, origin: Origin) -> str:
    needs_our_fitter = _needs_our_fitter(fix, origin)
    if fix.keys() == {"formula"} and not needs_our_fitter:
        return fix["formula"]
    if origin.library != "statsmodels":
        python = spelling.keywords(fix)
        is_short = len(python) < _SHORT  # else the reader can tell the flags from the keywords
        return f"{python} (command line: {spelling.flags(fix)})" if is_short else python
    arguments = {**origin.arguments, **fix}
    by_row = {
        name: spelling.column_code(arguments[name], origin.data, "data") or name
        for name in BY_ROW
        if arguments.get(name) is not None
    }
    errors = errors_keywords(origin.errors, origin.data.columns, "data")
    if "np.array(" in errors:  # too long for a line of advice
        errors = "cov_type=..."
    theirs = None
    if not needs_our_fitter:
        theirs = statsmodels_call(arguments, by_row, "data", errors=errors)
    return theirs or spelling.our_call(arguments, by_row, "data")


def for_fix(fix: Arguments, change: Change, origin: Origin, *, is_first: bool) -> str:
    """For a change that was refitted. A later finding's fix includes the earlier ones."""
    opening = "Try" if is_first else "With the above, try"
    return _with_remark(f"{opening}: {_spelled(fix, origin)}", change)


def for_words(change: Change) -> str:
    """For a change that could not be refitted, or that no argument of `fit` expresses."""
    return _with_remark(f"Try {change.words}.", change)


def for_exact_fit(arguments: Arguments) -> str:
    return f"The model {arguments['formula']} fits exactly, and leaves nothing to check."
