"""One thread's use of the fused kernel, as a `segments.Walk`."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fastpa._distributions.families import UnitExponential
from fastpa._distributions.moments import Moments
from fastpa._distributions.sampling import Sampler
from fastpa._kernels.queue.block import WORK
from fastpa._kernels.queue.fused import layout, schedule
from fastpa._kernels.queue.fused.state import JUST_FREE
from fastpa._kernels.rng import LANES
from fastpa._paths import segments
from fastpa._paths.recursion import State
from fastpa._paths.trace import UnfitBlockError
from fastpa._stats.batching import Batching
from fastpa._util.arrays import Floats, Integers, aligned, frozen

_NO_TABLE = frozen(np.zeros(0))
# For lanes that never get a block. A state of zeros would draw the rarest variate for ever.
_ANY_STATE = np.arange(1, 1 + 8 * LANES**2, dtype=np.uint64).reshape(2, -1) * np.uint64(0x9E3779B97F4A7C15)


def source_of(sampler: Sampler, shapes: int, moments: Moments | None) -> layout.Source:
    """Describe an input to the kernel, with so many of its derivatives in its shapes.

    Each thread adds the table, so that it is not pickled for another process.
    """
    law = sampler.law
    if isinstance(law.family, UnitExponential):
        kind = layout.EXPONENTIAL
    elif law.is_constant:
        kind = layout.CONSTANT
    elif law.has_atoms:
        kind = layout.ATOMS
    else:
        kind = layout.UNIFORM if sampler.tables is None else layout.TABULATED
    known = (0.0, np.inf, 0.0) if moments is None else (moments.mean, np.inf, moments.variance)
    return layout.Source(kind, float(law.scale), float(law.shift), float(law.lowest), _NO_TABLE, shapes, *known)


def _with_table(source: layout.Source, sampler: Sampler) -> layout.Source:
    table = sampler.law.unit_atoms if sampler.tables is None else sampler.tables.reshape(-1)
    return source._replace(table=frozen(table))


@dataclass(frozen=True, eq=False)
class LaneSegments:
    """A run on the fused kernel, as a `segments.Job`. A tile has `tile_length` steps."""

    queue: layout.Queue
    samplers: Sequence[Sampler]
    servers: int
    batching: Batching
    tile_length: int

    @property
    def blocks(self) -> int:
        return self.batching.blocks

    @property
    def paths(self) -> int:
        return self.batching.replications

    @property
    def customers(self) -> int:
        return self.batching.warmup + self.batching.customers

    @property
    def width(self) -> int:
        return self.sums if self.queue.is_controlled else layout.PLAIN_COLUMNS + layout.X * len(self.queue.directions)

    @property
    def sums(self) -> int:
        """The number of running sums in each lane."""
        if not self.queue.is_controlled and not len(self.queue.directions):
            return layout.PLAIN_COLUMNS
        return layout.FIRST_DIRECTION + layout.PER_DIRECTION * len(self.queue.directions)

    @property
    def fields(self) -> int:
        """The number of floats that hold one server's state between blocks."""
        return layout.SAVED_PUSHED + len(self.queue.directions)

    def empty(self) -> State:
        return State(
            np.full(self.servers, JUST_FREE), np.zeros((self.servers, self.fields - 1)), _no_groups(self.servers)
        )

    def walker(self) -> segments.Walk:
        return _Walker(self).walk


def _no_groups(servers: int) -> Floats:
    """`State.carried` holds all of a saved server but its free time, so nothing is left for `State.pushed`."""
    return np.zeros((0, servers, 0))


def _zeros(*shape: int) -> Floats:
    array = aligned(int(np.prod(shape))).reshape(shape)
    array.fill(0.0)
    return array


class _Walker:
    def __init__(self, run: LaneSegments) -> None:
        self.run, queue = run, run.queue
        gaps, services = sources = tuple(map(_with_table, queue.sources, run.samplers))
        self.queue = queue._replace(key=frozen(queue.key), sources=(gaps, services))
        generators = _zeros(*_ANY_STATE.shape).view(np.uint64)
        generators[:] = _ANY_STATE
        tiles = _zeros(layout.SHAPES + sum(each.shapes for each in sources), run.tile_length * LANES)
        tiles[layout.ONES] = 1.0
        servers = _zeros(run.servers, layout.PUSHED + len(queue.directions), LANES)
        cursors = np.empty((schedule.CURSORS, LANES), np.int64)
        self.lanes = layout.Lanes(generators, tiles, servers, _zeros(run.sums, LANES), cursors)

    def walk(self, first: int, state: State, rows: Floats) -> dict[int, State]:
        run, count = self.run, len(rows)
        states = np.empty((count + 3, run.servers, run.fields))
        states[0, :, 0], states[0, :, 1:] = state.free, state.carried
        states[-2, :, 0], states[-2, :, 1:] = JUST_FREE, 0.0
        blocks = schedule.Blocks(_spans(run.batching, first, count), rows, states)
        self.lanes.cursors.fill(0)
        while not schedule.run(self.queue, blocks, self.lanes):
            self._fill_holes()
        if not np.isfinite(rows[:, : WORK + 1].sum()):
            raise UnfitBlockError
        state.free[:], state.carried[:] = states[count, :, 0], states[count, :, 1:]
        return {
            ran: State(states[ran, :, 0].copy(), states[ran, :, 1:].copy(), state.pushed)
            for ran in segments.checkpoints(run, first, count)
        }

    def _fill_holes(self) -> None:
        """Ask the distributions themselves for the variates that no table holds."""
        tiles, first_shape = self.lanes.tiles, layout.SHAPES
        for slot, (sampler, source) in enumerate(zip(self.run.samplers, self.queue.sources, strict=True)):
            if (holes := np.flatnonzero(np.isnan(tiles[slot]))).size:
                values, *slopes = sampler.at(tiles[layout.UNIFORMS + slot, holes])
                tiles[slot, holes] = np.maximum(values, source.lowest) if source.shift else values
                for k in range(source.shapes):
                    tiles[first_shape + k, holes] = slopes[k]
            first_shape += source.shapes


def _spans(batching: Batching, first: int, count: int) -> Integers:
    """Return the replication, the first customer and the end of some blocks, numbered through all replications."""
    if count > 2 * batching.blocks:  # every replication has the same cuts
        number, skipped = divmod(first, batching.blocks)
        spans = np.repeat(_spans(batching, 0, batching.blocks)[:, None], count // batching.blocks + 2, axis=1)
        spans[schedule.REPLICATION] += np.arange(number, number + spans.shape[1])[:, None]
        return np.ascontiguousarray(spans.reshape(3, -1)[:, skipped : skipped + count])
    replications, blocks = np.divmod(np.arange(first, first + count), batching.blocks)
    measured = batching.blocks - batching.warmup_blocks
    size, left_over = divmod(batching.customers, measured)
    borders = np.array([blocks, blocks + 1])
    after = borders - batching.warmup_blocks
    starts = np.where(
        after < 0, borders * batching.block_size, batching.warmup + after * size + after * left_over // measured
    )
    return np.vstack([replications, starts])
