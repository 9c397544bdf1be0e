"""Text with one character between its cells."""

import contextlib
import csv
import itertools
import re
from collections.abc import Iterator
from typing import IO, Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.csv

from fastpa._io.traces.headers import HeaderTest, count_data, find_header
from fastpa._io.traces.remarks import Remarks
from fastpa._io.traces.tables import SPACE, Chunk, Table, check_width, text_columns
from fastpa._io.traces.text import Text

_DELIMITERS = ",;\t|"


class _Dialect(NamedTuple):
    """A candidate delimiter, the header that it gives, and how well it fits."""

    delimiter: str
    header: list[str]
    lines_before_data: int
    has_columns: bool
    score: int


class DelimitedTable(Table):
    """`fits` says whether the delimiter gives the needed columns, or at least splits each of the first rows."""

    def __init__(self, text: Text, delimiter: str | None, is_header: HeaderTest) -> None:
        self.text, self.notes = text, text.notes
        head = list(text.head)
        if declared := re.fullmatch(r'"?sep=(.)"?\s*', head[0] if head else "", re.IGNORECASE):
            delimiter = delimiter or declared[1]  # Excel's first line, such as "sep=;"
            head[0] = "\n"
        dialects = [self._try_delimiter(head, each, is_header) for each in delimiter or _DELIMITERS]
        best = max(dialects, key=lambda each: (each.has_columns, each.score))
        self.delimiter, self.header, self.skipped = best.delimiter, best.header, best.lines_before_data
        self.has_comments = not all(line.startswith("#") for line in head[self.skipped :] if line.strip())  # or IDs
        self.fits = best.has_columns or best.score > 0
        if not best.has_columns and any("\0" in line for line in head):
            raise ValueError("this is not text, nor a Parquet, xlsx or .npy file; if it is text, give {encoding}")
        check_width(len(self.header))

    @staticmethod
    def _try_delimiter(head: list[str], delimiter: str, is_header: HeaderTest) -> _Dialect:
        """Parse the first lines with a delimiter. It scores the header's width, if it splits every row below too."""
        reader = csv.reader(head, delimiter=delimiter, skipinitialspace=True)
        rows = []
        lines_before = [0]  # each row, since a row may have several lines
        with contextlib.suppress(csv.Error):
            for row in reader:
                rows.append(row[:-1] if delimiter == " " and row[-1:] == [""] else row)
                lines_before.append(reader.line_num)
        header = find_header(rows, is_header, delimiter)
        score = 0
        below = [row for row in rows[header.rows_before_data :] if any(row) and not row[0].startswith("#")]
        if len(header.names) > 1 and all(len(row) > 1 for row in below):
            # Decimal commas also split the rows of a file with no header, so any other delimiter counts for more.
            score = len(header.names) * (1 if delimiter == "," else 3)
        return _Dialect(delimiter, header.names, lines_before[header.rows_before_data], header.has_columns, score)

    def _all_chunks(self) -> Iterator[Chunk]:
        self.remarks = Remarks()
        done = self.skipped
        with self.text.opened(done) as stream:
            while text := self.text.block(stream, done):
                lines = text.count("\n")
                columns = self._parse_with_arrow(text)
                if columns is not None and len(columns[0]) == lines:
                    rows = np.arange(done + 1, done + 1 + lines)
                    done += lines
                else:
                    rows, columns, done = self._parse_with_csv(text, stream, done)
                yield Chunk(rows, columns, self.text.done)
        self.notes = [*self.text.notes, *self.remarks.notes]

    def _parse_with_arrow(self, text: str) -> list[Any] | None:
        """Parse quickly, or return None. Arrow is right only if every line is one row with all its cells."""
        if text.count('"', text.rfind("\n", 0, -1) + 1) % 2 or f'{self.delimiter} "' in text:
            return None
        if self.has_comments and "#" in text and re.search(r"\n#+ ", f"\n{text}"):
            return None
        names = list(map(str, range(len(self.header))))
        try:
            table = pyarrow.csv.read_csv(
                pa.BufferReader(text.encode()),
                pyarrow.csv.ReadOptions(column_names=names, use_threads=False, block_size=4 * len(text) + 4),
                pyarrow.csv.ParseOptions(delimiter=self.delimiter, ignore_empty_lines=False),
                pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string()), check_utf8=False),
            )
        except pa.ArrowInvalid:
            return None
        return [column.combine_chunks() for column in table.columns]

    def _parse_with_csv(self, text: str, stream: IO[str], before: int) -> tuple[Any, list[Any], int]:
        """Parse ragged rows and cells of several lines, reading on from the stream if the last cell needs it.

        Returns the rows' numbers, the columns, and how many lines of the file have been read.
        """
        lines = text.split("\n")[:-1]
        width = len(self.header)
        rows, numbers = [], []
        source = itertools.chain((f"{line}\n" for line in lines), self.text.lines(stream, before + len(lines)))
        reader = csv.reader(source, delimiter=self.delimiter, strict=True, skipinitialspace=True)
        while reader.line_num < len(lines):
            number = before + reader.line_num + 1
            try:
                row = next(reader)
            except csv.Error as error:
                raise ValueError(
                    f"row {number} is not valid CSV ({error}); look for a quote that is not closed"
                ) from None
            if before + reader.line_num == number and self._is_comment(lines[number - before - 1], row):
                if len(row) >= width and count_data(row):
                    self.remarks.add(np.array([number]), "has cells behind a # in {rows}, left out as a comment")
                row = []
            if any(cell.strip(SPACE) for cell in row[width:]):
                raise ValueError(
                    f"row {number} has {len(row)} cells where the header has {width}; quote any cell that holds "
                    f"{self.delimiter!r}, or name another {{delimiter}}"
                )
            if before + reader.line_num > number and self._swallows_rows(row):
                raise ValueError(f"row {number} has a quoted cell that takes in whole rows; close its quote")
            rows.append(row if row != ["\x1a"] else [])  # the end-of-file mark of DOS
            numbers.append(number)
        return np.array(numbers, np.int64), text_columns(rows, width), before + reader.line_num

    def _is_comment(self, line: str, row: list[str]) -> bool:
        """A cell such as #17 or #N/A starts no comment."""
        return line.startswith("#") and (len(row) == 1 or (self.has_comments and bool(re.match("#+ ", line))))

    def _swallows_rows(self, row: list[str]) -> bool:
        """Whether a cell of several lines holds what looks like a whole row, as it does after a stray quote."""
        inner = (line for cell in row for line in cell.split("\n")[1:])
        return any(line.count(self.delimiter) == len(self.header) - 1 and re.search(r"\d", line) for line in inner)
