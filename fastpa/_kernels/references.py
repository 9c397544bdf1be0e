"""Pass a named tuple of arrays to a kernel's helpers as one pointer.

Numba passes a tuple as all the fields of all its arrays, which for a network's state are some hundreds of arguments.
Compiling each helper then takes several times as long as its own code needs. Once the helpers are folded into the
kernel, LLVM removes the pointer again.
"""

import operator
from typing import Any

from numba import types
from numba.core import cgutils, imputils
from numba.core.typing.templates import AttributeTemplate, infer_getattr
from numba.extending import intrinsic, lower_builtin, lower_getattr_generic, models, register_model


class _Reference(types.Type):
    def __init__(self, target: Any, is_direct: bool) -> None:
        self.target, self.is_direct = target, is_direct
        super().__init__(name=f"Reference({target}, {is_direct})")


@register_model(_Reference)
class _ReferenceModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _Reference) -> None:
        super().__init__(manager, kind, manager[kind.target].get_value_type().as_pointer())


class _Field(types.Array):
    """An array of a `direct_reference`."""

    def __init__(self, array: Any) -> None:
        if array.layout != "C":
            raise TypeError("a direct reference's arrays must be contiguous")
        super().__init__(array.dtype, array.ndim, "C", readonly=not array.mutable, name=f"Field({array})")


register_model(_Field)(models.ArrayModel)


def _element(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    """Emit the address of `array[index]`."""
    (kind, index_type, *_), (array, index, *_) = signature.args, values
    model, is_tuple = context.data_model_manager[kind], isinstance(index_type, types.BaseTuple)
    given = zip(cgutils.unpack_tuple(builder, index), index_type, strict=True) if is_tuple else [(index, index_type)]
    flat, *rest = (context.cast(builder, value, own, types.intp) for value, own in given)
    if 1 + len(rest) != kind.ndim:
        raise TypeError("a direct reference's array takes an index for each dimension")
    for axis, each in enumerate(rest, 1):
        length = builder.extract_value(array, [model.get_field_position("shape"), axis])
        flat = builder.add(builder.mul(flat, length), each)
    return builder.gep(builder.extract_value(array, model.get_field_position("data")), [flat], inbounds=True)


@lower_builtin(operator.getitem, _Field, types.Integer)
@lower_builtin(operator.getitem, _Field, types.BaseTuple)
def _get(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return builder.load(_element(context, builder, signature, values))


@lower_builtin(operator.setitem, _Field, types.Any, types.Any)
def _set(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    value = context.cast(builder, values[2], signature.args[2], signature.args[0].dtype)
    builder.store(value, _element(context, builder, signature, values))
    return context.get_dummy_value()


@infer_getattr
class _FieldTypes(AttributeTemplate):
    key = _Reference

    def generic_resolve(self, kind: _Reference, name: str) -> Any:
        if name not in kind.target.fields:
            return None
        field = kind.target[kind.target.fields.index(name)]
        if kind.is_direct and isinstance(field, types.Array):
            return _Field(field)
        return _Reference(field, kind.is_direct) if isinstance(field, types.BaseNamedTuple) else field


@lower_getattr_generic(_Reference)
def _field(context: Any, builder: Any, kind: _Reference, pointer: Any, name: str) -> Any:
    place = kind.target.fields.index(name)
    address = cgutils.gep_inbounds(builder, pointer, 0, place)
    if isinstance(kind.target[place], types.BaseNamedTuple):
        return address
    return imputils.impl_ret_borrowed(context, builder, kind.target[place], builder.load(address))


def _refer(fields: Any, *, is_direct: bool) -> Any:
    if isinstance(fields, types.NoneType):
        return fields(fields), lambda context, *_: context.get_dummy_value()
    kind = _Reference(fields, is_direct)
    return kind(fields), lambda _, builder, __, values: cgutils.alloca_once_value(builder, values[0])


@intrinsic
def reference(typing: Any, fields: Any) -> Any:
    """A named tuple as one pointer, with the same attributes, until the calling kernel returns. None stays None."""
    return _refer(fields, is_direct=False)


@intrinsic
def direct_reference(typing: Any, fields: Any) -> Any:
    """A `reference` whose arrays take one integer for each dimension, none of which counts from the end.

    Numba's general indexing is several times as much code to compile.
    """
    return _refer(fields, is_direct=True)
