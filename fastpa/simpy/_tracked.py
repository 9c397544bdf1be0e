"""Numbers that record their arithmetic on a tape, for automatic differentiation.

The tape is a flat list with a row of four entries for each such number: the row of its first operand, the partial
derivative with respect to that operand, and the same two for its second operand. Row 0 stands for every constant.
A tracked number has its row as `row`, and its plain value as `real`.
"""

import abc
import math
import operator
from collections.abc import Callable
from decimal import Decimal
from fractions import Fraction
from typing import Any

import numpy as np

Partials = Callable[[Any, Any, Any], tuple[float, float]]

_TRACKABLE = frozenset({float, int, Fraction, Decimal, *(np.dtype(code).type for code in "efdgbhilqBHILQ")})
_UFUNCS = {np.add: "add", np.subtract: "sub", np.multiply: "mul", np.divide: "truediv", np.mod: "mod", np.power: "pow"}


class TrackedType(abc.ABCMeta):
    """The type of a tracked number stands for its plain type, in code such as `statistics.mean` that looks at it."""

    _plain_type: type

    def __call__(cls, *arguments: Any, **options: Any) -> Any:
        return cls._plain_type(*arguments, **options)

    def __subclasscheck__(cls, other: type) -> bool:
        return cls._plain_type in other.__mro__ or cls.__base__ in other.__mro__

    def __instancecheck__(cls, value: Any) -> bool:
        return issubclass(type(value), cls)


def plain(value: Any) -> Any:
    return value.real if type(type(value)) is TrackedType else value


