"""Measuring time and memory."""

import multiprocessing
import resource
import statistics
import sys
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any


def seconds(
    run: Callable[[int], Any],
    repeats: int = 5,
    *,
    warm_up: bool = True,
    clock: Callable[[], float] = time.perf_counter,
) -> float:
    """The median time of `run(seed)` over several seeds."""
    if warm_up:
        run(repeats)
    times = []
    for seed in range(repeats):
        start = clock()
        run(seed)
        times.append(clock() - start)
    return statistics.median(times)


def cpu_seconds(run: Callable[[int], Any], repeats: int, *, warm_up: bool = True) -> float:
    """As `seconds`, in processor time, which other work on the machine hardly changes."""
    return seconds(run, repeats, warm_up=warm_up, clock=time.process_time)


def _with_peak(function: Callable[..., Any], *arguments: Any) -> tuple[Any, float]:
    result = function(*arguments)
    status = Path("/proc/self/status")
    if status.exists():  # on Linux, ru_maxrss starts from the parent's peak
        return result, int(status.read_text().split("VmHWM:")[1].split()[0]) / 1e6
    unit = 1e9 if sys.platform == "darwin" else 1e6
    return result, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / unit


def in_new_process(function: Callable[..., Any], *arguments: Any) -> tuple[Any, float]:
    """The function's result, and the process's peak memory in GB."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_with_peak, function, *arguments).result()
