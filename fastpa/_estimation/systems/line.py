"""A `Line`, block by block."""

import functools
import math
from collections.abc import Callable, Mapping, Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from fastpa._arrays import Bytes, Floats, Integers, Words, frozen
from fastpa._estimation import feeds
from fastpa._estimation.request import Request
from fastpa._estimation.results import Verdict
from fastpa._estimation.systems.base import System, chosen, idle
from fastpa._estimation.systems.line_inputs import Scratch
from fastpa._estimation.systems.relay import Relay
from fastpa._kernels import line, line_duals
from fastpa._kernels.line_duals import LANES, SECOND
from fastpa._models.line import Layout, Line
from fastpa._paths.line_wiring import Plant
from fastpa._paths.recursion import tie_threshold

SHARES = ("busy", "blocked", "starved")
# Nodes in a block of a long line, and the fewest steps that make each station's call for variates pay.
BLOCK, SHORTEST_BLOCK = 2**20, 2**13
_LONGEST_UNROLLED, _WORTH_UNROLLING = 10, 2 * 10**6
_MOST_THREADS, _WORTH_THREADS = 3, 10**5  # the recursion, which cannot be shared, is a third of the work
_TIMES, _TANGENTS = range(2)  # the stages that blocks pass in order
_MOST_TANGENTS = 2**28
_CONSISTENT = (
    "one class of jobs, identical servers, and each buffer fed by one station, so event times are continuous in "
    "every parameter (the commuting condition of Glasserman)"
)


