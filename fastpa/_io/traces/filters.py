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
    """One condition of `where`. Calling it on a column gives the mask of the rows to keep.

    `=` and `!=` compare text in any letter case, numbers or dates. Inequalities compare numbers or times, and are
    false for an empty cell.
    """

    def __init__(self, text: Any, header: list[str], conventions: Conventions) -> None:
        found = re.fullmatch(r"(.+?)\s*(<=|>=|!=|==|=|<|>)(.*)", text, re.DOTALL) if isinstance(text, str) else None
        if found is None:
            raise ValueError(f"{{where}} must be COLUMN=VALUE, or have one of != < <= > >=, got {text!r}")
        self.text = text
        self.operator = found[2]
        self.value = found[3].strip(SPACE).strip("'\"")
        self.column = roles.find_column(header, "where", found[1].strip(SPACE))
        self.parser = ColumnParser(conventions, None, "arrival_unit", is_instant=True, unix_unit="")
        # The condition's own value has a decimal point, whatever the file has.
        own = Conventions("", ".", conventions.date_order, conventions.timezone, "first", searched={"date_order"})
        parse_value = ColumnParser(own, None, "arrival_unit", is_instant=True, unix_unit="")
        self.operand: ParsedTimes | None = None  # None if the value is only text
        try:
            self.operand = parse_value(pa.array([self.value]))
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
        """Compare the `chosen` cells with the operand. The other cells give False."""
        assert self.operand is not None
        kept, places = np.zeros(len(column), bool), np.flatnonzero(chosen)
        if places.size:
            try:
                times = self.parser(column.filter(chosen))
            except CellError as error:
                raise CellError(places[error.index], error.why.partition("; correct")[0]) from None
            if (times.kind == "timestamp") != (self.operand.kind == "timestamp"):
                raise ValueError(f"{{where}} {self.text} compares a date with something that is not a date")
            if times.kind == self.operand.kind:
                kept[chosen] = compare(times.values, self.operand.values)
            else:
                kept[chosen] = compare(times.seconds, self.operand.seconds)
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
            unsure = alike & ~same & numbers.matches(cells, numbers.AMBIGUOUS) & is_text(column)  # such as 1,000
            return same | (alike & ~unsure) | self._compared(column, unsure, operator.eq)
        return same
