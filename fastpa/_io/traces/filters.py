"""Conditions on rows, such as `kind=call` or `size>=100`."""

import operator
import re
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


class Filter:
    """Equality is of text in any letter case, of numbers or of dates. An order is of numbers or times, not blanks."""

    def __init__(self, text: Any, header: list[str], conventions: Conventions) -> None:
        found = re.fullmatch(r"(.+?)\s*(<=|>=|!=|==|=|<|>)(.*)", text, re.DOTALL) if isinstance(text, str) else None
        if found is None:
            raise ValueError(f"{{where}} must be COLUMN=VALUE, or have one of != < <= > >=, got {text!r}")
        self.text, self.operator, self.value = text, found[2], found[3].strip(SPACE).strip("'\"")
        self.column = roles.find_column(header, "where", found[1].strip(SPACE))
        self.parser = ColumnParser(conventions, None, "arrival_unit", is_instant=True, unix_unit="")
        own = Conventions("", ".", conventions.date_order, conventions.timezone, "first", {"date_order"})
        self.operand: ParsedTimes | None = None
        try:
            self.operand = ColumnParser(own, None, "arrival_unit", is_instant=True, unix_unit="")(
                pa.array([self.value])
            )
        except CellError as error:
            if self.operator in _INEQUALITIES:
                raise ValueError(
                    f"{{where}} {text} compares with {self.value!r}, {error.why.partition(';')[0]}"
                ) from None

    def __call__(self, column: Any) -> Flags:
        if self.operator in _INEQUALITIES:
            return self._compared(column, ~is_empty(column), _INEQUALITIES[self.operator])
        return np.asarray(self._equal(column) == (self.operator != "!="))

    def _compared(self, column: Any, chosen: Flags, compare: Any) -> Flags:
        """False for the cells that are not `chosen`."""
        assert self.operand is not None
        kept, places = np.zeros(len(column), bool), np.flatnonzero(chosen)
        if places.size:
            try:
                times = self.parser(column.filter(chosen))
            except CellError as error:
                raise CellError(
                    np.arange(len(column)) == places[error.index], error.why.partition("; correct")[0]
                ) from None
            if (times.kind == "timestamp") != (self.operand.kind == "timestamp"):
                raise ValueError(f"{{where}} {self.text} compares a date with something that is none")
            same = times.kind == self.operand.kind
            kept[chosen] = (
                compare(times.values, self.operand.values) if same else compare(times.seconds, self.operand.seconds)
            )
        return kept

    def _equal(self, column: Any) -> Flags:
        cells = as_text(column)
        same = to_mask(pc.equal(*(pc.utf8_lower(pc.utf8_normalize(each, "NFC")) for each in (cells, self.value))))
        if self.operand is not None and self.operand.kind == "timestamp":
            return same | self._compared(column, calendar.are_timestamps(cells) & ~same, operator.eq)
        if whole := re.fullmatch(r"(-?\d+)(?:\.(\d*?)0*)?", self.value):  # 2, 2.0 and 2,00 are one number
            digits = re.sub(r"(?<=\d)(?=(\d{3})+$)", "[ ,.']?", whole[1])
            fraction = rf"[.,]{whole[2]}0*" if whole[2] else "(?:[.,]0*)?"
            alike = numbers.matches(cells, f"^{digits}{fraction}$")
            unsure = alike & ~same & numbers.matches(cells, numbers.AMBIGUOUS) & is_text(column)  # as 1,000 is
            return same | (alike & ~unsure) | self._compared(column, unsure, operator.eq)
        return same
