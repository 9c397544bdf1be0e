"""Read arrivals and service times from a table's rows."""

import contextlib
import tempfile
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastpa._io.traces import calendar, numbers
from fastpa._io.traces.cells import ColumnParser, Conventions, ParsedTimes
from fastpa._io.traces.filters import Filter
from fastpa._io.traces.missing_dates import MissingDateCheck
from fastpa._io.traces.numbers import UnknownConventionError
from fastpa._io.traces.options import REMEDY, CellError, Options, refuse
from fastpa._io.traces.roles import Roles
from fastpa._io.traces.tables import Chunk, Table, as_text, is_text
from fastpa._util.arrays import Floats, frozen
from fastpa._util.types import Progress

IN_MEMORY = 2**26  # bytes of a column, beyond which it goes to a temporary file
_DTYPES = {"number": "f8", "duration": "m8[ns]", "timestamp": "M8[ns]"}
_SERIAL_DATES = 25_569, 73_051  # a spreadsheet's day numbers from 1970 to 2100
_UNIT_NAMES = {"ms": "milliseconds", "us": "microseconds", "ns": "nanoseconds"}


class TraceReader:
    """Filters and parses a table. `interarrivals` says whether it has interarrival times in place of arrival times."""

    def __init__(self, table: Table, options: Options) -> None:
        if not table.header:
            raise ValueError("the file is empty")
        self.table, self.options = table, options
        self.roles = Roles.of(table.header, options)
        self.conventions = Conventions(
            table.delimiter, options.decimal, options.date_order, options.timezone, options.repeated_hour
        )
        self.interarrivals = "interarrival" in self.roles.columns
        self.arrival_role = "interarrival" if self.interarrivals else "arrival"
        self._reset()

    def _reset(self) -> None:
        self.filters = [Filter(text, self.table.header, self.conventions) for text in self.options.where]
        self.parsers = {
            role: ColumnParser(
                self.conventions,
                unit,
                unit_option="arrival_unit" if "arrival" in role else "service_unit",
                is_instant=role not in ("interarrival", "service"),
            )
            for role, unit in self.roles.units.items()
        }
        self.left_out = 0  # rows that the filters removed
        self.arrival_kind = "number"
        self.used_dates = False
        self.missing_dates = MissingDateCheck(self.table.header, self.roles.columns)

    def columns(self, progress: Progress | None) -> tuple[NDArray[Any], Floats]:
        """Read the arrivals and the service times. Beyond `IN_MEMORY` bytes each, they are memory maps."""
        while True:
            with contextlib.closing(_Spool()) as arrivals, contextlib.closing(_Spool()) as services:
                try:
                    for chunk in self.chunks():
                        arrivals.add(self._arrivals(chunk))
                        services.add(self._services(chunk))
                        if progress is not None:
                            progress(round(100 * chunk.done), 100)
                except UnknownConventionError as unknown:
                    self._detect_convention(unknown.args[0])
                    continue
                self._check(arrivals.size)
                found = arrivals.array(_DTYPES[self.arrival_kind]), services.array("f8")
                self._check_for_serial_dates(*found)
                return found

    def chunks(self) -> Iterator[Chunk]:
        """The rows that pass the filters."""
        self.left_out = 0
        for chunk in self.table.chunks():
            size = len(chunk.rows)
            for each in self.filters:
                with self._locating_errors(chunk, each.column):
                    chunk = chunk.where(each(chunk.columns[each.column]))
            self.left_out += size - len(chunk.rows)
            if len(chunk.rows):
                yield chunk

    @property
    def used(self) -> dict[str, int]:
        """The column of each role that was read. The dates count only if times of day needed them."""
        return {role: k for role, k in self.roles.columns.items() if role != "date" or self.used_dates}

    @property
    def notes(self) -> list[str]:
        """What had to be assumed, as sentences that start after the file's name."""
        notes = [*self.table.notes, *self.missing_dates.notes]
        unix_unit = self.parsers[self.arrival_role].unix_unit
        if unix_unit in _UNIT_NAMES and self.roles.units[self.arrival_role] is None:
            note = f"has arrivals that were read as {_UNIT_NAMES[unix_unit]} since 1970"
            if "service" in self.parsers and self._lacks_unit("service"):
                note += ", and service times as seconds"
            notes.append(note + "; if that is wrong, give {arrival_unit} and {service_unit}")
        return notes

    @contextlib.contextmanager
    def _locating_errors(self, chunk: Chunk, column: int) -> Iterator[None]:
        """Turn a `CellError` into a ValueError that gives the row, the column and the cell."""
        try:
            yield
        except CellError as error:
            cell = as_text(chunk.columns[column].slice(error.index, 1))[0].as_py()
            place = f"row {chunk.rows[error.index]}, column {self.table.header[column]!r}"
            raise ValueError(f"{place} holds {cell[:60]!r}, {error.why}") from None

    def _detect_convention(self, option: str) -> None:
        """Search the whole file for its "decimal" mark or its "date_order", and prepare to read it again."""
        used = [*self.roles.columns.values(), *(each.column for each in self.filters if each.operand is not None)]
        cells = (as_text(chunk.columns[k]) for chunk in self.table.chunks() for k in used if is_text(chunk.columns[k]))
        found = numbers.decimal_mark(cells, self.table.delimiter) if option == "decimal" else calendar.date_order(cells)
        setattr(self.conventions, option, found)
        self.conventions.searched.add(option)
        self._reset()

    def _times(self, chunk: Chunk, role: str) -> ParsedTimes:
        """Parse a role's column. A time of day is joined to its row's date, if there is one."""
        parser, columns = self.parsers[role], self.roles.columns
        with self._locating_errors(chunk, columns[role]):
            times = parser(chunk.columns[columns[role]])
            if (
                role == self.arrival_role
                and self.options.date is not None
                and (times.kind != "duration" or self.interarrivals)
            ):
                raise CellError(0, "which is not a clock time, so {date} cannot be used with it")
        if times.kind != "duration" or not parser.is_instant or "date" not in columns:
            return times
        with self._locating_errors(chunk, columns["date"]):
            days = self.parsers["date"].days(chunk.columns[columns["date"]])
        self.used_dates = True
        with self._locating_errors(chunk, columns[role]):
            return parser.on_one_clock(days + times.values, np.zeros(len(days), bool))

    def _arrivals(self, chunk: Chunk) -> NDArray[Any]:
        self.arrival_kind, values = self._times(chunk, self.arrival_role)
        if self.interarrivals:
            with self._locating_errors(chunk, self.roles.columns["interarrival"]):
                refuse(values < 0, f"but an interarrival time must be 0 or more; {REMEDY}")
        elif self.arrival_kind != "timestamp" and self.options.arrival_unit is None:
            self.missing_dates.add(chunk, values, times_of_day=self.arrival_kind == "duration")
        return values

    def _services(self, chunk: Chunk) -> Floats:
        role = "service" if "service" in self.roles.columns else "end"
        remedy = REMEDY
        if role == "service":
            seconds = self._times(chunk, role).seconds
        else:
            start, end = self._times(chunk, "start"), self._times(chunk, "end")
            if start.kind != end.kind or self.parsers["start"].zoned != self.parsers["end"].zoned:
                raise ValueError(
                    "the columns of {start} and {end} must be written alike, with or without a date and a time zone"
                )
            lengths = end.values - start.values
            if self.parsers["end"].text_kind == "duration" or end.kind == "duration":
                if self.options.overnight:
                    lengths = np.where(lengths < 0, lengths + calendar.DAY, lengths)
                remedy = "if it is on the next day give {overnight}, or else " + remedy
            seconds = ParsedTimes(end.kind, lengths).seconds
        with self._locating_errors(chunk, self.roles.columns[role]), np.errstate(over="ignore"):
            fault = "but a service time must be 0 or more" if role == "service" else "which is before its start"
            refuse(seconds < 0, f"{fault}; {remedy}")
            seconds = seconds * self.options.service_scale
            refuse(~np.isfinite(seconds), "which overflows; check {service_scale}")
        return seconds

    def _lacks_unit(self, role: str) -> bool:
        """Whether a column holds plain numbers with no unit. For service times, a scale counts as a unit."""
        parser = self.parsers[role]
        scaled = "arrival" not in role and self.options.service_scale != 1
        return parser.unit is None and parser.plain_numbers and not scaled

    def _check(self, size: int) -> None:
        if not size and self.left_out:
            raise ValueError(f"{{where}} leaves none of the {self.left_out:,} rows")
        if not size:
            raise ValueError("there are no rows below the header")
        self.missing_dates.check()
        names = {role: self.table.header[k] for role, k in self.roles.columns.items() if role != "date"}
        without_unit = [role for role in names if self._lacks_unit(role)]
        with_unit = [
            role for role in names if self.parsers[role].plain_numbers and self.parsers[role].unit not in (None, 1)
        ]
        if without_unit and with_unit:
            raise ValueError(
                f"column {names[with_unit[0]]!r} has a unit, but column {names[without_unit[0]]!r} has none; "
                f"give {{{self.parsers[without_unit[0]].unit_option}}}"
            )

    def _check_for_serial_dates(self, arrivals: NDArray[Any], services: Floats) -> None:
        """Refuse what looks like a spreadsheet's unformatted dates, which count days since 1900.

        Read as seconds, they would make all customers arrive almost at once.
        """
        if (
            self.interarrivals
            or self.arrival_kind != "number"
            or self.roles.units["arrival"]
            or not _SERIAL_DATES[0] < arrivals[0] < _SERIAL_DATES[1]
        ):
            return
        low, high = arrivals.min(), arrivals.max()
        if _SERIAL_DATES[0] < low < high < _SERIAL_DATES[1] and services.sum() > 100 * (high - low):
            name = self.table.header[self.roles.columns["arrival"]]
            raise ValueError(
                f"column {name!r} holds numbers such as {arrivals[0]:.10g}, "
                "which may be a spreadsheet's dates; give {arrival_unit} as d if they are, or else as s"
            )


class _Spool:
    """A growing column of 8-byte values, which moves to a temporary file once it passes `IN_MEMORY` bytes."""

    def __init__(self) -> None:
        self.file = tempfile.SpooledTemporaryFile(IN_MEMORY)  # noqa: SIM115
        self.size = 0

    def add(self, values: NDArray[Any]) -> None:
        self.size += self.file.write(np.ascontiguousarray(values).data) // 8

    def array(self, dtype: str) -> NDArray[Any]:
        if 8 * self.size > IN_MEMORY:
            self.file.flush()
            return np.memmap(self.file, dtype, "r", shape=self.size)
        self.file.seek(0)
        return frozen(np.frombuffer(self.file.read(), dtype))

    def close(self) -> None:
        self.file.close()
