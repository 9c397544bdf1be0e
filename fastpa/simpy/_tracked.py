"""Numbers that behave as their values do, and remember what they were computed from.

A tape is a flat list with four entries for each such number: an earlier number's row and the derivative in it, twice.
Row 0 stands for every constant.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

Tape = list[float]
Partials = Callable[[Any, Any, Any], tuple[float, float]]


def _power(x: Any, y: Any, result: Any) -> tuple[float, float]:
    return y * result / x if x else float(y == 1) if y >= 1 or not y else math.inf, result * math.log(
        x
    ) if x > 0 else 0.0


# For each operator, its derivatives in both operands, from those and the result.
_OPERATORS: dict[str, Partials] = {
    "mul": lambda x, y, _: (y, x),
    "truediv": lambda _, y, result: (1 / y, -result / y),
    "mod": lambda x, y, _: (1.0, -(x // y)),
    "pow": _power,
}


def number_types(tape: Tape) -> dict[type, Any]:
    """For `float` and for `int`, a subclass whose instances have a `row` on this tape."""
    kinds: dict[type, Any] = {}
    plain: dict[type, type] = {}  # from each subclass back

    def tracked(value: Any, first: int, by_first: float, second: int, by_second: float) -> Any:
        kind = kinds.get(type(value)) or (kinds[float] if isinstance(value, float) else None)
        if kind is None:  # an array, say
            return value
        number = kind(value)
        number.row = len(tape) >> 2
        tape.extend((first, by_first, second, by_second))
        return number

    def binary(name: str, reflected: bool) -> Callable[[Any, Any], Any]:
        apply, partials, sign = getattr(operator, name), _OPERATORS.get(name), -1.0 if name == "sub" else 1.0

        def method(self: Any, other: Any) -> Any:
            x, first = self.real, self.row  # `real` is the plain value
            y, second = (other.real, other.row) if type(other) in plain else (other, 0)
            if reflected:
                x, y, first, second = y, x, second, first
            result = apply(x, y)
            if partials is None:
                return tracked(result, first, 1.0, second, sign)
            if not isinstance(result, int | float):
                return result
            by_x, by_y = partials(x, y, result)
            return tracked(result, first, by_x if first else 0.0, second, by_y if second else 0.0)

        return method

    methods: dict[str, Any] = {
        f"__{'r' * reflected}{name}__": binary(name, reflected)
        for name in ("add", "sub", *_OPERATORS)
        for reflected in (False, True)
    }
    methods |= {
        "__neg__": lambda self: tracked(-self.real, self.row, -1.0, 0, 0.0),
        "__pos__": lambda self: self,
        "__abs__": lambda self: -self if self < 0 else self,
        "__copy__": lambda self: self,
        "__deepcopy__": lambda self, _: self,
        "__reduce__": lambda self: (plain[type(self)], (self.real,)),
        "__array_priority__": 1000,  # so that a NumPy scalar leaves the operation to these
    }
    general = methods["__sub__"]

    def difference(self: Any, other: Any) -> Any:
        """One time less another, which is most of what models compute."""
        if other.__class__ is not floats:
            return general(self, other)
        number = floats(self.real - other.real)
        number.row = len(tape) >> 2
        tape.extend((self.row, 1.0, other.row, -1.0))
        return number

    floats: Any = type("float", (float,), methods | {"__slots__": ("row",), "__sub__": difference})
    kinds[float] = floats
    kinds[int] = type("int", (int,), methods)
    plain |= {kind: base for base, kind in kinds.items()}
    return kinds
