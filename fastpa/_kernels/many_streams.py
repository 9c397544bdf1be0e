"""The first numbers of one input's streams in many replications."""

from fastpa._kernels import rng
from fastpa._kernels.jit import kernel
from fastpa._util.arrays import Floats, Integers, Words


@kernel
def fill_uniform(key: Words, streams: Integers, out: Floats) -> None:
    """Fill a row of `out` for each stream, as `rng.fill_uniform` does."""
    for row in range(streams.size):
        rng.fill_uniform(key, streams[row], 0 * row, out[row])  # a literal 0 would be compiled apart


@kernel
def fill_exponential(key: Words, streams: Integers, mean: float, out: Floats) -> None:
    """Fill a row of `out` for each stream, as `rng.fill_exponential` does."""
    for row in range(streams.size):
        rng.fill_exponential(key, streams[row], 0 * row, mean, out[row])
