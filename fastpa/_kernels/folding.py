"""The decorators of `jit` for a large kernel with many helpers, which these compile in half the time.

Numba optimises every function in full and makes machine code of it, together with all that it calls. A helper five
calls deep goes through that five times, and once more for each constant that it is called with, although only the
kernel's own copy ever runs. Here a helper is compiled once, and only as far as LLVM's intermediate code. So it cannot
take a vector's width as an argument.
"""

from typing import Any, cast

import numba
from llvmlite import binding, ir
from numba import types
from numba.core import codegen, compiler

from fastpa._kernels import jit
from fastpa._kernels.jit import Function


class _HelperLibrary(codegen.JITCodeLibrary):
    """If Numba stops calling these two methods, compiling is slower and nothing else changes."""

    def _optimize_final_module(self) -> None:
        return

    def _finalize_final_module(self) -> None:
        """Numba still asks for the address of a function's environment, so only those variables are emitted."""
        module = self._codegen._create_empty_module(self.name)
        for each in self._final_module.global_variables:
            if "NumbaEnv" in each.name:
                variable = ir.GlobalVariable(module, ir.IntType(64), each.name)
                variable.linkage, variable.initializer = "common", ir.IntType(64)(0)
        self._codegen._add_module(binding.parse_assembly(str(module)))
        self._finalized = True


class _HelperCompiler(compiler.Compiler):
    def compile_extra(self, function: Any) -> Any:
        self.state.library = _HelperLibrary(self.state.targetctx.codegen(), function.__qualname__)
        return super().compile_extra(function)


def inline(function: Function) -> Function:
    options = cast(Any, jit.inline(function)).targetoptions
    dispatcher: Any = numba.jit(**options, pipeline_class=_HelperCompiler)(function)
    template = dispatcher.get_call_template
    dispatcher.get_call_template = lambda args, keywords: template(tuple(map(types.unliteral, args)), keywords)
    return cast(Function, dispatcher)


def kernel(function: Function) -> Function:
    """`jit.kernel` for one that allocates nothing, and so need not count the references to its many arrays."""
    dispatcher: Any = jit.kernel(function)
    dispatcher.targetoptions.update(_nrt=False, no_cfunc_wrapper=True)
    return cast(Function, dispatcher)
