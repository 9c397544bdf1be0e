"""Random number streams with random access: the upper bits of xoshiro256+ (Blackman and Vigna) in SIMD lanes.

A stream is seeded afresh every `CHUNK` numbers: each such chunk comes from `LANES` generators whose seeds hash the key,
the stream's number and the chunk's number. So any chunk can be drawn without the others, and the k-th number never
depends on how a run is cut into blocks. `key` has four words, and the size of `out` must be a multiple of `LANES`.
"""

import math
from typing import Any

import numpy as np

from fastpa._kernels.jit import inline, kernel
from fastpa._kernels.simd import as_bits, as_float, load, multiply_add, store
from fastpa._kernels.wide import exponent_of, one_to_two, xor_of_three
from fastpa._util.arrays import Floats, Words

LANES = 8
CHUNK = 2048

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)
# The bits of the floats 1 and sqrt(1/2).
_ONE, _ROOT_HALF = 0x3FF0000000000000, 0x3FE6A09E667F3BCD
_EXPONENT = 0x7FF0000000000000
# log((1 + s) / (1 - s)) / s as a polynomial in s^2: its Chebyshev interpolant for |s| <= 3 - 2 sqrt(2),
# good to 2e-16.
_SERIES = (
    2.0000000000000004,
    0.6666666666655292,
    0.40000000061741614,
    0.2857141602110767,
    0.22223434547517906,
    0.18121934431215214,
    0.16837659970680488,
)


@inline
def mix(word: Any) -> Any:
    """The output function of SplitMix64, a bijection of 64-bit words."""
    word = (word ^ (word >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    word = (word ^ (word >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return word ^ (word >> np.uint64(31))


@inline
def uniform_at(seed: Any, position: int) -> float:
    """The uniform number in [0, 1) at a position of a SplitMix64 stream, for kernels that need one at a time."""
    return float(mix(mix(seed) + _GOLDEN * np.uint64(position)) >> np.uint64(11)) * 2.0**-53


@inline
def seed(key: Words, stream: int, chunk: int, words: Words, stride: int) -> None:
    """Write the generators' state at the start of a chunk to `words`, `stride` apart: by word, then by generator."""
    for word in range(4):
        base = mix(key[word] + _GOLDEN * np.uint64(stream))
        for k in range(LANES):
            words[np.uint64((word * LANES + k) * stride)] = mix(base + _GOLDEN * np.uint64(chunk * LANES + k))


@inline
def _seed(key: Words, stream: int, chunk: int, words: Words) -> Any:
    """The generators' state at the start of a chunk. `words` is scratch space for `4 * LANES` words."""
    seed(key, stream, chunk, words, 1)
    return (
        load(words, 0, LANES),
        load(words, LANES, LANES),
        load(words, 2 * LANES, LANES),
        load(words, 3 * LANES, LANES),
    )


@inline
def next_uniforms(state: Any) -> Any:
    """The next state, and uniform numbers: odd multiples of 2^-53, so never 0 or 1, and symmetric about 1/2."""
    s0, s1, s2, s3 = state
    bits = s0 + s3
    s3 = s3 ^ s1
    state = s0 ^ s3, xor_of_three(s0, s1, s2), xor_of_three(s0, s1 << 17, s2), (s3 << 45) | (s3 >> 19)
    return state, one_to_two(bits) - (1.0 - 2.0**-53)


@inline
def scaled_log(u: Any, factor: float) -> Any:
    """`factor * log(u)`, from u = 2^e (1 + s) / (1 - s) with an integer e and a small s."""
    power = as_float((as_bits(u) + (_ONE - _ROOT_HALF)) & _EXPONENT)
    s = (u - power) / (u + power)
    z = s * s
    z2 = z * z
    even = multiply_add(z2, factor * _SERIES[6], factor * _SERIES[4])
    odd = multiply_add(z2, factor * _SERIES[5], factor * _SERIES[3])
    even, odd = multiply_add(z2, even, factor * _SERIES[2]), multiply_add(z2, odd, factor * _SERIES[1])
    series = multiply_add(z, odd, multiply_add(z2, even, factor * _SERIES[0]))
    return multiply_add(s, series, exponent_of(power) * (factor * math.log(2.0)))


@kernel
def fill_uniform(key: Words, stream: int, first_chunk: int, out: Floats) -> None:
    """Fill `out` with a stream's uniform numbers."""
    words = np.empty(4 * LANES, np.uint64)
    for start in range(0, out.size, CHUNK):
        state = _seed(key, stream, first_chunk + start // CHUNK, words)
        for i in range(start, min(start + CHUNK, out.size), LANES):
            state, u = next_uniforms(state)
            store(out, i, u)


@kernel
def fill_exponential(key: Words, stream: int, first_chunk: int, mean: float, out: Floats) -> None:
    """Fill `out` with `-mean * log(u)` for the same numbers u that `fill_uniform` gives."""
    words = np.empty(4 * LANES, np.uint64)
    for start in range(0, out.size, CHUNK):
        state = _seed(key, stream, first_chunk + start // CHUNK, words)
        for i in range(start, min(start + CHUNK, out.size), LANES):
            state, u = next_uniforms(state)
            store(out, i, scaled_log(u, -mean))
