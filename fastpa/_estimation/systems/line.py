"""A `Line`, block by block."""

import math
from collections.abc import Mapping
from itertools import pairwise

import numpy as np

from fastpa._arrays import Bytes, Floats, Words, aligned, frozen
from fastpa._estimation import feeds
from fastpa._estimation.request import Request
from fastpa._estimation.results import Verdict
from fastpa._estimation.systems.base import System, chosen, idle
from fastpa._kernels import line, line_duals
from fastpa._kernels.line_duals import LANES, SECOND
from fastpa._models.line import Layout, Line
from fastpa._models.sampler import Sampler
from fastpa._paths.line_wiring import Plant
from fastpa._paths.recursion import tie_threshold
from fastpa._paths.workers import abandoned

SHARES = ("busy", "blocked", "starved")
# Nodes in a block of a long line, and the fewest steps that make each station's call for variates pay.
BLOCK, SHORTEST_BLOCK = 2**20, 2**13
_LONGEST_UNROLLED, _WORTH_UNROLLING = 10, 2 * 10**6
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
        self.scratch: _Scratch | None = None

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
        system, lag = self.system, self.system.plant.wiring.lag
        size = min(max(customers, lag - self.step), system.block)
        if self.scratch is None or self.scratch.size < size:
            self.scratch = _Scratch(system, min(2 * size, system.block))
        while self.step < lag:  # until the first job comes out
            self._block(min(lag - self.step, size), self.scratch)
            self.tied[:] = 0
        sums = np.zeros((len(system.measures), 2, 1 + system.directions))
        for start in range(0, customers, size):
            if not abandoned():
                sums += self._block(min(size, customers - start), self.scratch)
        return sums

    def _block(self, steps: int, scratch: "_Scratch") -> Floats:
        system, plant, first = self.system, self.system.plant, self.step
        services, columns = scratch.draw(self.replication, first, steps), len(system.feeds)
        codes, slots, before = scratch.codes[:steps], plant.slots(steps), self._server_times()
        blocked, ties = np.zeros(columns), self.tied if system.counts_ties else None
        outputs = codes, slots, blocked if system.swept else None, ties
        total = line.advance(plant.wiring, first, services, system.threshold, self.ring, *outputs, None)
        self.step += steps
        last = plant.place(self.step - 1, columns - 1)

        jets = np.zeros((2 * len(system.seeds), 1 + system.directions))
        jets[[0, 1, *system.swept.values()], 0] = self.ring[last], total, *blocked[list(system.swept)]
        self.elapsed += self.ring[last]
        self.ring -= self.ring[last]
        if system.directions:
            jets[:, 1:] = self._sweep(first, scratch, codes, slots)
            inputs = services[0], scratch.starts, system.firsts
            wanted = np.zeros(plant.size, np.uint8)
            wanted[plant.state(self.step)] = 1
            line_duals.carry(plant.wiring, first, inputs, codes, slots, wanted, self.tangents)
            self.tangents -= self.tangents[last].copy()

        sums, after = np.zeros((len(system.measures), 2, 1 + system.directions)), self._server_times()
        sums[0, 0, 0], sums[0, 1], sums[1, 0], sums[1, 1, 0] = steps, jets[0], jets[1], steps
        for row, (share, column) in zip(sums[2:], system.shares, strict=True):
            row[1] = system.model.servers[column - 1] * jets[0] + after[column] - before[column]
            if share != "starved":
                row[0] = scratch.work(column, steps) if share == "busy" else jets[system.swept[column]]
            elif column > 1 or system.model.arrival is not None:
                row[0] = idle(row[1], scratch.work(column, steps) + jets[system.swept[column]])
        return sums

    def _sweep(self, first: int, scratch: "_Scratch", codes: Bytes, slots: line.Slots | None) -> Floats:
        """The derivatives of each swept sum."""
        system, plant, columns = self.system, self.system.plant, codes.shape[1]
        found, state = np.zeros((len(system.seeds), 2, system.directions)), plant.state(first)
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
            out[:] = np.einsum("ls,sd->ld", [ring[used] - second * SECOND, second], self.tangents[used])
            out[:, system.needed] += sums.sum(axis=2).T
        return found.reshape(-1, system.directions)

    def _server_times(self) -> dict[int, Floats]:
        """For each station with a share to measure, the jet of the sum of the times that its servers are at."""
        found = {}
        for _, column in self.system.shares:
            places = self.system.plant.servers_of(self.step, column)
            found[column] = np.append(self.ring[places].sum(), self.tangents[places].sum(axis=0))
        return found


class _Scratch:
    """Room for a block. `flat` holds the inputs' derivatives, and `starts` says where each direction's are.

    Those in a factor are the service times themselves, which stay where the samplers leave them.
    """

    def __init__(self, system: LineSystem, size: int) -> None:
        self.system, self.size, firsts = system, size, system.firsts
        columns, length = len(system.feeds), Sampler.scratch(size).shape[1]
        pitch = length + 8 * 37  # so that the rows do not all fall in one cache set
        self.flat = aligned(firsts[-1] * pitch + size)
        self.flat[:] = 0.0
        rows = self.flat[:-size].reshape(-1, pitch)
        # A sampler works in the rows of the factor and the constant. The constants share one row of ones.
        self.rooms, self.shapes = (
            [rows[k : k + 2] for k in firsts[:-1]],
            [rows[k + 2 : end] for k, end in pairwise(firsts)],
        )
        self.starts = pitch * np.arange(firsts[-1])
        self.flat[-size:], self.starts[firsts[:-1] + 1] = 1.0, rows.size
        self.codes = np.empty((size, columns), np.uint8)

    def draw(self, replication: int, first: int, steps: int) -> line.Rows:
        system, base = self.system, self.flat.ctypes.data
        for column, (feed, lag) in enumerate(zip(system.feeds, system.plant.lags, strict=True)):
            if feed is not None:
                dummies, room, shapes = min(max(lag - first, 0), steps), self.rooms[column], self.shapes[column]
                start, slopes = max(first - lag, 0), shapes[:, dummies:] if system.directions else None
                values = feed.draw(replication, start, start + steps - dummies, room, slopes)
                if dummies:
                    room[0, :steps], shapes[:, :dummies], values = np.append(np.zeros(dummies), values), 0.0, room[0]
                self.starts[system.firsts[column]] = (values.ctypes.data - base) // 8
        return frozen(self.flat), self.starts[system.firsts[:-1]]

    def work(self, column: int, steps: int) -> Floats:
        """The jet of a column's service times in the block."""
        first, end = self.system.firsts[column : column + 2]
        sums = [self.flat[start : start + steps].sum() for start in self.starts[first:end]]
        jet = np.zeros(1 + max(self.system.directions, end))
        jet[0], jet[1 + first : 1 + end] = sums[0], sums
        return jet[: 1 + self.system.directions]
