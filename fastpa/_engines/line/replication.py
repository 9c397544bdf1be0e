"""One replication of a `Line`, block by block."""

import contextlib
import functools
import math
from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import TYPE_CHECKING, Any

import numpy as np

from fastpa._engines.job import idle
from fastpa._engines.line.inputs import Scratch
from fastpa._engines.line.relay import Relay
from fastpa._kernels.line import duals, recursion, simd
from fastpa._kernels.line.duals import SECOND
from fastpa._util.arrays import Bytes, Floats, Integers, frozen

if TYPE_CHECKING:
    from fastpa._engines.line.job import LineSystem

FEWEST_IN_LANES = 2**14  # steps in a block
_MOST_THREADS, _WORTH_THREADS = 3, 10**5  # a recursion in turn is a third of the work
_TIMES, _TANGENTS = range(2)  # the stages that blocks pass in order


def suits_lanes(outline: simd.Outline, steps: int) -> bool:
    """Whether a block is long enough to pay for its stretches' leads."""
    return steps >= max(FEWEST_IN_LANES, 16 * outline.lead)


class LineWalker:
    """Times and derivatives count from the latest exit."""

    longest_clock = 0.0

    def __init__(self, system: "LineSystem", replication: int) -> None:
        self.system, self.replication, self.step, self.elapsed = system, replication, 0, 0.0
        # The dummies leave just before the clock starts, so that they tie with nobody.
        self.ring = np.full(system.plant.size, -1e-9 * min(max(each.mean for each in system.model.service), 1e200))
        self.ring[system.plant.place(-1, 0)] = 0.0
        self.tangents = np.zeros((system.plant.size + 1, system.directions))
        self.tied = np.zeros(1, np.int64)
        self.scratches: dict[int, Scratch] = {}  # by thread
        self.credit = 3  # what lanes have earned; once it is gone they are not tried again

    @property
    def ties(self) -> int:
        return int(self.tied[0])

    @property
    def backlog(self) -> float:
        plant, model = self.system.plant, self.system.model
        if (model.arrival is None and math.inf not in model.buffers) or not self.elapsed > 0:
            return 0.0
        stay = -self.ring[plant.place(self.step - 1 - plant.wiring.lag, 0)]
        entered = self.elapsed + self.ring[plant.place(self.step - 1, 0)]
        places = sum(model.servers) + sum(size for size in model.buffers if size < math.inf)
        return float(min(stay * self.step / entered if entered > 0 else math.inf, self.step)) - places

    def advance(self, customers: int) -> Floats:
        return self.advance_over([customers], 1)[0]

    def advance_over(self, stretches: Sequence[int], threads: int) -> list[Floats]:
        """Threads take whole blocks, and wait for their turn only where they need the state."""
        if self.step < self.system.plant.wiring.lag:  # until the first job comes out
            self._run([self.system.plant.wiring.lag - self.step], 1)
            self.tied[:] = 0
        return self._run(stretches, min(threads, _MOST_THREADS) if sum(stretches) >= _WORTH_THREADS else 1)

    def _run(self, stretches: Sequence[int], threads: int) -> list[Floats]:
        system, relay, first = self.system, Relay(2), self.step
        blocks: list[tuple[int, int, int]] = []  # each with its stretch, its first step and its steps
        for number, customers in enumerate(stretches):
            count = -(-customers // system.block)
            borders = [first + customers * k // count for k in range(count + 1)]
            blocks, first = blocks + [(number, start, stop - start) for start, stop in pairwise(borders)], borders[-1]
        lead = 0 if system.outline is None else system.outline.lead
        size = lead + max(steps for _, _, steps in blocks)

        def work(block: int, thread: int) -> Floats:
            if thread not in self.scratches or self.scratches[thread].size < size:
                self.scratches[thread] = Scratch(
                    system.feeds,
                    system.firsts,
                    system.plant.lags,
                    system.directions,
                    min(size + size // 8, lead + system.block),
                )
            _, start, steps = blocks[block]
            return self._block(start, steps, self.scratches[thread], functools.partial(relay.turn, block=block))

        sums = np.zeros((len(stretches), len(system.measures), 2, 1 + system.directions))
        for (number, _, _), found in zip(blocks, relay.run(work, len(blocks), min(threads, len(blocks))), strict=True):
            sums[number] += 0.0 if found is None else found
        return list(sums)

    def _block(self, first: int, steps: int, scratch: Scratch, turn: Callable[[int], Any]) -> Floats:
        system, outline = self.system, self.system.outline
        if outline is None or self.credit <= 0 or first < outline.lead or not suits_lanes(outline, steps):
            return self._in_turn(first, steps, scratch, turn)
        wiring = system.plant.wiring._replace(room=np.asarray(system.plant.wiring.room))  # not compiled in
        values, _ = scratch.draw(self.replication, first - outline.lead, outline.lead + steps)
        notes = simd.guess(wiring, outline, steps, (values, scratch.starts), system.threshold)
        state, jets = (self.ring, self.tangents), np.zeros((2, 1 + system.directions))
        with turn(_TIMES), turn(_TANGENTS):
            if self.credit > 0 and simd.adopt(wiring, outline, (first, steps), notes, state, jets):
                self.credit = min(self.credit + 1, 16)
                self._move_on(steps, jets[0, 0])
                return self._sums(steps, jets)
            self.credit -= 2
            return self._in_turn(first, steps, scratch, contextlib.nullcontext)

    def _move_on(self, steps: int, time: float) -> None:
        self.step += steps
        self.elapsed += time
        self.longest_clock = max(self.longest_clock, time)

    def _sums(self, steps: int, jets: Floats) -> Floats:
        """Without the shares. The first two jets are those of the last exit and of the times in the system."""
        sums = np.zeros((len(self.system.measures), 2, jets.shape[1]))
        sums[0, 0, 0], sums[0, 1], sums[1, 0], sums[1, 1, 0] = steps, jets[0], jets[1], steps
        return sums

    def _in_turn(self, first: int, steps: int, scratch: Scratch, turn: Callable[[int], Any]) -> Floats:
        system, plant, columns = self.system, self.system.plant, len(self.system.feeds)
        services, codes, slots = scratch.draw(self.replication, first, steps), scratch.codes[:steps], plant.slots(steps)
        blocked, ties = np.zeros(columns), self.tied if system.counts_ties else None
        outputs, last = (
            (codes, slots, blocked if system.swept else None, ties),
            plant.place(first + steps - 1, columns - 1),
        )
        jets = np.zeros((2 * len(system.seeds), 1 + system.directions))
        moved = np.zeros((len(system.shares), 1 + system.directions))  # how far each share's servers have got

        with turn(_TIMES):
            self._add_servers(moved[:, 0], -1, self.ring, first)
            total = recursion.advance(plant.wiring, first, services, system.threshold, self.ring, *outputs, None)
            jets[[0, 1, *system.swept.values()], 0] = self.ring[last], total, *blocked[list(system.swept)]
            self._move_on(steps, self.ring[last])
            self.ring -= self.ring[last]
            self._add_servers(moved[:, 0], 1, self.ring, first + steps)
        if system.directions:
            jets[:, 1:], inherited = self._sweep(first, scratch, codes, slots)
            wanted = np.zeros(plant.size, np.uint8)
            wanted[plant.state(first + steps)] = 1
            with turn(_TANGENTS):
                self._add_servers(moved[:, 1:], -1, self.tangents, first)
                for k, (used, weights) in enumerate(inherited):
                    jets[2 * k : 2 * k + 2, 1:] += np.einsum("ls,sd->ld", weights, self.tangents[used])
                inputs = services[0], scratch.starts, system.firsts
                duals.carry(plant.wiring, first, inputs, codes, slots, wanted, self.tangents)
                self.tangents -= self.tangents[last].copy()
                self._add_servers(moved[:, 1:], 1, self.tangents, first + steps)

        sums = self._sums(steps, jets)
        for row, (share, column), change in zip(sums[2:], system.shares, moved, strict=True):
            row[1] = system.model.servers[column - 1] * jets[0] + change
            if share != "starved":
                row[0] = scratch.work(column, steps) if share == "busy" else jets[system.swept[column]]
            elif column > 1 or system.model.arrival is not None:
                row[0] = idle(row[1], scratch.work(column, steps) + jets[system.swept[column]])
        return sums

    def _sweep(
        self, first: int, scratch: Scratch, codes: Bytes, slots: recursion.Slots | None
    ) -> tuple[Floats, list[tuple[Integers, Integers]]]:
        """Each swept sum's derivatives within the block, and each pair of sums' weights on the state before it."""
        system, plant, columns = self.system, self.system.plant, codes.shape[1]
        found, state, inherited = np.zeros((len(system.seeds), 2, system.directions)), plant.state(first), []
        directions = frozen(scratch.flat), scratch.starts[system.needed], system.needed_columns
        for k, (seeds, out) in enumerate(zip(system.seeds, found, strict=True)):
            latest, ring = np.zeros(columns, np.int64), np.zeros(plant.size, np.int64)
            latest[-1], through, of_blocking = (0, 0, seeds) if k else (1, SECOND, None)
            sums = duals.differentiate(
                plant.wiring, first, codes, slots, through, of_blocking, (latest, ring), directions
            )
            source = plant.place(first - 1, 0)
            ring[source] *= plant.wiring.lag > 0  # or it has the entry of a step that is long done
            ring[source : source + columns] += latest
            used = state[ring[state] != 0]
            second = (ring[used] + SECOND // 2) // SECOND
            inherited.append((used, np.array([ring[used] - second * SECOND, second])))
            out[:, system.needed] = sums.sum(axis=2).T
        return found.reshape(-1, system.directions), inherited

    def _add_servers(self, sums: Floats, sign: int, values: Floats, step: int) -> None:
        """For each share, add the values at the places of its station's servers before a step."""
        for k, (_, column) in enumerate(self.system.shares):
            sums[k] += sign * values[self.system.plant.servers_of(step, column)].sum(axis=0)
