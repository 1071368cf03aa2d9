"""Which of statsmodels' classes an object is. A name alone could be the user's own."""

from typing import Any

GEE_LIBRARY = "statsmodels GEE"  # its code is spelled apart, in the table of adapters


def library_class(value: Any) -> str | None:
    """The name of the nearest class of statsmodels' own that `value` is an instance of."""
    for kind in type(value).__mro__:
        if kind.__module__.partition(".")[0] == "statsmodels":
            return kind.__name__
    return None
