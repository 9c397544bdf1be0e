"""Read arrivals, service times and recorded waits from a table's rows."""

import tempfile
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastpa._io.traces import calendar, numbers
from fastpa._io.traces.cells import Conventions, ParsedTimes
from fastpa._io.traces.filters import Filter
from fastpa._io.traces.jobs import JobSieve
from fastpa._io.traces.missing_dates import MissingDateCheck
from fastpa._io.traces.numbers import UnknownConventionError
from fastpa._io.traces.options import REMEDY, Options, refuse
from fastpa._io.traces.placeholders import placeholders
from fastpa._io.traces.remarks import Remarks
from fastpa._io.traces.roles import Roles
from fastpa._io.traces.rows import RowParser
from fastpa._io.traces.services import service_times
from fastpa._io.traces.tables import Chunk, Table, as_text, is_text
from fastpa._io.traces.waits import RecordedWaits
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
            table.delimiter,
            options.decimal or table.decimal,
            options.date_order,
            options.timezone,
            options.repeated_hour,
        )
        self.interarrivals = "interarrival" in self.roles.columns
        self.arrival_role = "interarrival" if self.interarrivals else "arrival"
        self._reset()

    def _reset(self) -> None:
        self.filters = [
            Filter(text, self.table.header, self.conventions, overnight=self.options.overnight)
            for text in self.options.where
        ]
        self.left_out = 0  # rows that the filters removed
        self.arrival_kind = "number"
        self.missing_dates = MissingDateCheck(self.table.header, self.roles.needed)
        self.remarks = Remarks()
        self.parser = RowParser(self.table.header, self.roles, self.options, self.conventions)
        self.waits = RecordedWaits(self.parser, self.remarks)

    def columns(self, progress: Progress | None) -> tuple[NDArray[Any], Floats, Floats | None]:
        """Read the arrivals, service times and recorded waits. Beyond `IN_MEMORY` bytes they are memory maps."""
        while True:
            with _Spool() as arrivals, _Spool() as services, _Spool() as waits:
                try:
                    for chunk in self.chunks(self.remarks):
                        arrived = self._arrivals(chunk)
                        started = self.parser.times(chunk, "start") if "end" in self.roles.columns else None
                        arrivals.add(arrived.values)
                        services.add(service_times(self.parser, chunk, started, self.remarks))
                        if self.waits.role is not None:
                            waits.add(self.waits(chunk, arrived, started))
                        self.parser.totals.add(chunk)
                        if progress is not None:
                            progress(round(100 * chunk.done), 100)
                except UnknownConventionError as unknown:
                    self._detect_convention(unknown.args[0])
                    continue
                self._check(arrivals.size)
                found = arrivals.array(_DTYPES[self.arrival_kind]), services.array("f8")
                self.parser.totals.check(*found)
                self._check_for_serial_dates(*found)
                return *found, None if self.waits.role is None else waits.array("f8")

    def chunks(self, remarks: Remarks | None = None) -> Iterator[Chunk]:
        """The rows that pass the filters and are customers."""
        self.left_out = 0
        jobs = JobSieve(self.table, list(self.roles.needed.values()), remarks or Remarks())
        for chunk in self.table.chunks():
            size = len(chunk.rows)
            for each in self.filters:
                with self.parser.locating_errors(chunk, each.column):
                    chunk = chunk.where(each(chunk.columns))
            self.left_out += size - len(chunk.rows)
            chunk = jobs(chunk)
            if len(chunk.rows):
                yield chunk

    @property
    def used(self) -> dict[str, str]:
        """The name of each role's column. The dates count only if times of day needed them."""
        roles = self.roles
        names = {
            role: self.table.header[k]
            for role, k in roles.needed.items()
            if (role != "date" or self.parser.dated & roles.needed.keys()) and not role.startswith("service ")
        }
        if self.options.service is not None and (list(roles.weights.values()) != [1] or roles.constant):
            names["service"] = self.options.service
        return names

    @property
    def in_seconds(self) -> bool:
        """Whether the file or the options gave the times a unit."""
        return not all(self.parser[role].plain_numbers and not self.roles.units[role] for role in self.used)

    @property
    def notes(self) -> list[str]:
        """What had to be assumed, as sentences that start after the file's name."""
        notes = [*self.table.notes, *self.remarks.notes, *self.parser.totals.notes, *self.missing_dates.notes]
        unix_unit = self.parser[self.arrival_role].unix_unit
        if unix_unit in _UNIT_NAMES and self.roles.units[self.arrival_role] is None:
            note = f"has arrivals that were read as {_UNIT_NAMES[unix_unit]} since 1970"
            if "service" in self.roles.columns and self.parser.lacks_unit("service"):
                note += ", and service times as seconds"
            notes.append(note + "; if that is wrong, give {arrival_unit} and {service_unit}")
        return notes

    def _detect_convention(self, option: str) -> None:
        """Search the whole file for its "decimal" mark or its "date_order", and prepare to read it again."""
        used = [*self.roles.columns.values(), *(k for each in self.filters for k in each.parsed_columns)]
        cells = (as_text(chunk.columns[k]) for chunk in self.table.chunks() for k in used if is_text(chunk.columns[k]))
        found = numbers.decimal_mark(cells, self.table.delimiter) if option == "decimal" else calendar.date_order(cells)
        setattr(self.conventions, option, found)
        self.conventions.searched.add(option)
        self._reset()

    def _arrivals(self, chunk: Chunk) -> ParsedTimes:
        times = self.parser.times(chunk, self.arrival_role)
        self.arrival_kind, column = times.kind, self.roles.columns[self.arrival_role]
        if self.interarrivals:
            with self.parser.locating_errors(chunk, column):
                refuse(times.values < 0, f"but an interarrival time must be 0 or more; {REMEDY}")
            return times
        values, doubtful = times.values, placeholders(times)
        if doubtful.any():
            name, cell = self.table.header[column], as_text(chunk.columns[column].filter(doubtful)[:1])[0].as_py()
            self.remarks.add(
                chunk.rows[doubtful],
                f"has arrivals such as {cell!r} in {{rows}}, which may stand for missing times; "
                f"if so, name another column with {{arrival}}, or leave them out with {{where}} {f'{name}!={cell}'!r}",
            )
            chunk, values = chunk.where(~doubtful), values[~doubtful]
        if times.kind != "timestamp" and self.options.arrival_unit is None:
            self.missing_dates.add(chunk, values, times_of_day=times.kind == "duration")
        return times

    def _check(self, size: int) -> None:
        if not size and self.left_out:
            raise ValueError(f"{{where}} leaves none of the {self.left_out:,} rows")
        if not size:
            raise ValueError("; it ".join(["there are no rows below the header", *self.remarks.notes]))
        self.missing_dates.check()
        names = {role: self.table.header[k] for role, k in self.roles.needed.items() if role != "date"}
        without_unit = [role for role in names if self.parser.lacks_unit(role)]
        with_unit = [
            role for role in names if self.parser[role].plain_numbers and self.parser[role].unit not in (None, 1)
        ]
        if without_unit and with_unit:
            raise ValueError(
                f"column {names[with_unit[0]]!r} has a unit, but column {names[without_unit[0]]!r} has none; "
                f"give {{{self.parser[without_unit[0]].unit_option}}}"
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

    def __enter__(self) -> "_Spool":
        return self

    def __exit__(self, *error: object) -> None:
        self.file.close()
