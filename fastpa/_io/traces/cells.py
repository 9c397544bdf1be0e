"""One column's cells as times, whatever their type or the way they are written."""

from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any, Literal, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from fastpa._io.traces import calendar, numbers
from fastpa._io.traces.options import UNITS, refuse
from fastpa._io.traces.tables import as_text, is_empty, to_mask
from fastpa._util.arrays import Floats
from fastpa._util.columns import in_seconds

Kind = Literal["number", "duration", "timestamp"]
_UNIX_TIME_RANGE = 1e8, 4.2e9  # seconds since 1970 that are taken for a date: 1973 to 2103


class ParsedTimes(NamedTuple):
    """A "number" is floats in seconds, or in no unit. The others are nanoseconds, a "timestamp" since 1970."""

    kind: Kind
    values: NDArray[Any]

    @property
    def seconds(self) -> Floats:
        return self.values if self.kind == "number" else self.values / calendar.SECOND


@dataclass(eq=False)
class Conventions:
    """How a file writes numbers and dates. `searched` has the options that the whole file was searched for."""

    delimiter: str
    decimal: str | None
    date_order: str | None
    timezone: str | None
    repeated_hour: str | None
    searched: set[str] = field(default_factory=set)


@dataclass(eq=False)
class ColumnParser:
    """The first cell settles what a column holds. A `moment` is a point in time, and not a length of it."""

    conventions: Conventions
    unit: Fraction | None
    unit_option: str  # that gives the unit
    is_instant: bool
    text_kind: str | None = None
    zoned: bool | None = None
    plain_numbers: bool = False  # whether it holds numbers that are no dates
    unix_unit: str | None = None  # the unit that numbers were found to count in since 1970

    def __call__(self, column: Any) -> ParsedTimes:
        kind = column.type
        if pa.types.is_integer(kind) or pa.types.is_floating(kind) or pa.types.is_temporal(kind):
            self._refuse_empty(column)
            return self._temporal(column) if pa.types.is_temporal(kind) else self._numbers(column)
        cells = as_text(column)
        self._refuse_empty(cells)
        first = cells[0].as_py()
        self.text_kind = self.text_kind or ("number" if numbers.looks_numeric(first) else calendar.kind_of(first))
        if self.text_kind is None:
            wanted = (
                "a number, a timestamp or a clock time"
                if self.is_instant
                else "a finite number or a duration such as 0:02:46"
            )
            refuse(np.ones(1, bool), f"which is not {wanted}; correct it, or leave the row out with {{where}}")
        rules = self.conventions
        if self.text_kind == "number":
            return self._numbers(
                numbers.normalised(cells, rules.decimal, rules.delimiter, searched="decimal" in rules.searched)
            )
        if self.text_kind == "duration":
            return ParsedTimes(
                "duration", calendar.durations(cells, self.unit, self.unit_option, of_day=self.is_instant)
            )
        return self.on_one_clock(*calendar.timestamps(cells, rules.date_order, searched="date_order" in rules.searched))

    def days(self, column: Any) -> NDArray[Any]:
        """The midnight that starts each date, on the local clock. It may be written without separators."""
        self._refuse_empty(column)
        cells, order = (
            pc.replace_substring_regex(as_text(column), r"^(\d{4})(\d\d)(\d\d)$", r"\1-\2-\3"),
            self.conventions.date_order,
        )
        if (bare := numbers.matches(cells, r"^\d{6}$")).any() and order is None:
            refuse(bare, "whose year may come first or last; give {date_order} as ymd, dmy or mdy")
        cells = pc.replace_substring_regex(cells, r"^(\d\d)(\d\d)(\d\d)$", r"\1-\2-\3")
        midnights, zoned = calendar.timestamps(cells, order, searched="date_order" in self.conventions.searched)
        refuse(
            zoned | (midnights % calendar.DAY != 0),
            "which has a time of day as well as a date; name the column of dates with {date}",
        )
        return midnights

    def on_one_clock(self, stamps: NDArray[Any], zoned: NDArray[np.bool_]) -> ParsedTimes:
        """Timestamps on one clock: in UTC, or all as they were written."""
        rules = self.conventions
        refuse(
            np.full(1, not self.is_instant),
            "which is a date, where a duration belongs; for a start and an end use {start} and {end}",
        )
        if rules.timezone is not None:
            local = calendar.to_utc(np.where(zoned, 0, stamps), rules.timezone, rules.repeated_hour)
            stamps, zoned = np.where(zoned, stamps, local), np.ones_like(zoned)
        self.zoned = bool(zoned[0]) if self.zoned is None else self.zoned
        refuse(
            zoned != self.zoned,
            "but either every timestamp must have a time zone, or none; {timezone} gives the others one",
        )
        return ParsedTimes("timestamp", stamps)

    def _refuse_empty(self, column: Any) -> None:
        empty = to_mask(pc.equal(column, "")) if pa.types.is_string(column.type) else is_empty(column)
        refuse(empty, "but it must not be empty; fill it in, or leave the row out with {where}")

    def _temporal(self, column: Any) -> ParsedTimes:
        kind = column.type
        if pa.types.is_timestamp(kind) or pa.types.is_date(kind):
            zone = getattr(kind, "tz", None)
            stamps = column.cast(pa.timestamp("ns", zone)).cast(pa.int64()).to_numpy()
            return self.on_one_clock(stamps, np.full(len(column), zone is not None))
        spans = column.cast(pa.time64("ns") if pa.types.is_time(kind) else pa.duration("ns"))
        return ParsedTimes("duration", spans.cast(pa.int64()).to_numpy())

    def _numbers(self, column: Any) -> ParsedTimes:
        values = numbers.floats(column)
        if self.is_instant and self.zoned is None and self.unix_unit is None:
            self.unix_unit = self._unix_unit(values[0])
        if self.unix_unit:
            self.zoned = True
            return ParsedTimes("timestamp", numbers.nanoseconds(column, UNITS[self.unix_unit]))
        self.plain_numbers = True
        with np.errstate(over="ignore"):
            seconds = in_seconds(values, self.unit or Fraction(1))
        refuse(~np.isfinite(seconds), f"which overflows in this unit; check {{{self.unit_option}}}")
        return ParsedTimes("number", seconds)

    def _unix_unit(self, first: float) -> str:
        for name in "s", "ms", "us", "ns":
            if self.unit in (None, UNITS[name]) and _UNIX_TIME_RANGE[0] <= first * UNITS[name] < _UNIX_TIME_RANGE[1]:
                return name
        doubt = f"which is too large for seconds, and no date in any unit since 1970; give {{{self.unit_option}}}"
        refuse(np.full(1, self.unit is None and abs(first) >= 1e11), doubt)
        return ""
