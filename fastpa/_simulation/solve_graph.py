"""`solve_graph`: an event graph's path, kept whole."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from fastpa._engines.event_graph.executive import Engine
from fastpa._engines.event_graph.tables import lowered
from fastpa._kernels.event_graph import INPUT, SCHEDULED, TARGET
from fastpa._models.event_graph import EventGraph
from fastpa._paths.event_tree import EventTree
from fastpa._util import validation
from fastpa._util.columns import finite_floats


def solve_graph(
    graph: EventGraph, delays: Mapping[str, Any] | None = None, *, customers: int | None = None, rng: Any = None
) -> EventTree:
    """Run a graph and record one constraint for each event that is scheduled: Algorithm LPA of Chan and Schruben.

    `delays` gives the values of some of the graph's delays, in the order in which they are used. An edge whose values
    have run out schedules nothing. The others are drawn as `simulate` draws them. The run ends after so many
    `customers`, or when no event is left.

    The tree's `events[name]` are the events that occurred, in order. Its `inputs[name]` are those that each value of a
    delay went to, so `duals(weights)[inputs[name]]` is the gradient in those values.
    """
    if not isinstance(graph, EventGraph):
        raise TypeError(f"graph must be an EventGraph, got {graph!r}")
    if delays is not None and not isinstance(delays, Mapping):
        raise TypeError(f"delays must be a dict of arrays, such as {{'service': [2, 3]}}, got {delays!r}")
    roles, given = list(graph.delays), {}
    for name, values in (delays or {}).items():
        if name not in roles:
            raise ValueError(f"delays names the unknown delay {name!r}; this graph has {', '.join(roles) or 'none'}")
        given[roles.index(name)] = finite_floats(f"delays[{name!r}]", values, signed=False)
    if customers is None and roles and not given:
        raise ValueError("nothing would end the run; give customers=, or the values of a delay")
    engine = Engine(graph, lowered(graph, validation.stream_key(rng), ()), 0, given)
    engine.run(2**62 if customers is None else validation.count("customers", customers))

    size = engine.state.registers[SCHEDULED]
    parent, edge, turn = engine.state.log[:size].T
    targets, sources = engine.tables.edges[:, TARGET][edge], engine.tables.edges[:, INPUT][edge]
    fired = np.argsort(turn)[np.count_nonzero(turn == 0) :]
    return EventTree(parent, engine.state.log_delays[:size])._labelled(
        {name: fired[targets[fired] == k] for k, name in enumerate(graph.events)},
        {name: np.flatnonzero(sources == k) for k, name in enumerate(roles)},
    )
