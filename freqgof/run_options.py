"""The four keywords that every test takes, with their defaults and their documentation."""

import functools
import inspect
import warnings
from collections.abc import Callable
from typing import NamedTuple, ParamSpec, TypedDict, TypeVar

from uresiduals.conventions.errors import GofWarning
from uresiduals.conventions.seeds import RandomState

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

_EXAMPLES = "Examples\n--------"
_DOCUMENTATION = """Other Parameters
----------------
n_resamples : how many data sets to draw under the null
rng : a seed or a NumPy generator. The result's `seed` repeats the run.
n_jobs : the number of threads, by default one a core. It does not change the result.
progress : whether to show a bar; by default on a terminal, once a run is slow

"""


class Run(NamedTuple):
    """How a test resamples."""

    n_resamples: int = 999
    rng: RandomState = None
    n_jobs: int | None = None
    progress: bool | None = None


class RunOptions(TypedDict, total=False):
    """The fields of `Run` as keywords, for type checkers."""

    n_resamples: int
    rng: RandomState
    n_jobs: int | None
    progress: bool | None


def takes_run_options(test: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Spell out a test's ``**run`` as the fields of `Run`, in its signature and its docstring."""
    written = inspect.signature(test)
    own = [each for each in written.parameters.values() if each.kind != each.VAR_KEYWORD]
    shared = [
        each.replace(kind=each.KEYWORD_ONLY) for each in inspect.signature(Run).parameters.values()
    ]
    signature = written.replace(parameters=[*own, *shared])

    @functools.wraps(test)
    def public(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Result:
        for name in kwargs:
            if name not in signature.parameters:
                raise TypeError(f"{test.__name__}() got an unexpected keyword argument {name!r}")
        return test(*args, **kwargs)

    public.__signature__ = signature  # type: ignore[attr-defined]
    public.__annotations__ = {name: each.annotation for name, each in signature.parameters.items()}
    public.__annotations__["return"] = signature.return_annotation
    public.__doc__ = (inspect.getdoc(test) or "").replace(_EXAMPLES, _DOCUMENTATION + _EXAMPLES)
    return public


def warn(message: str) -> None:
    """Warn at the line that called into this package, however deep the test has gone."""
    level = 1
    frame = inspect.currentframe()
    while frame is not None and frame.f_globals.get("__package__") == __package__:
        frame = frame.f_back
        level += 1
    warnings.warn(message, GofWarning, stacklevel=level)
