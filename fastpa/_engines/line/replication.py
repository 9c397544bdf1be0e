"""One replication of a `Line`, block by block, in the terms of `_kernels.line.recursion`."""

import contextlib
import functools
import itertools
import math
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from typing import NamedTuple

import numpy as np

from fastpa._distributions.streams import InputStream
from fastpa._engines.base import Ending
from fastpa._engines.line.inputs import Scratch
from fastpa._engines.line.relay import Relay
from fastpa._engines.sequential import Block, Replication, idle_time
from fastpa._kernels.line import duals, recursion, simd
from fastpa._kernels.line.duals import SECOND
from fastpa._models.line import Line
from fastpa._paths.line_layout import LineLayout
from fastpa._util.arrays import Bytes, Floats, Integers, frozen

SHARES = ("busy", "blocked", "starved", "utilization")  # of a station's server time
FEWEST_IN_LANES = 2**14  # steps in a block
_MOST_THREADS = 3  # the recursion, which runs in turn, is a third of the work
_WORTH_THREADS = 30_000  # nodes in a block; on shorter ones the threads mostly wait for the GIL
_TIMES, _DERIVATIVES = range(2)  # the stages that blocks pass in order

Turn = Callable[[int], AbstractContextManager[object]]


class Share(NamedTuple):
    quantity: str
    column: int


class Setting(NamedTuple):
    """What all replications of a job share."""

    model: Line
    layout: LineLayout
    streams: Sequence[InputStream | None]  # by column
    firsts: Integers  # each column's first direction
    directions: int
    has_slopes: bool  # whether the inputs' derivatives in their shapes are drawn
    needed: Integers  # the directions that some parameter has
    needed_columns: Integers
    shares: list[Share]  # reported after the throughput and the sojourn time
    swept: dict[int, int]  # for each column whose blocked time is needed, the number of that sum
    seeds: Integers  # for each pair of sums, the weight of each column's blocked times
    threshold: float
    counts_ties: bool
    lane_layout: simd.LaneLayout | None


class CarriedDuals(NamedTuple):
    """For two sums over a block: the duals of the event times that were carried in from the block before."""

    places: Integers
    weights: Integers


def suits_lanes(lane_layout: simd.LaneLayout, steps: int) -> bool:
    """Whether a block is long enough to pay for its stretches' leads."""
    return steps >= max(FEWEST_IN_LANES, 16 * lane_layout.lead)


