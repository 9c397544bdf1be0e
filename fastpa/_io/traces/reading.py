"""From a table's rows to arrivals and service times."""

import contextlib
import tempfile
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastpa._io.traces import calendar, numbers
from fastpa._io.traces.cells import ColumnParser, Conventions, ParsedTimes
from fastpa._io.traces.filters import Filter
from fastpa._io.traces.missing_dates import MissingDateCheck
from fastpa._io.traces.numbers import UnknownConventionError
from fastpa._io.traces.options import CellError, Options, refuse
from fastpa._io.traces.roles import Roles
from fastpa._io.traces.tables import Chunk, Table, as_text, is_text
from fastpa._util.arrays import Floats, frozen

IN_MEMORY = 2**26  # bytes of a column, beyond which it goes to a temporary file
_DTYPES = {"number": "f8", "duration": "m8[ns]", "timestamp": "M8[ns]"}
_SERIAL_DATES = 25_569, 73_051  # 1970 to 2100
_UNIT_NAMES = {"ms": "milliseconds", "us": "microseconds", "ns": "nanoseconds"}


class TraceReader:
    """`gaps` says whether the arrivals are the times between them, and `notes` what was assumed or left out."""

    def __init__(self, table: Table, options: Options) -> None:
        if not table.header:
            raise ValueError("the file is empty")
        self.table, self.options, self.roles = table, options, Roles.of(table.header, options)
        given = options.decimal, options.date_order, options.timezone, options.repeated_hour
        self.conventions, self.interarrivals = (
            Conventions(table.delimiter, *given),
            "interarrival" in self.roles.columns,
        )
        self.arrival_role = "interarrival" if self.interarrivals else "arrival"
        self._reset()

    def _reset(self) -> None:
        self.filters = [Filter(text, self.table.header, self.conventions) for text in self.options.where]
        self.parsers = {
            role: ColumnParser(
                self.conventions,
                unit,
                f"{'arrival' if 'arrival' in role else 'service'}_unit",
                role not in ("interarrival", "service"),
            )
            for role, unit in self.roles.units.items()
        }
        self.left_out, self.arrival_kind, self.used_dates = 0, "number", False
        self.missing_dates = MissingDateCheck(self.table.header, self.roles.columns)

    def columns(self, progress: Callable[[int, int], object] | None) -> tuple[NDArray[Any], Floats]:
        """The arrivals and the service times. A file that is larger than memory gives memory maps."""
        while True:
            with contextlib.closing(_Spool()) as arrivals, contextlib.closing(_Spool()) as services:
                try:
                    for chunk in self.chunks():
                        arrivals.add(self._arrivals(chunk))
                        services.add(self._services(chunk))
                        if progress is not None:
                            progress(round(100 * chunk.done), 100)
                except UnknownConventionError as undecided:
                    self._detect_convention(undecided.args[0])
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
        """A column of dates counts only if there were clock times to go with it."""
        return {role: k for role, k in self.roles.columns.items() if role != "date" or self.used_dates}

    @property
    def notes(self) -> list[str]:
        notes, unix_unit = [*self.table.notes, *self.missing_dates.notes], self.parsers[self.arrival_role].unix_unit
        if unix_unit in _UNIT_NAMES and self.roles.units[self.arrival_role] is None:
            also = ", and service times as seconds" * ("service" in self.parsers and self._lacks_unit("service"))
            remedy = "{arrival_unit} and {service_unit} say otherwise"
            notes.append(f"has arrivals that were read as {_UNIT_NAMES[unix_unit]} since 1970{also}; {remedy}")
        return notes

    @contextlib.contextmanager
    def _locating_errors(self, chunk: Chunk, column: int) -> Iterator[None]:
        try:
            yield
        except CellError as error:
            cell = as_text(chunk.columns[column].slice(error.index, 1))[0].as_py()
            place = f"row {chunk.rows[error.index]}, column {self.table.header[column]!r}"
            raise ValueError(f"{place} holds {cell[:60]!r}, {error.why}") from None

    def _detect_convention(self, option: str) -> None:
        """Settle a convention from the whole file, and start again."""
        used = [*self.roles.columns.values(), *(each.column for each in self.filters if each.operand is not None)]
        cells = (as_text(chunk.columns[k]) for chunk in self.table.chunks() for k in used if is_text(chunk.columns[k]))
        found = numbers.decimal_mark(cells, self.table.delimiter) if option == "decimal" else calendar.date_order(cells)
        setattr(self.conventions, option, found)
        self.conventions.searched.add(option)
        self._reset()

    def _times(self, chunk: Chunk, role: str) -> ParsedTimes:
        """A clock time is joined to its row's date, if there is one."""
        parser, columns = self.parsers[role], self.roles.columns
        with self._locating_errors(chunk, columns[role]):
            times = parser(chunk.columns[columns[role]])
            if (
                role == self.arrival_role
                and self.options.date is not None
                and (times.kind != "duration" or self.interarrivals)
            ):
                refuse(np.ones(1, bool), "which is no clock time, so it takes no {date}")
        if times.kind != "duration" or not parser.is_instant or "date" not in columns:
            return times
        with self._locating_errors(chunk, columns["date"]):
            days, self.used_dates = self.parsers["date"].days(chunk.columns[columns["date"]]), True
        with self._locating_errors(chunk, columns[role]):
            return parser.on_one_clock(days + times.values, np.zeros(len(days), bool))

    def _arrivals(self, chunk: Chunk) -> NDArray[Any]:
        self.arrival_kind, values = self._times(chunk, self.arrival_role)
        with self._locating_errors(chunk, self.roles.columns[self.arrival_role]):
            refuse(
                (values < 0) & self.interarrivals,
                "but a gap must be 0 or more; correct it, or leave the row out with {where}",
            )
        if self.arrival_kind != "timestamp" and not self.interarrivals and self.options.arrival_unit is None:
            self.missing_dates.add(chunk, values, clock=self.arrival_kind == "duration")
        return values

    def _services(self, chunk: Chunk) -> Floats:
        role, remedy = "service", "correct it, or leave the row out with {where}"
        if role in self.roles.columns:
            seconds = self._times(chunk, role).seconds
        else:
            role, start, end = "end", self._times(chunk, "start"), self._times(chunk, "end")
            if start.kind != end.kind or self.parsers["start"].zoned != self.parsers["end"].zoned:
                raise ValueError(
                    "the columns of {start} and {end} must be written alike, with or without a date and a time zone"
                )
            lengths = end.values - start.values
            if self.parsers["end"].text_kind == "duration" or end.kind == "duration":
                lengths = lengths + calendar.DAY * ((lengths < 0) & self.options.overnight)
                remedy = "if it is on the next day give {overnight}, or else " + remedy
            seconds = ParsedTimes(end.kind, lengths).seconds
        with self._locating_errors(chunk, self.roles.columns[role]), np.errstate(over="ignore"):
            fault = "but a service time must be 0 or more" if role == "service" else "which is before its start"
            refuse(seconds < 0, f"{fault}; {remedy}")
            seconds = seconds * self.options.service_scale
            refuse(~np.isfinite(seconds), "which overflows; check {service_scale}")
        return seconds

    def _lacks_unit(self, role: str) -> bool:
        parser = self.parsers[role]
        scaled = "arrival" not in role and self.options.service_scale != 1
        return parser.unit is None and parser.plain_numbers and not scaled

    def _check(self, size: int) -> None:
        header, columns = self.table.header, self.roles.columns
        if not size:
            left = f"{{where}} leaves none of the {self.left_out:,} rows"
            raise ValueError(left if self.left_out else "there are no rows below the header")
        self.missing_dates.check()
        roles = [role for role in columns if role != "date"]
        for role in filter(self._lacks_unit, roles):
            for other in (
                other
                for other in roles
                if self.parsers[other].unit not in (None, 1) and self.parsers[other].plain_numbers
            ):
                raise ValueError(
                    f"column {header[columns[other]]!r} has a unit, but column {header[columns[role]]!r} has none; "
                    f"give {{{self.parsers[role].unit_option}}}"
                )

    def _check_for_serial_dates(self, arrivals: NDArray[Any], services: Floats) -> None:
        """A spreadsheet's date that has lost its format counts days since 1900. As seconds, all would come at once."""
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
    """A column of 8-byte values that grows."""

    def __init__(self) -> None:
        self.file, self.size = tempfile.SpooledTemporaryFile(IN_MEMORY), 0  # noqa: SIM115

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
