"""One replicate: generate, fit, and apply each method.

Its random streams are named by scenario, size, number and method, so its result does not depend
on what else is in the study, on the order of the work, or on the machine that does it.
"""

import inspect
import math
import time
import warnings
import zlib
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from uresiduals.conventions.errors import GofWarning
from uresiduals.conventions.parallel import serial_blas
from uresiduals.conventions.seeds import seeding_from, stream

Entry = dict[str, Any]  # one line of a study's file


class Replicate(NamedTuple):
    seed: int
    scenario: str
    n: int
    number: int
    generate: Callable[[np.random.Generator, int], Any]
    fit: Callable[[Any], Any]
    methods: dict[str, Callable[..., Any]]

    def rng(self, purpose: str) -> np.random.Generator:
        return stream(self.seed, purpose, zlib.crc32(self.scenario.encode()), self.n, self.number)

    def entry(self, results: dict[str, list[Entry]], seconds: float) -> Entry:
        place = {"scenario": self.scenario, "n": self.n, "replicate": self.number}
        return {**place, "seconds": round(seconds, 4), "results": results}

    def failed(self, error: BaseException, seconds: float = 0.0) -> Entry:
        return self.entry({name: [_failure(name, error)] for name in self.methods}, seconds)


def _failure(name: str, error: BaseException) -> Entry:
    return {"method": name, "error": f"{type(error).__name__}: {error}"}


def _outcomes(name: str, result: Any) -> list[Entry]:
    if result is None:
        return []
    if isinstance(result, Mapping):
        return [each for label, part in result.items() for each in _outcomes(str(label), part)]
    scale = "log10_bf" if hasattr(result, "log10_bf") else "pvalue"
    value = float(getattr(result, scale, result))
    if not math.isfinite(value) or (scale == "pvalue" and not 0 <= value <= 1):
        raise ValueError(f"the method returned {value}, which is not a usable {scale}")
    outcome: Entry = {"method": name, "scale": scale, "value": value}
    for finding in getattr(result, "findings", ())[:1]:
        outcome["finding"] = finding.label
    return [outcome]


def _call(method: Callable[..., Any], model: Any, seed: int) -> Any:
    """Pass those of the standard options that the method takes. The replicates fill the cores."""
    try:
        takes = inspect.signature(method).parameters
    except (TypeError, ValueError):
        return method(model)
    options = {"rng": seed, "n_jobs": 1, "progress": False}
    takes_any = any(each.kind is each.VAR_KEYWORD for each in takes.values())
    return method(model, **{key: v for key, v in options.items() if takes_any or key in takes})


def run(replicate: Replicate) -> Entry:
    """Any error in the user's functions becomes part of the entry."""
    began = time.perf_counter()
    results = {}
    with serial_blas(), warnings.catch_warnings():
        warnings.simplefilter("ignore", GofWarning)
        try:
            with seeding_from(replicate.rng("fit")):
                model = replicate.fit(replicate.generate(replicate.rng("data"), replicate.n))
        except Exception as error:
            return replicate.failed(error, time.perf_counter() - began)
        for name, method in replicate.methods.items():
            seed = int(replicate.rng(f"method {name}").integers(2**32))
            try:
                with seeding_from(np.random.default_rng(seed)):
                    results[name] = _outcomes(name, _call(method, model, seed))
            except Exception as error:
                results[name] = [_failure(name, error)]
    return replicate.entry(results, time.perf_counter() - began)
