"""The table that every file format is read as: a header, and chunks of rows that can be read more than once."""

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
HEAD_ROWS = 100  # the header must be among this many first rows
SPACE = " \t\r\n\u00a0\u202f\u200b\ufeff"
_LOOKS_LIKE_DATA = re.compile(
    r"[+-]?[.,]?\d|pt?\d+[.dhms]|(?:[a-z]{3,9}[ ,./-]+){1,2}\d\d?[ ,./-]+\w{2,9}\b.*\d", re.IGNORECASE
)

HeaderTest = Callable[[list[str]], bool]  # whether a row names the columns that are wanted


class Chunk(NamedTuple):
    """Consecutive rows of a file. `rows` holds their numbers from 1, and `done` the share of the file read so far."""

    rows: Integers
    columns: list[Any]
    done: float

    def where(self, kept: Flags) -> "Chunk":
        if kept.all():
            return self
        return Chunk(self.rows[kept], [column.filter(kept) for column in self.columns], self.done)


class Table(ABC):
    """A file's rows. `delimiter` is "" unless the file is text, and `notes` says what had to be assumed."""

    header: list[str]
    delimiter = ""
    notes: list[str]

    @abstractmethod
    def _all_chunks(self) -> Iterator[Chunk]: ...

    def chunks(self) -> Iterator[Chunk]:
        """Read the rows from the start, skipping those in which every cell is empty."""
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
    """Transpose rows of text into Arrow columns. A short row is padded with empty cells."""
    return [pa.array([row[k] if k < len(row) else "" for row in rows], pa.string()) for k in range(width)]


class Header(NamedTuple):
    names: list[str]  # "1", "2", ... if the file has no header
    rows_before_data: int
    has_columns: bool  # whether the columns that are needed were found


def find_header(rows: Sequence[Sequence[str]], is_header: HeaderTest) -> Header:
    """Find the header among a file's first rows. A title above it is skipped, but a row that looks like data is not."""
    cleaned = [[cell.strip(SPACE) for cell in row] for row in rows]
    filled = [sum(map(bool, row)) for row in cleaned]
    if not any(filled):
        return Header([], len(rows), has_columns=False)
    usual = max(set(filled) - {0}, key=lambda count: (filled.count(count), count))  # the commonest number of cells
    for k, row in enumerate(cleaned):
        numbers = sum(bool(_LOOKS_LIKE_DATA.match(cell)) for cell in row)
        numbered = [str(place + 1) for place in range(max(map(len, cleaned[k:])))]
        is_wide = filled[k] >= min(usual, 2)
        is_full = filled[k] >= usual
        is_data = (
            (is_wide and numbers == filled[k])
            or (is_full and 2 * numbers >= filled[k] > 1 and not is_header(row))
            # Columns that are given by number fit any row, so then a number or two mark a row as data.
            or (numbers >= (1 if is_full else 2) and is_header(numbered))
        )
        if is_data:
            above = next((j for j in range(k - 1, -1, -1) if filled[j] >= usual), None)
            if above is None:
                return Header(numbered, k, has_columns=is_header(numbered))
            return Header(cleaned[above], above + 1, has_columns=False)
        if is_wide and is_header(row):
            return Header(row, k + 1, has_columns=True)
    first = next(k for k, count in enumerate(filled) if count >= usual)
    return Header(cleaned[first], first + 1, has_columns=False)
