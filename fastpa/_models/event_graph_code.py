"""An event graph's state as a flat array, and the table of its routines."""

import hashlib
import itertools
import uuid
from collections import OrderedDict
from collections.abc import Mapping, Sequence
from types import CodeType
from typing import Any, NamedTuple

import numpy as np

from fastpa._distributions.base import Distribution
from fastpa._models.event_graph_functions import Compiled, State, compiled, outside_values
from fastpa._models.event_graph_parts import Edge, Function
from fastpa._models.event_graph_routines import Routine, routine
from fastpa._util.arrays import Floats, Integers

Variables = dict[str, float | tuple[float, ...] | Distribution]
Change = Function | dict[str, float]


class _Table(NamedTuple):
    addresses: Integers
    routines: dict[int, Routine]


class _Calls:
    """The functions of one routine, each with whether it changes the state and what an error calls it."""

    def __init__(self, first: int) -> None:
        self.first = self.end = first  # the places of the values that they return
        self.functions: list[tuple[Function, bool, str]] = []

    def add(self, function: Function, key: str, *, changes: bool = False) -> int:
        """Return the place of the function's value."""
        self.functions.append((function, changes, key))
        self.end += not changes
        return self.end - 1


# By `Code.token`. A copy of a graph, such as a worker process gets with each task, keeps the globals of the first.
_RECENT: OrderedDict[str, _Table] = OrderedDict()
_MOST_RECENT = 32


class Code:
    """An event graph's state layout and its functions. Copies of a graph share a `token`.

    `places` has the index of each variable in the flat state, which has `size` numbers. Each event has a routine,
    with its change and then its edges' conditions, as far as those are functions. So has the run's start, and a last
    one has the costs. `conditions` and `costs` have the place of each edge's and each cost's value, once that has run.
    """

    def __init__(
        self,
        state: Variables,
        events: Mapping[str, Change],
        edges: Sequence[Edge],
        costs: Mapping[str, str | Function],
        token: str | None = None,
    ) -> None:
        self.state, self.events, self.edges = state, events, edges
        self._shapes = {name: (len(value),) if isinstance(value, tuple) else () for name, value in state.items()}
        *places, self.size = itertools.accumulate((sum(shape) or 1 for shape in self._shapes.values()), initial=0)
        self.places = dict(zip(state, places, strict=True))
        calls = {name: _Calls(self.size) for name in [*events, None]}
        for name, change in events.items():
            if callable(change):
                calls[name].add(change, f"events.{name}", changes=True)
        self.conditions: list[int | None] = []
        for edge in edges:
            key = f"the condition from {edge.source or 'the start'} to {edge.target}"
            self.conditions.append(None if edge.when is None else calls[edge.source].add(edge.when, key))
        last = _Calls(max(each.end for each in calls.values()))
        self.costs = [
            self.places[cost] if isinstance(cost, str) else last.add(cost, f"measures.{name}")
            for name, cost in costs.items()
        ]
        self._calls = [*calls.values(), last]
        self.token = token or uuid.uuid4().hex
        self._table: _Table | None = None

    @property
    def has_functions(self) -> bool:
        return any(calls.functions for calls in self._calls)

    def first_values(self) -> Floats:
        """The initial state as a flat array, followed by room for the routines' values."""
        values = (0.0 if isinstance(value, Distribution) else value for value in self.state.values())
        return np.hstack([*values, np.zeros(self._calls[-1].end - self.size)])

    def describe(self, variables: Floats) -> str:
        """A flat state as text, for an error message."""
        values = np.split(variables, [*self.places.values(), self.size])[1:-1]
        return ", ".join(
            f"{name} = {np.array2string(value.reshape(shape), threshold=8)}"
            for (name, shape), value in zip(self._shapes.items(), values, strict=True)
        )

    def address(self) -> int:
        """The address of a table of the routines' addresses, with 0 for an empty one. It is compiled on first use."""
        if self._table is None:
            self._table = _RECENT[self.token] = _RECENT.get(self.token) or self._compile()
            while len(_RECENT) > _MOST_RECENT:
                _RECENT.popitem(last=False)
        return int(self._table.addresses.ctypes.data)

    def digest(self, *more: Any) -> str:
        """A hash of the graph's definition and of `more`, which is the same in every process."""
        return hashlib.sha256(repr(_digestible([self.state, self.events, self.edges, *more])).encode()).hexdigest()[:8]

    def _compile(self) -> _Table:
        table = _Table(np.zeros(len(self._calls), np.int64), {})
        if not self.has_functions:
            return table
        state = State({name: (shape, self.places[name]) for name, shape in self._shapes.items()}, self.size)
        made: dict[tuple[Function, bool], Compiled] = {}
        for k, calls in enumerate(self._calls):
            for function, changes, key in calls.functions:
                if (function, changes) not in made:
                    made[function, changes] = compiled(key, function, state, changes=changes)
            if functions := tuple(made[each[:2]] for each in calls.functions):
                table.routines[k] = routine(functions, calls.first)
                table.addresses[k] = table.routines[k].address
        return table


def _digestible(value: Any) -> Any:
    """A form of `value` whose `repr` has no memory address. A function becomes its bytecode and its constants."""
    if isinstance(value, dict):
        return {name: _digestible(each) for name, each in value.items()}
    if isinstance(value, list | tuple):
        return list(map(_digestible, value))
    if isinstance(value, CodeType):
        return value.co_code, value.co_names, _digestible(value.co_consts)
    if isinstance(value, np.ndarray):
        return value.shape, value.tobytes()
    if hasattr(value, "__code__"):
        read = [each.__code__ if hasattr(each, "__code__") else each for each in outside_values(value)]
        kept = CodeType, int, float, str, tuple, np.generic, np.ndarray
        return _digestible(value.__code__), _digestible([each for each in read if isinstance(each, kept)])
    return _digestible(vars(value)) if hasattr(value, "__dataclass_fields__") else value
