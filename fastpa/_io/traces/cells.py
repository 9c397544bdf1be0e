"""Parse one column into times, whether it holds text, numbers or typed times."""

import re
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any, Literal, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from fastpa._io.traces import calendar, numbers
from fastpa._io.traces.options import REMEDY, UNITS, CellError, refuse
from fastpa._io.traces.tables import as_text, is_empty, may_hold, to_mask
from fastpa._util.arrays import Flags, Floats
from fastpa._util.columns import in_seconds

Kind = Literal["number", "duration", "timestamp"]
_UNIX_TIME_RANGE = 1e8, 4.2e9  # the seconds that are read as Unix time: 1973 to 2103
_WORD_IN_DATE = re.compile(r"(?:\d{1,4}\W+)?([a-z]{3})", re.IGNORECASE)
_DATE_WORDS = "jan feb mar apr may jun jul aug sep oct nov dec mon tue wed thu fri sat sun"


class ParsedTimes(NamedTuple):
    """A "number" is floats, in seconds if it has a unit. The other kinds are nanoseconds, a "timestamp" since 1970.

    A time of day is the "duration" since midnight.
    """

    kind: Kind
    values: NDArray[Any]
    as_written: NDArray[Any] | None = None  # timestamps before `timezone` was applied

    @property
    def seconds(self) -> Floats:
        return self.values if self.kind == "number" else self.values / calendar.SECOND

    @property
    def local(self) -> NDArray[Any]:
        return self.values if self.as_written is None else self.as_written

    @property
    def at_midnight(self) -> Flags:
        return np.asarray(self.local % calendar.DAY == 0)


@dataclass(eq=False)
class Conventions:
    """How a file writes numbers and dates. `searched` names the conventions that the whole file was searched for."""

    delimiter: str
    decimal: str | None
    date_order: str | None
    timezone: str | None
    repeated_hour: str | None
    searched: set[str] = field(default_factory=set)


