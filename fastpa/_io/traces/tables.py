"""The table that every file format is read as: a header, and chunks of rows that can be read more than once."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fastpa._util.arrays import Flags, Integers

MOST_COLUMNS = 2**14
ROWS = 2**17  # in a chunk
SPACE = " \t\r\n\u00a0\u202f\u200b\ufeff"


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
    decimal: str | None = None  # the decimal mark, if the format fixes it
    is_workload = False  # whether the file is in the Standard Workload Format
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


def may_hold(column: Any, *parts: bytes) -> bool:
    """False if no cell of a text column has any of these parts. It is far quicker than a search of each cell."""
    data = bytes(column.buffers()[2] or b"")
    return any(part in data for part in parts)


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
