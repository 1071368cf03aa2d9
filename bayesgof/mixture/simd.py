"""Four floats at a time, for compiled kernels.

The sampler's time goes to matrix rows of 4 to 24 values. LLVM vectorises only long loops well, so
these few operations name the vector instructions directly. They work on any processor. Offsets
count elements from the start of a float64 array in a reference, and are not checked.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, models, register_model

from bayesgof.mixture.references import Lowered, first_element, tagged

VECTOR_SIZE = 4
_VECTOR = ir.VectorType(ir.DoubleType(), VECTOR_SIZE)


class _VectorType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="bayesgof.vector")


_vector = _VectorType()


@register_model(_VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _VECTOR)


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    data = first_element(context, builder, signature.args[0], arguments[0])
    return builder.bitcast(builder.gep(data, [arguments[1]]), _VECTOR.as_pointer())


@intrinsic
def load(_: Any, array: Any, offset: Any) -> Lowered:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = _address(context, builder, signature, arguments)
        return tagged(builder.load(address, align=8), types.float64)

    return _vector(array, types.intp), generate


@intrinsic
def store(_: Any, array: Any, offset: Any, values: Any) -> Lowered:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = _address(context, builder, signature, arguments)
        tagged(builder.store(arguments[2], address, align=8), types.float64)
        return context.get_dummy_value()

    return types.void(array, types.intp, _vector), generate


@intrinsic
def broadcast(_: Any, value: Any) -> Lowered:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vector = _VECTOR(ir.Undefined)
        for lane in range(VECTOR_SIZE):
            vector = builder.insert_element(vector, arguments[0], ir.IntType(32)(lane))
        return vector

    return _vector(types.float64), generate


@intrinsic
def multiply_add(_: Any, first: Any, second: Any, total: Any) -> Lowered:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        product = builder.fmul(arguments[0], arguments[1], flags=["contract"])
        return builder.fadd(product, arguments[2], flags=["contract"])

    return _vector(_vector, _vector, _vector), generate


@intrinsic
def horizontal_sum(_: Any, values: Any) -> Lowered:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        a, b, c, d = (
            builder.extract_element(arguments[0], ir.IntType(32)(k)) for k in range(VECTOR_SIZE)
        )
        return builder.fadd(builder.fadd(a, b), builder.fadd(c, d))

    return types.float64(_vector), generate
