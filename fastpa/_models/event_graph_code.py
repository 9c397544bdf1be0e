"""Compile an event graph's functions into the single C function that `_kernels.event_graph` calls for each event."""

import dis
import hashlib
import math
import re
import uuid
import warnings
from collections import OrderedDict
from collections.abc import Mapping, Sequence
from types import CodeType, ModuleType
from typing import Any

import numba
import numpy as np
from numba import types
from numba.core.errors import NumbaWarning

from fastpa._distributions.base import Distribution
from fastpa._models.event_graph_parts import Delay, Edge, Function
from fastpa._util.arrays import Floats

Variables = dict[str, float | tuple[float, ...] | Distribution]
Change = Function | dict[str, float]

# An index out of range or a division by zero must raise, instead of giving a wrong value.
_OPTIONS: dict[str, Any] = {"boundscheck": True, "error_model": "python", "fastmath": False}
# Compiled functions by `Code.token`. A worker process gets a copy of a graph with each task, and compiles it only once.
_RECENT: OrderedDict[str, Any] = OrderedDict()
_MOST_RECENT = 32


class Code:
    """An event graph's state layout and its compiled function.

    `edges` are in the kernel's order. The kernel integrates one level over time for each of `costs`, and then one for
    each of `delay_measures`: the number of its starts that have not ended. Copies of a graph share a `token`.
    """

    def __init__(
        self,
        state: Variables,
        events: Mapping[str, Change],
        edges: Sequence[Edge],
        costs: Mapping[str, str | Function],
        delay_measures: Sequence[Delay],
        token: str | None = None,
    ) -> None:
        self.state = state
        self.events = events
        self.edges = edges
        self.costs = costs
        self.delay_measures = delay_measures
        shapes = {name: (len(value),) if isinstance(value, tuple) else () for name, value in state.items()}
        self.layout = np.dtype([(name, np.float64, shape) for name, shape in shapes.items()] or [("_", np.float64, ())])
        self.token = token or uuid.uuid4().hex
        self.compiled: Any = None

    @property
    def has_functions(self) -> bool:
        conditions = [edge.when for edge in self.edges]
        return any(map(callable, [*self.events.values(), *self.costs.values(), *conditions]))

    def first_values(self) -> Floats:
        """The initial state as a flat array."""
        record = np.zeros(1, self.layout)
        for name, value in self.state.items():
            record[name] = 0.0 if isinstance(value, Distribution) else value
        return record.view(np.float64)

    def place(self, name: str) -> int:
        """The index of a variable in the flat state."""
        assert self.layout.fields is not None
        return self.layout.fields[name][1] // 8

    def describe(self, variables: Floats) -> str:
        """A flat state as text, for an error message."""
        record = variables.view(self.layout)[0]
        return ", ".join(f"{name} = {np.array2string(np.asarray(record[name]), threshold=8)}" for name in self.state)

    def address(self) -> int:
        """The address of the compiled function, which is compiled on first use."""
        if self.compiled is None:
            self.compiled = _RECENT[self.token] = _RECENT.get(self.token) or self._compile()
            while len(_RECENT) > _MOST_RECENT:
                _RECENT.popitem(last=False)
        return int(self.compiled.address)

    def digest(self, *more: Any) -> str:
        """A hash of the graph's definition and of `more`, which is the same in every process."""
        return hashlib.sha256(repr(_digestible([self.state, self.events, self.edges, *more])).encode()).hexdigest()[:8]

    def _compile(self) -> Any:
        """Write and compile `fire(event, variables, flags, levels)`, which returns 0, or 1 if it failed.

        It applies the event's change to `variables`, sets `flags[k]` to the condition of each edge k that leaves the
        event, and updates `levels`.
        """
        namespace: dict[str, Any] = {"carray": numba.carray, "layout": self.layout, "isfinite": math.isfinite}
        names: dict[Any, str] = {}

        def call(key: str, function: Function, *, changes: bool = False) -> str:
            if (function, changes) not in names:
                names[function, changes] = f"function{len(names)}"
                namespace[names[function, changes]] = self._compile_function(key, function, changes)
            return f"{names[function, changes]}(s)"

        lines = []
        for number, name in enumerate([*self.events, None]):  # None starts the run
            change = self.events.get(name or "", {})
            if isinstance(change, dict):
                branch = [f"s.{variable} += {amount!r}" for variable, amount in change.items()]
            else:
                branch = [call(f"events.{name}", change, changes=True)]
            for k, delay in enumerate(self.delay_measures, len(self.costs)):
                if name in (delay.start, delay.end):
                    branch.append(f"levels[{k}] += {1 if name == delay.start else -1}")
            for k, edge in enumerate(self.edges):
                if edge.source == name and edge.when is not None:
                    key = f"the condition from {name or 'the start'} to {edge.target}"
                    branch.append(f"flags[{k}] = {call(key, edge.when)} != 0")
            lines.append(f"{'elif' if number else 'if'} event == {number}:")
            lines += [f"    {line}" for line in branch or ["pass"]]
        for k, (name, cost) in enumerate(self.costs.items()):
            lines.append(f"levels[{k}] = {f's.{cost}' if isinstance(cost, str) else call(f'measures.{name}', cost)}")
        all_finite = " and ".join(f"isfinite(levels[{k}])" for k in range(len(self.costs))) or "True"
        source = [
            "def fire(event, variables, flags, levels):",
            "    s = carray(variables, 1, layout)[0]",
            "    try:",
            *(f"        {line}" for line in lines),
            "    except Exception:",
            "        return 1",
            f"    return 0 if {all_finite} else 1",
        ]
        exec("\n".join(source), namespace)  # only checked names and floats in it come from the user
        signature = types.int64(types.int64, types.voidptr, *[types.CPointer(types.float64)] * 2)
        return numba.cfunc(signature, **_OPTIONS)(namespace["fire"])

    def _compile_function(self, key: str, function: Function, changes: bool) -> Any:
        """Compile one of the user's functions, which either `changes` the state or returns a number."""
        state = numba.from_dtype(self.layout)
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", NumbaWarning)
                compiled = numba.njit(no_cpython_wrapper=True, no_cfunc_wrapper=True, **_OPTIONS)(
                    getattr(function, "py_func", function)
                )
                compiled.compile((state,))
        except Exception as error:
            text = re.sub(r"\x1b\[[0-9;]*m", "", str(error))
            if isinstance(error, KeyError):  # how Numba reports a field that a record lacks
                known = ", ".join(self.state) or "none"
                raise ValueError(f"{key} uses the unknown variable {text}; the state has {known}") from None
            cause = next(
                (line for line in text.splitlines() if line.strip() and not line.startswith("Failed in")), text
            )
            raise ValueError(f"Numba cannot compile {key}: {cause.strip()[:300]}") from error
        if any(map(_is_random, _outside_values(compiled))):
            raise ValueError(f"{key} draws random numbers that no seed would fix; make a variable a distribution")
        returned = compiled.nopython_signatures[0].return_type
        if changes and returned != types.none:
            raise ValueError(f"{key} returns a value, but must change the state, as in s.queue += 1")
        if not changes and not isinstance(returned, types.Boolean | types.Integer | types.Float):
            raise ValueError(f"{key} must return a number or a truth value, but returns {returned}")
        return compiled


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
        read = [each.__code__ if hasattr(each, "__code__") else each for each in _outside_values(value)]
        kept = CodeType, int, float, str, tuple, np.generic, np.ndarray
        return _digestible(value.__code__), _digestible([each for each in read if isinstance(each, kept)])
    return _digestible(vars(value)) if hasattr(value, "__dataclass_fields__") else value


