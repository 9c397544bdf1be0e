"""Read a column of numbers, durations or timestamps from a list, an array or a data frame's column."""

import datetime as dt
import decimal
import math
import numbers
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from fastpa._util.arrays import Floats
from fastpa._util.validation import positive

Kind = Literal["number", "duration", "instant"]

_SECONDS = {"W": Fraction(604_800), "D": Fraction(86_400), "h": Fraction(3600), "m": Fraction(60)} | {
    unit: Fraction(1, 1000**power) for power, unit in enumerate(("s", "ms", "us", "ns", "ps", "fs", "as"))
}
_CHECKED_AT_ONCE = 2**20
ROUNDING = 2.0**-51  # the relative error of a decimal fraction as a float, after a product or two


@dataclass(frozen=True, eq=False)
class Column:
    """A one-dimensional array, which is not copied, and its name for error messages."""

    name: str
    values: NDArray[Any]
    zoned: bool = False  # whether the values are timestamps that had a time zone and were converted to UTC
    scale: int = 0  # unless 0, the power of ten by which the values are multiplied, to make decimal fractions whole
    all_whole: bool = False  # whether it does so for every one of them

    @classmethod
    def of(cls, name: str, data: Any) -> "Column":
        values = _as_array(name, data)
        if values.dtype.kind != "M" or not values.size:
            return cls(name, values)
        dtype = getattr(data, "dtype", None)  # pandas has `tz` there, and Polars `time_zone`
        zone = (
            getattr(dtype, "tz", None) or getattr(dtype, "time_zone", None) or getattr(next(iter(data)), "tzinfo", None)
        )
        return cls(name, values, zone is not None)

    def __len__(self) -> int:
        return len(self.values)

    @property
    def kind(self) -> Kind:
        code = self.values.dtype.kind
        return "instant" if code == "M" else "duration" if code == "m" else "number"

    @property
    def tick(self) -> Fraction:
        """The unit of the values, in seconds. Plain numbers count as seconds."""
        if self.kind == "number":
            return Fraction(1)
        unit, multiple = np.datetime_data(self.values.dtype)
        return _SECONDS[unit] * multiple

    @property
    def raw(self) -> NDArray[Any]:
        """The values as plain numbers, in units of `tick`."""
        return self.values if self.kind == "number" else self.values.view(np.int64)

    @property
    def unit(self) -> Fraction:
        """The unit of `counts`, in seconds."""
        return self.tick / self.scale if self.scale else self.tick

    def counts(self, part: slice = slice(None)) -> NDArray[Any]:
        """A part of the values in their `unit`. That is `raw`, but for decimal fractions, which become whole."""
        if not self.scale:
            return self.raw[part]
        counts = np.multiply(np.asarray(self.values[part]), float(self.scale), dtype=np.float64)
        return np.rint(counts, out=counts) if self.all_whole else snapped(counts)

    def take(self, index: Any) -> "Column":
        return replace(self, values=self.values[index])

    def copy(self) -> "Column":
        return replace(self, values=self.values.copy())

    def seconds(self) -> Floats:
        return in_seconds(self.raw, self.tick)

    def check(self, *, signed: bool) -> None:
        """Raise for the first value that is missing, infinite or (unless `signed`) negative."""
        for start in range(0, len(self), _CHECKED_AT_ONCE):
            part = self.values[start : start + _CHECKED_AT_ONCE]
            bad = ~np.isfinite(part)
            if not signed:
                bad |= self.raw[start : start + _CHECKED_AT_ONCE] < 0
            if bad.any():
                index = start + int(bad.argmax())
                rule = "finite" if signed else "finite and 0 or more"
                raise ValueError(
                    f"{self.name}[{index}] is {self.values[index]}, but must be {rule}; correct or remove that entry"
                )


@np.errstate(invalid="ignore")
def snapped(counts: Floats, sizes: Floats | None = None) -> Floats:
    """Make whole those counts that are so to within rounding: their own, or that of numbers of these `sizes`."""
    whole = np.rint(counts)
    return np.where(np.abs(counts - whole) <= ROUNDING * np.abs(counts if sizes is None else sizes), whole, counts)


def in_seconds(raw: NDArray[Any], tick: Fraction) -> Floats:
    """Convert ticks to seconds. Dividing by the denominator rounds only once, so 100 ms gives exactly 0.1."""
    values = np.asarray(raw, dtype=np.float64)
    return values if tick == 1 else values * tick.numerator / tick.denominator


def finite_floats(name: str, data: Any, *, signed: bool = True) -> Floats:
    """Convert numbers or durations to contiguous floats, which must be finite and, unless `signed`, 0 or more."""
    column = Column.of(name, data)
    if column.kind == "instant":
        raise TypeError(f"{name} must hold numbers, got timestamps ({column.values.dtype})")
    column.check(signed=signed)
    return np.ascontiguousarray(column.seconds())


