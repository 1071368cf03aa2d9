"""Threads for work that releases the GIL, with a progress bar and a prompt stop at Ctrl-C."""

import functools
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import AbstractContextManager, contextmanager
from numbers import Integral
from typing import Any, TypeVar

import numpy as np

from uresiduals.conventions.errors import InputError

Task = TypeVar("Task")
Outcome = TypeVar("Outcome")

_QUIET_SECONDS = 2.0


def worker_count(n_jobs: int | None) -> int:
    """Read `n_jobs` as joblib does, except that None means every core."""
    if n_jobs is not None and (not isinstance(n_jobs, Integral) or n_jobs == 0):
        raise InputError(f"n_jobs must be a positive number, or -1 for all cores, not {n_jobs!r}.")
    if n_jobs is not None and n_jobs > 0:
        return int(n_jobs)
    return max(1, _core_count() + 1 + (n_jobs or -1))


@functools.cache
def _core_count() -> int:
    import joblib

    return int(joblib.cpu_count())


@functools.cache
def _thread_pools() -> Any:
    import scipy.linalg  # noqa: F401  (loads SciPy's own BLAS, so that the controller sees it)
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


def serial_blas() -> AbstractContextManager[Any]:
    """Keep BLAS on one thread: sums then round alike for any `n_jobs`, and cores are not shared."""
    return _thread_pools().limit(limits=1, user_api="blas")


class Progress:
    """A bar on standard error. With `show=None` it appears on a terminal, once a run is slow."""

    def __init__(self, label: str, show: bool | None) -> None:
        self._label = label
        if show is None:
            show = sys.stderr is not None and (sys.stderr.isatty() or "ipykernel" in sys.modules)
            self._after = time.monotonic() + _QUIET_SECONDS
        else:
            self._after = 0.0
        self._show = show
        self._bar: Any = None
        self.done = 0
        self.total = 0

    def refresh(self) -> None:
        if not self._show or time.monotonic() < self._after:
            return
        if self._bar is None:
            from rich.console import Console
            from rich.progress import Progress as Bar

            console = Console(stderr=True)
            self._bar = Bar(console=console, transient=console.is_terminal, redirect_stdout=False)
            self._bar.add_task(self._label)
            self._bar.start()
        self._bar.update(self._bar.task_ids[0], completed=self.done, total=self.total)

    def close(self) -> None:
        if self._bar is not None:
            self._bar.stop()


class Workers:
    """Runs tasks in order of submission. Compiled tasks poll `stop`, which Ctrl-C sets."""

    def __init__(self, pool: ThreadPoolExecutor, progress: Progress) -> None:
        self._pool = pool
        self._progress = progress
        self.stop = np.zeros(1, dtype=np.int64)

    def map(self, function: Callable[[Task], Outcome], tasks: Sequence[Task]) -> list[Outcome]:
        futures = [self._pool.submit(function, task) for task in tasks]
        progress = self._progress
        before = progress.done
        progress.total += len(futures)
        pending = set(futures)
        while pending:
            # The main thread only waits, so that it is always free to take the interrupt.
            done, pending = wait(pending, timeout=0.2, return_when="FIRST_EXCEPTION")
            for future in done:
                future.result()
            progress.done = before + len(futures) - len(pending)
            progress.refresh()
        return [future.result() for future in futures]


@contextmanager
def workers(label: str, n_jobs: int | None, progress: bool | None) -> Iterator[Workers]:
    pool = ThreadPoolExecutor(worker_count(n_jobs))
    bar = Progress(label, progress)
    team = Workers(pool, bar)
    with serial_blas():
        try:
            yield team
        finally:
            team.stop[0] = 1
            pool.shutdown(cancel_futures=True)
            bar.close()
