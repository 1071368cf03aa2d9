"""Puts a change into words, spelled for the library that fitted the model."""

from bayesgof.faults.changes import Change
from bayesgof.remedies.applying import Arguments
from uresiduals.adapters.table import adapter_of
from uresiduals.models.origin import Origin


def _with_remark(advice: str, change: Change) -> str:
    return advice if change.remark is None else f"{advice}\n{change.remark}"


def for_fix(fix: Arguments, change: Change, origin: Origin, *, is_first: bool) -> str:
    """For a change that was refitted. A later finding's fix includes the earlier ones."""
    opening = "Try" if is_first else "With the above, try"
    spelled = adapter_of(origin.library).advice(fix, origin)
    return _with_remark(f"{opening}: {spelled}", change)


def for_words(change: Change) -> str:
    """For a change that could not be refitted, or that no argument of `fit` expresses."""
    return _with_remark(f"Try {change.words}.", change)


def for_exact_fit(arguments: Arguments) -> str:
    return f"The model {arguments['formula']} fits exactly, and leaves nothing to check."
