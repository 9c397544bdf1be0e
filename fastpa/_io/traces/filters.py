"""Conditions on rows, such as `kind=call`, `size>=100` or `end>=start`."""

import contextlib
import operator
import re
from collections.abc import Iterator
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fastpa._io.traces import calendar, numbers, roles
from fastpa._io.traces.cells import ColumnParser, Conventions, ParsedTimes
from fastpa._io.traces.options import CellError
from fastpa._io.traces.tables import SPACE, as_text, is_empty, is_text, to_mask
from fastpa._util.arrays import Flags

_INEQUALITIES = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}
_COMPACT_DATE = r"^\d{6}(?:\d\d)?$"
_CLOCK = r"(?i)^(?:\d+-)?\d+:\d\d[\d:.,]*\W?(?:[ap]\.?m\.?)?$"
_SHORT_NUMBER = r"^[+-]?\d{1,15}(?:[.,]\d+)?$"  # a longer one is an ID, which a float would round


class Filter:
    """One condition of `where`. Calling it on a chunk's columns gives the mask of the rows to keep.

    `=` and `!=` compare text in any letter case, numbers or times. Inequalities compare numbers or times, and are
    false for an empty cell. With `overnight`, a time of day over 12 hours before another column's is on the next day.
    """

    def __init__(self, text: Any, header: list[str], conventions: Conventions, *, overnight: bool) -> None:
        found = re.fullmatch(r"(.+?)\s*(<=|>=|!=|==|=|<|>)(.*)", text, re.DOTALL) if isinstance(text, str) else None
        if found is None:
            raise ValueError(f"{{where}} must be COLUMN=VALUE, or have one of != < <= > >=, got {text!r}")
        self.text, self.operator, self.overnight = text, found[2], overnight
        self.value = found[3].strip(SPACE).strip("'\"")
        self.column = roles.find_column(header, "where", found[1].strip(SPACE))
        # The condition's own value has a decimal point, whatever the file has.
        own = Conventions("", ".", conventions.date_order, conventions.timezone, "first", searched={"date_order"})
        self.own_parser = ColumnParser(own, None, "arrival_unit", is_instant=True, unix_unit="")
        self.operand: ParsedTimes | None = None  # None if the value is only text
        self.other: int | None = None  # the column that the value names, unless it is in quotes
        try:
            self.operand = self.own_parser(pa.array([self.value]))
        except CellError as error:
            named = roles.columns_named(header, self.value) if self.value == found[3].strip(SPACE) else []
            if self.value and len(named) == 1 and named != [self.column]:
                self.other = named[0]
            elif self.operator in _INEQUALITIES:
                raise ValueError(
                    f"{{where}} {text} compares with {self.value!r}, {error.why.partition(';')[0]}, "
                    f"nor another of the columns {roles.listed(header)}"
                ) from None
        self.is_day = self.operand is not None and not re.search(r"(?i):|\dt\d", self.value)  # if it is a date at all
        units = {k: roles.name_and_unit(header[k])[1] for k in (self.column, self.other) if k is not None}
        if self.other is None or None in units.values():
            units = dict.fromkeys(units)
        self.parsers = {
            k: ColumnParser(conventions, unit, "arrival_unit", is_instant=True, unix_unit="")
            for k, unit in units.items()
        }

    @property
    def parsed_columns(self) -> list[int]:
        return [] if self.operand is None and self.other is None else list(self.parsers)

    def __call__(self, columns: list[Any]) -> Flags:
        if self.operator in _INEQUALITIES:
            empty = np.any([is_empty(columns[k]) for k in self.parsers], axis=0)
            return self._compared(columns, ~empty, _INEQUALITIES[self.operator])
        return np.asarray(self._equal(columns) == (self.operator != "!="))

    def _compared(self, columns: list[Any], chosen: Flags, compare: Any) -> Flags:
        """Compare the `chosen` cells with the operand or with the other column. The other cells give False."""
        kept, places = np.zeros(len(chosen), bool), np.flatnonzero(chosen)
        if not places.size:
            return kept
        cells = {k: columns[k].filter(chosen) for k in self.parsers}
        sides = []
        for k in cells:
            with _located(places, k):
                sides.append(self.parsers[k](cells[k]))
        left, right = sides if self.operand is None else (sides[0], self.operand)
        if (left.kind == "timestamp") != (right.kind == "timestamp"):
            if right.kind == "timestamp":
                left = self._as_dates(cells[self.column], places, self.column)
            elif self.other is not None:
                right = self._as_dates(cells[self.other], places, self.other)
            else:
                right = self._as_dates(pa.array([self.value]), places, self.column)
        if left.kind != right.kind:
            kept[chosen] = compare(left.seconds, right.seconds)
        elif left.kind == "duration" and self.other is not None and self.overnight:
            kept[chosen] = compare((left.values - right.values + calendar.DAY // 2) % calendar.DAY, calendar.DAY // 2)
        elif right.as_written is not None and compare is operator.eq and self.is_day:
            end = self.own_parser.on_one_clock(right.as_written + calendar.DAY, np.zeros(1, bool))
            kept[chosen] = (right.values <= left.values) & (left.values < end.values)
        else:
            kept[chosen] = compare(left.values, right.values)
        return kept

    def _as_dates(self, cells: Any, places: Any, column: int) -> ParsedTimes:
        """Read numbers such as 20240304 as dates, since they are compared with dates."""
        if not numbers.matches(as_text(cells), _COMPACT_DATE).all():
            raise ValueError(f"{{where}} {self.text} compares a date with something that is not a date")
        parser = ColumnParser(self.parsers[column].conventions, None, "arrival_unit", is_instant=True)
        with _located(places, column):
            return parser.on_one_clock(parser.days(cells), np.zeros(len(cells), bool))

    def _equal(self, columns: list[Any]) -> Flags:
        column = columns[self.column]
        cells = as_text(column)
        same = to_mask(pc.equal(_folded(cells), _folded(self.value)))
        if same.any():  # as in kind=call beside a column "call", a value that occurs is text
            self.other = None
            self.parsers = {self.column: self.parsers[self.column]}
        if self.other is not None:
            others = as_text(columns[self.other])
            same = to_mask(pc.equal(_folded(cells), _folded(others))) & ~is_empty(cells)
            return same | self._compared(columns, _are_times(cells) & _are_times(others) & ~same, operator.eq)
        if self.operand is None:
            return same
        if self.operand.kind == "timestamp":
            dates = calendar.are_timestamps(cells) | numbers.matches(cells, r"^\d{6,}$")
            return same | self._compared(columns, dates & ~same, operator.eq)
        if self.operand.kind == "duration":
            return same | self._compared(columns, numbers.matches(cells, _CLOCK) & ~same, operator.eq)
        if whole := re.fullmatch(r"(-?\d+)(?:\.(\d*?)0*)?", self.value):  # 2, 2.0 and 2,00 are one number
            digits = re.sub(r"(?<=\d)(?=(\d{3})+$)", "[ ,.']?", whole[1])
            fraction = rf"[.,]{whole[2]}0*" if whole[2] else "(?:[.,]0*)?"
            alike = numbers.matches(cells, f"^{digits}{fraction}$")
            unsure = alike & ~same & numbers.matches(cells, numbers.AMBIGUOUS) & is_text(column)  # such as 1,000
            if re.fullmatch(r"(?:19|20)\d\d(?:0[1-9]|1[0-2])[0-3]\d", self.value):
                unsure |= calendar.are_timestamps(cells)
            elif re.fullmatch(r"\d{6}", self.value):
                unsure |= numbers.matches(cells, r"^\d{4}-\d\d-\d\d\b")
            return same | (alike & ~unsure) | self._compared(columns, unsure, operator.eq)
        return same


def _folded(text: Any) -> Any:
    return pc.replace_substring(pc.utf8_lower(pc.utf8_normalize(text, "NFC")), "\u00a0", " ")


def _are_times(cells: Any) -> Flags:
    return numbers.matches(cells, _SHORT_NUMBER) | numbers.matches(cells, _CLOCK) | calendar.are_timestamps(cells)


@contextlib.contextmanager
def _located(places: Any, column: int) -> Iterator[None]:
    try:
        yield
    except CellError as error:
        raise CellError(places[error.index], error.why.partition("; correct")[0], column) from None
