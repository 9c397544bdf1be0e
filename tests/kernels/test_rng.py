"""The random streams: the right generator, and independence across lanes, chunks, streams and seeds."""

import itertools
import math

import numpy as np
import pytest

from fastpa._kernels.rng import CHUNK, LANES, fill_exponential, fill_uniform
from fastpa._util.validation import stream_key

MASK, GOLDEN = 2**64 - 1, 0x9E3779B97F4A7C15


def uniforms(n, seed=1, stream=0, chunk=0):
    out = np.empty(n)
    fill_uniform(stream_key(seed), stream, chunk, out)
    return out


def mix(word):
    word &= MASK
    word = (word ^ word >> 30) * 0xBF58476D1CE4E5B9 & MASK
    word = (word ^ word >> 27) * 0x94D049BB133111EB & MASK
    return word ^ word >> 31


def xoshiro(state, scrambled=False):
    """xoshiro256+, or xoshiro256++, which has the same states."""

    def rotate(word, bits):
        return (word << bits & MASK) | word >> 64 - bits

    a, b, c, d = state
    while True:
        yield rotate(a + d & MASK, 23) + a & MASK if scrambled else a + d & MASK
        a, b, c, d = a ^ b ^ d, a ^ b ^ c, a ^ c ^ (b << 17 & MASK), rotate(b ^ d, 45)


def test_the_twin_gives_the_published_numbers():
    assert list(itertools.islice(xoshiro([1, 2, 3, 4]), 4)) == [
        5,
        211106232532999,
        211106635186183,
        9223759065350669058,
    ]
    assert list(itertools.islice(xoshiro([1, 2, 3, 4], scrambled=True), 4)) == [
        41943041,
        58720359,
        3588806011781223,
        3591011842654386,
    ]


@pytest.mark.parametrize(("stream", "chunk"), [(0, 0), (81, 10**7)])
def test_every_lane_is_xoshiro(stream, chunk):
    drawn = uniforms(CHUNK, stream=stream, chunk=chunk)
    for lane in range(LANES):
        state = [mix(mix(word + GOLDEN * stream) + GOLDEN * (chunk * LANES + lane)) for word in stream_key(1).tolist()]
        assert drawn[lane::LANES].tolist() == [
            ((bits >> 12) + 0.5) / 2**52 for bits in itertools.islice(xoshiro(state), CHUNK // LANES)
        ]


def test_the_logarithm_is_good_to_rounding():
    out = np.empty(4_000_000)
    fill_exponential(stream_key(1), 0, 0, 3.0, out)
    np.testing.assert_allclose(out, -3 * np.log(uniforms(out.size)), rtol=1.5e-15)


def assert_independent(first, second):
    """By their correlation, and by chi-square on a 32 by 32 grid, each within 4 standard errors."""
    assert abs(np.corrcoef(first, second)[0, 1]) * math.sqrt(first.size) < 4
    counts = np.bincount((first * 32).astype(int) * 32 + (second * 32).astype(int), minlength=1024)
    assert abs(((counts - counts.mean()) ** 2).sum() / counts.mean() - 1023) < 4 * math.sqrt(2 * 1023)


@pytest.mark.parametrize("lag", [1, 2, 3, LANES, 2 * LANES, CHUNK - 1, CHUNK, CHUNK + 1, 2**16])
def test_lanes_and_chunks_are_independent(lag):
    pairs = uniforms(2**22)[: 2**22 // (2 * lag) * 2 * lag].reshape(-1, 2, lag)
    assert_independent(pairs[:, 0].ravel(), pairs[:, 1].ravel())


@pytest.mark.parametrize("other", [{"stream": 1}, {"stream": 2}, {"stream": 3}, {"stream": 1, "chunk": 1}, {"seed": 2}])
def test_streams_and_seeds_are_independent(other):
    assert_independent(uniforms(2**21), uniforms(2**21, **other))


def test_first_numbers_of_neighbouring_streams_are_independent():
    key, firsts = stream_key(1), np.empty((100_000, LANES))
    for stream, out in enumerate(firsts):
        fill_uniform(key, stream, 0, out)
    assert_independent(firsts[::2].ravel(), firsts[1::2].ravel())
