"""Delimited text, in any encoding and with any line ends, plain or compressed."""

import codecs
import contextlib
import csv
import io
import itertools
import re
import threading
from collections.abc import Callable, Iterator
from typing import IO, Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.csv

from fastpa._io.encoding import encoding_of
from fastpa._io.traces.tables import HEAD_ROWS, SPACE, Chunk, HeaderTest, Table, check_width, find_header, text_columns

LONGEST_LINE = 2**17  # characters, which is also the standard library's limit on a cell
CHUNK = 2**22  # characters
_DELIMITERS = ",;\t|"
_WINDOWS_1252_NOTE = "is not UTF-8, so its text was read as Windows-1252; for another code page, give {encoding}"
_decoding = threading.local()  # `legacy` says whether this thread's file has needed Windows-1252


def _decode_as_windows_1252(error: Any) -> tuple[str, int]:
    _decoding.legacy = True
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error("fastpa-legacy", _decode_as_windows_1252)


class _Dialect(NamedTuple):
    """A candidate delimiter, the header that it gives, and how well it fits."""

    delimiter: str
    header: list[str]
    lines_before_data: int
    has_columns: bool
    score: int


class TextTable(Table):
    """A delimited text file. The `raw` stream must be able to seek, and `opener` decompresses it."""

    def __init__(
        self,
        raw: IO[bytes],
        opener: Callable[[IO[bytes]], Any],
        encoding: str | None,
        delimiter: str | None,
        is_header: HeaderTest,
    ) -> None:
        self.raw, self.opener = raw, opener
        self.size = max(raw.seek(0, io.SEEK_END), 1)
        self.notes = []
        raw.seek(0)
        self.encoding = encoding or encoding_of(opener(raw).read(512))
        self.errors = "fastpa-legacy" if encoding is None and self.encoding == "utf-8-sig" else "strict"
        with self._opened() as stream:
            head = list(itertools.islice(self._lines(stream, 0), HEAD_ROWS))
        if declared := re.fullmatch(r'"?sep=(.)"?\s*', head[0] if head else "", re.IGNORECASE):
            delimiter = delimiter or declared[1]  # Excel's first line, such as "sep=;"
            head[0] = "\n"
        dialects = [self._try_delimiter(head, each, is_header) for each in delimiter or _DELIMITERS]
        best = max(dialects, key=lambda each: (each.has_columns, each.score))
        self.delimiter, self.header, self.skipped = best.delimiter, best.header, best.lines_before_data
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
                rows.append(row)
                lines_before.append(reader.line_num)
        header = find_header(rows, is_header)
        score = 0
        if len(header.names) > 1 and all(len(row) > 1 for row in rows[header.rows_before_data :] if any(row)):
            # Decimal commas also split the rows of a file with no header, so any other delimiter counts for more.
            score = len(header.names) * (1 if delimiter == "," else 3)
        return _Dialect(delimiter, header.names, lines_before[header.rows_before_data], header.has_columns, score)

    @contextlib.contextmanager
    def _opened(self) -> Iterator[IO[str]]:
        self.raw.seek(0)
        stream = io.TextIOWrapper(self.opener(self.raw), self.encoding, self.errors)
        _decoding.legacy = False
        try:
            yield stream
        except UnicodeError as error:
            raise ValueError(f"the text is not valid {self.encoding} ({error}); name its {{encoding}}") from None
        finally:
            if not self.raw.closed:
                stream.detach()
        if _decoding.legacy and _WINDOWS_1252_NOTE not in self.notes:
            self.notes.append(_WINDOWS_1252_NOTE)

    @staticmethod
    def _lines(stream: IO[str], before: int) -> Iterator[str]:
        for number, line in enumerate(iter(lambda: stream.readline(LONGEST_LINE + 1), ""), before + 1):
            yield _check_length(line, number)

    def _all_chunks(self) -> Iterator[Chunk]:
        with self._opened() as stream:
            done = sum(1 for _ in itertools.islice(self._lines(stream, 0), self.skipped))
            while text := stream.read(CHUNK):
                text += stream.readline(LONGEST_LINE + 1)
                if not text.endswith("\n"):
                    text += "\n"
                lines = text.count("\n")
                columns = self._parse_with_arrow(text, done)
                if columns is not None and len(columns[0]) == lines:
                    rows = np.arange(done + 1, done + 1 + lines)
                    done += lines
                else:
                    rows, columns, done = self._parse_with_csv(text, stream, done)
                yield Chunk(rows, columns, self.raw.tell() / self.size)

    def _parse_with_arrow(self, text: str, before: int) -> list[Any] | None:
        """Parse quickly, or return None. Arrow is right only if every line is one row with all its cells."""
        for start in range(0, len(text), LONGEST_LINE // 2):
            if text.find("\n", start, start + LONGEST_LINE // 2) < 0:
                for number, line in enumerate(text.split("\n"), before + 1):
                    _check_length(line, number)
                break
        if text.count('"', text.rfind("\n", 0, -1) + 1) % 2 or f'{self.delimiter} "' in text:
            return None
        names = list(map(str, range(len(self.header))))
        try:
            table = pyarrow.csv.read_csv(
                pa.BufferReader(text.encode()),
                pyarrow.csv.ReadOptions(column_names=names, use_threads=False, block_size=8 * CHUNK),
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
        source = itertools.chain((f"{line}\n" for line in lines), self._lines(stream, before + len(lines)))
        reader = csv.reader(source, delimiter=self.delimiter, strict=True, skipinitialspace=True)
        while reader.line_num < len(lines):
            number = before + reader.line_num + 1
            try:
                row = next(reader)
            except csv.Error as error:
                raise ValueError(
                    f"row {number} is not valid CSV ({error}); look for a quote that is not closed"
                ) from None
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

    def _swallows_rows(self, row: list[str]) -> bool:
        """Whether a cell of several lines holds what looks like a whole row, as it does after a stray quote."""
        inner = (line for cell in row for line in cell.split("\n")[1:])
        return any(line.count(self.delimiter) == len(self.header) - 1 and re.search(r"\d", line) for line in inner)


def _check_length(line: str, number: int) -> str:
    if len(line) > LONGEST_LINE + line.endswith("\n"):
        raise ValueError(f"row {number} is longer than the limit of {LONGEST_LINE:,} characters")
    return line
