"""A fast checksum of an array, which detects that a caller has changed an input."""

from typing import Any

import numpy as np

from fastpa._kernels.jit import inline, kernel
from fastpa._kernels.simd import as_bits, lane, load, repeat
from fastpa._util.arrays import Floats

_WIDTH = 16


@inline
def _absorb(state: Any, word: Any) -> Any:
    """Mix a word into the state. The map is one to one in each argument, so one changed word changes the result."""
    return (state ^ (state >> np.uint64(29))) + word


@kernel
def fingerprint(values: Floats) -> float:
    """A 53-bit checksum that depends on every value and on their order. Not cryptographic."""
    whole = values.size // _WIDTH * _WIDTH
    lanes = as_bits(repeat(0.0, _WIDTH))
    for i in range(0, whole, _WIDTH):
        lanes = _absorb(lanes, as_bits(load(values, i, _WIDTH)))
    state = np.uint64(0)
    for k in range(_WIDTH + values.size - whole):
        word = lane(lanes, k) if k < _WIDTH else np.uint64(as_bits(values[whole + k - _WIDTH]))
        state = _absorb(state, word) * np.uint64(0xBF58476D1CE4E5B9)
    return float(state >> np.uint64(11))
