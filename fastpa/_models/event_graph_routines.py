"""Join compiled functions into one routine of machine code, which `_kernels.event_graph` calls by its address.

A call by address takes longer than a typical condition or cost, so those that are always needed together share one.
"""

import functools
import uuid
from typing import Any, NamedTuple

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.compiler_lock import global_compiler_lock

from fastpa._models.event_graph_functions import MOST_SHARED, Compiled
from fastpa._util import interrupts


class Routine(NamedTuple):
    address: int
    owners: Any  # keep the code alive


@functools.lru_cache(MOST_SHARED)
def routine(functions: tuple[Compiled, ...], place: int) -> Routine:
    """The C function `int64 routine(double *variables)`, which returns 0 unless one of the `functions` raised.

    It calls them in turn on the state, and writes the values that they return to the variables from `place` on.
    """
    context, word = functions[0].result.target_context, ir.IntType(64)
    with interrupts.deferred(), global_compiler_lock:
        name = f"fastpa_routine_{uuid.uuid4().hex}"
        library = context.codegen().create_library(name)
        module = library.create_ir_module(name)
        entry = ir.Function(module, ir.FunctionType(word, [ir.DoubleType().as_pointer()]), name)
        builder, (variables,) = ir.IRBuilder(entry.append_basic_block()), entry.args
        for each in functions:
            library.add_linking_library(each.result.library)
            callee, signature = context.declare_function(module, each.result.fndesc), each.result.signature
            record, *defaults = map(context.get_value_type, signature.args)
            arguments = [builder.bitcast(variables, record), *(kind(None) for kind in defaults)]
            status, value = context.call_conv.call_function(
                builder, callee, signature.return_type, signature.args, arguments
            )
            with cgutils.if_unlikely(builder, status.is_error):
                builder.ret(word(1))
            if signature.return_type != types.none:
                builder.store(value, builder.gep(variables, [word(place)]))
                place += 1
        builder.ret(word(0))
        library.add_ir_module(module)
        return Routine(library.get_pointer_to_function(name), (library, functions))
