"""Floats and ints that record their arithmetic on a tape, for automatic differentiation.

The tape is a flat list with a row of four entries for each such number: the row of its first operand, the partial
derivative with respect to that operand, and the same two for its second operand. Row 0 stands for every constant.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

Tape = list[float]
Partials = Callable[[Any, Any, Any], tuple[float, float]]


def _power(x: Any, y: Any, result: Any) -> tuple[float, float]:
    """The partial derivatives of x ** y."""
    if x:
        d_x = y * result / x
    elif y >= 1 or y == 0:
        d_x = 1.0 if y == 1 else 0.0
    else:
        d_x = math.inf
    return d_x, result * math.log(x) if x > 0 else 0.0


# Each operator's two partial derivatives, as a function of its operands and its result.
_OPERATORS: dict[str, Partials] = {
    "mul": lambda x, y, _: (y, x),
    "truediv": lambda _, y, result: (1 / y, -result / y),
    "mod": lambda x, y, _: (1.0, -(x // y)),
    "pow": _power,
}


def number_types(tape: Tape) -> dict[type, Any]:
    """Map `float` and `int` to subclasses that record on this tape. An instance's `row` is its row there."""
    subclasses: dict[type, Any] = {}
    bases: dict[type, type] = {}  # the inverse of `subclasses`

    def tracked(value: Any, first: int, d_first: float, second: int, d_second: float) -> Any:
        kind = subclasses.get(type(value)) or (subclasses[float] if isinstance(value, float) else None)
        if kind is None:  # such as an array
            return value
        number = kind(value)
        number.row = len(tape) >> 2
        tape.extend((first, d_first, second, d_second))
        return number

    def binary(name: str, reflected: bool) -> Callable[[Any, Any], Any]:
        apply = getattr(operator, name)
        partials = _OPERATORS.get(name)  # None for a sum or a difference
        sign = -1.0 if name == "sub" else 1.0

        def method(self: Any, other: Any) -> Any:
            x, first = self.real, self.row  # `real` is the plain value
            y, second = (other.real, other.row) if type(other) in bases else (other, 0)
            if reflected:
                x, y, first, second = y, x, second, first
            result = apply(x, y)
            if partials is None:
                return tracked(result, first, 1.0, second, sign)
            if not isinstance(result, int | float):
                return result
            d_x, d_y = partials(x, y, result)
            return tracked(result, first, d_x if first else 0.0, second, d_y if second else 0.0)

        return method

    methods: dict[str, Any] = {}
    for name in "add", "sub", *_OPERATORS:
        methods[f"__{name}__"] = binary(name, reflected=False)
        methods[f"__r{name}__"] = binary(name, reflected=True)
    methods |= {
        "__neg__": lambda self: tracked(-self.real, self.row, -1.0, 0, 0.0),
        "__pos__": lambda self: self,
        "__abs__": lambda self: -self if self < 0 else self,
        "__copy__": lambda self: self,
        "__deepcopy__": lambda self, _: self,
        "__reduce__": lambda self: (bases[type(self)], (self.real,)),
        "__array_priority__": 1000,  # so that a NumPy scalar leaves the operation to these
    }
    general = methods["__sub__"]

    def difference(self: Any, other: Any) -> Any:
        """A fast path for the difference of two times, which is most of what models compute."""
        if other.__class__ is not tracked_float:
            return general(self, other)
        number = tracked_float(self.real - other.real)
        number.row = len(tape) >> 2
        tape.extend((self.row, 1.0, other.row, -1.0))
        return number

    tracked_float: Any = type("float", (float,), methods | {"__slots__": ("row",), "__sub__": difference})
    subclasses[float] = tracked_float
    subclasses[int] = type("int", (int,), methods)
    bases |= {kind: base for base, kind in subclasses.items()}
    return subclasses
