"""Compile an event graph's functions into the one that `_kernels.event_graph` calls."""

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

# An index out of range or a division by zero must fail, and not go on with what it finds.
_OPTIONS: dict[str, Any] = {"boundscheck": True, "error_model": "python", "fastmath": False}
# Another process gets a copy of a graph with each task, and should compile it once.
_RECENT: OrderedDict[str, Any] = OrderedDict()
_MOST_RECENT = 32


class Code:
    """`edges` are in the kernel's order, and `costs` and then `pairs` in that of its levels."""

    def __init__(
        self,
        state: Variables,
        events: Mapping[str, Change],
        edges: Sequence[Edge],
        costs: Mapping[str, str | Function],
        pairs: Sequence[Delay],
        token: str | None = None,
    ) -> None:
        self.state, self.events, self.edges, self.costs, self.pairs = state, events, edges, costs, pairs
        shapes = {name: (len(value),) if isinstance(value, tuple) else () for name, value in state.items()}
        self.layout = np.dtype([(name, np.float64, shape) for name, shape in shapes.items()] or [("_", np.float64, ())])
        self.token = token or uuid.uuid4().hex
        self.compiled: Any = None

    @property
    def has_functions(self) -> bool:
        conditions = [edge.when for edge in self.edges]
        return any(map(callable, [*self.events.values(), *self.costs.values(), *conditions]))

    def first_values(self) -> Floats:
        record = np.zeros(1, self.layout)
        for name, value in self.state.items():
            record[name] = 0.0 if isinstance(value, Distribution) else value
        return record.view(np.float64)

    def place(self, name: str) -> int:
        assert self.layout.fields is not None
        return self.layout.fields[name][1] // 8

    def describe(self, variables: Floats) -> str:
        record = variables.view(self.layout)[0]
        return ", ".join(f"{name} = {np.array2string(np.asarray(record[name]), threshold=8)}" for name in self.state)

    def address(self) -> int:
        if self.compiled is None:
            self.compiled = _RECENT[self.token] = _RECENT.get(self.token) or self._compile()
            while len(_RECENT) > _MOST_RECENT:
                _RECENT.popitem(last=False)
        return int(self.compiled.address)

    def digest(self, *more: Any) -> str:
        """Of the definition, without any address in memory."""
        return hashlib.sha256(repr(_digestible([self.state, self.events, self.edges, *more])).encode()).hexdigest()[:8]

    def _compile(self) -> Any:
        namespace: dict[str, Any] = {"carray": numba.carray, "layout": self.layout, "isfinite": math.isfinite}
        names: dict[Any, str] = {}

        def call(key: str, function: Function, *, changes: bool = False) -> str:
            if (function, changes) not in names:
                names[function, changes] = f"function{len(names)}"
                namespace[names[function, changes]] = self._compile_function(key, function, changes)
            return f"{names[function, changes]}(s)"

        lines = []
        for number, name in enumerate([*self.events, None]):
            change, own = self.events.get(name or "", {}), []
            if isinstance(change, dict):
                own += [f"s.{variable} += {amount!r}" for variable, amount in change.items()]
            else:
                own.append(call(f"events.{name}", change, changes=True))
            for k, pair in enumerate(self.pairs, len(self.costs)):
                own += [f"levels[{k}] += {1 if name == pair.start else -1}"] * (name in (pair.start, pair.end))
            for k, edge in enumerate(self.edges):
                if edge.source == name and edge.when is not None:
                    key = f"the condition from {name or 'the start'} to {edge.target}"
                    own.append(f"flags[{k}] = {call(key, edge.when)} != 0")
            lines += [f"{'elif' if number else 'if'} event == {number}:", *(f"    {line}" for line in own or ["pass"])]
        for k, (name, cost) in enumerate(self.costs.items()):
            lines.append(f"levels[{k}] = {f's.{cost}' if isinstance(cost, str) else call(f'measures.{name}', cost)}")
        sound = " and ".join(f"isfinite(levels[{k}])" for k in range(len(self.costs))) or "True"
        source = [
            "def fire(event, variables, flags, levels):",
            "    s = carray(variables, 1, layout)[0]",
            "    try:",
            *(f"        {line}" for line in lines),
            "    except Exception:",
            "        return 1",
            f"    return 0 if {sound} else 1",
        ]
        exec("\n".join(source), namespace)  # nothing in it is the user's but checked names and floats
        signature = types.int64(types.int64, types.voidptr, *[types.CPointer(types.float64)] * 2)
        return numba.cfunc(signature, **_OPTIONS)(namespace["fire"])

    def _compile_function(self, key: str, function: Function, changes: bool) -> Any:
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
    """What a function takes from outside: directly, from modules, or through the compiled functions that it calls."""
    found, functions = [], [getattr(function, "py_func", function)]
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
    homes = (
        getattr(value, "__name__", None),
        getattr(value, "__module__", None),
        type(getattr(value, "__self__", None)).__module__,
    )
    return any(isinstance(home, str) and re.match(r"(numpy\.)?_?random\b", home) for home in homes)
