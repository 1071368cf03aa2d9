"""`simulate`: runs the replicates that a study still lacks, here or on a Dask cluster."""

import os
from collections import defaultdict
from collections.abc import Callable, Generator, Iterable, Mapping
from contextlib import closing
from functools import partial
from itertools import islice, product
from pathlib import Path
from typing import Any

import numpy as np

from bayesgof.simulation import journal
from bayesgof.simulation.replicates import Entry, Replicate, run
from bayesgof.simulation.study import Study
from uresiduals.conventions.errors import InputError, missing_extra
from uresiduals.conventions.parallel import Progress, worker_count
from uresiduals.conventions.seeds import RandomState, resolve_seed
from uresiduals.conventions.validation import whole

_IN_FLIGHT = 1000


def _on_cores(tasks: list[Replicate], n_jobs: int | None) -> Generator[Entry, None, None]:
    import joblib

    parallel = joblib.Parallel(worker_count(n_jobs), return_as="generator_unordered")
    yield from parallel(joblib.delayed(run)(task) for task in tasks)


def _on_cluster(tasks: list[Replicate], scheduler: str) -> Generator[Entry, None, None]:
    """Dask itself reruns the work of a worker that dies."""
    try:
        import distributed
    except ImportError:
        raise missing_extra("dask", "scheduler=") from None
    try:
        client = distributed.Client(scheduler, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot reach a Dask scheduler at {scheduler!r}: {error}") from None
    with client:
        waiting = iter(tasks)
        running = {}
        finished = distributed.as_completed(loop=client.loop)

        def submit(count: int) -> None:
            for task in islice(waiting, count):
                future = client.submit(partial(run, task), pure=False)
                running[future] = task
                finished.add(future)

        submit(_IN_FLIGHT)
        for future in finished:
            task = running.pop(future)
            try:
                entry = future.result()
            except distributed.KilledWorker as error:  # it killed every worker that tried it
                entry = task.failed(error)
            yield entry
            submit(1)


def _named_functions(functions: Any, what: str) -> dict[str, Callable[..., Any]]:
    named = isinstance(functions, Mapping) and all(isinstance(name, str) for name in functions)
    if not named or not functions or not all(map(callable, functions.values())):
        raise InputError(f"{what} must be a dictionary from names to functions.")
    return dict(functions)


def simulate(
    generators: Mapping[str, Callable[[np.random.Generator, int], Any]],
    fit: Callable[[Any], Any],
    methods: Mapping[str, Callable[..., Any]],
    *,
    sizes: int | Iterable[int],
    replicates: int,
    path: str | os.PathLike[str] | None = None,
    scheduler: str | None = None,
    rng: RandomState = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> Study:
    """Apply each method to the same simulated data sets.

    Parameters
    ----------
    generators : for each scenario, a function of a NumPy generator and n that returns data
    fit : a function from those data to a model
    methods : functions of the model, such as `diagnose` or any test of freqgof. Each returns a
        result with `pvalue` or `log10_bf`, a plain p-value, a dictionary of several of those, or
        None where it does not apply. It is given `rng`, `n_jobs` and `progress` if it takes them.
    sizes, replicates : the values of n, and the number of data sets at each
    path : a file that records each replicate as it ends. Run again with it to resume, or to add
        scenarios, sizes, replicates or methods. Results are matched by name, so after changing a
        function, rename it or use a new file.
    scheduler : the address of a Dask scheduler; without one, `n_jobs` local processes are used

    An error in a generator, the fit or a method is recorded, and the run goes on.

    Examples
    --------
    >>> from scipy import stats
    >>> study = simulate(
    ...     {"shifted": lambda rng, n: rng.normal(2, size=n)},
    ...     lambda sample: sample,
    ...     {"t": lambda sample: stats.ttest_1samp(sample, 0)},
    ...     sizes=30, replicates=20, rng=0, n_jobs=1,
    ... )
    >>> study.error_rates()[["scenario", "n", "method", "rate"]]
      scenario   n method  rate
    0  shifted  30      t   1.0
    """
    generators = _named_functions(generators, "generators")
    methods = _named_functions(methods, "methods")
    if not callable(fit):
        raise InputError("fit must be a function from the generated data to a model.")
    given_sizes = sizes if isinstance(sizes, Iterable) else [sizes]
    ns = list(dict.fromkeys(whole(n, "sizes") for n in given_sizes))
    places = list(product(range(whole(replicates, "replicates")), generators, ns))
    seed = resolve_seed(rng)
    entries: list[Entry] = []
    if path is not None:
        seed, entries = journal.open_for_resuming(Path(path), seed, rng is not None)

    done: dict[tuple[int, str, int], set[str]] = defaultdict(set)
    for entry in entries:
        done[_place(entry)].update(entry["results"])
    tasks = []
    for number, scenario, n in places:
        lacking = {name: f for name, f in methods.items() if name not in done[number, scenario, n]}
        if lacking:
            task = Replicate(
                seed=seed,
                scenario=scenario,
                n=n,
                number=number,
                generate=generators[scenario],
                fit=fit,
                methods=lacking,
            )
            tasks.append(task)

    source = _on_cores(tasks, n_jobs) if scheduler is None else _on_cluster(tasks, scheduler)
    with closing(Progress("Simulating", progress)) as bar, closing(source):
        bar.total = len(tasks)
        for entry in source:
            if path is not None:
                journal.append(Path(path), entry)
            entries.append(entry)
            bar.done += 1
            bar.refresh()
    wanted = set(places)
    return Study.of(
        [e for e in entries if _place(e) in wanted], seed, list(generators), list(methods)
    )


def _place(entry: Entry) -> tuple[int, str, int]:
    return entry["replicate"], entry["scenario"], entry["n"]


def load_study(path: str | os.PathLike[str]) -> Study:
    """Read everything in a study's file, finished or not.

    Examples
    --------
    >>> import tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = Path(folder) / "study.jsonl"
    ...     draw = {"uniform": lambda rng, n: rng.random(n)}
    ...     _ = simulate(draw, min, {"p": float}, sizes=5, replicates=3, path=path, n_jobs=1)
    ...     len(load_study(path).to_frame())
    3
    """
    seed, entries, _ = journal.read(Path(path))
    scenarios = sorted({entry["scenario"] for entry in entries})
    methods = dict.fromkeys(name for entry in entries for name in entry["results"])
    return Study.of(entries, seed, scenarios, list(methods))