def _outside_values(function: Any) -> list[Any]:
    """The globals and closure variables that a function reads, also through modules and compiled functions."""
    found = []
    functions = [getattr(function, "py_func", function)]
    for each in functions:
        uses = _names_used(each.__code__)
        names = [name for _, name in uses]
        values = [cell.cell_contents for cell in each.__closure__ or ()]
        values += [each.__globals__[name] for how, name in uses if how == "LOAD_GLOBAL" and name in each.__globals__]
        for value in values:  # both lists grow as they are read
            if isinstance(value, ModuleType):
                inner = (vars(value)[name] for name in names if name in vars(value))
                values += [member for member in inner if not any(member is known for known in values)]
            elif hasattr(value, "py_func") and value.py_func not in functions:
                functions.append(value.py_func)
        found += values
    return found


def _names_used(code: CodeType) -> list[tuple[str, str]]:
    """Each instruction that names a global or an attribute, in inner functions too."""
    own = [(each.opname, each.argval) for each in dis.get_instructions(code) if each.opcode in dis.hasname]
    return own + [use for inner in code.co_consts if isinstance(inner, CodeType) for use in _names_used(inner)]


def _is_random(value: Any) -> bool:
    """Whether a value is, or comes from, the module `random` or `numpy.random`."""
    modules = (
        getattr(value, "__name__", None),
        getattr(value, "__module__", None),
        type(getattr(value, "__self__", None)).__module__,
    )
    return any(isinstance(module, str) and re.match(r"(numpy\.)?_?random\b", module) for module in modules)
