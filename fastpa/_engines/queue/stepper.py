"""One run of a queue: its pieces, the row of sums that each gives, and their totals."""

import contextlib
import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fastpa._engines.queue.directions import FIRST_SHAPE, GAP_SCALE, GAP_SHIFT, SERVICE_SCALE, SERVICE_SHIFT
from fastpa._engines.queue.job import Recorded, Source
from fastpa._engines.queue.times import Survey, Surveyor
from fastpa._engines.request import Progress
from fastpa._kernels.queue import ipa
from fastpa._kernels.queue.block import COLUMNS, TIES
from fastpa._kernels.queue.ipa import GROUP
from fastpa._measures.names import Moment
from fastpa._paths import segments
from fastpa._paths.recursion import Recursion, State
from fastpa._paths.trace import Block, UnfitBlockError
from fastpa._stats.batching import Plan
from fastpa._util.arrays import Floats, Integers
from fastpa._util.workers import Workers

CUSTOMERS = COLUMNS


@dataclass(frozen=True, eq=False)
class Run:
    """A `segments.Job`. With `drains`, time runs until the last customer has left."""

    source: Source
    recursion: Recursion
    plan: Plan
    moments: tuple[Moment, ...]
    survey: Survey
    drains: bool

    scheduled = False

    @property
    def pieces(self) -> int:
        return self.plan.pieces

    @property
    def paths(self) -> int:
        return self.plan.replications

    @property
    def customers(self) -> int:
        return self.plan.warmup + self.plan.measured

    @property
    def largest(self) -> int:
        return self.plan.longest_piece

    @cached_property
    def shapes(self) -> int:
        return sum(self.source.shapes)

    @cached_property
    def of_gaps(self) -> Floats:
        """For each direction, 1 if it moves the gaps and 0 if it moves the service times."""
        return np.repeat([1.0, 0.0, 1.0, 0.0], [2, 2, *self.source.shapes])

    @cached_property
    def columns(self) -> dict[str | Moment, slice]:
        """Where a row keeps what follows the kernel's sums and the number of customers."""
        jet = 1 + FIRST_SHAPE + self.shapes
        widths: dict[str | Moment, int] = {"shape_waits": self.shapes, "shape_inputs": self.shapes, "drain": jet}
        widths |= {"leftovers": 2 * jet}
        widths |= {"held": 1, "offered": 1, "duty": jet} if self.scheduled else {}
        widths |= dict.fromkeys(self.moments, jet)
        widths["survey"] = self.survey.width
        columns, start = {}, CUSTOMERS + 1
        for name, width in widths.items():
            columns[name], start = slice(start, start + width), start + width
        return columns

    @property
    def width(self) -> int:
        return int(max(part.stop for part in self.columns.values()))

    @cached_property
    def pushed(self) -> range:
        """The groups of directions that take a further pass. The first four directions are one group."""
        return range(0 if self.moments or self.survey.products else 1, 1 + -(-self.shapes // GROUP))

    def empty(self) -> State:
        return self.recursion.empty(len(self.pushed))

    def stepper(self) -> segments.Step:
        return Stepper(self).step

    def totals(self, workers: Workers, progress: Progress | None) -> Floats:
        """The sum of the rows of each batch or replication, always added in the same order."""
        plan = self.plan
        totals = np.zeros((plan.units + 1, self.width))
        with contextlib.closing(segments.run(self, workers)) as parts:
            for first, rows in parts:
                with np.errstate(all="ignore"):
                    for unit, row in zip(plan.units_of(np.arange(first, first + len(rows))), rows, strict=True):
                        totals[unit] += row
                if progress is not None:
                    replications, piece = divmod(first + len(rows), plan.pieces)
                    progress(replications * self.customers + plan.border(piece), self.paths * self.customers)
        with np.errstate(all="ignore"):
            if not math.isfinite(totals[:, :COLUMNS].sum()):
                raise UnfitBlockError
        totals[0, TIES] += totals[-1, TIES]  # a tie in the warm-up can bend what is measured
        return totals[:-1]

    def times(self) -> Iterator[tuple[Floats, Floats]]:
        """Run again on one thread, for the measured customers' waits and service times."""
        plan, read, slacks = self.plan, self.source.reader(self.largest), np.empty(self.largest)
        assert read is not None
        for replication in range(self.paths):
            state = self.recursion.empty()
            for piece in range(plan.pieces):
                block = read(replication, plan.border(piece), plan.border(piece + 1), np.empty((0, 0)))
                waits = slacks[: len(block.services)]
                self.recursion.advance(block, state, np.zeros(COLUMNS), waits)
                if piece >= plan.warmup_pieces:
                    yield np.maximum(waits, 0.0, out=waits), block.services

    def add_moments(self, waits: Floats, services: Floats, wait_slopes: Floats, inputs: Floats, row: Floats) -> None:
        """`wait_slopes` and `inputs` have a row of derivatives for each direction."""
        for moment in self.moments:
            jet, order = row[self.columns[moment]], moment.order
            if moment.measure in ("wait", "system_time"):
                own = moment.measure == "system_time"
                values = waits + services if own else waits
                lower = values ** (order - 1)
                jet[0] = (lower * values).sum()
                for k, slopes in enumerate(wait_slopes):
                    total = slopes + inputs[k] if own and not self.of_gaps[k] else slopes
                    jet[1 + k] = order * (lower * total).sum()
            else:  # each customer adds what they add to the power of their busy period so far
                k = SERVICE_SHIFT if moment.measure == "busy_period_customers" else SERVICE_SCALE
                jet[0] = ((wait_slopes[k] + inputs[k]) ** order - wait_slopes[k] ** order).sum()


class Stepper:
    """One thread's scratch arrays, and the work on a piece."""

    def __init__(self, run: Run) -> None:
        self.run, self.read = run, run.source.reader(run.largest)
        traced = bool(run.pushed or run.survey.width)
        size = (run.largest + 3) | 8 if traced else 0  # rows that do not all fall in one cache set
        self.slacks = np.empty(size) if traced else None
        tracks = (run.pushed or run.survey.tallies) and run.recursion.tracks_servers
        self.chosen: Integers | None = np.empty(size, np.int64) if tracks else None
        rows = GROUP * run.pushed.stop
        self.inputs = np.zeros((rows, size if run.pushed else 0))
        self.slopes = np.empty((rows, size)) if run.moments or run.survey.needs_slopes else None
        self.surveyor = Surveyor(run.survey, size)
        self.of_gaps, self.sums = np.zeros(rows), np.zeros(rows)
        self.of_gaps[: len(run.of_gaps)] = run.of_gaps
        self.shape_inputs = self.inputs[FIRST_SHAPE : FIRST_SHAPE + run.shapes]

    def step(self, number: int, state: State, row: Floats) -> None:
        run, plan = self.run, self.run.plan
        replication, piece = divmod(number, plan.pieces)
        start, stop = plan.border(piece), plan.border(piece + 1)
        assert self.read is not None
        block = self.read(replication, start, stop, self.shape_inputs)
        if run.drains and piece == plan.warmup_pieces > 0:
            row[run.columns["drain"]] -= self._lead(block, state)
        self.advance(block, state, row, measured=piece >= plan.warmup_pieces)
        if run.drains and piece == plan.pieces - 1:
            self.drain(state, row)

    def advance(self, block: Block, state: State, row: Floats, *, measured: bool) -> None:
        run, n = self.run, len(block.services)
        slacks, row[CUSTOMERS] = None if self.slacks is None else self.slacks[:n], n
        before = state.carried.copy() if run.survey.tallies else state.carried
        run.recursion.advance(block, state, row, slacks, self.chosen)
        if slacks is not None:
            with np.errstate(all="ignore"):  # what overflows is reported from the totals
                if run.pushed:
                    self._push(block, slacks, state, row)
                if measured and (run.moments or run.survey.width):
                    self._measure(block, slacks, before, row)

    def drain(self, state: State, row: Floats) -> None:
        """Let time run on until everybody has left."""
        row[self.run.columns["drain"]] += self._backlog(state)
        row[TIES] += np.count_nonzero(state.free == state.free.max()) > 1

    def _measure(self, block: Block, slacks: Floats, before: Floats, row: Floats) -> None:
        """What takes each customer's own times."""
        run, n, threshold = self.run, len(slacks), self.run.recursion.threshold
        slopes = None if self.slopes is None else (self.slopes[: len(run.of_gaps), :n], self.inputs[:, :n], run.of_gaps)
        surveyed = row[run.columns["survey"]]
        self.surveyor.count(slacks, block.services, surveyed)
        self.surveyor.add_path(block, (slacks, self.chosen, threshold), before, slopes, surveyed)
        if slopes is not None and run.moments:
            of_waits = np.multiply(slopes[0], slacks > threshold, out=slopes[0])
            run.add_moments(np.maximum(slacks, 0.0), block.services, of_waits, slopes[1], row)

    def _push(self, block: Block, slacks: Floats, state: State, row: Floats) -> None:
        run, n = self.run, len(slacks)
        if self.chosen is None and self.slopes is None and run.pushed.start:
            frees, waits, inputs = state.pushed.reshape(-1), run.columns["shape_waits"], run.columns["shape_inputs"]
            for k, changes in enumerate(self.shape_inputs):
                row[waits.start + k], row[inputs.start + k], frees[k] = ipa.push_one(
                    slacks, run.recursion.threshold, changes, self.of_gaps[FIRST_SHAPE + k], frees[k]
                )
            return
        if not run.pushed.start:
            self.inputs[GAP_SCALE, :n], self.inputs[SERVICE_SCALE, :n] = block.gaps(), block.services
            self.inputs[GAP_SHIFT, :n] = self.inputs[SERVICE_SHIFT, :n] = 1.0
        for group, carried in zip(run.pushed, state.pushed, strict=True):
            rows = slice(GROUP * group, GROUP * (group + 1))
            slopes = None if self.slopes is None else self.slopes[rows]
            ipa.push(
                slacks,
                run.recursion.threshold,
                self.chosen,
                self.inputs[rows],
                self.of_gaps[rows],
                carried,
                self.sums[rows],
                slopes,
            )
        row[run.columns["shape_waits"]] = self.sums[FIRST_SHAPE : FIRST_SHAPE + run.shapes]
        row[run.columns["shape_inputs"]] = self.shape_inputs[:, :n].sum(axis=1)

    def _lead(self, block: Block, state: State) -> Floats:
        """The jet of the time from the warm-up's last arrival until time averages start.

        For a trace that is the next arrival. An overloaded model first works off the warm-up's backlog.
        """
        if not isinstance(self.run.source, Recorded):
            return self._backlog(state)
        gap = block.arrivals[0] - (block.previous or 0.0)
        return np.array([gap, gap, 1.0, 0.0, 0.0])

    def _backlog(self, state: State) -> Floats:
        """The jet of the time from the latest arrival until everybody has left."""
        server = int(state.free.argmax())
        left, (work, depth, opener, _) = state.free[server], state.carried[server]
        pushed = state.pushed[1 - self.run.pushed.start :, server].ravel()[: self.run.shapes]
        return np.array([left, left - work, opener + 1, work, depth, *pushed])
