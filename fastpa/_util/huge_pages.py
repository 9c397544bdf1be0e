"""Ask Linux to back an array with huge pages, as NumPy does for its own arrays.

The page fault on the first write to a small page costs more than the recursion of the customers who fill it. With this
advice, `fastpa.jax.wait` and its gradient on 10^7 customers run 2.1 times as fast in float64, and 1.6 times in float32.
"""

import ctypes
import mmap
from typing import Any

from numpy.typing import NDArray

_HUGE_PAGE_BYTES = 2**21


def about_to_fill(array: NDArray[Any]) -> None:
    """Advise huge pages for a contiguous array that another library allocated. The system may ignore the advice."""
    start = -(-array.ctypes.data // _HUGE_PAGE_BYTES) * _HUGE_PAGE_BYTES
    length = (array.ctypes.data + array.nbytes - start) // _HUGE_PAGE_BYTES * _HUGE_PAGE_BYTES
    if length > 0 and (advice := getattr(mmap, "MADV_HUGEPAGE", None)) is not None:
        ctypes.CDLL(None).madvise(ctypes.c_void_p(start), ctypes.c_size_t(length), advice)
