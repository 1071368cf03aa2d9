"""One recorded seed for each run, and an independent stream for each piece of its work.

A stream is named by what it is for, not by who runs it, so results do not depend on `n_jobs`.
"""

import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from numbers import Integral

import numpy as np

from uresiduals.conventions.errors import InputError

RandomState = (
    int | np.integer | np.random.Generator | np.random.SeedSequence | np.random.RandomState | None
)

_unseeded: ContextVar[np.random.Generator | None] = ContextVar("unseeded", default=None)


@contextmanager
def seeding_from(source: np.random.Generator) -> Iterator[None]:
    """Within this, a call with `rng=None` takes its seed from `source`."""
    token = _unseeded.set(source)
    try:
        yield
    finally:
        _unseeded.reset(token)


def resolve_seed(rng: RandomState) -> int:
    """Reduce whatever SciPy accepts as `rng` to an integer that repeats the run."""
    if isinstance(rng, Integral) and not isinstance(rng, bool) and int(rng) >= 0:
        return int(rng)
    try:
        return int(np.random.default_rng(_unseeded.get() if rng is None else rng).integers(2**32))
    except (TypeError, ValueError):
        raise InputError(
            f"rng must be None, a non-negative integer or a NumPy Generator, not {rng!r}."
        ) from None


def stream(seed: int, purpose: str, *index: int) -> np.random.Generator:
    """Return the generator for one piece of a run."""
    key = (zlib.crc32(purpose.encode()), *index)
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=key))
