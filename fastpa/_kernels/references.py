"""Pass a named tuple of arrays to a kernel's helpers as one pointer.

Numba passes a tuple as all the fields of all its arrays, which for a network's state are some hundreds of arguments.
Compiling each helper then takes several times as long as its own code needs. Once the helpers are folded into the
kernel, LLVM removes the pointer again.
"""

from typing import Any

from numba import types
from numba.core import cgutils, imputils
from numba.core.typing.templates import AttributeTemplate, infer_getattr
from numba.extending import intrinsic, lower_getattr_generic, models, register_model


class _Reference(types.Type):
    def __init__(self, target: Any) -> None:
        self.target = target
        super().__init__(name=f"Reference({target})")


@register_model(_Reference)
class _ReferenceModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _Reference) -> None:
        super().__init__(manager, kind, manager[kind.target].get_value_type().as_pointer())


@infer_getattr
class _FieldTypes(AttributeTemplate):
    key = _Reference

    def generic_resolve(self, kind: _Reference, name: str) -> Any:
        if name not in kind.target.fields:
            return None
        field = kind.target[kind.target.fields.index(name)]
        return _Reference(field) if isinstance(field, types.BaseNamedTuple) else field


@lower_getattr_generic(_Reference)
def _field(context: Any, builder: Any, kind: _Reference, pointer: Any, name: str) -> Any:
    place = kind.target.fields.index(name)
    address = cgutils.gep_inbounds(builder, pointer, 0, place)
    if isinstance(kind.target[place], types.BaseNamedTuple):
        return address
    return imputils.impl_ret_borrowed(context, builder, kind.target[place], builder.load(address))


@intrinsic
def reference(typing: Any, fields: Any) -> Any:
    """A named tuple as one pointer, with the same attributes, until the calling kernel returns. None stays None."""
    if isinstance(fields, types.NoneType):
        return fields(fields), lambda context, *_: context.get_dummy_value()
    return _Reference(fields)(fields), lambda _, builder, __, values: cgutils.alloca_once_value(builder, values[0])
