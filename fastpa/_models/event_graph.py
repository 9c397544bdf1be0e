"""The event relationship graph."""

import copy
import difflib
import keyword
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fastpa._distributions.base import Distribution, DistributionLike
from fastpa._distributions.scipy_adapter import as_distribution
from fastpa._models.base import Model, Values
from fastpa._models.event_graph_code import Change, Code, Variables
from fastpa._models.event_graph_functions import attribute
from fastpa._models.event_graph_parts import Delay, Edge, Function, Rate, TimeAverage
from fastpa._util import validation
from fastpa._util.columns import finite_floats

MOST_PRIORITIES = 2**14


@dataclass(frozen=True, init=False, eq=False, repr=False)
class EventGraph(Model):
    """Any discrete-event model, as Schruben's graph of events that change a state and schedule one another.

    Functions take the state `s`, whose variables are its attributes and are floats. Numba compiles them when the graph
    is made, so they may use what it supports, and the globals that they read are fixed then. A graph with no functions
    compiles nothing.

    Parameters
    ----------
    state
        Each variable's initial value: a number, or a list for an array. A variable that is a distribution is drawn
        anew for every event, which is how to make a random choice.
    events
        What each event does to the state: a function that changes it, `{variable: amount}` to add, or None.
    edges
        A list of `Edge`. Those with no source start the run.
    delays
        Named distributions that edges may share. The parameters are "NAME.mean" and so on.
    measures
        A `TimeAverage`, a `Rate` or a `Delay` for each name. The default is the time average of each variable that
        is a number, and the rate of each event.
    customer
        The event that `simulate` counts as a customer. The default counts every event.

    Examples
    --------
    >>> import fastpa as fp
    >>> unlimited_servers = fp.EventGraph(
    ...     state={"present": 0},
    ...     events={"arrive": {"present": 1}, "leave": {"present": -1}},
    ...     edges=[
    ...         fp.Edge(None, "arrive"),
    ...         fp.Edge("arrive", "arrive", fp.Exponential(rate=2)),
    ...         fp.Edge("arrive", "leave", fp.Uniform(0, 1)),
    ...     ],
    ... )
    >>> round(fp.simulate(unlimited_servers, rng=1)["present"].value, 1)
    1.0
    """

    state: Variables
    events: dict[str, Change]
    edges: tuple[Edge, ...]
    delays: dict[str, Distribution]
    measures: dict[str, TimeAverage | Rate | Delay]
    customer: str | None
    _code: Code

    def __init__(
        self,
        state: Mapping[str, ArrayLike | DistributionLike],
        events: Mapping[str, Function | Mapping[str, float] | None],
        edges: Iterable[Edge],
        *,
        delays: Mapping[str, DistributionLike] | None = None,
        measures: Mapping[str, TimeAverage | Rate | Delay] | None = None,
        customer: str | None = None,
    ) -> None:
        self._define(state, events, edges, delays, measures, customer)
        self._code.address()  # compiles, so that a mistake in a function is reported here

    def _define(
        self, state: Any, events: Any, edges: Any, delays: Any, measures: Any, customer: Any, token: str | None = None
    ) -> None:
        """Check and store the arguments, and compile nothing. `token` is that of the graph which this one copies."""
        self._set(state={name: _checked_variable(name, value) for name, value in _by_name("state", state).items()})
        _check_distinct(self.state)
        self._set(events={name: self._checked_change(name, each) for name, each in _by_name("events", events).items()})
        named = _by_name("delays", {} if delays is None else delays)
        self._set(delays={name: as_distribution(f"delays.{name}", each) for name, each in named.items()})
        if not isinstance(edges, Iterable):
            raise TypeError(f"edges must be a list of Edge, got {edges!r}")
        self._set(edges=tuple(self._checked_edge(f"edges[{k}]", each, named) for k, each in enumerate(edges)))
        if not any(edge.source is None for edge in self.edges):
            raise ValueError("edges has none that starts the run; add one such as Edge(None, 'arrive')")
        if len({edge.priority for edge in self.edges}) > MOST_PRIORITIES:
            raise ValueError(f"edges has more than {MOST_PRIORITIES} different priorities")
        if unused := self.delays.keys() - {edge.delay for edge in self.edges}:
            raise ValueError(f"delays.{min(unused)} is on no edge; use it, or leave it out")
        self._set(measures=self._checked_measures(measures), customer=customer)
        if customer is not None:
            _check_known("customer", "event", customer, self.events)
        costs = {name: each.cost for name, each in self.measures.items() if isinstance(each, TimeAverage)}
        self._set(_code=Code(self.state, self.events, self._grouped, costs, token))

    def _pickled_arguments(self) -> dict[str, Any]:
        return super()._pickled_arguments() | {"token": self._code.token}

    @classmethod
    def _arguments_in_old_pickle(cls, attributes: Mapping[str, Any]) -> dict[str, Any]:
        return super()._arguments_in_old_pickle(attributes) | {"token": attributes["_code"].token}

    def _restore(self, arguments: dict[str, Any]) -> None:
        self._define(**arguments)

    def _identity(self) -> tuple[Any, ...]:
        """Functions are compiled with the globals of that moment, so a graph that has some equals only its copies."""
        tables = (list(table.items()) for table in (self.state, self.events, self.delays, self.measures))
        return *tables, self.edges, self.customer, self._code.token if self._code.has_functions else None

    def __eq__(self, other: object) -> bool:
        return isinstance(other, EventGraph) and self._identity() == other._identity()

    def __hash__(self) -> int:
        return hash((*self.state, *self.events, *self.delays.values()))

    def __repr__(self) -> str:
        edges = (f"{edge.source or ''}>{edge.target}" for edge in self.edges)
        summary = f"edges {' '.join(dict.fromkeys(edges))}, delays {self.delays}"
        return f"EventGraph({summary}, definition {self._code.digest(self.measures, self.customer)})"

    @property
    def _inputs(self) -> Mapping[str, Distribution]:
        return self.delays

    def _rebuilt(self, inputs: Mapping[str, Distribution], values: Values) -> "EventGraph":
        rebuilt = copy.copy(self)
        rebuilt._set(delays=dict(inputs))
        return rebuilt

    @property
    def _grouped(self) -> list[Edge]:
        """The edges sorted by source, in the order of `events`. Those that start the run come last."""
        places = {name: k for k, name in enumerate([*self.events, None])}
        return sorted(self.edges, key=lambda edge: places[edge.source])

    def _checked_change(self, name: str, given: Any) -> Change:
        if given is None or callable(given):
            return given or {}
        if not isinstance(given, Mapping):
            raise TypeError(
                f"events.{name} must be a function of the state, {{variable: amount}} or None, got {given!r}"
            )
        for variable in given:
            self._check_is_number(f"events.{name}", variable)
        return {variable: validation.real(f"events.{name}.{variable}", amount) for variable, amount in given.items()}

    def _check_is_number(self, key: str, variable: str) -> None:
        _check_known(key, "variable", variable, self.state)
        if not isinstance(self.state[variable], float):
            raise ValueError(f"{key} names {variable!r}, which is not a plain number; use a function")

    def _checked_edge(self, key: str, edge: Any, named: Collection[str]) -> Edge:
        """The edge, with a distribution of its own moved to `delays`. `named` are the delays that the user named."""
        if not isinstance(edge, Edge):
            raise TypeError(f"{key} must be an Edge, got {edge!r}")
        for event in (edge.target,) if edge.source is None else (edge.source, edge.target):
            _check_known(key, "event", event, self.events)
        if isinstance(edge.delay, str):
            _check_known(key, "delay", edge.delay, named)
        if not isinstance(edge.delay, Distribution):
            return edge
        if edge.target in named or self.delays.setdefault(edge.target, edge.delay) != edge.delay:
            raise ValueError(f"{key} has a second delay that would be called {edge.target!r}; name it in delays=")
        return Edge(edge.source, edge.target, edge.target, when=edge.when, priority=edge.priority)

    def _checked_measures(self, given: Any) -> dict[str, TimeAverage | Rate | Delay]:
        if given is None:
            given = {name: TimeAverage(name) for name, value in self.state.items() if isinstance(value, float)}
            given |= {f"rate[{name}]": Rate(name) for name in self.events}
        if not isinstance(given, Mapping) or not given or not all(isinstance(name, str) for name in given):
            raise TypeError(f"measures must be a dict such as {{'throughput': Rate('finish')}}, got {given!r}")
        for name, each in given.items():
            if not isinstance(each, TimeAverage | Rate | Delay):
                raise TypeError(f"measures.{name} must be a TimeAverage, a Rate or a Delay, got {each!r}")
            if not isinstance(each, TimeAverage):
                for event in vars(each).values():
                    _check_known(f"measures.{name}", "event", event, self.events)
            elif isinstance(each.cost, str):
                self._check_is_number(f"measures.{name}", each.cost)
        return dict(given)


