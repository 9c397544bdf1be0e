"""The engine of a `Queue`."""

import math
from functools import cached_property

from fastpa._distributions.sampling import Sampler
from fastpa._distributions.streams import InputStream, ticks_for
from fastpa._engines import features
from fastpa._engines.base import Sums
from fastpa._engines.congestion import Flow, spells_per_visit
from fastpa._engines.features import Feature
from fastpa._engines.network.form import NetworkForm, queue_form
from fastpa._engines.queue import job as rows
from fastpa._engines.queue.directions import Directions
from fastpa._engines.queue.job import Congestion, FcfsEngine, QueueJob, Reader, described_servers
from fastpa._engines.queue.stepper import QueueSegments
from fastpa._engines.queue.times import LEAD, lowest_lead
from fastpa._engines.request import Request
from fastpa._measures.histogram import Extent
from fastpa._measures.observables import Observable
from fastpa._measures.recording import Recorders
from fastpa._models.queue import Queue
from fastpa._paths.recursion import State
from fastpa._paths.trace import Block
from fastpa._stats.diagnostics import Evidence, Input, Memory
from fastpa._stats.verdicts import Code, Verdict
from fastpa._util.arrays import Floats
from fastpa._util.lattice import ROUNDING

_CONSISTENT = Verdict(
    Code.CONSISTENT, "a stable first-come, first-served queue with identical servers (Zazanis and Suri; Fu and Hu)"
)


class QueueEngine(FcfsEngine):
    model: Queue
    arrival_roles = frozenset({"arrival"})

    def __init__(self, model: Queue) -> None:
        super().__init__(model.servers)
        self.model, self.load = model, model.load
        self.title = (
            f"{described_servers(model.servers)} at load {self.load:.4g}; "
            f"arrival {model.arrival!r}, service {model.service!r}"
        )
        self.features = features.declared(
            {Feature.FCFS_QUEUE: True, Feature.NETWORK_FORM: True, Feature.SEVERAL_SERVERS: model.servers > 1},
            model._inputs.values(),
        )
        self.queued_roles = frozenset({"service"} if model.servers < math.inf else ())
        if self._is_overloaded(is_deterministic=self.has_constant_inputs):
            self.overload = rows.overload_warning(self.load)

    def job(self, request: Request) -> "ModelJob":
        return ModelJob(self, request)

    def ipa_verdict(self, observable: Observable, parameter: str, *, per_customer: bool) -> Verdict:
        return _CONSISTENT

    @cached_property
    def network_form(self) -> NetworkForm:
        return queue_form(self.model)

    def spells_per_customer(self) -> float | None:
        return spells_per_visit([Flow(self.model.arrival, 1.0, self.model.service)], self.load)

    def described_inputs(self) -> dict[str, Input]:
        return {
            "arrival": Input("interarrival times", self.model.arrival._law),
            "service": Input("service times", self.model.service._law),
        }

    @property
    def can_wait(self) -> bool:
        model = self.model
        return (
            model.servers < math.inf
            and model.service._law.highest > (1 + ROUNDING) * model.servers * model.arrival._law.lowest
        )


class ModelJob(QueueJob):
    engine: QueueEngine

    def __init__(self, engine: QueueEngine, request: Request) -> None:
        super().__init__(engine, request)
        model = engine.model
        # With a continuous distribution, a tie can only be a coincidence of rounding.
        self.can_tie = model.arrival._law.has_atoms and model.service._law.has_atoms
        self.ticks = ticks_for(engine.inputs.values()) if self.can_tie else 1
        self.arrival = InputStream.of(model.arrival, request.key, 0, self.ticks)
        self.service = InputStream.of(model.service, request.key, 1, self.ticks)
        laws = {"arrival": self.arrival.sampler.law, "service": self.service.sampler.law}
        slopes = {f"{role}.{name}": slope for role, law in laws.items() for name, slope in law.slopes.items()}
        shaped = {name.partition(".")[0] for name in self.parameters if slopes[name].shape is not None}
        layout = Directions(
            self.arrival.shapes if "arrival" in shaped else 0, self.service.shapes if "service" in shaped else 0
        )
        # Threads meet at the GIL between blocks, so blocks that need less scratch room are longer.
        if self.reads_every_derivative:
            block_size = rows.BLOCK_SIZE
        elif self.arrival.shapes or self.service.shapes:
            block_size = rows.LONG_BLOCK_SIZE // 2
        else:
            block_size = rows.LONG_BLOCK_SIZE
        self._lay_out(
            self._servers_needed(model.servers), layout, slopes, block_size, may_drain=engine.overload is not None
        )

    def segments(self, recorders: Recorders) -> QueueSegments:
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