class LineSystem(System):
    """Column 0 is the source, as in `_kernels.line`, and station k is column k + 1."""

    model: Line

    def __init__(self, model: Line, request: Request, key: Words) -> None:
        stations, inputs = len(model.service), [model.arrival, *model.service]
        shares = {share: [f"{share}[{k}]" for k in range(stations)] for share in SHARES}
        default = ("throughput", "system_time")
        self.model, self.parameters = model, tuple(model.parameters) * request.gradients
        self.measures = chosen(request, default, {name: [name] for name in default} | shares)
        self.shares = [(name.partition("[")[0], int(name[:-1].partition("[")[2]) + 1) for name in self.measures[2:]]
        self.title = f"A line of {stations} station{'s' * (stations > 1)}, " + (
            "never starved" if model.arrival is None else f"with arrival {model.arrival!r}"
        )
        self.plant = Plant.of(
            Layout(model.servers, model.buffers),
            fed=model.arrival is not None,
            unrolled=stations <= _LONGEST_UNROLLED and request.customers * request.replications >= _WORTH_UNROLLING,
        )
        self.threshold = tie_threshold(request.ties)
        self.feeds = [None if each is None else feeds.Feed.of(each, key, slot) for slot, each in enumerate(inputs)]
        self.counts_ties = any(each is not None and each._law.has_atoms for each in inputs)
        self.firsts = np.array(feeds.first_directions(inputs))
        self.directions = -(-int(self.firsts[-1]) // LANES) * LANES * request.gradients
        if self.plant.size * self.directions > _MOST_TANGENTS:
            raise ValueError("buffers are too large for the derivatives of so long a line; use math.inf for unlimited")
        if request.gradients:
            found = feeds.combinations(model._inputs, self.firsts[int(model.arrival is None) :], self.directions)
            self.weights = np.reshape([found[name] for name in model.parameters], (-1, self.directions))
            self.needed = np.flatnonzero(self.weights.any(axis=0))  # the directions that some parameter has
            self.needed_columns = np.searchsorted(self.firsts, self.needed, "right") - 1
        self.block = max(BLOCK // max(len(inputs), 8), SHORTEST_BLOCK)
        self.stretch = max(2**24 // (len(inputs) + sum(model.servers) // 4) // self.block, 1) * self.block
        self.overload = self._overload()
        zeros = [f"blocked[{k}]" for k, size in enumerate((*model.buffers, math.inf)) if size == math.inf]
        zeros += [f"busy[{k}]" for k, each in enumerate(model.service) if not each.mean]
        zeros += ["starved[0]"] * (model.arrival is None) + ["system_time"] * (
            not any(each.mean for each in model.service)
        )
        self.zeros = frozenset(zeros)

        # The sums that are swept, two at a time: the last exit, the times in the system, and blocked times.
        self.swept = {column: k for k, column in enumerate({c: 0 for s, c in self.shares if s != "busy"}, 2)}
        self.seeds = np.zeros((1 + -(-len(self.swept) // 2), len(inputs)), np.int64)
        for column, k in self.swept.items():
            self.seeds[k // 2, column] = SECOND if k % 2 else 1

    def walker(self, replication: int) -> "_Walker":
        return _Walker(self, replication)

    def advance(self, walker: "_Walker", stretches: Sequence[int], threads: int) -> list[Floats]:
        return walker.advance_over(stretches, threads)

    def verdicts(self, measure: str) -> Mapping[str, Verdict]:
        return dict.fromkeys(self.parameters, (True, _CONSISTENT))

    def tail_orders(self) -> Mapping[str, int]:
        queues = self.model.arrival is not None or math.inf in self.model.buffers
        return {role: 1 + (queues and role != "arrival") for role in self.model._inputs}

    def _overload(self) -> str | None:
        """Where jobs come at a known pace, each station after that must be faster."""
        model = self.model
        paces = [each.mean / servers for each, servers in zip(model.service, model.servers, strict=True)]
        if model.arrival is None and model.buffers[:1] != (math.inf,):
            return None
        pace, first = (paces[0], 1) if model.arrival is None else (model.arrival.mean, 0)
        slowest = max(range(first, len(paces)), key=paces.__getitem__)
        if paces[slowest] < pace:
            return None
        return (
            f"the line is overloaded (station {slowest} takes {paces[slowest]:.4g} a job, and one comes every "
            f"{pace:.4g}); times in the system depend on the length of the run, and their intervals mean nothing"
        )


class _Walker:
    """Times and derivatives count from the latest exit."""

    def __init__(self, system: LineSystem, replication: int) -> None:
        self.system, self.replication, self.step, self.elapsed = system, replication, 0, 0.0
        # The dummies leave just before the clock starts, so that they tie with nobody.
        self.ring = np.full(system.plant.size, -1e-9 * min(max(each.mean for each in system.model.service), 1e200))
        self.ring[system.plant.place(-1, 0)] = 0.0
        self.tangents = np.zeros((system.plant.size + 1, system.directions))
        self.tied = np.zeros(1, np.int64)
        self.scratches: dict[int, Scratch] = {}  # by thread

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
        """While one thread runs a block's recursion, another draws the next or sweeps the one before."""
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
        size = max(steps for _, _, steps in blocks)

        def work(block: int, thread: int) -> Floats:
            if thread not in self.scratches or self.scratches[thread].size < size:
                self.scratches[thread] = Scratch(
                    system.feeds,
                    system.firsts,
                    system.plant.lags,
                    system.directions,
                    min(size + size // 8, system.block),
                )
            _, start, steps = blocks[block]
            return self._block(start, steps, self.scratches[thread], functools.partial(relay.turn, block=block))

        sums = np.zeros((len(stretches), len(system.measures), 2, 1 + system.directions))
        for (number, _, _), found in zip(blocks, relay.run(work, len(blocks), min(threads, len(blocks))), strict=True):
            sums[number] += 0.0 if found is None else found
        return list(sums)

    def _block(self, first: int, steps: int, scratch: Scratch, turn: Callable[[int], Any]) -> Floats:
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
            total = line.advance(plant.wiring, first, services, system.threshold, self.ring, *outputs, None)
            jets[[0, 1, *system.swept.values()], 0] = self.ring[last], total, *blocked[list(system.swept)]
            self.step, self.elapsed = first + steps, self.elapsed + self.ring[last]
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
                line_duals.carry(plant.wiring, first, inputs, codes, slots, wanted, self.tangents)
                self.tangents -= self.tangents[last].copy()
                self._add_servers(moved[:, 1:], 1, self.tangents, first + steps)

        sums = np.zeros((len(system.measures), 2, 1 + system.directions))
        sums[0, 0, 0], sums[0, 1], sums[1, 0], sums[1, 1, 0] = steps, jets[0], jets[1], steps
        for row, (share, column), change in zip(sums[2:], system.shares, moved, strict=True):
            row[1] = system.model.servers[column - 1] * jets[0] + change
            if share != "starved":
                row[0] = scratch.work(column, steps) if share == "busy" else jets[system.swept[column]]
            elif column > 1 or system.model.arrival is not None:
                row[0] = idle(row[1], scratch.work(column, steps) + jets[system.swept[column]])
        return sums

    def _sweep(
        self, first: int, scratch: Scratch, codes: Bytes, slots: line.Slots | None
    ) -> tuple[Floats, list[tuple[Integers, Integers]]]:
        """Each swept sum's derivatives within the block, and each pair of sums' weights on the state before it."""
        system, plant, columns = self.system, self.system.plant, codes.shape[1]
        found, state, inherited = np.zeros((len(system.seeds), 2, system.directions)), plant.state(first), []
        directions = frozen(scratch.flat), scratch.starts[system.needed], system.needed_columns
        for k, (seeds, out) in enumerate(zip(system.seeds, found, strict=True)):
            latest, ring = np.zeros(columns, np.int64), np.zeros(plant.size, np.int64)
            latest[-1], through, of_blocking = (0, 0, seeds) if k else (1, SECOND, None)
            sums = line_duals.differentiate(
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