class Tape:
    """The rows, and for each plain type the subclass that records on them."""

    def __init__(self) -> None:
        self.rows: list[float] = [0, 0.0, 0, 0.0]
        self.types: set[type] = set()
        self._makers: dict[type, Callable[[Any], Any]] = {}
        self.new_float = self._add_type(float)
        self.tracked_float: Any = type(self.new_float(0.0))
        self.tracked_float.__sub__ = self._quick_difference()

    def __deepcopy__(self, memo: Any) -> "Tape":
        """A copied environment shares the tape, as it shares the numbers on it. Rows are only ever added."""
        return self

    def split(self, value: Any) -> tuple[Any, int]:
        """The plain value and its row. A number from another environment is a constant here."""
        return (value.real, value.row) if type(value) in self.types else (plain(value), 0)

    def track(self, value: Any, first: int = 0, d_first: float = 0.0, second: int = 0, d_second: float = 0.0) -> Any:
        """Add a row for a plain number. Anything else, such as an array, comes back as it is."""
        make = self._makers.get(type(value))
        if make is None:
            if type(value) in _TRACKABLE:
                make = self._add_type(type(value))
            elif isinstance(value, float | int):
                make = self._makers[float] if isinstance(value, float) else self._makers.get(int) or self._add_type(int)
            else:
                return value
        number = make(value)
        number.row = len(self.rows) >> 2
        self.rows += first, d_first, second, d_second
        return number

    def _add_type(self, original: type) -> Callable[[Any], Any]:
        """Subclass a type. A NumPy scalar is held by a float or an int, which passes for it."""
        base: Any = (
            float if issubclass(original, np.floating) else int if issubclass(original, np.integer) else original
        )
        members: dict[str, Any] = {
            "_plain_type": original,
            "__neg__": lambda number: self.track(-number.real, number.row, -1.0),
            "__pos__": lambda number: self.track(+number.real, number.row, 1.0),
            "__abs__": lambda number: self.track(abs(number.real), number.row, -1.0 if number < 0 else 1.0),
            "__divmod__": lambda number, other: (divmod(number.real, other)[0], number % other),
            "__rdivmod__": lambda number, other: (divmod(plain(other), number.real)[0], number.__rmod__(other)),
            "__copy__": lambda number: number,
            "__deepcopy__": lambda number, _: number,
            "__reduce__": lambda number: (original, (number.real,)),
            "__array_ufunc__": _ufunc,
        }
        for name in "add", "sub", *_OPERATORS:
            members[f"__{name}__"] = self._binary(name, reflected=False)
            members[f"__r{name}__"] = self._binary(name, reflected=True)
        power = members["__pow__"]
        members["__pow__"] = lambda x, y, modulus=None: (
            power(x, y) if modulus is None else pow(x.real, plain(y), modulus)
        )
        keeps_value = original not in (float, int)  # whose own `real` is the plain value
        if base is not int:
            members["__slots__"] = ("row", "real") if keeps_value else ("row",)
        elif keeps_value:
            members["real"] = None  # so that an instance can have its own
        if base is not original:
            names = [name for name in dir(original) if name[0] != "_" and not hasattr(base, name)]
            names += "__repr__", "__str__", "__format__", "__round__"
            members |= {name: _forwarded(name) for name in names}
        kind = TrackedType(base.__name__, (base,), members)
        new = super(TrackedType, kind).__call__

        def with_value(value: Any) -> Any:
            number = new(value)
            number.real = value
            return number

        self.types.add(kind)
        self._makers[original] = with_value if keeps_value else new
        return self._makers[original]

    def _binary(self, name: str, *, reflected: bool) -> Callable[[Any, Any], Any]:
        apply, split, track = getattr(operator, name), self.split, self.track
        partials = _OPERATORS.get(name)  # None for a sum or a difference
        sign = -1.0 if name == "sub" else 1.0

        def method(number: Any, other: Any) -> Any:
            x, first = number.real, number.row
            y, second = split(other)
            if reflected:
                x, y, first, second = y, x, second, first
            result = apply(x, y)
            if partials is None:
                return track(result, first, 1.0, second, sign)
            if type(result) not in _TRACKABLE and not isinstance(result, float | int):
                return result
            try:
                d_x, d_y = partials(x, y, result)
            except (ArithmeticError, TypeError, ValueError):  # the model runs on, and `result` refuses
                d_x = d_y = math.nan
            return track(result, first, d_x if first else 0.0, second, d_y if second else 0.0)

        return method

    def _quick_difference(self) -> Callable[[Any, Any], Any]:
        """A fast path for the difference of two times, which is most of what models compute."""
        general, kind, new, rows = self.tracked_float.__sub__, self.tracked_float, self.new_float, self.rows

        def difference(first: Any, second: Any) -> Any:
            if type(second) is not kind:
                return general(first, second)
            number = new(first.real - second.real)
            number.row = len(rows) >> 2
            rows.extend((first.row, 1.0, second.row, -1.0))
            return number

        return difference


def _ufunc(number: Any, ufunc: Any, method: str, *inputs: Any, **options: Any) -> Any:
    """NumPy's scalars do their arithmetic by ufuncs, which is recorded. Any other ufunc gets the plain values."""
    name = _UFUNCS.get(ufunc)
    if name and method == "__call__" and not options:
        first, second = inputs
        if number is first and type(plain(second)) in _TRACKABLE:
            return getattr(number, f"__{name}__")(second)
        if number is second and type(plain(first)) in _TRACKABLE:
            return getattr(number, f"__r{name}__")(first)
    return getattr(ufunc, method)(*map(plain, inputs), **options)


def _forwarded(name: str) -> property:
    return property(lambda number: getattr(number.real, name))


def _power(x: Any, y: Any, result: Any) -> tuple[float, float]:
    """The partial derivatives of x ** y."""
    x, y, result = float(x), float(y), float(result)
    if x:
        d_x = y * result / x
    elif y >= 1 or y == 0:
        d_x = 1.0 if y == 1 else 0.0
    else:
        d_x = math.inf
    return d_x, result * math.log(x) if x > 0 else 0.0


# Each operator's two partial derivatives, as a function of its operands and its result.
_OPERATORS: dict[str, Partials] = {
    "mul": lambda x, y, _: (float(y), float(x)),
    "truediv": lambda _, y, result: (1 / float(y), -float(result) / float(y)),
    "mod": lambda x, y, _: (1.0, -float(x // y)),
    "pow": _power,
}
