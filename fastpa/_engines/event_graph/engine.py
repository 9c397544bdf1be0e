"""The engine of an `EventGraph`, whose customers are the occurrences of one event, or of all."""

import numpy as np

from fastpa._distributions.streams import ticks_for
from fastpa._engines import features
from fastpa._engines.base import Ending, Engine, by_name
from fastpa._engines.event_graph.executive import Executive
from fastpa._engines.event_graph.tables import constant_delays, lowered
from fastpa._engines.features import Feature
from fastpa._engines.request import Request
from fastpa._engines.sequential import Block, Probe, Replication, SequentialJob
from fastpa._kernels.event_graph import AREA, PENDING, SINCE
from fastpa._measures.base import Statistic
from fastpa._measures.observables import Kind, Observable
from fastpa._measures.recording import Recorders
from fastpa._models.event_graph import EventGraph
from fastpa._models.event_graph_parts import Delay, Rate, TimeAverage
from fastpa._stats.verdicts import Code, Verdict
from fastpa._util.arrays import Floats

_BLOCK_SIZE = 2**19
_UNTESTED = Verdict(
    Code.UNTESTED,
    "IPA is right for a graph only if events that trade places leave the same state, which is not known; "
    "method='auto' tests that",
)


class GraphEngine(Engine):
    model: EventGraph

    def __init__(self, model: EventGraph) -> None:
        self.model, self.title = model, f"A graph of {len(model.events)} events"
        self.features = features.declared({Feature.USER_EVENTS: True}, model.delays.values())
        self.observables = by_name(Observable(name, _kind(each)) for name, each in model.measures.items())
        self.default_measures = list(self.observables)
        if constant_delays(model.edges).any():
            self.features |= {Feature.ATOMS}

    @property
    def usual_measure(self) -> str:
        return self.default_measures[0]

    def job(self, request: Request) -> "GraphJob":
        return GraphJob(self, request)

    def ipa_verdict(self, observable: Observable, parameter: str, *, per_customer: bool) -> Verdict:
        return _UNTESTED

    def moment_orders(self, measure: Statistic) -> dict[str, int]:
        """Any delay may be a service time behind a queue, which all but a rate can show."""
        return dict.fromkeys(self.inputs, 1 if self.observables[measure.measure].kind is Kind.RATE else 2)


def _kind(measure: TimeAverage | Rate | Delay) -> Kind:
    if isinstance(measure, Rate):
        return Kind.RATE
    return Kind.MEAN_TIME if isinstance(measure, Delay) else Kind.TIME_AVERAGE


class GraphJob(SequentialJob):
    """The kernel keeps a level for each `TimeAverage`, and then for each `Delay` the starts that have not ended."""

    may_drift = True

    def __init__(self, engine: GraphEngine, request: Request) -> None:
        super().__init__(engine, request)
        self.graph = graph = engine.model
        self.ticks = ticks_for(graph.delays.values(), [constant_delays(graph.edges)])
        self.lowered = lowered(graph, request.key, self.parameters, self.ticks)
        self.probes = [Probe(f"the delay {name}", must_occur=True) for name in graph.delays]
        levels = (
            name for kind in (TimeAverage, Delay) for name, each in graph.measures.items() if isinstance(each, kind)
        )
        self.levels = {name: k for k, name in enumerate(levels)}
        self._lay_out(len(self.parameters), _BLOCK_SIZE)

    def start(self, replication: int, recorders: Recorders) -> "GraphReplication":
        return GraphReplication(self, replication)


class GraphReplication(Replication):
    """Between blocks, times and derivatives count from the latest event."""

    def __init__(self, job: GraphJob, replication: int) -> None:
        self.job, self.executive, self.longest_clock = job, Executive(job.graph, job.lowered, replication), 0.0

    def advance(self, block: Block) -> Floats:
        job, executive, graph = self.job, self.executive, self.job.graph
        since, last = executive.state.level_jets[:, SINCE].copy(), executive.state.last_jets.copy()
        used = executive.drawn + executive.state.used
        if not executive.run(block.customers):
            raise ValueError(f"no event is left to occur, so the graph has no steady state; {executive.described()}")
        state, events = executive.state, list(graph.events)
        # Values are brought up to now. Derivatives stay with the event that last changed what they belong to.
        state.level_jets[:, AREA, 0] += state.held * (state.now[0] - state.level_jets[:, SINCE, 0])
        state.level_jets[:, SINCE, 0] = state.last_jets[:, 0] = state.now[0]

        sums = np.zeros((len(graph.measures) + len(graph.delays), 2, state.now.size))
        for (numerator, denominator), (name, each) in zip(sums, graph.measures.items(), strict=False):
            if isinstance(each, Rate):
                k = events.index(each.event)
                numerator[0], denominator[:] = state.counts[k], state.last_jets[k] - last[k]
                continue
            k = job.levels[name]
            numerator[:] = state.level_jets[k, AREA]
            if isinstance(each, Delay):
                denominator[0] = state.counts[events.index(each.end)]
            else:
                denominator[:] = state.level_jets[k, SINCE] - since[k]
        probes = sums[len(graph.measures) :, :, 0]
        probes[:, 0], probes[:, 1] = (executive.drawn + state.used - used)[: len(probes)], block.customers

        state.counts[:] = state.level_jets[:, AREA] = 0
        for jets in state.event_jets, state.level_jets[:, SINCE], state.last_jets:
            jets -= state.now
        state.pending.times[:] -= state.now[0]
        self.longest_clock = max(self.longest_clock, state.now[0])
        state.now[:] = 0.0
        return sums[..., : 1 + job.directions]

    def ending(self) -> Ending:
        """The backlog is what has started and not ended, or else the pending events beyond those of the start."""
        state, tables = self.executive.state, self.executive.tables
        pending = state.registers[PENDING] - np.diff(tables.first_edge)[-1]
        backlog = float(state.held[len(tables.costs) :].max(initial=pending))
        return Ending(backlog=backlog, longest_clock=self.longest_clock)
