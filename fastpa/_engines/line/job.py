"""A `Line` lowered to arrays, with its verdicts."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from fastpa._distributions import streams
from fastpa._engines.job import System, chosen
from fastpa._engines.line.replication import LineWalker, suits_lanes
from fastpa._engines.request import Request
from fastpa._kernels.line import simd
from fastpa._kernels.line.duals import LANES, SECOND
from fastpa._models.line import Layout, Line
from fastpa._paths.line_layout import LineLayout
from fastpa._paths.recursion import tie_threshold
from fastpa._stats.results import Verdict
from fastpa._util.arrays import Floats, Integers, Words

SHARES = ("busy", "blocked", "starved")
# Nodes in a block of a long line, and the fewest steps that make each station's call for variates pay.
BLOCK, SHORTEST_BLOCK = 2**20, 2**13
_LONGEST_UNROLLED, _WORTH_UNROLLING = 10, 2 * 10**6
_MOST_TANGENTS = 2**28
_SHORTEST_LEAD = 256
_CONSISTENT = (
    "one class of jobs, identical servers, and each buffer fed by one station, so event times are continuous in "
    "every parameter (the commuting condition of Glasserman)"
)


class LineSystem(System):
    """Column 0 is the source, as in `_kernels.line.recursion`, and station k is column k + 1."""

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
        self.plant = LineLayout.of(
            Layout(model.servers, model.buffers),
            fed=model.arrival is not None,
            unrolled=stations <= _LONGEST_UNROLLED and request.customers * request.replications >= _WORTH_UNROLLING,
        )
        self.threshold = tie_threshold(request.ties)
        self.feeds = [None if each is None else streams.Feed.of(each, key, slot) for slot, each in enumerate(inputs)]
        self.counts_ties = any(each is not None and each._law.has_atoms for each in inputs)
        self.firsts = np.array(streams.first_directions(inputs))
        self.directions = -(-int(self.firsts[-1]) // LANES) * LANES * request.gradients
        if self.plant.size * self.directions > _MOST_TANGENTS:
            raise ValueError("buffers are too large to carry all the line's derivatives; use math.inf for unlimited")
        self.needed: Integers = np.zeros(0, np.int64)  # the directions that some parameter has
        if request.gradients:
            found = streams.combinations(model._inputs, self.firsts[int(model.arrival is None) :], self.directions)
            self.weights = np.reshape([found[name] for name in model.parameters], (-1, self.directions))
            self.needed = np.flatnonzero(self.weights.any(axis=0))
        self.needed_columns = np.searchsorted(self.firsts, self.needed, "right") - 1
        self.block = max(BLOCK // max(len(inputs), 8), SHORTEST_BLOCK)
        self.stretch = max(2**24 // (len(inputs) + sum(model.servers) // 4) // self.block, 1) * self.block
        self.outline, self.overload = self._outline(), self._overload()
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

    def walker(self, replication: int) -> LineWalker:
        return LineWalker(self, replication)

    def advance(self, walker: LineWalker, stretches: Sequence[int], threads: int) -> list[Floats]:
        return walker.advance_over(stretches, threads)

    def verdicts(self, measure: str) -> Mapping[str, Verdict]:
        return dict.fromkeys(self.parameters, (True, _CONSISTENT))

    def tail_orders(self) -> Mapping[str, int]:
        queues = self.model.arrival is not None or math.inf in self.model.buffers
        return {role: 1 + (queues and role != "arrival") for role in self.model._inputs}

    def _outline(self) -> simd.Outline | None:
        """None if the line does not suit lanes."""
        owners, plant = (-1, *self.needed_columns.tolist()), self.plant
        if plant.wiring.lag or self.shares or self.counts_ties or len(owners) > simd.LONGEST_JET:
            return None
        lead = max(3 * sum(plant.depths) ** 2, _SHORTEST_LEAD)  # the difference between two paths diffuses
        outline = simd.Outline(owners, self.needed, self.firsts, plant.behind, lead)
        return outline if suits_lanes(outline, self.block) else None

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
