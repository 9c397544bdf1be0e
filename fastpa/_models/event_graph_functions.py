"""Compile one of an event graph's functions, unless this process has already compiled its like."""

import contextlib
import dis
import enum
import hashlib
import re
import unicodedata
import warnings
from collections import OrderedDict
from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numba
import numpy as np
from numba import types
from numba.core.errors import NumbaWarning
from numba.extending import lower_cast, models, register_model

from fastpa._kernels.folding import HelperCompiler
from fastpa._models.event_graph_parts import Function
from fastpa._util import interrupts

# An index out of range or a division by zero must raise, instead of giving a wrong value.
_OPTIONS: dict[str, Any] = {"boundscheck": True, "error_model": "python", "fastmath": False}
_OPTIONS |= {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "pipeline_class": HelperCompiler}
_LIBRARIES = (
    "builtins",
    "cmath",
    "math",
    "numba",
    "numpy",
    "operator",
    "scipy",
)  # whose functions Numba knows as they are
_MOST_COPIED = 10**6  # bytes of an array that Numba copies into the code
MOST_SHARED = 2**12


class State(types.Record):  # type: ignore[misc]
    """The type of a function's argument, from each variable's shape and its place among `size` floats."""

    def __init__(self, variables: Mapping[str, tuple[tuple[int, ...], int]], size: int) -> None:
        fields = {
            spelling: {"type": numba.from_dtype(np.dtype((np.float64, shape))), "offset": 8 * place}
            for name, (shape, place) in variables.items()
            for spelling in (attribute(name), name)  # for `s.name` and for `s["name"]`
        }
        super().__init__(fields.items(), 8 * size, aligned=False)
        self.variables = list(variables)

    def __repr__(self) -> str:
        """Numba takes this in every pass, so a list of the fields would make a large graph's compile time quadratic."""
        return "State"


register_model(State)(models.RecordModel)


@lower_cast(State, types.Record)  # type: ignore[untyped-decorator]
def _as_record(context: Any, builder: Any, state: Any, record: Any, value: Any) -> Any:
    """For a compiled helper whose signature names a record of the same fields."""
    return builder.bitcast(value, context.get_value_type(record))


def attribute(name: str) -> str:
    """The name that Python looks up for `s.name`, in which the micro sign, for one, has become the Greek letter."""
    return unicodedata.normalize("NFKC", name)


@dataclass(frozen=True, eq=False)
class Compiled:
    """Numba's `result` for a function of the state. Its code is intermediate, for a routine to take in."""

    result: Any


_SHARED: OrderedDict[Hashable, Compiled] = OrderedDict()


def compiled(key: str, function: Function, state: State, *, changes: bool) -> Compiled:
    """A function either `changes` the state or returns a number. An error calls it `key`."""
    function = getattr(function, "py_func", function)
    try:
        identity = _fingerprint(function, set()), state, changes
    except _UnknownValueError:
        return _compile(key, function, state, changes)
    found = _SHARED[identity] = _SHARED.get(identity) or _compile(key, function, state, changes)
    while len(_SHARED) > MOST_SHARED:
        _SHARED.popitem(last=False)
    return found


def _compile(key: str, function: Function, state: State, changes: bool) -> Compiled:
    wanted = types.none if changes else types.float64
    try:
        with warnings.catch_warnings(), interrupts.deferred():
            warnings.simplefilter("ignore", NumbaWarning)
            dispatcher = numba.njit(**_OPTIONS)(function)
            defaults = function.__defaults__ or ()
            arguments = state, *map(types.Omitted, defaults[len(defaults) == function.__code__.co_argcount :])
            with contextlib.suppress(Exception):
                dispatcher.compile(wanted(*arguments))
            if not dispatcher.overloads:  # find out whether only the returned type is at fault
                dispatcher.compile(arguments)
    except Exception as error:
        text = re.sub(r"\x1b\[[0-9;]*m", "", str(error))
        if isinstance(error, KeyError):  # how Numba reports a field that a record lacks
            known = ", ".join(state.variables) or "none"
            raise ValueError(f"{key} uses the unknown variable {text}; the state has {known}") from None
        cause = next((line for line in text.splitlines() if line.strip() and not line.startswith("Failed in")), text)
        raise ValueError(f"Numba cannot compile {key}: {cause.strip()[:300]}") from error
    if any(map(_is_random, outside_values(function))):
        raise ValueError(f"{key} draws random numbers that no seed would fix; make a variable a distribution")
    (result,) = dispatcher.overloads.values()
    if (returned := result.signature.return_type) != wanted:
        if changes:
            raise ValueError(f"{key} returns a value, but must change the state, as in s.queue += 1")
        raise ValueError(f"{key} must return a number or a truth value, but returns {returned}")
    return Compiled(result)


class _UnknownValueError(Exception):
    """A function reads something whose effect on its machine code cannot be told, so that code is not shared."""


def _fingerprint(function: Any, seen: set[Any]) -> Hashable:
    """A function's bytecode and all that Numba fixes in compiling it. `seen` has the functions already covered."""
    if not isinstance(function, FunctionType):
        raise _UnknownValueError
    seen.add(function)
    uses = _names_used(function.__code__)
    names, modules = dict.fromkeys(name for _, name in uses), set()
    if "getattr" in names:
        raise _UnknownValueError

    def frozen(value: Any) -> Any:
        if value is None or type(value) in (bool, int, str, bytes) or isinstance(value, enum.Enum):
            return type(value), value
        if isinstance(value, float | complex | np.generic | np.ndarray):
            array = np.asarray(value)
            if array.nbytes > _MOST_COPIED or not array.flags.forc:  # Numba reads these in place
                raise _UnknownValueError
            return type(value), array.dtype, array.shape, array.strides, hashlib.sha256(array.tobytes()).digest()
        if isinstance(value, tuple):
            return type(value), *map(frozen, value)
        if type(value) is ModuleType:
            if value in modules:
                return value
            if "__getattr__" not in vars(value) or _is_library(value.__name__):
                modules.add(value)
                return value, *((name, frozen(vars(value)[name])) for name in names if name in vars(value))
        inner = getattr(value, "py_func", value)
        if isinstance(inner, FunctionType) and not _is_library(inner.__module__):
            return value, None if inner in seen else _fingerprint(inner, seen)
        if callable(value) and isinstance(value, Hashable):
            return value
        raise _UnknownValueError

    try:
        cells = tuple(cell.cell_contents for cell in function.__closure__ or ())
    except ValueError:  # a variable that has no value yet
        raise _UnknownValueError from None
    read = {name: function.__globals__[name] for how, name in uses if _is_global(function, how, name)}
    code = function.__code__.replace(co_name="", co_qualname="", co_firstlineno=1, co_linetable=b"")
    return code, frozen((cells, tuple(read.items()), function.__defaults__))


def _is_library(module: str | None) -> bool:
    return (module or "").partition(".")[0] in _LIBRARIES


def _is_global(function: Any, how: str, name: str) -> bool:
    return how == "LOAD_GLOBAL" and name in function.__globals__


def outside_values(function: Any) -> list[Any]:
    """The globals, closure variables and defaults that a function reads, also through modules and its callees."""
    found = []
    functions = [getattr(function, "py_func", function)]
    for each in functions:
        uses = _names_used(each.__code__)
        names = [name for _, name in uses]
        values = [*(cell.cell_contents for cell in each.__closure__ or ()), *(each.__defaults__ or ())]
        values += [each.__globals__[name] for how, name in uses if _is_global(each, how, name)]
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
