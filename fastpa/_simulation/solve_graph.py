"""`solve_graph`: an event graph's path, kept whole."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from fastpa._engines.event_graph.executive import Executive
from fastpa._engines.event_graph.tables import lowered
from fastpa._kernels.event_graph import INPUT, SCHEDULED, TARGET
from fastpa._models.event_graph import EventGraph
from fastpa._paths.event_tree import EventTree
from fastpa._util import validation
from fastpa._util.columns import finite_floats
from fastpa._util.repeatable import current_version
from fastpa._util.types import Seed


def solve_graph(
    graph: EventGraph, delays: Mapping[str, ArrayLike] | None = None, *, customers: int | None = None, rng: Seed = None
) -> EventTree:
    """Run an event graph and keep its whole path, with one constraint for each event that is scheduled.

    This is Algorithm LPA of Chan and Schruben.

    Parameters
    ----------
    graph
        The model.
    delays
        The values of some of the graph's delays, in the order in which they are used. An edge whose values have run
        out schedules nothing. The other delays are drawn as `simulate` draws them.
    customers
        The run ends after so many, or else when no event is left.
    rng
        As in `simulate`.

    Returns
    -------
    EventTree
        Its `events[name]` are the events that occurred, in order. Its `inputs[name]` are the events that each value
        of a delay went to, so `duals(weights)[inputs[name]]` is the gradient in those values. Its `seed` and
        `version` are as in `Result`.

    Examples
    --------
    >>> import fastpa as fp
    >>> edges = [fp.Edge(None, "tick", "gap"), fp.Edge("tick", "tick", "gap")]
    >>> graph = fp.EventGraph({}, {"tick": None}, edges, delays={"gap": fp.Exponential(mean=1)})
    >>> tree = fp.solve_graph(graph, {"gap": [1, 2, 4]})
    >>> tree.time[tree.events["tick"]]
    array([1., 3., 7.])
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
    seed = validation.seed(rng)
    executive = Executive(graph, lowered(graph, validation.stream_key(seed), ()), 0, given)
    executive.run(2**62 if customers is None else validation.count("customers", customers))

    size = executive.state.registers[SCHEDULED]
    parent, edge, turn = executive.state.log[:size].T
    targets, sources = executive.tables.edges[:, TARGET][edge], executive.tables.edges[:, INPUT][edge]
    fired = np.argsort(turn)[np.count_nonzero(turn == 0) :]
    tree = EventTree(parent, executive.state.log_delays[:size])
    vars(tree).update(seed=seed, version=current_version())
    return tree._with_labels(
        {name: fired[targets[fired] == k] for k, name in enumerate(graph.events)},
        {name: np.flatnonzero(sources == k) for k, name in enumerate(roles)},
    )
