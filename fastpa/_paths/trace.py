"""Given arrivals and service times, handed to the kernels one block at a time."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from fastpa._models.schedule import Schedule
from fastpa._paths import decimals
from fastpa._paths.lazy import lazy
from fastpa._util.arrays import Floats, Integers, frozen
from fastpa._util.clock import Clock
from fastpa._util.columns import Column, in_seconds
from fastpa._util.instances import holding

_Result = TypeVar("_Result")
_SUMMED_AT_ONCE = 2**16
_FLOAT = np.dtype(np.float64)


class Block(NamedTuple):
    """Consecutive customers, in the form that `_kernels.queue.block` describes."""

    arrivals: Floats  # arrival times or, if `previous` is None, interarrival times
    previous: float | None  # the arrival time of the customer before the block
    services: Floats

    def part(self, start: int, stop: int) -> "Block":
        """The shorter block of the customers in `[start, stop)`."""
        previous = self.previous if self.previous is None or not start else self.arrivals.item(start - 1)
        return Block(self.arrivals[start:stop], previous, self.services[start:stop])

    def gaps(self) -> Floats:
        """The interarrival times."""
        return self.arrivals if self.previous is None else np.diff(self.arrivals, prepend=self.previous)


@dataclass(frozen=True, eq=False, repr=False)
class Recording:
    """The customers that `read_trace` read from a file. `solve` and `replay` take it in place of arrays.

    Attributes
    ----------
    arrivals, interarrivals
        The arrival times or the interarrival times, in the file's order, as floats, `datetime64` or `timedelta64`.
        The other is None.
    services
        The service times as floats, which are seconds if the file or the options gave any unit.
    columns
        The name of the file's column that was used for each role, such as "arrival".
    left_out
        The number of rows that `where` excluded.
    notes
        The assumptions that were needed to read the file, and the rows that look wrong or are not customers.
    recorded_waits
        Each customer's wait as the file has it, from its start times or its waits, with NaN where it is unknown.
        None if the file has neither.
    """

    arrivals: NDArray[Any] | None
    interarrivals: NDArray[Any] | None
    services: Floats
    columns: dict[str, str]
    left_out: int
    notes: tuple[str, ...]
    recorded_waits: Floats | None = None

    def __len__(self) -> int:
        return len(self.services)

    @property
    def span(self) -> float:
        """The time from the first arrival to the last."""
        column = Column("arrivals", np.asarray(self.interarrivals if self.arrivals is None else self.arrivals))
        raw = column.raw
        length = raw[1:].sum(dtype=float) if self.arrivals is None else raw.max().item() - raw.min().item()
        return float(length * column.tick.numerator / column.tick.denominator)

    @property
    def mean_gap(self) -> float:
        """The mean interarrival time."""
        return self.span / (len(self) - 1) if len(self) > 1 else math.nan

    @property
    def mean_service(self) -> float:
        """The mean service time."""
        return float(self.services.mean())

    @property
    def offered_load(self) -> float:
        """`mean_service / mean_gap`, which is the number of servers that the customers would keep busy."""
        gap = self.mean_gap
        return self.mean_service / gap if gap else math.inf

    def __repr__(self) -> str:
        summary = (f"{name}={getattr(self, name):.6g}" for name in ("span", "mean_gap", "mean_service", "offered_load"))
        return (
            f"Recording(customers={len(self)}, columns={self.columns}, left_out={self.left_out}, {', '.join(summary)})"
        )


class UnfitBlockError(Exception):
    """A kernel met an interarrival time or a service time that is negative or not finite."""


@dataclass(eq=False)  # never changed, but a frozen one takes four times as long to create
class Trace:
    """The arrival and service times of a path.

    Blocks count time in ticks, the finest unit of either column, so that timestamps and decimal fractions are whole
    numbers. They then keep their digits and their ties, which float seconds would lose.
    """

    arrivals: Column
    services: Column
    has_gaps: bool  # whether `arrivals` holds interarrival times
    order: Integers | None = None  # each customer's index in the input, if the input had to be sorted
    counted_on: Clock | None = None  # set if the columns are already floats that count this clock's ticks

    @classmethod
    def of(cls, arrivals: Any, interarrivals: Any, services: Any) -> "Trace":
        """Check the types and lengths of the user's arguments. `run` checks their values."""
        if isinstance(arrivals, Recording) and interarrivals is None and services is None:
            return cls.of(arrivals.arrivals, arrivals.interarrivals, arrivals.services)
        if (arrivals is None) == (interarrivals is None):
            raise TypeError("give either arrivals or interarrivals=, and with interarrivals= write services= too")
        if services is None:
            raise TypeError("services is missing: give one service time for each customer")
        has_gaps = arrivals is None
        first = _column("interarrivals", interarrivals) if has_gaps else _column("arrivals", arrivals)
        second = _column("services", services)
        if len(first.values) != len(second.values):
            raise ValueError(
                f"{first.name} has {len(first)} entries and services has {len(second)}; give one of each per customer"
            )
        for column in (first, second) if has_gaps else (second,):
            if column.kind == "instant":
                raise TypeError(f"{column.name} must hold durations, got timestamps ({column.values.dtype})")
        if not has_gaps and first.values.dtype.kind != "f" and len(first):
            _check_differences(first)
        first, second = decimals.recognized(first, [second], has_gaps=has_gaps)
        return cls(first, second, has_gaps)

    def __len__(self) -> int:
        return len(self.services.values)

    def copy(self) -> "Trace":
        return Trace(self.arrivals.copy(), self.services.copy(), self.has_gaps, self.order, self.counted_on)

    @property
    def is_decimal(self) -> bool:
        return bool(self.arrivals.scale or self.services.scale)

    def as_given(self) -> "Trace":
        """This trace with its decimal fractions taken as the floats that they are."""
        if not self.is_decimal:
            return self
        arrivals, services = (replace(each, scale=0, all_whole=False) for each in (self.arrivals, self.services))
        return replace(self, arrivals=arrivals, services=services)

    def beside(self, servers: int | float | Schedule, releases: Column | None = None) -> "Trace":
        """This trace, with ticks that make the decimal fractions in a schedule and in release times whole too."""
        if releases is None and not isinstance(servers, Schedule):
            return self
        others = [] if releases is None else [releases]
        if isinstance(servers, Schedule):
            others += [servers._times, *(time for each in servers._downtimes for time in (each.start, each.end))]
            others += [] if servers._period is None else [servers._period]
        floats = [each.values for each in others if each.values.dtype.kind == "f"]
        if not floats or self.counted_on is not None or decimals.is_continuous([self.arrivals, self.services]):
            return self
        times = np.concatenate(floats)
        (found,) = decimals.recognized(Column("times", times[np.isfinite(times)]), [], has_gaps=True)
        if not self.ticks % max(found.scale, 1):
            return self
        return replace(self, services=replace(self.services, scale=found.scale, all_whole=False))

    @lazy
    def ticks(self) -> int:
        """The number of ticks in one second."""
        if self.counted_on is not None:
            return self.counted_on.ticks
        if self.plain is not None:
            return 1
        return math.lcm(self.arrivals.unit.denominator, self.services.unit.denominator)

    @lazy
    def clock(self) -> Clock:
        """The clock of the whole trace. The trace must be in arrival order."""
        arrivals = self.arrivals
        is_float = arrivals.raw.dtype.kind == "f" and not arrivals.all_whole
        if self.counted_on is not None or self.has_gaps or not len(self) or is_float:
            return self.counted_on or Clock(self.ticks)
        if arrivals.kind == "instant":
            return Clock(self.ticks, origin=arrivals.values[0], zoned=arrivals.zoned)
        first, last = int(arrivals.counts(slice(1))[0]), int(arrivals.counts(slice(-1, None))[0])
        exact_as_floats = max(abs(first), abs(last)) * self._factors[0] < 2**52
        return Clock(self.ticks) if exact_as_floats else Clock(self.ticks, first * arrivals.unit)

    @classmethod
    def on(cls, clock: Clock, arrivals: Floats, has_gaps: bool, services: Floats, order: Integers | None) -> "Trace":
        """Make a trace from floats that count a clock's ticks."""
        first = Column("interarrivals" if has_gaps else "arrivals", _floats(arrivals, 1.0))
        return cls(first, Column("services", _floats(services, 1.0)), has_gaps, order, clock)

    @lazy
    def floats(self) -> "Trace":
        """This trace as two read-only arrays of floats on its clock. It shares those that need no conversion."""
        arrivals, services = self.arrivals.values, self.services.values
        if self.counted_on is None:
            durations = Clock(self.ticks)
            arrivals = (durations if self.has_gaps else self.clock).count(self.arrivals)
            services = durations.count(self.services)
        return Trace.on(self.clock, arrivals, self.has_gaps, services, self.order)

    def clock_times(self, start: int = 0, stop: int | None = None, before: float = 0.0) -> Floats:
        """The arrivals in `[start, stop)` on the clock. Interarrival times are summed from the time `before`."""
        column = self.arrivals.take(slice(start, stop))
        times = column.values
        if self.counted_on is None:
            times = (Clock(self.ticks) if self.has_gaps else self.clock).count(column)
        if self.has_gaps:
            times = np.cumsum(np.concatenate([[before], times]))[1:]
        return _floats(times, 1.0)

    @lazy
    def plain(self) -> tuple[Floats, Floats] | None:
        """The arrivals and the services if the kernels can read both without a conversion, and otherwise None."""
        arrivals, services = self.arrivals.values, self.services.values
        if _is_plain(arrivals) and _is_plain(services) and not self.is_decimal:
            return frozen(arrivals), frozen(services)
        return None

    @lazy
    def _factors(self) -> tuple[float, float]:
        """The ticks in one unit of the arrivals, and in one unit of the services."""
        if self.counted_on is not None:
            return 1.0, 1.0
        return float(self.arrivals.unit * self.ticks), float(self.services.unit * self.ticks)

    def block(self, start: int, stop: int) -> Block:
        """The customers in `[start, stop)`. The trace's first customer gets an interarrival time of 0."""
        if self.plain is not None and (start or not self.has_gaps):
            times, services = self.plain
            return Block(
                times[start:stop], None if self.has_gaps else times.item(max(start - 1, 0)), services[start:stop]
            )
        arrival_factor, service_factor = self._factors
        arrivals, previous = self.arrivals.counts(slice(start, stop)), None
        if not self.has_gaps:
            before = self.arrivals.counts(slice(max(start - 1, 0), max(start, 1)))[0]
            if arrivals.dtype.kind != "f":
                arrivals, previous = arrivals.astype(np.int64) - np.int64(before), 0.0
            elif self.is_decimal and arrival_factor != 1.0 and math.isfinite(before):  # to keep the product exact
                arrivals, previous = arrivals - np.float64(before), 0.0
            else:
                previous = float(before) * arrival_factor
        elif start == 0 and 0 < arrivals[0] < math.inf:
            arrivals = arrivals.copy()
            arrivals[0] = 0
        return Block(
            _floats(arrivals, arrival_factor),
            previous,
            _floats(self.services.counts(slice(start, stop)), service_factor),
        )

    def run(self, work: Callable[["Trace"], _Result]) -> _Result:
        """Call `work` on this trace in arrival order.

        The kernels check their inputs as they run. Only if that check fails is the trace searched for a bad value.
        If there is none, the trace is sorted and `work` is called again.
        """
        try:
            return work(self)
        except UnfitBlockError:
            pass
        self.arrivals.check(signed=not self.has_gaps)
        self.services.check(signed=False)
        if self.has_gaps or self.order is not None:
            raise ValueError(
                f"{self.arrivals.name} and services are so large that their sums overflow; use a coarser unit"
            )
        order = np.argsort(self.arrivals.counts(), kind="stable").astype(np.int64, copy=False)
        ordered = replace(self, arrivals=self.arrivals.take(order), services=self.services.take(order), order=order)
        return ordered.run(work)

    def times(self) -> Floats:
        """Arrival times in seconds. Timestamps are counted from the first."""
        if self.counted_on is not None and not self.has_gaps:
            return self.counted_on.seconds(self.arrivals.values)
        if self.counted_on is not None or self.arrivals.kind == "instant":
            return self.clock.seconds(self.clock_times())
        if self.has_gaps:
            return in_seconds(np.cumsum(self.arrivals.counts(), dtype=np.float64), self.arrivals.unit)
        return self.arrivals.seconds()

    def gaps(self) -> Floats:
        """The n - 1 interarrival times in seconds, to full precision."""
        if self.has_gaps:
            gaps = in_seconds(self.arrivals.raw[1:], self.arrivals.tick)
        else:
            counts = self.arrivals.counts()
            gaps = np.diff(counts.astype(np.float64 if counts.dtype.kind == "f" else np.int64))
            gaps = in_seconds(gaps, self.arrivals.unit)
        return gaps if self.counted_on is None else self.counted_on.durations(gaps)

    def service_min_and_sum(self) -> tuple[float, float]:
        """The shortest service time and the sum of all service times, in ticks."""
        services, factor = self.services, self._factors[1]
        size = _SUMMED_AT_ONCE if services.scale else len(self)
        parts = (services.counts(slice(start, start + size)) for start in range(0, len(self), size))
        least, totals = np.array([(part.min(), part.sum(dtype=np.float64)) for part in parts]).T
        return float(least.min()) * factor, float(totals.sum()) * factor

    def service_times(self) -> Floats:
        """Service times in seconds."""
        return self.services.seconds() if self.counted_on is None else self.counted_on.durations(self.services.values)


def _column(name: str, data: Any) -> Column:
    """An array of floats needs no conversion."""
    if type(data) is np.ndarray and data.dtype == _FLOAT and data.ndim == 1:
        return holding(Column, {"name": name, "values": data})
    return Column.of(name, data)


def _is_plain(values: NDArray[Any]) -> bool:
    flags = values.flags
    return values.dtype == _FLOAT and flags.c_contiguous and flags.aligned


def _floats(raw: NDArray[Any], factor: float) -> Floats:
    """`raw * factor` as the kernels need it: contiguous, aligned and read-only."""
    values = np.ascontiguousarray(raw, dtype=np.float64)
    if factor != 1.0 or not values.flags.aligned:
        values = values * factor
    return frozen(values)


def _check_differences(arrivals: Column) -> None:
    """Integer arrivals are subtracted as 64-bit integers, which must not wrap round."""
    low, high = int(arrivals.raw.min()), int(arrivals.raw.max())
    if low == -(2**63):  # how NaT is stored
        arrivals.check(signed=True)
    if max(high, high - low) >= 2**63:
        raise ValueError(
            f"arrivals runs from {arrivals.values.min()} to {arrivals.values.max()}, "
            "too wide for 64-bit differences; use a coarser unit"
        )
