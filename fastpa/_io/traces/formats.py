"""Detect a file's format from its first bytes, and open it as a table."""

import bz2
import contextlib
import gzip
import lzma
import shutil
import sys
import tempfile
import zipfile
import zlib
from collections.abc import Iterator
from typing import IO, Any

import pyarrow as pa

from fastpa._io.traces.binary import ArrayTable, ParquetTable
from fastpa._io.traces.delimited import DelimitedTable
from fastpa._io.traces.headers import HeaderTest
from fastpa._io.traces.json_lines import JsonTable, is_json
from fastpa._io.traces.options import Options
from fastpa._io.traces.spaced import SpacedTable, workload_start
from fastpa._io.traces.tables import Table
from fastpa._io.traces.text import Text
from fastpa._io.traces.workbook import SheetTable

_DECOMPRESSORS: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ": lzma.open}


@contextlib.contextmanager
def opened(file: Any, options: Options, is_header: HeaderTest) -> Iterator[Table]:
    """Open a file's name, "-" for standard input, or a binary stream. A stream that cannot seek is copied to disk."""
    with contextlib.ExitStack() as stack:
        if file == "-":
            file = sys.stdin.buffer
        raw = file if hasattr(file, "read") else stack.enter_context(open(file, "rb"))
        if not isinstance(raw.read(0), bytes):
            raise TypeError("file is a text stream; open it in binary mode, or give its name")
        if not raw.seekable() or raw.tell():
            copy = stack.enter_context(tempfile.TemporaryFile())
            shutil.copyfileobj(raw, copy)
            raw = copy
            raw.seek(0)
        start = raw.read(8)
        raw.seek(0)
        try:
            yield _table(raw, start, options, is_header)
        except (EOFError, zlib.error, lzma.LZMAError, gzip.BadGzipFile, zipfile.BadZipFile, pa.ArrowException) as error:
            raise ValueError(f"the file is damaged or cut short, or holds data that cannot be read: {error}") from None


def _table(raw: IO[bytes], start: bytes, options: Options, is_header: HeaderTest) -> Table:
    if start.startswith(b"PAR1"):
        return ParquetTable(raw)
    if start.startswith(b"\x93NUMPY"):
        return ArrayTable(raw)
    if start.startswith(b"PK\x03\x04"):
        return SheetTable(raw, options.sheet, is_header)
    if start.startswith(b"\xd0\xcf\x11\xe0"):
        raise ValueError("this is an old or an encrypted Excel file; save it as xlsx or CSV")
    opener = next((each for magic, each in _DECOMPRESSORS.items() if start.startswith(magic)), lambda stream: stream)
    return _text_table(Text(raw, opener, options.encoding), options.delimiter, is_header)


def _text_table(text: Text, delimiter: str | None, is_header: HeaderTest) -> Table:
    """Spaces part the columns only if nothing else does."""
    if delimiter is None and is_json(text):
        return JsonTable(text)
    if delimiter in (None, " ") and (first_job := workload_start(text.head)):
        return SpacedTable(text, is_header, first_job)
    table = DelimitedTable(text, delimiter, is_header)
    if delimiter is not None or table.fits:
        return table
    spaced = SpacedTable(text, is_header)
    return spaced if spaced.fits or len(spaced.header) > len(table.header) == 1 else table
