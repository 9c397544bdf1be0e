"""The engine of a trace: given arrival times and service times, on a number of servers."""

import math
from collections.abc import Mapping
from types import MappingProxyType
from typing import Self

import numpy as np

from fastpa._distributions.base import Distribution
from fastpa._distributions.law import Slope
from fastpa._engines import features
from fastpa._engines.base import Sums
from fastpa._engines.features import Feature
from fastpa._engines.queue import job as rows
from fastpa._engines.queue.directions import Directions
from fastpa._engines.queue.event_times import warmup_backlog
from fastpa._engines.queue.job import Congestion, FcfsEngine, QueueJob, Reader, described_servers
from fastpa._engines.queue.stepper import QueueSegments
from fastpa._engines.request import Request
from fastpa._kernels.queue.block import BOUND, GAP, SERVICE, TIES, WAIT
from fastpa._kernels.queue.few_servers import SIZES
from fastpa._measures.histogram import Extent
from fastpa._measures.observables import Observable
from fastpa._measures.recording import Recorders
from fastpa._paths import short_blocks
from fastpa._paths.record import Servers
from fastpa._paths.recursion import State
from fastpa._paths.trace import Block, Trace, UnfitBlockError
from fastpa._stats.diagnostics import Evidence, Memory
from fastpa._stats.verdicts import Code, Verdict
from fastpa._util.arrays import Floats
from fastpa._util.instances import changed

PARAMETERS = MappingProxyType({"service.scale": 1.0, "service.shift": 0.0, "arrival.scale": 1.0})
_EXACT = Verdict(Code.CONSISTENT, "the exact derivative of this trace's value")


class TraceEngine(FcfsEngine):
    """The customers of a `trace` in order of arrival, whose times count `ticks` to a second.

    Without a trace, the caller hands the blocks to a `Stepper` itself.
    """

    def __init__(self, trace: Trace | None, servers: int | float, ticks: int = 1) -> None:
        super().__init__(servers)
        self._trace, self.most_servers = trace, servers
        self.servers: Servers = servers
        self.ticks = ticks if trace is None else trace.ticks
        self.title = f"{described_servers(servers)} on a given trace"
        self.features = features.declared(
            {Feature.FCFS_QUEUE: True, Feature.RECORDED_TIMES: True, Feature.SEVERAL_SERVERS: servers > 1}
        )

    @property
    def trace(self) -> Trace:
        assert self._trace is not None
        return self._trace

    @property
    def inputs(self) -> Mapping[str, Distribution]:
        return {}

    @property
    def parameters(self) -> Mapping[str, float]:
        return PARAMETERS

    def job(self, request: Request) -> "TraceJob":
        return TraceJob(self, request)

    def ipa_verdict(self, observable: Observable, parameter: str, *, per_customer: bool) -> Verdict:
        return _EXACT


