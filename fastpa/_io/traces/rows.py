"""Parse the column of each role in a chunk of rows, and say where a cell is wrong."""

import contextlib
from collections.abc import Iterator

import numpy as np

from fastpa._io.traces.cells import ColumnParser, Conventions, ParsedTimes
from fastpa._io.traces.options import CellError, Options
from fastpa._io.traces.roles import Roles
from fastpa._io.traces.tables import Chunk, as_text
from fastpa._io.traces.totals import TotalCheck


class RowParser:
    """One pass over a table. Indexing it by a role gives that role's `ColumnParser`."""

    def __init__(self, header: list[str], roles: Roles, options: Options, conventions: Conventions) -> None:
        self.header, self.roles, self.options = header, roles, options
        self.parsers = {
            role: ColumnParser(
                conventions,
                unit,
                unit_option="arrival_unit" if "arrival" in role else "service_unit",
                is_instant=role in ("arrival", "start", "end", "date"),
            )
            for role, unit in roles.units.items()
        }
        self.dated: set[str] = set()  # the roles whose times of day were joined to dates
        self.totals = TotalCheck(header, list(roles.needed.values()))

    def __getitem__(self, role: str) -> ColumnParser:
        return self.parsers[role]

    @contextlib.contextmanager
    def locating_errors(self, chunk: Chunk, column: int) -> Iterator[None]:
        """Turn a `CellError` into a ValueError that gives the row, the column and the cell."""
        try:
            yield
        except CellError as error:
            column = column if error.column is None else error.column
            label = self.totals.label_of(chunk, error.index)
            cell = as_text(chunk.columns[column].slice(error.index, 1))[0].as_py()
            if label is not None and cell in ("", label.cell):
                raise ValueError(label.message) from None
            place = f"row {chunk.rows[error.index]}, column {self.header[column]!r}"
            raise ValueError(f"{place} holds {cell[:60]!r}, {error.why}") from None

    def times(self, chunk: Chunk, role: str) -> ParsedTimes:
        """Parse a role's column. A time of day is joined to its row's date, if there is one."""
        parser, columns = self.parsers[role], self.roles.columns
        with self.locating_errors(chunk, columns[role]):
            times = parser(chunk.columns[columns[role]])
            if (
                "arrival" in role
                and self.options.date is not None
                and (times.kind != "duration" or role == "interarrival")
            ):
                raise CellError(0, "which is not a clock time, so {date} cannot be used with it")
        if times.kind != "duration" or not parser.is_instant or "date" not in columns:
            return times
        with self.locating_errors(chunk, columns["date"]):
            days = self.parsers["date"].days(chunk.columns[columns["date"]])
        self.dated.add(role)
        with self.locating_errors(chunk, columns[role]):
            return parser.on_one_clock(days + times.values, np.zeros(len(days), bool))

    def is_clock(self, role: str, times: ParsedTimes) -> bool:
        """Whether a column holds times of day, which may have been joined to dates."""
        return times.kind == "duration" or role in self.dated

    def in_order(self, first: str, second: str) -> str:
        """The condition that one role's time is not before another's."""
        return repr(">=".join(self.header[self.roles.columns[role]] for role in (second, first)))

    def lacks_unit(self, role: str) -> bool:
        """Whether a column holds plain numbers with no unit. A scale or a weight of service times is one."""
        parser = self.parsers[role]
        scaled = role in ("start", "end", *self.roles.weights) and (
            self.options.service_scale != 1 or abs(self.roles.weights.get(role, 1)) != 1
        )
        return parser.unit is None and parser.plain_numbers and not scaled
