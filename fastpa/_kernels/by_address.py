"""Call one kernel from another by its address.

A kernel that names another compiles all of that one's code again, and Numba cannot cache a kernel that takes one as an
argument. An address has neither cost.
"""

from collections.abc import Sequence
from typing import Any

import numba
from numba.core import cgutils, types
from numba.extending import intrinsic


def address(function: Any, arguments: Sequence[object]) -> int:
    """Return where the machine code of a kernel lies, in this process, for arguments of the types of these."""
    signature = tuple(map(numba.typeof, arguments))
    function.compile(signature)
    compiled = function.overloads[signature]
    return int(compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name))


@intrinsic
def call(typing_context: Any, where: Any, arguments: Any) -> Any:
    """Call a kernel that returns None. The tuple of `arguments` must have the types that `address` was given."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        convention, kinds = context.call_conv, tuple(arguments)
        function = builder.inttoptr(values[0], convention.get_function_type(types.none, kinds).as_pointer())
        status, _ = convention.call_function(
            builder, function, types.none, kinds, cgutils.unpack_tuple(builder, values[1])
        )
        with cgutils.if_unlikely(builder, status.is_error):
            convention.return_status_propagate(builder, status)
        return context.get_dummy_value()

    return types.none(where, arguments), generate
