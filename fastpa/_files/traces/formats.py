"""Tell a file's format by its first bytes, and open it as a table."""

import bz2
import contextlib
import datetime as dt
import gzip
import itertools
import lzma
import shutil
import sys
import tempfile
import warnings
import zipfile
import zlib
from collections.abc import Iterator
from typing import IO, Any

import numpy as np
import pyarrow as pa

from fastpa import _extras
from fastpa._files.traces.options import Options
from fastpa._files.traces.tables import HEAD_ROWS, Chunk, Resolves, Table, check_width, find_header, text_columns
from fastpa._files.traces.text import TextTable

ROWS = 2**17  # in a chunk
_PACKED: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ": lzma.open}


@contextlib.contextmanager
def opened(file: Any, options: Options, resolves: Resolves) -> Iterator[Table]:
    """`file` is a name, "-" for standard input, or a binary stream. One that cannot seek is copied to the disk."""
    with contextlib.ExitStack() as stack:
        raw = (
            sys.stdin.buffer
            if file == "-"
            else file
            if hasattr(file, "read")
            else stack.enter_context(open(file, "rb"))
        )
        if not isinstance(raw.read(0), bytes):
            raise TypeError("file is a text stream; open it in binary mode, or give its name")
        if not raw.seekable() or raw.tell():
            raw, source = stack.enter_context(tempfile.TemporaryFile()), raw
            shutil.copyfileobj(source, raw)
            raw.seek(0)
        start = raw.read(8)
        raw.seek(0)
        try:
            yield _table(raw, start, options, resolves)
        except (EOFError, zlib.error, lzma.LZMAError, gzip.BadGzipFile, zipfile.BadZipFile, pa.ArrowException) as error:
            raise ValueError(f"the file is damaged, cut short, or holds what cannot be read: {error}") from None


def _table(raw: IO[bytes], start: bytes, options: Options, resolves: Resolves) -> Table:
    if start.startswith(b"PAR1"):
        return _Parquet(raw)
    if start.startswith(b"\x93NUMPY"):
        return _Array(raw)
    if start.startswith(b"PK\x03\x04"):
        return _Sheet(raw, options.sheet, resolves)
    if start.startswith(b"\xd0\xcf\x11\xe0"):
        raise ValueError("this is an old or an encrypted Excel file; save it as xlsx or CSV")
    opener = next((each for magic, each in _PACKED.items() if start.startswith(magic)), lambda stream: stream)
    return TextTable(raw, opener, options.encoding, options.delimiter, resolves)


class _Parquet(Table):
    def __init__(self, raw: IO[bytes]) -> None:
        import pyarrow.parquet

        self.file, self.notes = pyarrow.parquet.ParquetFile(raw), []
        self.header = list(self.file.schema_arrow.names)
        check_width(len(self.header))

    def chunks(self) -> Iterator[Chunk]:
        """A row of nulls is a record like any other."""
        return self._chunks()

    def _chunks(self) -> Iterator[Chunk]:
        done = 0
        for batch in self.file.iter_batches(ROWS, use_threads=False):
            columns = [
                each.dictionary_decode() if pa.types.is_dictionary(each.type) else each for each in batch.columns
            ]
            done += len(batch)
            yield Chunk(np.arange(done - len(batch), done) + 1, columns, done / self.file.metadata.num_rows)


