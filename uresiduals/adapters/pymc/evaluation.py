"""PyTensor graphs as NumPy functions of many posterior draws at once.

A graph here is called a few times, on large arrays. Compiling it to C or Numba would take longer
than running it, so it is vectorised over the draws and left to NumPy.
"""

import contextlib
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
import pytensor
import pytensor.tensor as pt
from pymc.logprob.utils import local_check_parameter_to_ninf_switch
from pytensor.compile.mode import Mode
from pytensor.graph import FunctionGraph, node_rewriter, vectorize_graph
from pytensor.graph.rewriting.basic import in2out
from pytensor.scalar.basic import autocast_float_as
from pytensor.tensor.elemwise import Elemwise

from uresiduals.conventions.validation import Array

_VALUES_A_CALL = 100_000  # few enough for the intermediate arrays to stay in cache


@contextlib.contextmanager
def uncompiled() -> Iterator[None]:
    """Keep PyTensor from calling a compiler, as it would even to fold a constant."""
    flags = pytensor.config.change_flags(cxx="", mode="FAST_COMPILE")
    # PyTensor 2 would otherwise hold the 2.0 in sqrt(2.0), and so its root, in single precision.
    narrows = pytensor.config.cast_policy == "custom"
    doubles = autocast_float_as("float64") if narrows else contextlib.nullcontext()
    with flags, doubles, warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        yield


def value_of(graph: Any) -> Array:
    return np.asarray(pytensor.function([], graph, mode=Mode("py", None))())


@node_rewriter([Elemwise])
def _by_ufuncs(_: Any, node: Any) -> list[Any] | None:
    """Respell the operations that PyTensor would run in Python, one number at a time."""
    x = node.inputs[0]
    match type(node.op.scalar_op).__name__:
        case "Softplus":
            result = pt.maximum(x, 0) + pt.log1p(pt.exp(-abs(x)))
        case "Log1mexp":
            result = pt.switch(x < -np.log(2), pt.log1p(-pt.exp(x)), pt.log(-pt.expm1(x)))
        case "Clip":
            result = pt.minimum(pt.maximum(x, node.inputs[1]), node.inputs[2])
        case "Second":
            result = pt.switch(pt.eq(x, x), node.inputs[1], node.inputs[1])
        case _:
            return None
    return [result.astype(node.outputs[0].dtype)]


def _simplified(graph: Any) -> Any:
    """The graph with −inf for invalid parameters, in place of an exception."""
    whole = FunctionGraph(outputs=[graph], clone=True, copy_inputs=False, copy_orphans=False)
    in2out(local_check_parameter_to_ninf_switch, _by_ufuncs).rewrite(whole)
    return whole.outputs[0]


class RowFunction:
    """A graph of the response's `value` and of `parameters`, with one result for each row."""

    def __init__(
        self, graph: Any, value: Any, parameters: list[Any], shape: tuple[int, ...]
    ) -> None:
        self._graph = _simplified(graph)
        self._inputs = [value, *parameters]
        self._shape = shape
        self._batched = None
        self._single = None
        # Not every operation can be vectorised, and PyTensor has no one error that says so.
        with contextlib.suppress(Exception):
            batches = [pt.tensor(dtype=value.dtype, shape=(None, 1, *value.type.shape))]
            batches += [
                pt.tensor(dtype=p.dtype, shape=(1, None, *p.type.shape)) for p in parameters
            ]
            replacements = dict(zip(self._inputs, batches, strict=True))
            self._batched = _function(batches, vectorize_graph(self._graph, replacements))

    def __call__(self, points: Array, draws: list[Array], count: int) -> Array:
        """The results for `points` of shape (points, rows), with shape (points, draws, rows)."""
        values = points.astype(self._inputs[0].dtype).reshape(len(points), *self._shape)
        results = np.empty((len(points), count, *self._shape))
        step = max(1, _VALUES_A_CALL // points.size)
        for start in range(0, count, step):
            some = slice(start, start + step)
            self._fill(results[:, some], values, [each[some] for each in draws])
        return results.reshape(len(points), count, -1)

    def _fill(self, results: Array, values: Array, draws: list[Array]) -> None:
        if self._batched is not None:
            try:
                found = self._batched(values[:, None], *(each[None] for each in draws))
                # The rows' own axes may be fewer than the response has, and come last.
                lacking = len(self._shape) - self._graph.ndim
                first = found.ndim - self._graph.ndim
                results[...] = np.expand_dims(found, tuple(range(first, first + lacking)))
                return
            except Exception:
                self._batched = None
        if self._single is None:
            self._single = _function(self._inputs, self._graph)
        for point, draw in np.ndindex(results.shape[:2]):
            results[point, draw] = self._single(values[point], *(d[draw, ...] for d in draws))


def _function(inputs: list[Any], graph: Any) -> Any:
    mode = Mode(linker="py", optimizer="merge")
    return pytensor.function(
        inputs, graph, mode=mode, on_unused_input="ignore", accept_inplace=True
    )
