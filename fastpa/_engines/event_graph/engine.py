"""An `EventGraph`, whose customers are the occurrences of one event, or of all."""

from collections.abc import Mapping

import numpy as np

from fastpa._engines.event_graph.executive import Engine
from fastpa._engines.event_graph.tables import lowered
from fastpa._engines.job import System, chosen
from fastpa._engines.request import Request
from fastpa._kernels.event_graph import AREA, PENDING, SINCE
from fastpa._models.event_graph import EventGraph
from fastpa._models.event_graph_parts import Delay, Rate, TimeAverage
from fastpa._stats.results import Verdict
from fastpa._util.arrays import Floats, Words

_UNPROVEN = (
    None,
    "IPA is right for a graph only if events that trade places leave the same state, which is not known; check_ipa "
    "tests that, and method='finite_difference' does not need it",
)


class GraphSystem(System):
    model: EventGraph
    stretch = 2**19

    def __init__(self, model: EventGraph, request: Request, key: Words) -> None:
        self.model, self.parameters, self.title = model, request.parameters, f"A graph of {len(model.events)} events"
        self.measures = chosen(request, model.measures, {name: [name] for name in model.measures})
        self.lowered = lowered(model, key, self.parameters)
        self.weights = np.eye(len(self.parameters), self.lowered[0].slopes.shape[1] - 1)
        self.probes = tuple((f"the delay {name}", True) for name in model.delays)
        by_kind = (
            name for kind in (TimeAverage, Delay) for name, each in model.measures.items() if isinstance(each, kind)
        )
        self.levels = {name: k for k, name in enumerate(by_kind)}

    def walker(self, replication: int) -> "_Walker":
        return _Walker(self, replication)

    def verdicts(self, measure: str) -> Mapping[str, Verdict]:
        return dict.fromkeys(self.parameters, _UNPROVEN)


class _Walker:
    """Between calls, times and derivatives count from the latest event."""

    ties, longest_clock = 0, 0.0

    def __init__(self, system: GraphSystem, replication: int) -> None:
        self.system, self.engine = system, Engine(system.model, system.lowered, replication)

    @property
    def backlog(self) -> float:
        """What has started and not ended, or else the events that are pending beyond those of the start."""
        state, tables = self.engine.state, self.engine.tables
        pending = state.registers[PENDING] - np.diff(tables.first_edge)[-1]
        return float(state.levels[tables.costs :].max(initial=pending))

    def advance(self, customers: int) -> Floats:
        system, engine, graph = self.system, self.engine, self.system.model
        since, last, drawn = (
            engine.state.level_jets[:, SINCE].copy(),
            engine.state.last_jets.copy(),
            engine.drawn + engine.state.used,
        )
        if not engine.run(customers):
            raise ValueError(f"no event is left to occur, so the graph has no steady state; {engine.described()}")
        state, events = engine.state, list(graph.events)
        # Values are brought up to now. Derivatives stay with the event that last changed what they belong to.
        state.level_jets[:, AREA, 0] += state.held * (state.now[0] - state.level_jets[:, SINCE, 0])
        state.level_jets[:, SINCE, 0] = state.last_jets[:, 0] = state.now[0]

        sums = np.zeros((len(graph.measures) + len(graph.delays), 2, state.now.size))
        for (top, bottom), (name, each) in zip(sums, graph.measures.items(), strict=False):
            if isinstance(each, Rate):
                k = events.index(each.event)
                top[0], bottom[:] = state.counts[k], state.last_jets[k] - last[k]
                continue
            k = system.levels[name]
            top[:] = state.level_jets[k, AREA]
            if isinstance(each, Delay):
                bottom[0] = state.counts[events.index(each.end)]
            else:
                bottom[:] = state.level_jets[k, SINCE] - since[k]
        probes = sums[len(graph.measures) :]
        probes[:, 0, 0], probes[:, 1, 0] = (engine.drawn + state.used - drawn)[: len(probes)], customers

        state.counts[:] = state.level_jets[:, AREA] = 0
        for jets in state.jets, state.level_jets[:, SINCE], state.last_jets:
            jets -= state.now
        state.times[:] -= state.now[0]
        self.longest_clock = max(self.longest_clock, state.now[0])
        state.now[:] = 0.0
        return sums
