"""A run of a `Line` on its own recursion."""

import math

import numpy as np

from fastpa._distributions import streams
from fastpa._distributions.streams import InputStream
from fastpa._engines.base import Engine
from fastpa._engines.features import Feature
from fastpa._engines.line.replication import SHARES, LineReplication, Setting, Share, suits_lanes
from fastpa._engines.request import Request
from fastpa._engines.sequential import SequentialJob
from fastpa._kernels import jets
from fastpa._kernels.line import simd
from fastpa._kernels.line.duals import SECOND
from fastpa._measures.recording import Recorders
from fastpa._models.line import Layout, Line
from fastpa._paths.line_layout import LineLayout
from fastpa._paths.recursion import tie_threshold
from fastpa._util.arrays import Integers

# The nodes in a block of a long line, and the fewest steps that make each station's call for variates pay.
BLOCK_NODES, SHORTEST_BLOCK = 2**20, 2**13
_LONGEST_UNROLLED, _WORTH_UNROLLING = 10, 2 * 10**6
_MOST_DERIVATIVES = 2**28
_SHORTEST_LEAD = 256


class LineJob(SequentialJob):
    """Column 0 is the source, as in `_kernels.line.recursion`, and station k is column k + 1."""

    def __init__(self, engine: Engine, model: Line, request: Request) -> None:
        super().__init__(engine, request)
        inputs = [model.arrival, *model.service]
        layout = LineLayout.of(
            Layout(model.servers, model.buffers),
            fed=model.arrival is not None,
            unrolled=len(model.service) <= _LONGEST_UNROLLED and request.total >= _WORTH_UNROLLING,
        )
        self.ticks = streams.ticks_for(engine.inputs.values())
        firsts = np.array(streams.first_directions(inputs))
        directions = jets.padded(int(firsts[-1])) if self.parameters else 0
        if layout.size * directions > _MOST_DERIVATIVES:
            raise ValueError(
                "the line has too many stations, or buffers that are too large, to carry all its derivatives; "
                "use gradients=False, or math.inf for an unlimited buffer"
            )
        needed: Integers = np.zeros(0, np.int64)
        if self.parameters:
            combinations = streams.combinations(
                model._inputs, firsts[int(model.arrival is None) :], directions, self.ticks
            )
            self.weights = np.array([combinations[name] for name in self.parameters])
            needed = np.flatnonzero(self.weights.any(axis=0))

        observables = [engine.observables[name] for name in self.observed]
        shares = [Share(each.quantity, 1 + int(str(each.owner))) for each in observables if each.quantity in SHARES]
        # The sums that are swept, two at a time: the last exit, the sojourn times, and then blocked times.
        blocked_columns = dict.fromkeys(share.column for share in shares if share.quantity in ("blocked", "starved"))
        swept = {column: k for k, column in enumerate(blocked_columns, 2)}
        seeds = np.zeros((1 + -(-len(swept) // 2), len(inputs)), np.int64)
        for column, k in swept.items():
            seeds[k // 2, column] = SECOND if k % 2 else 1

        block_size = max(BLOCK_NODES // max(len(inputs), 8), SHORTEST_BLOCK)
        setting = Setting(
            model=model,
            layout=layout,
            streams=[
                None if each is None else InputStream.of(each, request.key, k, self.ticks)
                for k, each in enumerate(inputs)
            ],
            firsts=firsts,
            directions=directions,
            has_slopes=bool(directions),
            needed=needed,
            needed_columns=np.searchsorted(firsts, needed, "right") - 1,
            shares=shares,
            swept=swept,
            seeds=seeds,
            threshold=tie_threshold(request.ties),
            counts_ties=Feature.ATOMS in engine.features,
            lane_layout=None,
        )
        self.setting = setting._replace(lane_layout=lane_layout(setting, block_size))
        self.always_zero = _always_zero(model)
        self._lay_out(directions, block_size)
        self.pace = max(2**24 // (len(inputs) + int(sum(model.servers)) // 4), block_size)

    def start(self, replication: int, recorders: Recorders) -> LineReplication:
        return LineReplication(self.setting, replication, self.batching.longest_block)


def lane_layout(setting: Setting, block_size: int) -> simd.LaneLayout | None:
    """Return what the SIMD kernel needs, or None if the line does not suit it."""
    owners, layout = (-1, *setting.needed_columns.tolist()), setting.layout
    if layout.wiring.lag or setting.shares or setting.counts_ties or len(owners) > simd.LONGEST_JET:
        return None
    lead = max(3 * sum(layout.depths) ** 2, _SHORTEST_LEAD)  # the difference between two paths diffuses
    found = simd.LaneLayout(owners, setting.needed, setting.firsts, layout.initial_nodes, lead)
    return found if suits_lanes(found, block_size) else None


def _always_zero(model: Line) -> frozenset[str]:
    names = [f"blocked[{k}]" for k, size in enumerate((*model.buffers, math.inf)) if size == math.inf]
    names += [
        f"{share}[{k}]" for k, each in enumerate(model.service) if not each.mean for share in ("busy", "utilization")
    ]
    if model.arrival is None:
        names.append("starved[0]")
    if not any(each.mean for each in model.service):
        names.append("system_time")
    return frozenset(names)
