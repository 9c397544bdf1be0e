"""Run the queue's recursion over a trace, and keep the result as a `Record`."""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from fastpa._kernels.queue import duals
from fastpa._kernels.queue.block import COLUMNS, DRAWS, TIES
from fastpa._models.schedule import Schedule
from fastpa._paths import constrained, decimals, segments
from fastpa._paths.inputs import BlockInputs, Inputs, block_checksums
from fastpa._paths.record import Record, Servers, is_unlimited, set_writable
from fastpa._paths.recursion import Recursion, State
from fastpa._paths.trace import Block, Trace, UnfitBlockError
from fastpa._util.arrays import Bytes, Floats, Integers
from fastpa._util.clock import Clock
from fastpa._util.validation import Ties
from fastpa._util.workers import Workers

# A multiple of 8, so that a block fills whole bytes of flags. The SIMD lanes also leave no customer over.
BLOCK_SIZE = 2**17 + 72
LONGEST_SMALL = 1024  # the most customers that `solve_small` takes

_FLOAT = np.dtype(np.float64)
_recursion = functools.lru_cache(Recursion)

# Returns the release times on a given clock, in input order. The clock is known only once the trace is sorted.
Releases = Callable[[Clock], Floats]


def solve_trace(
    trace: Trace,
    servers: Servers,
    ties: Ties,
    releases: Releases | None,
    workers: Workers,
    *,
    borrowed: bool = False,
    room: Floats | None = None,
) -> Record:
    """Solve a trace, whose arrivals may be in any order.

    The record keeps the trace's arrays, so nobody may change them afterwards. If they are `borrowed`, the record
    detects a change instead. `room` is an array that may receive the waiting times, to save an allocation.
    """

    def solve_ordered(ordered: Trace) -> Record:
        still_borrowed = borrowed and ordered.order is None  # sorting copies the arrays
        if not isinstance(servers, Schedule) and releases is None:
            return _solve_unconstrained(ordered, servers, ties, workers, still_borrowed, room)
        own = ordered.copy() if still_borrowed else ordered
        times = None if releases is None else releases(own.clock)
        if times is not None and own.order is not None:
            times = times[own.order]
        return constrained.solved(own, servers, ties, times, workers.count)

    return trace.run(solve_ordered)


def solve_small(arrivals: object, services: object, servers: object, ties: Ties) -> Record | None:
    """The record of two short float arrays in arrival order, which need no conversion.

    Any other input gives None, and so does a bad value: `solved` then converts it, sorts it or reports it.
    """
    if not (
        type(arrivals) is np.ndarray
        and type(services) is np.ndarray
        and arrivals.dtype == services.dtype == _FLOAT
        and arrivals.ndim == services.ndim == 1
        and type(servers) is int
        and 0 < servers < len(arrivals) == len(services) <= LONGEST_SMALL
        and not decimals.may_be_decimal(arrivals, services)
    ):
        return None
    arrivals, services = arrivals.copy(), services.copy()
    set_writable(arrivals, False)
    set_writable(services, False)
    block = Block(arrivals, arrivals.item(0), services)
    try:
        return _solve_one_block(BlockInputs(block), block, servers, ties, 1, None)
    except UnfitBlockError:
        return None


def _solve_one_block(
    inputs: Inputs, block: Block, servers: int | float, ties: Ties, threads: int, room: Floats | None
) -> Record:
    """Solve a trace that is a single block, and so has nothing to share among workers."""
    recursion, services = _recursion(servers, ties), block.services
    n = len(services)
    sums = np.zeros(COLUMNS)
    waits = np.empty(n) if room is None else room
    chosen = np.empty(n, np.int64) if servers > 1 else None
    bound, tied = np.empty((n + 7) // 8, np.uint8), np.empty((n + 7) // 8, np.uint8)
    recursion.advance(block, recursion.empty(), sums, waits, chosen)
    duals.settle(waits, services, recursion.threshold, bound, tied)
    has_draws = sums.item(DRAWS) >= servers
    return Record(inputs, servers, ties, waits, bound, tied, chosen, int(sums.item(TIES)), has_draws, threads)


def _solve_unconstrained(
    trace: Trace, servers: int | float, ties: Ties, workers: Workers, borrowed: bool, room: Floats | None
) -> Record:
    n = len(trace)
    if 0 < n <= BLOCK_SIZE and not borrowed and not is_unlimited(servers, n):
        return _solve_one_block(Inputs(trace), trace.block(0, n), servers, ties, workers.count, room)
    waits = np.empty(n) if room is None else room
    recursion = Recursion(math.inf if is_unlimited(servers, n) else servers, ties)
    chosen = np.empty(n, np.int64) if recursion.tracks_servers else None
    job = _SolveJob(trace, recursion, borrowed, waits, np.empty((2, -(-n // 8)), np.uint8), chosen)
    # A server's number depends on the whole past, so only a single-server path is shared among workers.
    finished = segments.run(job, workers if chosen is None else Workers(1)) if n else ()
    rows = np.concatenate([np.zeros((0, job.width)), *(rows for _, rows in finished)])
    if recursion.servers == math.inf:
        chosen = np.arange(n)
    inputs = Inputs(trace, BLOCK_SIZE, rows[:, COLUMNS:] if borrowed else None)
    sums = rows[:, :COLUMNS].sum(axis=0)
    has_draws = bool(sums[DRAWS] >= servers)  # each unused server but the last is taken in a draw
    bound, tied = job.bits
    return Record(inputs, servers, ties, job.waits, bound, tied, chosen, int(sums[TIES]), has_draws, workers.count)


@dataclass(frozen=True, eq=False)
class _SolveJob:
    """A `segments.Job` that writes every customer's waiting time, flags and server."""

    trace: Trace
    recursion: Recursion
    borrowed: bool
    waits: Floats
    bits: Bytes  # two rows: `Record.bound_bits` and `Record.tied_bits`
    chosen: Integers | None

    paths = 1
    width = COLUMNS + 2  # the kernel's sums, and the block's two checksums

    @property
    def customers(self) -> int:
        return len(self.waits)

    @property
    def blocks(self) -> int:
        return -(-self.customers // BLOCK_SIZE)

    def empty(self) -> State:
        return self.recursion.empty()

    def walker(self) -> segments.Walk:
        return segments.block_by_block(self, self._step)

    def _step(self, index: int, state: State, row: Floats) -> None:
        start, stop = index * BLOCK_SIZE, (index + 1) * BLOCK_SIZE
        block, waits = self.trace.block(start, stop), self.waits[start:stop]
        self.recursion.advance(block, state, row, waits, None if self.chosen is None else self.chosen[start:stop])
        bound, tied = self.bits[:, start // 8 : stop // 8]
        duals.settle(waits, block.services, self.recursion.threshold, bound, tied)
        if self.borrowed:
            row[COLUMNS:] = block_checksums(
                self.trace.as_given().block(start, stop) if self.trace.is_decimal else block
            )
