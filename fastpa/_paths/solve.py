"""`solve`: the sample path of given arrivals and service times."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from fastpa import _arguments
from fastpa._arguments import Ties
from fastpa._arrays import Bytes, Floats, Integers
from fastpa._kernels import duals
from fastpa._kernels.block import COLUMNS, TIES
from fastpa._paths import segments
from fastpa._paths.inputs import Inputs, prints
from fastpa._paths.path import Path
from fastpa._paths.recursion import Recursion, State
from fastpa._paths.trace import Trace
from fastpa._paths.workers import Workers

# Spreads the four lanes evenly over a 4 KiB page. With a power of two, the CPU takes each lane's loads
# for reads of its neighbour's stores, and the kernel slows by a third.
PIECE = 4 * (2**15 + 136)
# Up to this many customers a path copies its inputs. Above, the copy would cost half as much again
# as the solution, so it is put off until the inputs are needed.
LARGEST_COPIED = 2**22


def solve(
    arrivals: Any = None,
    services: Any = None,
    *,
    interarrivals: Any = None,
    servers: int | float = 1,
    ties: Ties = "join",
    workers: Any = None,
) -> Path:
    """Solve the first-come, first-served queue on given inputs, in time linear in their length.

    Customer i starts at `max(arrival[i], the earliest time that a server is free)`. The server that
    has been free longest is taken, the lowest index first.

    Parameters
    ----------
    arrivals
        Arrival times, in any order: numbers, `datetime64` or `timedelta64`, as a list, an array or a
        pandas or Polars column. Equal times are served in input order.
    services
        One service time for each customer: numbers or `timedelta64`, 0 or more. Beside a time type,
        plain numbers are seconds, and so are all results.
    interarrivals
        The gaps between arrivals, in place of `arrivals`. The first is the first arrival's time.
    servers
        The number of identical servers, or `math.inf`.
    ties
        Whether a customer who arrives just as their server frees will "join" its busy period or
        "split" from it. Times are the same either way; duals and gradients are not.
    workers
        A number of threads, None for all cores, or an executor. Results do not depend on it.
    """
    trace = Trace.of(arrivals, interarrivals, services)
    servers, ties = _arguments.server_count(servers), _arguments.tie_rule(ties)
    pool = Workers.of(workers, shared_memory=True)
    if len(trace) <= LARGEST_COPIED:
        trace = trace.copy()
    return trace.run(lambda ordered: _solve(ordered, servers, ties, pool))


def _solve(trace: Trace, servers: int | float, ties: Ties, workers: Workers) -> Path:
    n = len(trace)
    recursion = Recursion(math.inf if servers >= max(n, 2) else servers, ties)
    borrowed = n > LARGEST_COPIED and trace.order is None
    chosen = np.empty(n, np.int64) if recursion.tracks_servers else None
    job = _Solving(trace, recursion, borrowed, np.empty(n), np.empty((2, -(-n // 8)), np.uint8), chosen)
    # A server's number depends on the whole past, so only one server's path is shared out.
    parts = segments.run(job, workers if chosen is None else Workers(1)) if n else ()
    rows = np.concatenate([np.zeros((0, job.width)), *(part for _, part in parts)])
    if recursion.servers == math.inf:
        chosen = np.arange(n)
    inputs = Inputs(trace, PIECE, rows[:, COLUMNS:] if borrowed else None)
    return Path(
        inputs, servers, ties, job.waits, job.bits[0], job.bits[1], chosen, int(rows[:, TIES].sum()), workers.count
    )


@dataclass(frozen=True, eq=False)
class _Solving:
    """A `segments.Job` that writes every customer's wait."""

    trace: Trace
    recursion: Recursion
    borrowed: bool
    waits: Floats
    bits: Bytes
    chosen: Integers | None

    paths = 1
    width = COLUMNS + 2

    @property
    def customers(self) -> int:
        return len(self.waits)

    @property
    def pieces(self) -> int:
        return -(-self.customers // PIECE)

    def empty(self) -> State:
        return self.recursion.empty()

    def stepper(self) -> segments.Step:
        return self._step

    def _step(self, piece: int, state: State, row: Floats) -> None:
        part = slice(piece * PIECE, (piece + 1) * PIECE)
        block, waits = self.trace.block(part.start, part.stop), self.waits[part]
        self.recursion.advance(block, state, row, waits, None if self.chosen is None else self.chosen[part])
        duals.settle(waits, block.services, self.recursion.threshold, *self.bits[:, part.start // 8 : part.stop // 8])
        if self.trace.ticks != 1:
            waits /= self.trace.ticks
        if self.borrowed:
            row[COLUMNS:] = prints(block)
