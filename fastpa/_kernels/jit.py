"""The decorators that compile every kernel, and the disk cache of their machine code."""

import contextlib
import functools
import gc
import hashlib
import pickle
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, TypeVar, cast

import llvmlite
import numba
import numpy as np
from numba import types
from numba.core import caching
from numba.core.runtime import rtsys

from fastpa._kernels.folding import HelperCompiler
from fastpa._util import interrupts
from fastpa._util.repeatable import current_version

Function = TypeVar("Function", bound=Callable[..., Any])

# Numba inherits an unset `fastmath` or `error_model` from the first caller, so both are set.
_OPTIONS: dict[str, Any] = {"nogil": True, "fastmath": False, "error_model": "numpy"}


@functools.cache
def _sources_digest() -> str:
    """A hash of this release and of every kernel's file, those in subfolders included.

    A frozen application has bytecode in place of sources, or else holds it in an archive or in its executable.
    """
    digest, folder = hashlib.sha256(current_version().encode()), Path(__file__).parent
    files = sorted(folder.rglob("*.py")) or sorted(folder.rglob("*.pyc"))
    for file in files:
        digest.update(file.read_bytes())
    if not files:
        holder = next((each for each in folder.parents if each.is_file()), Path(sys.executable)).stat()
        digest.update(repr((holder.st_size, holder.st_mtime_ns)).encode())
    return digest.hexdigest()


class _KernelCache(caching.FunctionCache):
    """Numba's disk cache, made safe against upgrades and against concurrent writers.

    The stock cache watches only a kernel's own file, so it can serve code built from an older callee. It writes its
    index before the code, so after a failed write a new index can name old code. And it numbers all of a kernel's
    signatures in one index, so two processes can give two signatures the same file. Here the files' names hold a digest
    of every kernel source, and one of the signature, the CPU and the compiler's versions. Numba holds its compiler lock
    around both methods.
    """

    def _open_index(self, signature: Any, codegen: Any) -> None:
        versions = numba.__version__, llvmlite.__version__, np.__version__, sys.version
        variant = hashlib.sha256(repr((signature, codegen.magic_tuple(), versions)).encode()).hexdigest()[:16]
        self._sources = _sources_digest()[:16]
        name = f"{self._impl.filename_base}.{self._sources}.{variant}"
        self._cache_file = caching.IndexDataCacheFile(self.cache_path, name, self._sources)

    def _drop_outdated(self) -> None:
        """Delete this kernel's code from other sources, which nothing would ever replace."""
        for file in Path(self.cache_path).glob(f"{self._impl.filename_base.partition('-')[0]}-*.nb[ic]"):
            if self._sources not in file.name:
                file.unlink(missing_ok=True)

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        self._open_index(sig, target_context.codegen())
        # The stock method first imports all that Numba could compile with, SciPy's BLAS included.
        # That takes a second, and finished machine code needs only the runtime.
        rtsys.initialize(target_context)
        try:
            return self._load_overload(sig, target_context)
        except (OSError, EOFError, pickle.UnpicklingError):  # a damaged cache: compile again
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        self._open_index(sig, data.codegen)
        with contextlib.suppress(OSError):  # if the disk is full, the next process compiles again
            self.flush()  # empties only this variant's index, which may be damaged
            super().save_overload(sig, data)
            self._drop_outdated()


@contextlib.contextmanager
def _undisturbed() -> Iterator[None]:
    """Hold back Ctrl-C, and the garbage collector, which would take a tenth of a compile's time."""
    was_collecting = gc.isenabled()
    with interrupts.deferred():
        gc.disable()
        try:
            yield
        finally:
            if was_collecting:
                gc.enable()


def _refuse_to_interpret(*_: object) -> None:
    raise RuntimeError(
        "fastpa's kernels use SIMD instructions that only compiled code has, and NUMBA_DISABLE_JIT turns the compiler "
        "off; unset it"
    )


def kernel(function: Function, **options: Any) -> Function:
    """Compile a function that Python calls: lazily, without the GIL, cached where possible."""
    if numba.config.DISABLE_JIT:
        return cast(Function, _refuse_to_interpret)
    dispatcher: Any = numba.njit(**_OPTIONS, **options)(function)
    dispatcher.compile = _undisturbed()(dispatcher.compile)
    with contextlib.suppress(RuntimeError):  # raised when no cache folder is writable
        dispatcher._cache = _KernelCache(function)
    return cast(Function, dispatcher)


def kernel_in_place(function: Function) -> Function:
    """A `kernel` that allocates nothing, and so need not count the references to its many arrays."""
    return kernel(function, _nrt=False, no_cfunc_wrapper=True)


def inline(function: Function) -> Function:
    """Compile a helper that only kernels call, and fold it into each caller.

    The helper cannot allocate or return an array. In exchange it skips reference counting, which would cost an
    atomic operation for each array argument on each call. It is compiled once for all the constants that it is called
    with, so it cannot take a vector's width as a number.
    """
    options = {**_OPTIONS, "_nrt": False, "forceinline": True, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    dispatcher: Any = numba.njit(**options, pipeline_class=HelperCompiler)(function)
    if not numba.config.DISABLE_JIT:
        template = dispatcher.get_call_template
        dispatcher.get_call_template = lambda args, keywords: template(tuple(map(types.unliteral, args)), keywords)
    return cast(Function, dispatcher)
