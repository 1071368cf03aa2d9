"""Named tuples of arrays, passed between compiled kernels by their address.

numba passes a tuple as all of its numbers, which for the sampler's state is two hundred at every
call. That is slow to compile, and so slow to run that every call would have to be inlined. A kernel
reads a reference as it would the tuple: `state.g[k, c]`, `problem.x.shape`. Arrays must be
C-contiguous, and take one index for each axis. Indices are not checked, and must not be negative.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AttributeTemplate
from numba.extending import (
    infer_getattr,
    intrinsic,
    lower_builtin,
    lower_getattr_generic,
    models,
    register_model,
    type_callable,
)

Lowered = tuple[Any, Callable[..., Any]]


class _Reference(types.Type):
    """The address of a named tuple, or of the description of an array."""

    def __init__(self, target: Any) -> None:
        self.target = target
        super().__init__(name=f"bayesgof.reference({target})")

    def field(self, name: str) -> Any:
        if isinstance(self.target, types.Array):
            return types.UniTuple(types.intp, self.target.ndim) if name == "shape" else None
        if name not in self.target.fields:
            return None
        field = self.target[self.target.fields.index(name)]
        return _Reference(field) if isinstance(field, types.Array) else field


@register_model(_Reference)
class _ReferenceModel(models.PrimitiveModel):
    def __init__(self, manager: Any, reference: _Reference) -> None:
        target = manager.lookup(reference.target).get_value_type()
        super().__init__(manager, reference, target.as_pointer())


@intrinsic
def by_reference(_: Any, record: Any) -> Lowered:
    """A reference that holds until the calling kernel returns."""
    if any(isinstance(field, types.Array) and field.layout != "C" for field in record):
        raise TypeError(f"The arrays of {record} must be C-contiguous.")

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return cgutils.alloca_once_value(builder, arguments[0])

    return _Reference(record)(record), generate


def tagged(access: Any, kind: object) -> Any:
    """Tell LLVM that this load or store shares no memory with those of another kind.

    It then keeps an array's address and shape in registers while elements are written.
    """
    module, offset = access.module, ir.IntType(64)(0)
    node = module.add_metadata([str(kind), module.add_metadata(["bayesgof"]), offset])
    access.set_metadata("tbaa", module.add_metadata([node, node, offset]))
    return access


def _read(builder: Any, address: Any, *path: int) -> Any:
    return tagged(builder.load(cgutils.gep_inbounds(builder, address, 0, *path)), "field")


def _position(context: Any, array: _Reference, name: str) -> int:
    return context.data_model_manager[array.target].get_field_position(name)


def first_element(context: Any, builder: Any, array: _Reference, address: Any) -> Any:
    return _read(builder, address, _position(context, array, "data"))


def _length(context: Any, builder: Any, array: _Reference, address: Any, axis: int) -> Any:
    return _read(builder, address, _position(context, array, "shape"), axis)


@infer_getattr
class _FieldTypes(AttributeTemplate):
    key = _Reference

    def generic_resolve(self, reference: _Reference, name: str) -> Any:
        return reference.field(name)


@lower_getattr_generic(_Reference)
def _get_field(context: Any, builder: Any, reference: _Reference, address: Any, name: str) -> Any:
    if isinstance(reference.target, types.Array):
        axes = range(reference.target.ndim)
        shape = [_length(context, builder, reference, address, axis) for axis in axes]
        return cgutils.pack_array(builder, shape)
    position = reference.target.fields.index(name)
    if isinstance(reference.field(name), _Reference):
        return cgutils.gep_inbounds(builder, address, 0, position)
    return _read(builder, address, position)


def _is_element(array: Any, index: Any) -> bool:
    if not isinstance(array, _Reference) or not isinstance(array.target, types.Array):
        return False
    indices = list(index) if isinstance(index, types.BaseTuple) else [index]
    return len(indices) == array.target.ndim and all(isinstance(i, types.Integer) for i in indices)


@type_callable(operator.getitem)
def _type_of_get(_: Any) -> Any:
    return lambda array, index: array.target.dtype if _is_element(array, index) else None


@type_callable(operator.setitem)
def _type_of_set(_: Any) -> Any:
    return lambda array, index, value: types.none if _is_element(array, index) else None


def _element(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    """The address of array[index], given as the first two arguments."""
    (array, index_type), (address, index) = signature.args[:2], arguments[:2]
    given = [(index, index_type)]
    if isinstance(index_type, types.BaseTuple):
        given = list(zip(cgutils.unpack_tuple(builder, index), index_type, strict=True))
    offset, *others = (context.cast(builder, value, kind, types.intp) for value, kind in given)
    for axis, along in enumerate(others, start=1):
        length = _length(context, builder, array, address, axis)
        offset = builder.add(builder.mul(offset, length), along)
    return builder.gep(first_element(context, builder, array, address), [offset], inbounds=True)


@lower_builtin(operator.getitem, _Reference, types.Any)
def _get_element(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    dtype = signature.return_type
    stored = tagged(builder.load(_element(context, builder, signature, arguments)), dtype)
    return context.data_model_manager[dtype].from_data(builder, stored)


@lower_builtin(operator.setitem, _Reference, types.Any, types.Any)
def _set_element(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    dtype = signature.args[0].target.dtype
    value = context.cast(builder, arguments[2], signature.args[2], dtype)
    stored = context.data_model_manager[dtype].as_data(builder, value)
    tagged(builder.store(stored, _element(context, builder, signature, arguments)), dtype)
    return context.get_dummy_value()
