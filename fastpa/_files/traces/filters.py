"""Conditions on rows, such as `kind=call` or `size>=100`."""

import operator
import re
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fastpa._arrays import Flags
from fastpa._files.traces import roles
from fastpa._files.traces.cells import Conventions, Parser
from fastpa._files.traces.options import CellError
from fastpa._files.traces.tables import SPACE, as_text, flags, is_empty

_ORDERS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}


class Filter:
    """Equality is of text in any letter case, or of numbers. An order is of numbers or times, and not of blanks."""

    def __init__(self, text: Any, header: list[str], conventions: Conventions) -> None:
        found = re.fullmatch(r"(.+?)\s*(<=|>=|!=|==|=|<|>)(.*)", text, re.DOTALL) if isinstance(text, str) else None
        if found is None:
            raise ValueError(f"{{where}} must be COLUMN=VALUE, or have one of != < <= > >=, got {text!r}")
        self.text, self.sign, self.value = text, found[2], found[3].strip(SPACE).strip("'\"")
        self.column = roles.named(header, "where", found[1].strip(SPACE))
        self.parser = Parser(conventions, None, "arrival_unit", moment=True, epoch="")
        if self.sign in _ORDERS:
            own = Conventions("", ".", conventions.date_order, conventions.timezone, "first", {"date_order"})
            try:
                self.bound = Parser(own, None, "arrival_unit", moment=True, epoch="")(pa.array([self.value]))
            except CellError as error:
                raise ValueError(
                    f"{{where}} {text} compares with {self.value!r}, {error.why.partition(';')[0]}"
                ) from None

    def __call__(self, column: Any) -> Flags:
        if self.sign not in _ORDERS:
            return np.asarray(self._equal(as_text(column)) == (self.sign != "!="))
        filled = ~is_empty(column)
        kept, places = np.zeros(len(column), bool), np.flatnonzero(filled)
        if places.size:
            try:
                times = self.parser(column.filter(filled))
            except CellError as error:
                raise CellError(
                    np.arange(len(column)) == places[error.index], error.why.partition("; correct")[0]
                ) from None
            if (times.kind == "stamp") != (self.bound.kind == "stamp"):
                raise ValueError(f"{{where}} {self.text} compares a date with something that is none")
            pair = (
                (times.values, self.bound.values)
                if times.kind == self.bound.kind
                else (times.seconds, self.bound.seconds)
            )
            kept[filled] = _ORDERS[self.sign](*pair)
        return kept

    def _equal(self, cells: Any) -> Flags:
        same = flags(
            pc.equal(
                pc.utf8_lower(pc.utf8_normalize(cells, "NFC")), pc.utf8_lower(pc.utf8_normalize(self.value, "NFC"))
            )
        )
        if whole := re.fullmatch(r"(-?\d+)(?:\.(\d*?)0*)?", self.value):  # 2, 2.0 and 2,00 are one number
            fraction = rf"[.,]{whole[2]}0*" if whole[2] else "(?:[.,]0*)?"
            same = same | flags(pc.match_substring_regex(cells, f"^{whole[1]}{fraction}$"))
        return same
