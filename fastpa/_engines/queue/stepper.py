"""The work on one block of a queue: the recursion, the further derivatives, and the recorders."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fastpa._engines.queue.directions import FIRST_SHAPE, GAP_SCALE, GAP_SHIFT, SERVICE_SCALE, SERVICE_SHIFT
from fastpa._engines.queue.job import CUSTOMERS, QueueJob, Reader
from fastpa._engines.queue.times import QueueTimes, SolvedBlock, busy_period_direction, busy_periods
from fastpa._kernels.queue import ipa
from fastpa._kernels.queue.block import TIES
from fastpa._kernels.queue.ipa import GROUP
from fastpa._measures.histogram import HistogramSpec
from fastpa._measures.observables import BUSY_PERIODS
from fastpa._measures.recording import Recorders, Times
from fastpa._paths import segments
from fastpa._paths.recursion import State
from fastpa._paths.trace import Block
from fastpa._util.arrays import Floats, Integers, aligned


@dataclass(frozen=True, eq=False)
class QueueSegments:
    """A job with its recorders, as a `segments.Job`."""

    job: QueueJob
    recorders: Recorders

    @property
    def blocks(self) -> int:
        return self.job.batching.blocks

    @property
    def paths(self) -> int:
        return self.job.batching.replications

    @property
    def customers(self) -> int:
        return self.job.batching.warmup + self.job.batching.customers

    @property
    def width(self) -> int:
        return self.job.width + self.recorders.width

    @cached_property
    def pushed(self) -> range:
        """The groups of directions that take a further pass. The first four directions are group 0."""
        reads_all = any(recorder.reads_derivatives for recorder in self.recorders.columns)
        return range(0 if reads_all else 1, 1 + -(-self.job.layout.shapes // GROUP))

    def empty(self) -> State:
        return self.job.recursion.empty(len(self.pushed))

    def walker(self) -> segments.Walk:
        return segments.block_by_block(self, Stepper(self, self.job.batching.longest_block).step)


class Stepper:
    """One thread's scratch arrays, for blocks of up to `largest` customers."""

    def __init__(self, run: QueueSegments, largest: int) -> None:
        self.job, self.recorders, self.pushed, self.largest = run.job, run.recorders, run.pushed, largest
        job, pushed = self.job, self.pushed
        histograms = [each for each in self.recorders.columns if isinstance(each, HistogramSpec)]
        self.tables = {spec: aligned(spec.width) for spec in histograms}
        keeps_slacks = bool(pushed or self.recorders.times)
        size = (largest + 3) | 8 if keeps_slacks else 0  # so that the rows do not all fall in one cache set
        self.slacks = np.empty(size) if keeps_slacks else None
        keeps_servers = (pushed or histograms) and job.recursion.tracks_servers
        self.chosen: Integers | None = np.empty(size, np.int64) if keeps_servers else None
        rows = GROUP * pushed.stop
        self.input_derivatives = np.zeros((rows, size if pushed else 0))
        self.shape_inputs = self.input_derivatives[FIRST_SHAPE : job.directions]
        keeps_derivatives = pushed.start == 0 or any(spec.shape[0] > 1 for spec in histograms)
        self.slack_derivatives = np.empty((rows, size)) if keeps_derivatives else None
        self.of_gaps, self.wait_sums = np.zeros(rows), np.zeros(rows)
        self.of_gaps[: job.directions] = job.of_gaps

    @cached_property
    def _read(self) -> Reader:
        return self.job.reader(self.largest)

    def step(self, number: int, state: State, row: Floats) -> None:
        """Run the block with this number among those of all replications."""
        job, batching = self.job, self.job.batching
        replication, index = divmod(number, batching.blocks)
        start, stop = batching.first_customer(index), batching.first_customer(index + 1)
        block = self._read(replication, start, stop, self.shape_inputs)
        if job.drains and index == batching.warmup_blocks > 0:
            row[job.columns["drain"]] -= job.lead_in(block, state, self._time_to_empty(state))
        self.advance(block, state, row, measured=index >= batching.warmup_blocks)
        if job.drains and index == batching.blocks - 1:
            self.drain(state, row)

    def advance(self, block: Block, state: State, row: Floats, *, measured: bool) -> None:
        job, n = self.job, len(block.services)
        row[CUSTOMERS] = n
        slacks = None if self.slacks is None else self.slacks[:n]
        carried = state.carried.copy() if self.tables else state.carried
        job.recursion.advance(block, state, row, slacks, self.chosen)
        if job.drains and job.recursion.servers == math.inf:
            _keep_last_departure(block, state)
        if slacks is not None:
            with np.errstate(all="ignore"):  # what overflows is reported from the totals
                if self.pushed:
                    self._push(block, slacks, state, row)
                if measured and self.recorders.times:
                    self._record(block, slacks, carried, row[job.width :])

    def drain(self, state: State, row: Floats) -> None:
        """Let time run on until everybody has left."""
        row[self.job.columns["drain"]] += self._time_to_empty(state)
        row[TIES] += np.count_nonzero(state.free == state.free.max()) > 1

    def _record(self, block: Block, slacks: Floats, carried: Floats, row: Floats) -> None:
        job, n = self.job, len(slacks)
        inputs = self.input_derivatives[:, :n]
        derivatives = inputs[:0] if self.slack_derivatives is None else self.slack_derivatives[:, :n]
        solved = SolvedBlock(
            block, slacks, self.chosen, job.recursion.threshold, carried, derivatives, inputs, job.of_gaps
        )
        for name in self.recorders.times:
            times: Times
            if name in BUSY_PERIODS:
                direction = busy_period_direction(name)
                times = busy_periods(solved.wait_derivatives(direction), inputs[direction])
            else:
                times = QueueTimes(name, solved, self.tables)
            self.recorders.add(name, times, row)

    def _push(self, block: Block, slacks: Floats, state: State, row: Floats) -> None:
        """Carry the derivatives that the recursion does not down the block's path."""
        job, n, threshold = self.job, len(slacks), self.job.recursion.threshold
        waits, inputs = row[job.columns["shape_waits"]], row[job.columns["shape_inputs"]]
        if self.chosen is None and self.slack_derivatives is None:
            frees = state.pushed.reshape(-1)
            for k, changes in enumerate(self.shape_inputs):
                of_gap = self.of_gaps[FIRST_SHAPE + k]
                waits[k], inputs[k], frees[k] = ipa.push_one(slacks, threshold, changes, of_gap, frees[k])
            return
        changes = self.input_derivatives
        if self.pushed.start == 0:
            changes[GAP_SCALE, :n], changes[SERVICE_SCALE, :n] = block.gaps(), block.services
            changes[GAP_SHIFT, :n] = changes[SERVICE_SHIFT, :n] = 1.0
        for group, carried in zip(self.pushed, state.pushed, strict=True):
            rows = slice(GROUP * group, GROUP * (group + 1))
            out = None if self.slack_derivatives is None else self.slack_derivatives[rows]
            ipa.push(
                slacks, threshold, self.chosen, changes[rows], self.of_gaps[rows], carried, self.wait_sums[rows], out
            )
        waits[:] = self.wait_sums[FIRST_SHAPE : job.directions]
        inputs[:] = self.shape_inputs[:, :n].sum(axis=1)

    def _time_to_empty(self, state: State) -> Floats:
        """Return the jet of the time from the latest arrival until everybody has left."""
        server = int(state.free.argmax())
        left = state.free[server]
        work, depth, opener, _ = state.carried[server]
        of_shapes = state.pushed[1 - self.pushed.start :, server].ravel()[: self.job.layout.shapes]
        return np.array([left, left - work, opener + 1, work, depth, *of_shapes])


def _keep_last_departure(block: Block, state: State) -> None:
    """With unlimited servers the recursion has no state. Keep that of the server that frees last."""
    n, arrivals = len(block.services), np.cumsum(block.gaps())
    last = int((arrivals + block.services).argmax())
    left = arrivals[last] - arrivals[-1] + block.services[last]
    state.free[0] -= arrivals[-1]
    state.carried[0, 2] -= n
    if left >= state.free[0]:
        state.free[0], state.carried[0, :3] = left, (block.services[last], 1, last - n)