class TraceJob(QueueJob):
    """Time averages run from the first measured arrival to the last departure."""

    engine: TraceEngine

    def __init__(self, engine: TraceEngine, request: Request) -> None:
        super().__init__(engine, request)
        self.ticks = engine.ticks
        slopes = {"service.scale": Slope(1.0), "service.shift": Slope(constant=self.ticks), "arrival.scale": Slope(1.0)}
        self._lay_out(self._recursion_servers(), Directions(), slopes, self._block_size(), may_drain=True)
        self._is_short = self._has_short_batches()

    def _recursion_servers(self) -> float:
        servers = self.engine.most_servers
        return servers if self.engine._trace is None else self._servers_needed(servers)

    def _block_size(self) -> int:
        trace = self.engine._trace
        is_in_place = trace is not None and trace.plain is not None and self.engine.most_servers <= SIZES[-1]
        if not is_in_place or self.reads_every_derivative:
            return rows.BLOCK_SIZE
        # One server's means need no scratch array, and cost so little that each block's Python would show.
        is_lightest = self.engine.most_servers == 1 and all(map(self.engine.needs_only_sums, self.request.measures))
        return rows.LONG_BLOCK_SIZE * (4 if is_lightest else 1)

    def segments(self, recorders: Recorders) -> QueueSegments:
        return QueueSegments(self, recorders)

    def on(self, trace: Trace | None) -> Self:
        """Return this job for another trace of the same length and ticks, which is `plain` if this one's is."""
        return changed(self, engine=changed(self.engine, _trace=trace))

    def _has_short_batches(self) -> bool:
        """Whether each batch is one short block, which needs nothing but the recursion."""
        batching = self.batching
        return (
            batching.longest_block <= short_blocks.LONGEST
            and batching.warmup_blocks <= 1
            and batching.blocks == batching.warmup_blocks + batching.batches
            and self.engine.servers == self.recursion.servers < math.inf
            and not self.drains
        )

    def at_once(self, recorders: Recorders) -> Sums | None:
        if not self._is_short or recorders.times:
            return None
        trace, cuts = self.engine.trace, self.batching.cuts
        block = trace.block(0, cuts.item(-1))
        if not (trace.plain or block.previous is None or abs(block.arrivals.item(-1)) < 2**53):
            return None  # whole numbers so far from the first would lose their digits
        sums = np.zeros((len(cuts) - 1, self.width))
        short_blocks.advance(self.recursion, block, cuts, sums)
        return Sums(sums[1:], sums[0]) if self.request.warmup else Sums(sums)

    def reader(self, largest: int) -> Reader:
        trace = self.engine.trace
        return lambda replication, start, stop, shapes: trace.block(start, stop)

    def lead_in(self, block: Block, state: State, backlog: Floats) -> Floats:
        gap = block.arrivals[0] - (block.previous or 0.0)
        return np.array([gap, gap, 1.0, 0.0, 0.0])

    def complete(self, sums: Sums) -> None:
        """Time averages count those of the warm-up who are still there."""
        if self.drains and self.request.warmup:
            backlog = warmup_backlog(self.engine.trace, self.engine.servers, self.request.ties, self.request.warmup)
            for name, jet in backlog._asdict().items():
                sums.batches[0, self.columns[f"backlog_{name}"]] = jet

    def overflow(self) -> Exception:
        """`Trace.run` looks for the cause."""
        return UnfitBlockError()

    def extent(self, time: str) -> Extent:
        trace = self.engine.trace
        with np.errstate(all="ignore"):
            least, total = trace.service_min_and_sum()
        if not 0 <= least <= total < math.inf:
            raise UnfitBlockError
        scale = total / len(trace) / min(max(self.engine.most_servers, 1), 1024)
        return Extent(least if time == "system_time" else 0.0, scale or 1.0, 4 * total)

    def least(self, time: str, sums: Sums) -> float | None:
        return 0.0 if time == "system_time" or sums.batches[:, WAIT].any() else None

    def _offered_time(self, congestion: Congestion) -> float:
        """Return the server time from the first arrival to the last."""
        return self.recursion.servers * congestion.whole[GAP]

    def evidence(self, sums: Sums) -> Evidence:
        congestion = Congestion(sums.batches)
        whole, offered, overload = congestion.whole, self._offered_time(congestion), None
        if whole[WAIT] and whole[BOUND] and whole[SERVICE] >= offered:
            overload = (
                f"the trace is overloaded (load {whole[SERVICE] / offered if offered else math.inf:.4g}); its values "
                "are exact, but ignore the intervals, which assume a steady state; check the units of time, or give "
                "more servers"
            )
        return Evidence(
            self.request.customers,
            1,
            self.request.warmup,
            is_trace=True,
            may_drift=True,
            overload=overload,
            spells=congestion.spells if whole[WAIT] and whole[BOUND] else None,
            memory=Memory(congestion.memory),
            series=congestion.series(),
            tie_count=int(whole[TIES] + (0 if sums.warmup is None else sums.warmup[TIES])),
            ties_matter=True,
        )