def _by_name(key: str, given: Any) -> dict[str, Any]:
    if not isinstance(given, Mapping):
        raise TypeError(f"{key} must be a dict with an entry for each name, got {given!r}")
    for name in given:
        if not isinstance(name, str) or not name.strip() or set(name) & set(".,[]^"):
            raise ValueError(f"{key} has the name {name!r}; a name is text without any of . , [ ] ^")
    return dict(given)


def _checked_variable(name: str, value: Any) -> Any:
    if not name.isidentifier() or keyword.iskeyword(name):
        raise ValueError(f"state has the name {name!r}, which could not follow 's.' in Python")
    if isinstance(value, list | tuple | np.ndarray):
        if not len(values := finite_floats(f"state.{name}", value)):
            raise ValueError(f"state.{name} is empty; give it an initial value for each entry")
        return tuple(values.tolist())
    if isinstance(value, Distribution) or hasattr(value, "dist"):
        return as_distribution(f"state.{name}", value)
    return float(value) if isinstance(value, bool | np.bool_) else validation.real(f"state.{name}", value)


def _check_distinct(variables: Iterable[str]) -> None:
    first: dict[str, str] = {}
    for name in variables:
        if (other := first.setdefault(attribute(name), name)) != name:
            raise ValueError(
                f"state has the names {other!r} and {name!r} ({other!a} and {name!a}), which Python reads as one "
                "after 's.'; rename one"
            )


def _check_known(key: str, what: str, name: Any, names: Collection[str]) -> None:
    """Raise unless `name`, which the argument `key` uses as a `what`, is one of `names`."""
    if not isinstance(name, str) or name not in names:
        near = difflib.get_close_matches(str(name), names, 3) or list(names)[:10]
        hint = f"did you mean {', '.join(near)}?" if near else "the graph has none"
        raise ValueError(f"{key} names the unknown {what} {name!r}; {hint}")