def positive_floats(name: str, data: Any) -> tuple[float, ...]:
    return tuple(positive(f"{name}[{k}]", value) for k, value in enumerate(finite_floats(name, data).tolist()))


def _as_array(name: str, data: Any) -> NDArray[Any]:
    if np.ma.isMaskedArray(data) and np.ma.is_masked(data):
        raise _missing(name, int(np.ma.getmaskarray(data).argmax()), "masked")
    dtype: Any = getattr(data, "dtype", None)
    if getattr(dtype, "tz", None) is not None:  # pandas with a time zone: take it as UTC
        data = data.to_numpy(dtype=f"datetime64[{dtype.unit}]")
    if isinstance(data, list | tuple) and not set(map(type, data)) <= {int, float, np.float64}:
        values = np.array(data, dtype=object)  # or NumPy would coerce a mixed list to one type
    else:
        values = np.asarray(data)
    if values.ndim != 1:
        got = f"shape {values.shape}" if values.ndim else f"a single {type(data).__name__}"
        raise ValueError(f"{name} must be a one-dimensional list, array or column, got {got}")
    if isinstance(data, list | tuple) and values.dtype.kind == "f" and np.abs(values).max(initial=0) > 2**53:
        values = np.array(data, dtype=object)  # so that an integer that loses digits as a float is noticed
    if values.dtype == object:
        values = _from_objects(name, values)
    if not values.dtype.isnative:
        values = values.astype(values.dtype.newbyteorder("="))
    if values.dtype.kind in "mM":
        return _with_fixed_unit(name, values)
    if values.dtype.kind not in "iuf":
        raise TypeError(f"{name} must hold real numbers or times, got {values.dtype}; convert it first")
    return values


def _with_fixed_unit(name: str, values: NDArray[Any]) -> NDArray[Any]:
    if np.datetime_data(values.dtype)[0] in _SECONDS:
        return values
    if values.dtype.kind == "M":
        return values.astype("datetime64[D]")
    raise ValueError(f"{name} is {values.dtype}, which has no fixed length; use days or a finer unit")


def _missing(name: str, index: int, value: object) -> ValueError:
    return ValueError(f"{name}[{index}] is {value}, a missing value; fill it in or remove that entry")


def _from_objects(name: str, items: NDArray[Any]) -> NDArray[Any]:
    """Convert Python objects of one kind to a typed array, and refuse any that would lose digits or range."""
    values = []
    first_kind = ""
    for index, item in enumerate(items):
        if item is None or item is np.ma.masked or type(item).__name__ in ("NAType", "NaTType"):
            raise _missing(name, index, "masked" if item is np.ma.masked else item)
        value, kind = _as_scalar(item)
        if not kind:
            raise TypeError(f"{name}[{index}] is {item!r}, which is not a number or a time; convert it first")
        first_kind = first_kind or kind
        if kind != first_kind:
            if isinstance(value, float) and math.isnan(value):
                raise _missing(name, index, item)
            raise TypeError(
                f"{name}[{index}] is {kind} ({item!r}), but {name}[0] is {first_kind}; use one kind throughout"
            )
        values.append(value)
    remedy = "subtract the first one or use a coarser unit" if first_kind == "a number" else "give them all one unit"
    try:
        array = np.array(values)
    except OverflowError:
        array = np.array(values, dtype=object)
    if array.dtype == object:
        raise ValueError(f"{name} holds values that do not all fit in one 64-bit type; {remedy}")
    for index, (value, kept) in enumerate(zip(values, array, strict=True)):
        if isinstance(value, int) and value != kept.item():
            raise ValueError(f"{name}[{index}] is {value}, which loses digits beside floats; make them all integers")
        if array.dtype.kind in "mM" and not np.isnat(value) and kept.astype(value.dtype) != value:
            raise ValueError(f"{name}[{index}] is {value}, out of the range of {array.dtype}; {remedy}")
    return array


def _as_scalar(item: Any) -> tuple[Any, str]:
    """Convert a Python object to a scalar for NumPy, and name its kind. The kind is "" if it cannot be used."""
    if isinstance(item, np.timedelta64 | dt.timedelta):
        return item.to_numpy() if hasattr(item, "to_numpy") else np.timedelta64(item), "a duration"
    if isinstance(item, np.datetime64 | dt.date):
        zone = getattr(item, "tzinfo", None)
        if isinstance(item, dt.datetime) and zone is not None:
            item = item.astimezone(dt.UTC).replace(tzinfo=None)
        value = item.to_numpy() if hasattr(item, "to_numpy") else np.datetime64(item)
        return value, "a timestamp" if zone is None else "a timestamp with a time zone"
    if isinstance(item, dt.time) and item.tzinfo is None:
        return np.timedelta64(dt.datetime.combine(dt.date.min, item) - dt.datetime.min), "a time of day"
    if isinstance(item, numbers.Real | decimal.Decimal) and not isinstance(item, bool):
        return int(item) if isinstance(item, numbers.Integral) else float(item), "a number"
    return item, ""
