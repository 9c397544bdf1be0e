"""The decorators that compile every kernel, and the disk cache of their machine code."""

import contextlib
import functools
import hashlib
import pickle
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import caching
from numba.core.runtime import rtsys

Function = TypeVar("Function", bound=Callable[..., Any])

# Numba inherits an unset `fastmath` or `error_model` from the first caller, so both are set.
_OPTIONS: dict[str, Any] = {"nogil": True, "fastmath": False, "error_model": "numpy"}


@functools.cache
def _sources_digest() -> str:
    """A hash of every kernel source file, those in subfolders included."""
    digest = hashlib.sha256()
    for source in sorted(Path(__file__).parent.rglob("*.py")):
        digest.update(source.read_bytes())
    return digest.hexdigest()


class _KernelCache(caching.FunctionCache):
    """Numba's disk cache, made safe against upgrades and against concurrent writers.

    The stock cache watches only a kernel's own file, so it can serve code built from an older
    callee. It also numbers all of a kernel's signatures in one index, so two processes can give two
    signatures the same file. Here the stamp covers every kernel source, and each signature and CPU
    has an index of its own. Numba holds its compiler lock around both methods.
    """

    def _open_index(self, signature: Any, codegen: Any) -> None:
        variant = hashlib.sha256(repr((signature, codegen.magic_tuple())).encode()).hexdigest()[:16]
        name = f"{self._impl.filename_base}.{variant}"
        self._cache_file = caching.IndexDataCacheFile(self.cache_path, name, _sources_digest())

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


def kernel(function: Function) -> Function:
    """Compile a function that Python calls: lazily, without the GIL, cached where possible."""
    dispatcher: Any = numba.njit(**_OPTIONS)(function)
    with contextlib.suppress(RuntimeError):  # raised when no cache folder is writable
        dispatcher._cache = _KernelCache(function)
    return cast(Function, dispatcher)


def inline(function: Function) -> Function:
    """Compile a helper that only kernels call, and fold it into each caller.

    The helper cannot allocate or return an array. In exchange it skips reference counting, which would cost an
    atomic operation for each array argument on each call.
    """
    options = {**_OPTIONS, "_nrt": False, "forceinline": True, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return cast(Function, numba.njit(**options)(function))
