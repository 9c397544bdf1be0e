"""A `Line`, block by block."""

import math
from collections.abc import Mapping

import numpy as np

from fastpa._arrays import Bytes, Floats, Words, frozen
from fastpa._estimation.request import Request
from fastpa._estimation.results import Verdict
from fastpa._estimation.systems import feeds
from fastpa._estimation.systems.base import System, chosen
from fastpa._kernels import line, line_duals
from fastpa._kernels.line_duals import LANES
from fastpa._models.line import Layout, Line
from fastpa._models.sampler import Sampler
from fastpa._paths.line_wiring import Plant
from fastpa._paths.recursion import Recursion
from fastpa._paths.workers import abandoned

SHARES = ("busy", "blocked", "starved")
# Nodes in a block, and the fewest steps that make each station's call for variates pay.
BLOCK, SHORTEST_BLOCK = 2**18, 2**13
_MOST_TANGENTS = 2**28
_CONSISTENT = (
    "one class of jobs, identical servers, and each buffer fed by one station, so event times are continuous in "
    "every parameter (the commuting condition of Glasserman)"
)


class LineSystem(System):
    """Column 0 is the source, as in `_kernels.line`, and station k is column k + 1."""

    model: Line

    def __init__(self, model: Line, request: Request, key: Words) -> None:
        request.check_method()
        stations, inputs = len(model.service), [model.arrival, *model.service]
        shares = {share: [f"{share}[{k}]" for k in range(stations)] for share in SHARES}
        default = ("throughput", "system_time")
        self.model, self.watched = model, 2
        self.measures = chosen(request, default, {name: [name] for name in default} | shares)
        self.shares = [(name.partition("[")[0], int(name[:-1].partition("[")[2]) + 1) for name in self.measures[2:]]
        self.title = f"A line of {stations} station{'s' * (stations > 1)}, " + (
            "never starved" if model.arrival is None else f"with arrival {model.arrival!r}"
        )
        self.plant = Plant.of(Layout(model.servers, model.buffers), fed=model.arrival is not None)
        self.threshold = Recursion(1, request.ties).threshold
        self.feeds = [None if each is None else feeds.Feed.of(each, key, slot) for slot, each in enumerate(inputs)]
        self.counts_ties = any(each is not None and each._law.has_atoms for each in inputs)
        self.firsts = feeds.first_directions(inputs)
        self.shapes_before = np.array(self.firsts) - 2 * np.arange(len(self.firsts))
        self.directions = -(-self.firsts[-1] // LANES) * LANES * request.gradients
        if self.plant.size * self.directions > _MOST_TANGENTS:
            raise ValueError("buffers are too large for the derivatives of so long a line; use math.inf for unlimited")
        if request.gradients:
            found = feeds.combinations(model._inputs, self.firsts[model.arrival is None :], self.directions)
            self.weights = np.reshape([found[name] for name in model.parameters], (-1, self.directions))
        self.block = max(BLOCK // len(inputs), SHORTEST_BLOCK)
        self.stretch = max(2**24 // (len(inputs) + sum(model.servers) // 4) // self.block, 1) * self.block
        self.overload = self._overload()

        # The sums that take a lane of a sweep: the last exit, the times in the system, and blocked times.
        self.lanes = {column: lane for lane, column in enumerate({c: 0 for s, c in self.shares if s != "busy"}, 2)}
        seeds = np.zeros((-(-(2 + len(self.lanes)) // LANES) * LANES, len(inputs) + 1))
        seeds[[1, *self.lanes.values()], [len(inputs), *self.lanes]] = 1.0
        self.seeds = np.ascontiguousarray(seeds.reshape(-1, LANES, len(inputs) + 1).transpose(0, 2, 1))

    def walker(self, replication: int) -> "_Walker":
        return _Walker(self, replication)

    def verdicts(self, measure: str) -> Mapping[str, Verdict]:
        return dict.fromkeys(self.model.parameters, (True, _CONSISTENT))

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
        width = (size + 3) | 8  # rows that do not all fall in one cache set
        scratch = (
            Sampler.scratch(size),
            np.empty((len(system.feeds), width)),
            np.empty((system.shapes_before[-1], width)),
        )
        while self.step < lag:  # until the first job comes out
            self._block(min(lag - self.step, size), *scratch)
            self.tied[:] = 0
        sums = np.zeros((len(system.measures), 2, 1 + system.directions))
        for start in range(0, customers, size):
            if not abandoned():
                sums += self._block(min(size, customers - start), *scratch)
        return sums

    def _block(self, steps: int, scratch: Floats, services: Floats, shapes: Floats) -> Floats:
        system, plant = self.system, self.system.plant
        self._draw(steps, scratch, services, shapes)
        columns, first = len(system.feeds), self.step
        codes, slots = np.empty((steps, columns), np.uint8), plant.slots(steps)
        sums = np.zeros((len(system.measures), 2, 1 + system.directions))
        blocked, before = np.zeros(columns), self._server_times()
        ties = self.tied if system.counts_ties else None
        total = line.advance(
            plant.wiring, first, frozen(services), system.threshold, self.ring, codes, slots, blocked, ties, None
        )
        self.step += steps
        last = plant.place(self.step - 1, columns - 1)

        jets = np.zeros((LANES * len(system.seeds), 1 + system.directions))
        jets[[0, 1, *system.lanes.values()], 0] = self.ring[last], total, *blocked[list(system.lanes)]
        self.elapsed += self.ring[last]
        self.ring -= self.ring[last]
        if system.directions:
            jets[:, 1:] = self._sweep(first, (services, shapes), codes, slots)
            inputs = frozen(services), frozen(shapes), system.shapes_before
            line_duals.carry(plant.wiring, first, inputs, codes, slots, plant.state(self.step), self.tangents)
            self.tangents -= self.tangents[last].copy()

        sums[0, 0, 0], sums[0, 1], sums[1, 0], sums[1, 1, 0] = steps, jets[0], jets[1], steps
        after = self._server_times()
        for row, (share, column) in zip(sums[2:], system.shares, strict=True):
            row[1] = system.model.servers[column - 1] * jets[0] + after[column] - before[column]
            busy = self._work(column, services[:, :steps], shapes[:, :steps])
            if share != "starved":
                row[0] = busy if share == "busy" else jets[system.lanes[column]]
            elif column > 1 or system.model.arrival is not None:
                row[0] = row[1] - busy - jets[system.lanes[column]]
        return sums

    def _draw(self, steps: int, scratch: Floats, services: Floats, shapes: Floats) -> None:
        system = self.system
        for column, (feed, lag) in enumerate(zip(system.feeds, system.plant.lags, strict=True)):
            dummies = steps if feed is None else min(max(lag - self.step, 0), steps)
            rows = shapes[system.shapes_before[column] : system.shapes_before[column + 1]]
            if dummies:
                services[column, :dummies] = rows[:, :dummies] = 0.0
            if feed is not None and dummies < steps:
                start, slopes = self.step + dummies - lag, rows[:, dummies:] if system.directions else None
                services[column, dummies:steps] = feed.draw(
                    self.replication, start, self.step + steps - lag, scratch, slopes
                )

    def _sweep(self, first: int, inputs: tuple[Floats, Floats], codes: Bytes, slots: line.Slots | None) -> Floats:
        """The derivatives of each lane's sum."""
        system, plant, (services, shapes), (steps, columns) = self.system, self.system.plant, inputs, codes.shape
        found = np.zeros((len(system.seeds), LANES, system.directions))
        each = np.empty((columns, steps, LANES)) if len(shapes) else None
        starts = np.array(system.firsts[:-1])
        for group, (seeds, out) in enumerate(zip(system.seeds, found, strict=True)):
            weights, (by_scale, by_shift) = np.zeros((plant.size, LANES)), np.zeros((2, columns, LANES))
            weights[plant.place(self.step - 1, columns - 1), 0] = group == 0
            line_duals.sweep(
                plant.wiring, first, frozen(services), codes, slots, seeds, weights, by_scale, by_shift, None, each
            )
            used = np.flatnonzero(weights.any(axis=1))
            out[:] = np.einsum("sl,sd->ld", weights[used], self.tangents[used])
            out[:, starts] += by_scale.T
            out[:, starts + 1] += by_shift.T
            for column in np.flatnonzero(np.diff(system.shapes_before)) if each is not None else ():
                rows = shapes[system.shapes_before[column] : system.shapes_before[column + 1], :steps]
                assert each is not None
                out[:, starts[column] + 2 : system.firsts[column + 1]] += np.einsum("tl,st->ls", each[column], rows)
        return found.reshape(-1, system.directions)

    def _server_times(self) -> dict[int, Floats]:
        """For each station with a share to measure, the jet of the sum of the times that its servers are at."""
        found = {}
        for _, column in self.system.shares:
            places = self.system.plant.servers_of(self.step, column)
            found[column] = np.append(self.ring[places].sum(), self.tangents[places].sum(axis=0))
        return found

    def _work(self, column: int, services: Floats, shapes: Floats) -> Floats:
        system, jet = self.system, np.zeros(1 + self.system.directions)
        jet[0] = services[column].sum()
        if system.directions:
            rows = shapes[system.shapes_before[column] : system.shapes_before[column + 1]]
            jet[1 + system.firsts[column] : 1 + system.firsts[column + 1]] = (
                jet[0],
                services.shape[1],
                *rows.sum(axis=1),
            )
        return jet
