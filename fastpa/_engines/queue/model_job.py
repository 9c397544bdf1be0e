"""A run of a `Queue` a block at a time, which can report each customer's times."""

import math
from functools import cached_property

from fastpa._distributions.sampling import Sampler
from fastpa._distributions.streams import InputStream, ticks_for
from fastpa._engines.base import Sums
from fastpa._engines.queue import job as rows
from fastpa._engines.queue.directions import Directions
from fastpa._engines.queue.job import Congestion, FcfsEngine, QueueJob, Reader
from fastpa._engines.queue.stepper import QueueSegments
from fastpa._engines.queue.times import LEAD, lowest_lead
from fastpa._engines.request import Request
from fastpa._measures.histogram import Extent
from fastpa._measures.recording import Recorders
from fastpa._models.queue import Queue
from fastpa._paths import segments
from fastpa._paths.recursion import State
from fastpa._paths.trace import Block
from fastpa._stats.diagnostics import Evidence, Memory
from fastpa._util.arrays import Floats
from fastpa._util.lattice import ROUNDING


class ModelEngine(FcfsEngine):
    """What the jobs of a `Queue` read of its engine."""

    model: Queue

    @property
    def can_wait(self) -> bool:
        model = self.model
        return (
            model.servers < math.inf
            and model.service._law.highest > (1 + ROUNDING) * model.servers * model.arrival._law.lowest
        )

    @property
    def can_tie(self) -> bool:
        """With a continuous distribution, a tie can only be a coincidence of rounding."""
        return self.model.arrival._law.has_atoms and self.model.service._law.has_atoms

    @cached_property
    def untabulated_share(self) -> float:
        """The largest share of an input's variates that its tables lack."""
        return max(Sampler.of(each._law).untabulated_share for each in self.inputs.values())


class ModelJob(QueueJob):
    engine: ModelEngine

    def __init__(self, engine: ModelEngine, request: Request) -> None:
        super().__init__(engine, request)
        model = engine.model
        self.can_tie = engine.can_tie
        self.ticks = ticks_for(engine.inputs.values()) if self.can_tie else 1
        self.arrival = InputStream.of(model.arrival, request.key, 0, self.ticks)
        self.service = InputStream.of(model.service, request.key, 1, self.ticks)
        laws = {"arrival": self.arrival.sampler.law, "service": self.service.sampler.law}
        slopes = {f"{role}.{name}": slope for role, law in laws.items() for name, slope in law.slopes.items()}
        shaped = {name.partition(".")[0] for name in self.parameters if slopes[name].shape is not None}
        layout = Directions(
            self.arrival.shapes if "arrival" in shaped else 0, self.service.shapes if "service" in shaped else 0
        )
        servers, may_drain = self._servers_needed(model.servers), engine.overload is not None
        self._lay_out(servers, layout, slopes, self._block_size(), may_drain=may_drain)

    def _block_size(self) -> int:
        """Threads meet at the GIL between blocks, so blocks that need less scratch room are longer."""
        if self.parameters and (shapes := self.arrival.shapes + self.service.shapes) > 64:
            return 2**22 // shapes
        if self.reads_every_derivative:
            return rows.BLOCK_SIZE
        return rows.LONG_BLOCK_SIZE // 2 if self.arrival.shapes or self.service.shapes else rows.LONG_BLOCK_SIZE

    def segments(self, recorders: Recorders) -> segments.Job:
        return QueueSegments(self, recorders)

    def reader(self, largest: int) -> Reader:
        for_gaps, for_services, split = Sampler.scratch(largest), Sampler.scratch(largest), self.layout.gap_shapes

        def read(replication: int, start: int, stop: int, shapes: Floats) -> Block:
            gaps = self.arrival.draw(replication, start, stop, for_gaps, shapes[:split])
            return Block(gaps, None, self.service.draw(replication, start, stop, for_services, shapes[split:]))

        return read

    def lead_in(self, block: Block, state: State, backlog: Floats) -> Floats:
        """An overloaded queue first works off the warm-up's backlog."""
        return backlog

    def extent(self, time: str) -> Extent:
        load, request, gaps, services = (
            self.engine.load,
            self.request,
            self.arrival.sampler.law,
            self.service.sampler.law,
        )
        busy_period = min(request.warmup + request.customers, 1 / (1 - load) if load < 1 else math.inf)
        least = lowest_lead(gaps) if time == LEAD else services.lowest if time == "system_time" else 0.0
        return Extent.of([gaps, services], least, 64 * busy_period * max(gaps.farthest, services.farthest))

    def least(self, time: str, sums: Sums) -> float | None:
        if time == "system_time":
            return self.engine.model.service._law.lowest
        return 0.0 if self.engine.can_wait else None

    def evidence(self, sums: Sums) -> Evidence:
        engine, model, request, congestion = self.engine, self.engine.model, self.request, Congestion(sums.batches)
        rate = engine.spells_per_customer()
        spells = congestion.spells if rate is None else min(congestion.spells, rate * request.total)
        return Evidence(
            request.customers,
            request.replications,
            request.warmup,
            engine.described_inputs(),
            overload=engine.overload,
            spells=spells if engine.can_wait else None,
            memory=Memory(congestion.memory, model.service.mean / model.arrival.mean, congestion.waits),
            series=congestion.series() if request.replications == 1 else (),
            tie_count=rows.tie_count(sums),
            ties_matter=self.can_tie,
        )
