"""The errors and the warning that all three packages raise."""

import difflib
from collections.abc import Iterable


class GofError(Exception):
    """Base of every error that names a fault in the user's input."""


class InputError(GofError, ValueError):
    """The data or an option cannot be used as given."""


class FitError(GofError, ValueError):
    """The model has no usable estimate: it is unconverged, separated or fits perfectly."""


class PerfectFitError(FitError):
    """The model leaves no residuals."""


class UnsupportedModelError(GofError, TypeError):
    """The object is not a model whose conditional distribution is known."""


class MissingExtraError(GofError, ImportError):
    """An optional dependency is not installed."""


class GofWarning(UserWarning):
    """A result was computed, but is less precise or less useful than was asked for."""


def unknown_name(what: str, name: object, known: Iterable[object]) -> InputError:
    """Build the error for a name that is not among `known`, with the nearest one suggested."""
    names = [str(item) for item in known]
    folded = {item.casefold(): item for item in names}
    nearest = difflib.get_close_matches(str(name).casefold(), folded, n=1, cutoff=0.5)
    hint = f" Did you mean {folded[nearest[0]]!r}?" if nearest else ""
    listed = ", ".join(map(repr, names[:15])) + (", ..." if len(names) > 15 else "")
    return InputError(f"Unknown {what} {name!r}.{hint} Available: {listed or 'none'}.")


def missing_extra(extra: str, purpose: str) -> MissingExtraError:
    """Build the error that gives the install command for an optional extra."""
    return MissingExtraError(
        f"{purpose} needs the {extra} extra. In a clone of bayesgof, run: "
        f'pip install ".[{extra}]" (the requirement is bayesgof[{extra}]).'
    )
