"""A number of servers that changes over time."""

import copy
import datetime as dt
import math
from collections.abc import Iterable, Mapping
from fractions import Fraction
from typing import Any, NamedTuple, NoReturn, Protocol, TypeAlias

import numpy as np

from fastpa._util import validation
from fastpa._util.arrays import Floats, Integers
from fastpa._util.clock import Clock
from fastpa._util.columns import Column
from fastpa._util.pickling import PickledAsArguments

MOST_CHANGES = 2**24
_CHANGE_TIMES = "the times of changes"


# A number, a timestamp or a duration.
TimeLike: TypeAlias = float | dt.date | dt.timedelta | np.datetime64 | np.timedelta64


class _CountsByTime(Protocol):
    """A dict or a pandas Series."""

    def items(self) -> Iterable[tuple[Any, int]]: ...


class Shifts(NamedTuple):
    """`counts[k]` servers are on duty from `times[k]` to `times[k + 1]`. Neighbouring counts differ."""

    times: Floats
    counts: Integers


class _Downtime(NamedTuple):
    """`servers` is None if all are down. Pickles of release 0.1 name this class and its fields."""

    start: Column
    end: Column
    servers: int | None


class Schedule(PickledAsArguments):
    """A staffing schedule: the number of servers on duty over time, for the `servers` of `solve` and `replay`.

    A customer starts service once fewer of those ahead of them are still in the system than there are servers on duty.
    So a change is non-preemptive: a service in progress always finishes.

    Parameters
    ----------
    servers
        The number on duty before the first change. Any count may be 0.
    changes
        `{time: count}`, or such pairs: from that time on, that many are on duty. Times are on the scale of the
        arrivals. If the arrivals are timestamps, numbers and durations count from the first arrival, in seconds.
    period
        If given, the changes repeat at this interval, before and after the times given. They must span less than
        it, and end with `servers` on duty. If the arrivals are timestamps, the times of the changes must be too.

    Examples
    --------
    >>> import fastpa as fp
    >>> fp.solve([0, 1], [9, 1], servers=fp.Schedule(1, {5: 2})).wait  # a second server comes at time 5
    array([0., 4.])
    """

    _initial: int
    _times: Column
    _counts: Integers
    _period: Column | None
    _downtimes: tuple[_Downtime, ...]

    def __init__(
        self,
        servers: int,
        changes: _CountsByTime | Iterable[tuple[TimeLike, int]] = (),
        *,
        period: TimeLike | None = None,
    ) -> None:
        initial = _count("servers", servers)
        pairs = _pairs(changes)
        times = _times(_CHANGE_TIMES, [time for time, _ in pairs])
        counts = np.array([_count(f"the count at {time}", count) for time, count in pairs], np.int64)
        order = np.argsort(times.raw, kind="stable")
        times, counts = times.take(order), counts[order]
        if (twice := times.values[1:][times.raw[1:] == times.raw[:-1]]).size:
            raise ValueError(f"changes has the time {twice[0]} twice; give each time one count")
        interval = None if period is None else _period(period, times)
        if interval is not None and counts.size and counts[-1] != initial:
            raise ValueError(
                f"with a period, the last change must bring back servers={initial}, but it sets {counts[-1]}; "
                f"add a change, or start from servers={counts[-1]}"
            )
        changing = np.diff(counts, prepend=initial) != 0
        vars(self).update(
            _initial=initial,
            _times=times.take(changing),
            _counts=counts[changing],
            _period=interval if changing.any() else None,
            _downtimes=(),
        )

    def down(self, start: TimeLike, end: TimeLike, *, servers: int | None = None) -> "Schedule":
        """This schedule with a downtime added.

        A downtime happens once, whatever the period. Downtimes that overlap add up, until no server is left on duty.

        Parameters
        ----------
        start, end
            When the servers go down and when they come back. With `end=math.inf` they never come back.
        servers
            How many servers are down. The default is all of them.

        Returns
        -------
        Schedule
            A new schedule.

        Examples
        --------
        >>> import fastpa as fp
        >>> fp.solve([0, 3], [1, 1], servers=fp.Schedule(1).down(2, 6)).wait
        array([0., 3.])
        """
        endless = isinstance(end, float) and end == math.inf
        first = _times("start", [start])
        last = Column.of("end", [end]) if endless else _times("end", [end])
        downtime = _Downtime(first, last, None if servers is None else _count("servers", servers))
        if not endless and (first.kind == "instant") != (last.kind == "instant"):
            raise TypeError(f"start and end must both be timestamps or neither, got {start!r} and {end!r}")
        if not endless and last.raw[0].item() * last.tick < first.raw[0].item() * first.tick:
            raise ValueError(f"end must not be before start, got start={start} and end={end}")
        changed = copy.copy(self)
        vars(changed)["_downtimes"] = (*self._downtimes, downtime)
        return changed

    def _pickled_arguments(self) -> dict[str, Any]:
        return _plain_arguments(self._initial, self._times, self._counts, self._period, self._downtimes)

    @classmethod
    def _arguments_in_old_pickle(cls, attributes: Mapping[str, Any]) -> dict[str, Any]:
        return _plain_arguments(
            *(attributes[key] for key in ("_initial", "_times", "_counts", "_period", "_downtimes"))
        )

    def _restore(self, arguments: dict[str, Any]) -> None:
        """The arguments were checked and sorted when the schedule was made, which is slow for a long one."""
        period = arguments["period"]
        vars(self).update(
            _initial=arguments["servers"],
            _times=Column(_CHANGE_TIMES, *arguments["times"]),
            _counts=arguments["counts"],
            _period=None if period is None else Column("period", *period),
            _downtimes=tuple(
                _Downtime(Column("start", *start), Column("end", *end), servers)
                for start, end, servers in arguments["downtimes"]
            ),
        )

    def __setattr__(self, name: str, value: object) -> NoReturn:
        raise AttributeError("a Schedule cannot be changed; make a new one")

    def _identity(self) -> tuple[Any, ...]:
        """What equality and the hash compare. Times are in seconds, whatever their unit."""
        columns = [self._times] if self._period is None else [self._times, self._period]
        columns += [time for each in self._downtimes for time in (each.start, each.end)]
        times = tuple((each.kind == "instant", *(x * each.tick for x in each.raw.tolist())) for each in columns)
        return self._initial, *self._counts.tolist(), times, *(each.servers for each in self._downtimes)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Schedule) and self._identity() == other._identity()

    def __hash__(self) -> int:
        return hash(self._identity())

    def __repr__(self) -> str:
        changes = [f"{time}: {count}" for time, count in zip(self._times.values[:6], self._counts, strict=False)]
        if len(self._counts) > 6:
            changes.append("...")
        text = f"Schedule({self._initial}" + (f", {{{', '.join(changes)}}}" if changes else "")
        text += ")" if self._period is None else f", period={self._period.values[0]})"
        for start, end, servers in self._downtimes:
            text += f".down({start.values[0]}, {end.values[0]}{'' if servers is None else f', servers={servers}'})"
        return text

    @property
    def _most(self) -> int:
        """The largest number of servers on duty."""
        return int(self._counts.max(initial=self._initial))

    @property
    def _is_constant(self) -> bool:
        return not self._counts.size and not self._downtimes

    def _shifts(self, clock: Clock, first: float, last: float) -> Shifts:
        """The shifts on `clock`, downtimes included. Periodic ones are repeated to cover `first` to `last`."""
        if self._period is None:
            times = np.concatenate([[-math.inf], clock.read(self._times), [math.inf]])
            counts = np.append(self._initial, self._counts)
        else:
            times, counts = self._repeated(clock, float(Clock(clock.ticks).read(self._period)[0]), first, last)
        ends = np.reshape([clock.read(time) for each in self._downtimes for time in (each.start, each.end)], (-1, 2))
        ends = np.clip(ends, times[0], times[-1])
        merged = np.union1d(times, ends)
        lost = np.zeros(len(merged), np.int64)  # the change at each time in the number of servers that are down
        sizes = np.array([self._most if each.servers is None else each.servers for each in self._downtimes], np.int64)
        np.add.at(lost, np.searchsorted(merged, ends), sizes[:, None] * [1, -1])
        counts = np.maximum(counts[np.searchsorted(times, merged[:-1], "right") - 1] - np.cumsum(lost[:-1]), 0)
        changing = np.diff(counts, prepend=-1) != 0
        return Shifts(merged[np.append(changing, True)], counts[changing])

    def _repeated(self, clock: Clock, period: float, first: float, last: float) -> Shifts:
        """The periodic changes, from before `first` until after `last`."""
        if clock.origin is not None and self._times.kind != "instant":
            raise TypeError(
                "the arrivals are timestamps, so the changes of a schedule with a period must be too; "
                "give them on any one day"
            )
        if self._times.raw.dtype.kind == "f" and not clock.offset:
            times = clock.read(self._times)
        else:  # move the times near the trace by whole periods, in exact arithmetic, before they are rounded
            exact = clock.exactly(self._times)
            times = np.array(
                [float(time - (exact[0] - Fraction(first)) // Fraction(period) * Fraction(period)) for time in exact]
            )
        if not ((last - first) / period * len(times) < MOST_CHANGES and abs(last) + abs(times[0]) < 2**48 * period):
            raise ValueError(
                f"the period is too short for this trace: it must exceed the rounding of its times, and the schedule "
                f"may change at most {MOST_CHANGES:,} times before the last start; check the unit of its period"
            )
        cycles = np.arange((first - times[0]) // period - 1, (last - times[0]) // period + 3)
        times = (period * cycles[:, None] + times).ravel()[: (len(cycles) - 1) * len(times) + 1]
        return Shifts(times, np.tile(self._counts, len(cycles) - 1))


def server_plan(value: Any) -> int | float | Schedule:
    """The checked `servers` argument of a trace. A schedule that never changes becomes its number of servers."""
    if not isinstance(value, Schedule):
        return validation.server_count(value)
    return value._initial if value._is_constant and value._initial else value


def _plain_arguments(
    servers: int, times: Column, counts: Integers, period: Column | None, downtimes: Iterable[_Downtime]
) -> dict[str, Any]:
    """A schedule without private classes. A column becomes its array, and whether it came with a time zone."""

    def plain(column: Column) -> tuple[Any, bool]:
        return column.values, column.zoned

    return {
        "servers": servers,
        "times": plain(times),
        "counts": counts,
        "period": None if period is None else plain(period),
        "downtimes": [(plain(start), plain(end), lost) for start, end, lost in downtimes],
    }


def _count(name: str, value: Any) -> int:
    count = validation.count(name, value, least=0)
    if count > validation.MOST_SERVERS:
        raise ValueError(f"{name} is {value}, past the limit of {validation.MOST_SERVERS}")
    return count


def _pairs(changes: Any) -> list[Any]:
    items = changes.items() if hasattr(changes, "items") else changes
    pairs = list(items) if isinstance(items, Iterable) else [items]
    for pair in pairs:
        if not isinstance(pair, tuple | list | np.ndarray) or len(pair) != 2:
            raise TypeError(f"changes must be {{time: count}} or pairs of (time, count), got {pair!r} in it")
    return pairs


def _times(name: str, values: list[Any]) -> Column:
    for value in values:
        if isinstance(value, dt.time):
            raise TypeError(
                f"{name} must say which day {value} is on; give a timestamp on any one day and a period of a day"
            )
    times = Column.of(name, values)
    times.check(signed=True)
    return times


def _period(value: Any, times: Column) -> Column:
    period = _times("period", [value])
    if period.kind == "instant" or period.raw[0] <= 0:
        raise ValueError(f"period must be a duration above 0, got {value}")
    if len(times) and (times.raw[-1].item() - times.raw[0].item()) * times.tick >= period.raw[0].item() * period.tick:
        raise ValueError(
            f"changes runs from {times.values[0]} to {times.values[-1]}, but must span less than period={value}"
        )
    return period