@dataclass(eq=False)
class ColumnParser:
    """Parses one column, a chunk at a time. The first cell decides what kind of time the column holds."""

    conventions: Conventions
    unit: Fraction | None  # of plain numbers, in seconds
    unit_option: str  # the option that sets the unit, for error messages
    is_instant: bool  # whether the column holds points in time, as opposed to durations
    # The first cell decides the rest.
    text_kind: str | None = None
    zoned: bool | None = None  # whether timestamps have a time zone
    plain_numbers: bool = False  # whether the column holds numbers that are not Unix times
    unix_unit: str | None = None  # the unit of Unix times, or "" if the numbers are not Unix times

    def __call__(self, column: Any) -> ParsedTimes:
        kind = column.type
        if pa.types.is_integer(kind) or pa.types.is_floating(kind) or pa.types.is_temporal(kind):
            self._refuse_empty(column)
            return self._temporal(column) if pa.types.is_temporal(kind) else self._numbers(column)
        cells = as_text(column)
        if may_hold(cells, b"'", b"="):  # a spreadsheet's ways to keep a number as text
            cells = pc.replace_substring_regex(cells, """^'(.*)$|^="(.*)"$""", r"\1\2")
        self._refuse_empty(cells)
        if self.text_kind is not None:
            return self._text(cells)
        self.text_kind = _kind_of(cells[0].as_py())
        try:
            return self._text(cells)
        except CellError as error:
            below = [_kind_of(cell) for cell in cells[1:10].to_pylist()]
            if error.index == 1 and len(below) > 1 and len(set(below)) == 1 and below[0] not in (None, self.text_kind):
                raise CellError(0, f"but each of the next rows holds a {below[0]}; {REMEDY}") from None
            if error.index:
                self._text(cells[:1])  # which may have a fault of its own
            raise

    def _text(self, cells: Any) -> ParsedTimes:
        if self.text_kind is None:
            wanted = (
                "a number, a timestamp or a clock time"
                if self.is_instant
                else "a finite number or a duration such as 0:02:46"
            )
            raise CellError(0, f"which is not {wanted}; {REMEDY}")
        conventions = self.conventions
        if self.text_kind == "number":
            return self._numbers(
                numbers.normalised(
                    cells, conventions.decimal, conventions.delimiter, searched="decimal" in conventions.searched
                )
            )
        if self.text_kind == "duration":
            return ParsedTimes(
                "duration", calendar.durations(cells, self.unit, self.unit_option, of_day=self.is_instant)
            )
        return self.on_one_clock(
            *calendar.timestamps(cells, conventions.date_order, searched="date_order" in conventions.searched)
        )

    def days(self, column: Any) -> NDArray[Any]:
        """Parse dates, with or without separators, into nanoseconds since 1970 at local midnight."""
        self._refuse_empty(column)
        cells = pc.replace_substring_regex(as_text(column), r"^(\d{4})(\d\d)(\d\d)$", r"\1-\2-\3")
        order = self.conventions.date_order
        if order is None:
            six_digits = numbers.matches(cells, r"^\d{6}$")
            refuse(six_digits, "whose year may come first or last; give {date_order} as ymd, dmy or mdy")
        cells = pc.replace_substring_regex(cells, r"^(\d\d)(\d\d)(\d\d)$", r"\1-\2-\3")
        midnights, zoned = calendar.timestamps(cells, order, searched="date_order" in self.conventions.searched)
        refuse(
            zoned | (midnights % calendar.DAY != 0),
            "which has a time of day as well as a date; name the column of dates with {date}",
        )
        return midnights

    def on_one_clock(self, nanoseconds: NDArray[Any], zoned: NDArray[np.bool_]) -> ParsedTimes:
        """Make timestamps comparable: either all are in UTC, or all are local times as written."""
        conventions, as_written = self.conventions, nanoseconds
        if not self.is_instant:
            raise CellError(
                0, "which is a date, where a duration belongs; for a start and an end use {start} and {end}"
            )
        if conventions.timezone is not None:
            local = calendar.to_utc(np.where(zoned, 0, nanoseconds), conventions.timezone, conventions.repeated_hour)
            nanoseconds, zoned = np.where(zoned, nanoseconds, local), np.ones_like(zoned)
        if self.zoned is None:
            self.zoned = bool(zoned[0])
        refuse(
            zoned != self.zoned,
            "but either every timestamp must have a time zone, or none; give {timezone} for those without one",
        )
        return ParsedTimes("timestamp", nanoseconds, as_written)

    def _refuse_empty(self, column: Any) -> None:
        empty = to_mask(pc.equal(column, "")) if pa.types.is_string(column.type) else is_empty(column)
        refuse(empty, "but it must not be empty; fill it in, or leave the row out with {where}")

    def _temporal(self, column: Any) -> ParsedTimes:
        kind = column.type
        if pa.types.is_timestamp(kind) or pa.types.is_date(kind):
            zone = getattr(kind, "tz", None)
            nanoseconds = column.cast(pa.timestamp("ns", zone)).cast(pa.int64()).to_numpy()
            return self.on_one_clock(nanoseconds, np.full(len(column), zone is not None))
        durations = column.cast(pa.time64("ns") if pa.types.is_time(kind) else pa.duration("ns"))
        return ParsedTimes("duration", durations.cast(pa.int64()).to_numpy())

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
        """The unit in which the column's first number is a plausible Unix time, or "" if there is none."""
        for name in "s", "ms", "us", "ns":
            if self.unit in (None, UNITS[name]) and _UNIX_TIME_RANGE[0] <= first * UNITS[name] < _UNIX_TIME_RANGE[1]:
                return name
        if self.unit is None and abs(first) >= 1e11:
            why = f"which is too large for seconds, and is not a Unix time in any unit; give {{{self.unit_option}}}"
            raise CellError(0, why)
        return ""


def _kind_of(cell: str) -> str | None:
    """Text such as "about 95.5" has the shape of a date, but names no month."""
    kind = "number" if numbers.looks_numeric(cell) else calendar.kind_of(cell)
    word = _WORD_IN_DATE.match(cell) if kind == "timestamp" else None
    return kind if word is None or word[1].lower() in _DATE_WORDS else None
