"""Draw a tile of an input in every lane. They are the very variates that `Sampler.draw` gives at those positions.

A stream takes its numbers from `LANES` generators in turn. Here a vector holds the same generator of each lane's
stream, so a step's variates come out side by side, and nothing is transposed.
"""

from typing import Any

from fastpa._kernels import inverse_cdf, rng
from fastpa._kernels.jit import inline
from fastpa._kernels.queue.fused.layout import (
    ATOMS,
    CELLS,
    CONSTANT,
    EXPONENTIAL,
    FOURTHS,
    OFFSETS,
    TABULATED,
    UNIFORMS,
    Source,
)
from fastpa._kernels.rng import LANES
from fastpa._kernels.simd import larger, load, repeat, store
from fastpa._util.arrays import Floats, Words

_ROUND = LANES * LANES  # the numbers that all generators give in one turn each
_PAIR = 2 * LANES  # two generators run together, which hides the logarithm's latency


@inline
def _load_state(generators: Words, at: int) -> Any:
    return (
        load(generators, at, _PAIR),
        load(generators, at + _ROUND, _PAIR),
        load(generators, at + 2 * _ROUND, _PAIR),
        load(generators, at + 3 * _ROUND, _PAIR),
    )


@inline
def _store_state(generators: Words, at: int, state: Any) -> None:
    for word in range(4):
        store(generators, at + word * _ROUND, state[word])


@inline
def draw(source: Source, slot: int, first_shape: int, generators: Words, tiles: Floats) -> bool:
    """Fill the tile's row `slot`, and those from `first_shape` on. Return whether a variate was in no table."""
    size, values, uniforms, has_holes = tiles.shape[1], tiles[slot], tiles[UNIFORMS + slot], False
    if source.kind == CONSTANT:
        for i in range(0, size, LANES):
            store(values, i, repeat(source.lowest, LANES))
        return False
    for first in range(0, _ROUND, _PAIR):
        state = _load_state(generators, 4 * _ROUND * slot + first)
        if source.kind == EXPONENTIAL:
            for i in range(first, size, _ROUND):
                state, u = rng.next_uniforms(state)
                store(values, i, rng.scaled_log(u, -source.scale))
        else:
            for i in range(first, size, _ROUND):
                state, u = rng.next_uniforms(state)
                store(uniforms, i, u)
        _store_state(generators, 4 * _ROUND * slot + first, state)

    if source.kind == TABULATED:
        places = tiles[CELLS], tiles[OFFSETS], tiles[FOURTHS]
        inverse_cdf.locate(uniforms, size, places)
        for k in range(1 + source.shapes):
            out, factor = (tiles[first_shape + k - 1], 1.0) if k else (values, source.scale)
            has_holes |= inverse_cdf.interpolate(source.table, k, places, size, factor, out)
    elif source.kind == ATOMS:
        for i in range(size):
            values[i] = source.table[-1 - int(uniforms[i] * len(source.table))] * source.scale
    elif source.kind != EXPONENTIAL:
        for i in range(0, size, LANES):
            store(values, i, (1.0 - load(uniforms, i, LANES)) * source.scale)
    if source.shift:
        for i in range(0, size, LANES):
            store(values, i, larger(source.lowest, load(values, i, LANES) + source.shift))  # this order keeps a NaN
    return has_holes
