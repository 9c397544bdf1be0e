"""The engine of a `Queue`."""

import math
from functools import cached_property

from fastpa._engines import features
from fastpa._engines.congestion import Flow, spells_per_visit
from fastpa._engines.features import Feature
from fastpa._engines.network.form import NetworkForm, queue_form
from fastpa._engines.queue import fused
from fastpa._engines.queue import job as rows
from fastpa._engines.queue.job import described_servers
from fastpa._engines.queue.model_job import ModelEngine, ModelJob
from fastpa._engines.request import Request
from fastpa._kernels.queue.fused.layout import MOST_SERVERS
from fastpa._measures.observables import Observable
from fastpa._models.queue import Queue
from fastpa._stats.diagnostics import Input
from fastpa._stats.verdicts import Code, Verdict

_CONSISTENT = Verdict(
    Code.CONSISTENT, "a stable first-come, first-served queue with identical servers (Zazanis and Suri; Fu and Hu)"
)


class QueueEngine(ModelEngine):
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
        self.has_controls = not MOST_SERVERS < model.servers < math.inf
        self.queued_roles = frozenset({"service"} if model.servers < math.inf else ())
        if self._is_overloaded(is_deterministic=self.has_constant_inputs):
            self.overload = rows.overload_warning(self.load)

    def job(self, request: Request) -> ModelJob:
        return fused.FusedJob(self, request) if fused.suits(self, request) else ModelJob(self, request)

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
