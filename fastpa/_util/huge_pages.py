"""Ask Linux for huge pages, as NumPy does for its own arrays.

The first write to a small page costs more than the recursion of the customers who fill it.
"""

import ctypes
import mmap
from typing import Any

from numpy.typing import NDArray

_HUGE = 2**21


def about_to_fill(array: NDArray[Any]) -> None:
    """For a contiguous array that another library allocated. It is advice, which the system may ignore."""
    start = -(-array.ctypes.data // _HUGE) * _HUGE
    length = (array.ctypes.data + array.nbytes - start) // _HUGE * _HUGE
    if length > 0 and (advice := getattr(mmap, "MADV_HUGEPAGE", None)) is not None:
        ctypes.CDLL(None).madvise(ctypes.c_void_p(start), ctypes.c_size_t(length), advice)
