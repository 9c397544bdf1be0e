"""Array types shared by every layer."""

from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]
Bytes = NDArray[np.uint8]
Flags = NDArray[np.bool_]
Words = NDArray[np.uint64]

_Array = TypeVar("_Array", bound=NDArray[Any])


def frozen(array: _Array) -> _Array:
    """Return a read-only view.

    Results are handed out this way, and so are a kernel's inputs. Numba compiles separately for writable and for
    read-only arrays, and any array can be viewed as read-only, so one compilation then serves both.
    """
    view = array.view()
    view.setflags(write=False)
    return view


def aligned(size: int) -> Floats:
    """Allocate `size` floats that start on a cache line. A vector across two lines is slow to store and load."""
    room = np.empty(size + 8)
    return room[-room.ctypes.data % 64 // 8 :][:size]
