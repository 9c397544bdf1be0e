"""Detect a row of totals or averages, which would count as a customer."""

import re
from typing import Any, NamedTuple

import numpy as np
import pyarrow.compute as pc
from numpy.typing import NDArray

from fastpa._io.traces.numbers import matches
from fastpa._io.traces.tables import Chunk, as_text, is_text, may_hold, to_mask
from fastpa._util.arrays import Floats

_TOTAL = r"(?i)^(?:\S+\s)?(?:sub-?)?totals?(?:\s(?:for|of)\s.*|\s?\(.*\))?\s?:?$"
_SUMMARY = re.compile(
    r"(?:sum|summe|suma|somme|gesamt\w*|insgesamt|totaal|totale|итого|всего|合计|合計|总计|average|avg|mean|mittelwert"
    r"|all|overall)\W*",
    re.IGNORECASE,
)
_FOOT = 4  # last rows, in which every label of every column counts


class Label(NamedTuple):
    customer: int  # from 0
    row: int
    column: str
    cell: str

    @property
    def message(self) -> str:
        return (
            f"row {self.row}, column {self.column!r} holds {self.cell!r}, so it looks like a total and not a customer; "
            f"leave it out with {{where}} {f'{self.column}!={self.cell}'!r}"
        )


class TotalCheck:
    """A labelled row is refused if its service time is the sum or the mean of those above. Other signs get a note."""

    def __init__(self, header: list[str], used: list[int]) -> None:
        self.names = [name or str(k + 1) for k, name in enumerate(header)]
        self.unused = [k for k in range(len(header)) if k not in used]
        self.size = 0
        self.label: Label | None = None
        self.notes: list[str] = []

    def add(self, chunk: Chunk) -> None:
        for column in (chunk.columns[k] for k in self.unused[:2]):
            if self.label is None and is_text(column) and may_hold(column, b"otal", b"OTAL"):
                found = matches(as_text(column), _TOTAL)
                self.label = self.label_of(chunk, int(found.argmax())) if found.any() else None
        self.size += len(chunk.rows)
        self.last = chunk

    def label_of(self, chunk: Chunk, index: int) -> Label | None:
        """A row's label, in the chunk that follows those added. A word such as "sum" that recurs is a category."""
        for name, column in zip(self.names, chunk.columns, strict=True):
            cell = (column[index].as_py() or "").strip() if is_text(column) else ""
            if re.match(_TOTAL, cell) or (
                _SUMMARY.fullmatch(cell) and to_mask(pc.equal(column, column[index])).sum() == 1
            ):
                return Label(self.size + index, int(chunk.rows[index]), name, cell)
        return None

    def check(self, arrivals: NDArray[Any], services: Floats) -> None:
        self.size -= len(self.last.rows)
        foot = (self.label_of(self.last, k) for k in range(len(self.last.rows))[-_FOOT:])
        labels = [each for each in (self.label, *foot) if each is not None]
        for label in labels:
            if _sums_up(services, label.customer) or _sums_up(services, label.customer, mean=True):
                raise ValueError(label.message)
        last = len(services) - 1
        if totals := [label for label in labels if re.match(_TOTAL, label.cell) or label.customer == last]:
            self.notes = [f"may have a row too many: {totals[0].message}"]
        elif (
            last > 2
            and (self.last.columns[0][-1].as_py() in ("", None) or _sums_up(arrivals, last))
            and _sums_up(services, last)
        ):
            self.notes = [
                f"has the sum of all other service times in its last row, {self.last.rows[-1]}; "
                "if that is a total, delete it or leave it out with {where}"
            ]


def _sums_up(values: NDArray[Any], index: int, *, mean: bool = False) -> bool:
    """Whether a value is the sum of those before it, or their mean if they vary."""
    if index < 2 or values.dtype.kind != "f" or not values[index] or (mean and np.ptp(values[:index]) == 0):
        return False
    return bool(abs(values[:index].sum() / (index if mean else 1) / values[index] - 1) < 1e-6)