class _Array(Table):
    """Records with named fields, or a matrix. Two bare columns are the arrivals and the service times."""

    def __init__(self, raw: IO[bytes]) -> None:
        read = (
            np.lib.format.read_array_header_1_0
            if np.lib.format.read_magic(raw) == (1, 0)
            else np.lib.format.read_array_header_2_0
        )
        shape, by_column, dtype = read(raw)
        if (
            dtype.hasobject
            or len(shape) != (1 if dtype.names else 2)
            or any(dtype[name].shape for name in dtype.names or ())
        ):
            raise ValueError(f"a .npy file needs a row for each customer, but this holds {dtype} in the shape {shape}")
        check_width(len(dtype.names) if dtype.names else shape[1])
        self.raw, self.start, self.dtype, self.shape, self.by_column, self.notes = (
            raw,
            raw.tell(),
            dtype,
            shape,
            by_column,
            [],
        )
        self.header = list(
            dtype.names or (["arrival", "service"] if shape[1] == 2 else map(str, range(1, shape[1] + 1)))
        )

    def chunks(self) -> Iterator[Chunk]:
        return self._chunks()

    def _read(self, first: int, count: int) -> Any:
        self.raw.seek(self.start + first * self.dtype.itemsize)
        data = self.raw.read(count * self.dtype.itemsize)
        if len(data) < count * self.dtype.itemsize:
            raise EOFError("the array ends early")
        return np.frombuffer(data, self.dtype)

    def _chunks(self) -> Iterator[Chunk]:
        n, width = self.shape[0], len(self.header)
        for start in range(0, n, ROWS):
            size = min(ROWS, n - start)
            if self.dtype.names:
                records = self._read(start, size)
                columns = [records[name] for name in self.dtype.names]
            elif self.by_column:
                columns = [self._read(k * n + start, size) for k in range(width)]
            else:
                columns = list(self._read(start * width, size * width).reshape(size, width).T)
            yield Chunk(np.arange(start, start + size) + 1, list(map(_from_numpy, columns)), (start + size) / n)


def _from_numpy(values: Any) -> Any:
    """Arrow has no unit coarser than a second, and only the machine's byte order."""
    coarse = values.dtype.kind in "mM" and np.datetime_data(values.dtype)[0] in ("Y", "M", "W", "D", "h", "m")
    return pa.array(values.astype(f"{values.dtype.kind}8[s]" if coarse else values.dtype.newbyteorder("=")))


class _Sheet(Table):
    """Cells become the text that a CSV file would hold."""

    def __init__(self, raw: IO[bytes], name: str | None, resolves: Resolves) -> None:
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # of styles and extensions that it passes over
                book = _extras.need("openpyxl", "xlsx").load_workbook(raw, read_only=True, data_only=True)
        except (KeyError, OSError, SyntaxError):
            raise ValueError("this is a zip archive but no xlsx workbook; unpack it") from None
        found, self.notes = {}, []
        for sheet in book.worksheets:
            sheet.reset_dimensions()  # some programs declare too few rows
            if name is None or sheet.title.casefold() == name.casefold():
                found[sheet.title] = find_header(list(itertools.islice(_rows(sheet), HEAD_ROWS)), resolves)
        fitting = [title for title, (resolved, _, _) in found.items() if resolved]
        if not found or len(fitting) > 1:
            raise ValueError(
                f"say with {{sheet}} which sheet to read: {', '.join(map(repr, fitting or book.sheetnames))}"
            )
        title = fitting[0] if fitting else max(found, key=lambda each: len(found[each][2]))
        self.sheet, (_, self.skipped, self.header) = book[title], found[title]
        check_width(len(self.header))

    def _chunks(self) -> Iterator[Chunk]:
        rows, done = itertools.islice(_rows(self.sheet), self.skipped, None), self.skipped
        while some := list(itertools.islice(rows, ROWS // 8)):
            done += len(some)
            yield Chunk(np.arange(done - len(some), done) + 1, text_columns(some, len(self.header)), 0.0)


def _rows(sheet: Any) -> Iterator[list[str]]:
    return (list(map(_cell, row)) for row in sheet.iter_rows(values_only=True))


def _cell(value: Any) -> str:
    if isinstance(value, float):  # with an exponent, so that its point cannot be taken for a thousands separator
        return str(int(value)) if value.is_integer() else repr(value) + "e0" * (len(repr(value).partition(".")[2]) == 3)
    return "" if value is None else value.isoformat(" ") if isinstance(value, dt.datetime) else str(value)
