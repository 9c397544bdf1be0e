"""Compile a kernel's helper only as far as LLVM's intermediate code, which about halves the time.

Numba optimises every function in full and makes machine code of it, together with all that it calls. A helper five
calls deep would go through that five times, although only the kernel's own copy ever runs.
"""

from typing import Any

from llvmlite import binding, ir
from numba.core import codegen, compiler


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


class HelperCompiler(compiler.Compiler):
    def compile_extra(self, function: Any) -> Any:
        self.state.library = _HelperLibrary(self.state.targetctx.codegen(), function.__qualname__)
        return super().compile_extra(function)