class LineReplication(Replication):
    """Times and derivatives count from the latest exit."""

    stages = 2

    def __init__(self, setting: Setting, replication: int, longest_block: int) -> None:
        self.setting, self.layout, self.replication = setting, setting.layout, replication
        lead = 0 if setting.lane_layout is None else setting.lane_layout.lead
        self.scratch_size = max(lead + longest_block, self.layout.wiring.lag)
        self.scratches: dict[int, Scratch] = {}  # by thread
        self.step, self.elapsed, self.longest_clock = 0, 0.0, 0.0
        # The dummies leave just before the clock starts, so that they tie with nobody.
        self.ring = np.full(self.layout.size, -1e-9 * min(max(each.mean for each in setting.model.service), 1e200))
        self.ring[self.layout.ring_index(-1, 0)] = 0.0
        self.derivatives = np.zeros((self.layout.size + 1, setting.directions))  # of the ring
        self.ties = np.zeros(1, np.int64)
        self.credit = 3  # that the SIMD kernel has earned; once it is gone, that kernel is not tried again

    def advance(self, block: Block) -> Floats:
        return self.advance_over([block], 1)[0]

    def advance_over(self, blocks: Sequence[Block], threads: int) -> list[Floats]:
        """Threads take whole blocks, and wait for their turn only where they need the state."""
        if self.step < self.layout.wiring.lag:  # until the first job comes out
            self._run([self.layout.wiring.lag - self.step], 1)
            self.ties[:] = 0
        sizes = [block.customers for block in blocks]
        is_worth_it = sizes[-1] * len(self.setting.streams) >= _WORTH_THREADS
        return self._run(sizes, min(threads, _MOST_THREADS, len(sizes)) if is_worth_it else 1)

    def ending(self) -> Ending:
        return Ending(int(self.ties[0]), self._backlog(), self.longest_clock)

    def _backlog(self) -> float:
        """Estimate the jobs in unlimited buffers by Little's law, from the latest job's sojourn time."""
        layout, model = self.layout, self.setting.model
        if (model.arrival is None and math.inf not in model.buffers) or not self.elapsed > 0:
            return 0.0
        sojourn = -self.ring[layout.ring_index(self.step - 1 - layout.wiring.lag, 0)]
        entered = self.elapsed + self.ring[layout.ring_index(self.step - 1, 0)]
        places = sum(model.servers) + sum(size for size in model.buffers if size < math.inf)
        return float(min(sojourn * self.step / entered if entered > 0 else math.inf, self.step)) - places

    def _run(self, sizes: list[int], threads: int) -> list[Floats]:
        setting, relay = self.setting, Relay(self.stages)
        firsts = list(itertools.accumulate(sizes, initial=self.step))

        def work(block: int, thread: int) -> Floats:
            if thread not in self.scratches:
                self.scratches[thread] = Scratch(
                    setting.streams, setting.firsts, self.layout, self.scratch_size, has_slopes=setting.has_slopes
                )
            turn = functools.partial(relay.turn, block=block)
            return self._block(firsts[block], sizes[block], self.scratches[thread], turn)

        return relay.run(work, len(sizes), threads)

    def _block(self, first: int, steps: int, scratch: Scratch, turn: Turn) -> Floats:
        setting, lane_layout = self.setting, self.setting.lane_layout
        if lane_layout is None or self.credit <= 0 or first < lane_layout.lead or not suits_lanes(lane_layout, steps):
            return self._step_by_step(first, steps, scratch, turn)
        wiring = self.layout.wiring._replace(room=np.asarray(self.layout.wiring.room))  # so that it is not compiled in
        values, _ = scratch.draw(self.replication, first - lane_layout.lead, lane_layout.lead + steps)
        guessed = simd.guess(wiring, lane_layout, steps, (values, scratch.starts), setting.threshold)
        jets = np.zeros((2, 1 + setting.directions))
        with turn(_TIMES), turn(_DERIVATIVES):
            if self.credit > 0 and simd.adopt(
                wiring, lane_layout, (first, steps), guessed, (self.ring, self.derivatives), jets
            ):
                self.credit = min(self.credit + 1, 16)
                self._move_on(steps, jets[0, 0])
                return self._ratios(steps, jets)
            self.credit -= 2
            return self._step_by_step(first, steps, scratch, contextlib.nullcontext)

    def _move_on(self, steps: int, time: float) -> None:
        self.step += steps
        self.elapsed += time
        self.longest_clock = max(self.longest_clock, time)

    def _ratios(self, steps: int, jets: Floats) -> Floats:
        """Return the sums with the shares left at 0. The first two jets are the last exit's and the sojourn times'."""
        ratios = np.zeros((2 + len(self.setting.shares), 2, jets.shape[1]))
        throughput, sojourn = ratios[:2]
        throughput[0, 0], throughput[1] = steps, jets[0]
        sojourn[0], sojourn[1, 0] = jets[1], steps
        return ratios

    def _step_by_step(self, first: int, steps: int, scratch: Scratch, turn: Turn) -> Floats:
        setting, layout, columns = self.setting, self.layout, len(self.setting.streams)
        services = scratch.draw(self.replication, first, steps)
        codes, slots = scratch.codes[:steps], None if scratch.slots is None else scratch.slots[:steps]
        last = layout.ring_index(first + steps - 1, columns - 1)
        blocked = np.zeros(columns)
        outputs = blocked if setting.swept else None, self.ties if setting.counts_ties else None
        jets = np.zeros((2 * len(setting.seeds), 1 + setting.directions))  # of the swept sums
        moved = np.zeros((len(setting.shares), 1 + setting.directions))  # how far each share's servers have got

        with turn(_TIMES):
            self._add_servers(moved[:, 0], -1, self.ring, first)
            sojourns = recursion.advance(
                layout.wiring, first, services, setting.threshold, self.ring, codes, slots, *outputs, None
            )
            jets[[0, 1, *setting.swept.values()], 0] = self.ring[last], sojourns, *blocked[list(setting.swept)]
            self._move_on(steps, self.ring[last])
            self.ring -= self.ring[last]
            self._add_servers(moved[:, 0], 1, self.ring, first + steps)
        if setting.directions:
            inherited = self._sweep(first, scratch, codes, slots, jets[:, 1:])
            wanted = np.zeros(layout.size, np.uint8)
            wanted[layout.state(first + steps)] = 1
            with turn(_DERIVATIVES):
                self._add_servers(moved[:, 1:], -1, self.derivatives, first)
                for k, (places, weights) in enumerate(inherited):
                    jets[2 * k : 2 * k + 2, 1:] += np.einsum("lp,pd->ld", weights, self.derivatives[places])
                inputs = services[0], scratch.starts, setting.firsts
                duals.carry(layout.wiring, first, inputs, codes, slots, wanted, self.derivatives)
                self.derivatives -= self.derivatives[last].copy()
                self._add_servers(moved[:, 1:], 1, self.derivatives, first + steps)

        ratios = self._ratios(steps, jets)
        for ratio, (quantity, column), change in zip(ratios[2:], setting.shares, moved, strict=True):
            ratio[1] = setting.model.servers[column - 1] * jets[0] + change
            if quantity == "blocked":
                ratio[0] = jets[setting.swept[column]]
            elif quantity != "starved":
                ratio[0] = scratch.work(column, steps, setting.directions)
            elif column > 1 or setting.model.arrival is not None:
                work = scratch.work(column, steps, setting.directions)
                ratio[0] = idle_time(ratio[1], work + jets[setting.swept[column]])
        return ratios

    def _sweep(
        self, first: int, scratch: Scratch, codes: Bytes, slots: recursion.Slots | None, out: Floats
    ) -> list[CarriedDuals]:
        """Write each swept sum's derivatives within the block to `out`, and return each pair's carried duals."""
        setting, layout, columns = self.setting, self.layout, codes.shape[1]
        state, inherited = layout.state(first), []
        directions = frozen(scratch.flat), scratch.starts[setting.needed], setting.needed_columns
        for k, seeds in enumerate(setting.seeds):
            latest, ring = np.zeros(columns, np.int64), np.zeros(layout.size, np.int64)
            if k == 0:  # the last exit and the sojourn times
                latest[-1] = 1
            through, of_blocking = (SECOND, None) if k == 0 else (0, seeds)
            sums = duals.differentiate(
                layout.wiring, first, codes, slots, through, of_blocking, (latest, ring), directions
            )
            out[2 * k : 2 * k + 2, setting.needed] = sums.sum(axis=2).T
            source = layout.ring_index(first - 1, 0)
            if not layout.wiring.lag:  # that place has the entry of a step that is long done
                ring[source] = 0
            ring[source : source + columns] += latest
            used = state[ring[state] != 0]
            second = (ring[used] + SECOND // 2) // SECOND
            inherited.append(CarriedDuals(used, np.array([ring[used] - second * SECOND, second])))
        return inherited

    def _add_servers(self, sums: Floats, sign: int, values: Floats, step: int) -> None:
        """For each share, add the values at the places of its station's servers before a step."""
        for k, share in enumerate(self.setting.shares):
            sums[k] += sign * values[self.layout.servers_of(step, share.column)].sum(axis=0)
