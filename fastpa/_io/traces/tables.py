"""A file as a table that can be read again and again, a chunk at a time."""

import re
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fastpa._util.arrays import Flags, Integers

MOST_COLUMNS = 2**14
ROWS = 2**17  # in a chunk
HEAD_ROWS = 100  # in which the header is looked for
SPACE = " \t\r\n\u00a0\u202f\u200b\ufeff"
_LOOKS_LIKE_DATA = re.compile(
    r"[+-]?[.,]?\d|pt?\d+[.dhms]|(?:[a-z]{3,9}[ ,./-]+){1,2}\d\d?[ ,./-]+\w{2,9}\b.*\d", re.IGNORECASE
)

HeaderTest = Callable[[list[str]], bool]  # whether a row names the columns that are wanted


class Chunk(NamedTuple):
    """`rows` has the number of each in the file, from 1, and `done` the share of the file that is read."""

    rows: Integers
    columns: list[Any]
    done: float

    def where(self, kept: Flags) -> "Chunk":
        if kept.all():
            return self
        return Chunk(self.rows[kept], [column.filter(kept) for column in self.columns], self.done)


class Table(ABC):
    """`delimiter` is "" unless the file is text. `notes` says what had to be assumed."""

    header: list[str]
    delimiter = ""
    notes: list[str]

    @abstractmethod
    def _all_chunks(self) -> Iterator[Chunk]: ...

    def chunks(self) -> Iterator[Chunk]:
        """The rows that are not wholly empty."""
        for chunk in self._all_chunks():
            empty = np.ones(len(chunk.rows), bool)
            for column in chunk.columns:
                if empty.any():
                    empty &= is_empty(column)
            if not empty.all():
                yield chunk.where(~empty)


def is_text(column: Any) -> bool:
    return bool(pa.types.is_string(column.type) or pa.types.is_large_string(column.type))


def as_text(column: Any) -> Any:
    return pc.utf8_trim(column.cast(pa.string()).fill_null(""), SPACE)


def to_mask(column: Any) -> Flags:
    return np.asarray(column.fill_null(False).to_numpy(zero_copy_only=False), bool)


def is_empty(column: Any) -> Flags:
    return to_mask(pc.equal(as_text(column), "") if is_text(column) else column.is_null())


def check_width(columns: int) -> None:
    if columns > MOST_COLUMNS:
        raise ValueError(f"there are {columns:,} columns, past the limit of {MOST_COLUMNS:,}")


def text_columns(rows: Sequence[Sequence[str]], width: int) -> list[Any]:
    """A row that ends early has empty cells."""
    return [pa.array([row[k] if k < len(row) else "" for row in rows], pa.string()) for k in range(width)]


def find_header(rows: Sequence[Sequence[str]], is_header: HeaderTest) -> tuple[bool, int, list[str]]:
    """Whether the wanted columns were found, how many rows come before the data, and the columns' names.

    What stands above the header is passed over, unless it looks like data. Without a header, columns go by number.
    """
    cleaned = [[cell.strip(SPACE) for cell in row] for row in rows]
    filled = [sum(map(bool, row)) for row in cleaned]
    if not any(filled):
        return False, len(rows), []
    usual = max(set(filled) - {0}, key=lambda count: (filled.count(count), count))
    for k, row in enumerate(cleaned):
        numbers = sum(bool(_LOOKS_LIKE_DATA.match(cell)) for cell in row)
        names = [str(place + 1) for place in range(max(map(len, cleaned[k:])))]
        # Columns that are given by number fit any row, so then one number or date marks a row as data.
        if (
            (filled[k] >= min(usual, 2) and numbers == filled[k])
            or (
                filled[k] >= usual
                and numbers
                and (is_header(names) or (2 * numbers >= filled[k] > 1 and not is_header(row)))
            )
            or (filled[k] > 1 < numbers and is_header(names))
        ):
            above = next((j for j in range(k - 1, -1, -1) if filled[j] >= usual), None)
            return (is_header(names), k, names) if above is None else (False, above + 1, cleaned[above])
        if filled[k] >= min(usual, 2) and is_header(row):
            return True, k + 1, row
    first = next(k for k, count in enumerate(filled) if count >= usual)
    return False, first + 1, cleaned[first]
