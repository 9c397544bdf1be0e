"""Conditions on rows, such as `kind=call` or `size>=100`."""

import operator
import re
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fastpa._io.traces import calendar, numbers, roles
from fastpa._io.traces.cells import Conventions, Parser, Times
from fastpa._io.traces.options import CellError
from fastpa._io.traces.tables import SPACE, as_text, flags, is_empty, is_text
from fastpa._util.arrays import Flags

_ORDERS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}


class Filter:
    """Equality is of text in any letter case, of numbers or of dates. An order is of numbers or times, not blanks."""

    def __init__(self, text: Any, header: list[str], conventions: Conventions) -> None:
        found = re.fullmatch(r"(.+?)\s*(<=|>=|!=|==|=|<|>)(.*)", text, re.DOTALL) if isinstance(text, str) else None
        if found is None:
            raise ValueError(f"{{where}} must be COLUMN=VALUE, or have one of != < <= > >=, got {text!r}")
        self.text, self.sign, self.value = text, found[2], found[3].strip(SPACE).strip("'\"")
        self.column = roles.named(header, "where", found[1].strip(SPACE))
        self.parser = Parser(conventions, None, "arrival_unit", moment=True, epoch="")
        own = Conventions("", ".", conventions.date_order, conventions.timezone, "first", {"date_order"})
        self.bound: Times | None = None
        try:
            self.bound = Parser(own, None, "arrival_unit", moment=True, epoch="")(pa.array([self.value]))
        except CellError as error:
            if self.sign in _ORDERS:
                raise ValueError(
                    f"{{where}} {text} compares with {self.value!r}, {error.why.partition(';')[0]}"
                ) from None

    def __call__(self, column: Any) -> Flags:
        if self.sign in _ORDERS:
            return self._compared(column, ~is_empty(column), _ORDERS[self.sign])
        return np.asarray(self._equal(column) == (self.sign != "!="))

    def _compared(self, column: Any, chosen: Flags, compare: Any) -> Flags:
        """False for the cells that are not `chosen`."""
        assert self.bound is not None
        kept, places = np.zeros(len(column), bool), np.flatnonzero(chosen)
        if places.size:
            try:
                times = self.parser(column.filter(chosen))
            except CellError as error:
                raise CellError(
                    np.arange(len(column)) == places[error.index], error.why.partition("; correct")[0]
                ) from None
            if (times.kind == "stamp") != (self.bound.kind == "stamp"):
                raise ValueError(f"{{where}} {self.text} compares a date with something that is none")
            same = times.kind == self.bound.kind
            kept[chosen] = (
                compare(times.values, self.bound.values) if same else compare(times.seconds, self.bound.seconds)
            )
        return kept

    def _equal(self, column: Any) -> Flags:
        cells = as_text(column)
        same = flags(pc.equal(*(pc.utf8_lower(pc.utf8_normalize(each, "NFC")) for each in (cells, self.value))))
        if self.bound is not None and self.bound.kind == "stamp":
            return same | self._compared(column, calendar.are_stamps(cells) & ~same, operator.eq)
        if whole := re.fullmatch(r"(-?\d+)(?:\.(\d*?)0*)?", self.value):  # 2, 2.0 and 2,00 are one number
            digits = re.sub(r"(?<=\d)(?=(\d{3})+$)", "[ ,.']?", whole[1])
            fraction = rf"[.,]{whole[2]}0*" if whole[2] else "(?:[.,]0*)?"
            alike = numbers.matches(cells, f"^{digits}{fraction}$")
            unsure = alike & ~same & numbers.matches(cells, numbers.EITHER) & is_text(column)  # as 1,000 is
            return same | (alike & ~unsure) | self._compared(column, unsure, operator.eq)
        return same
