"""Write a trace's rows out again, each with its customer's results."""

import contextlib
import gzip
import pathlib
import zoneinfo
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from fastpa._io.traces import zones
from fastpa._io.traces.options import UNITS
from fastpa._io.traces.reading import TraceReader
from fastpa._io.traces.tables import is_text
from fastpa._util import atomic_write, optional
from fastpa._util.atomic_write import File

SUFFIXES = (".csv", ".tsv", ".csv.gz", ".tsv.gz", ".parquet", ".xlsx")
_SHEET_ROWS, _SHEET_COLUMNS = 2**20 - 1, 2**14
_NUMBER = r"^\s*[+-]?(\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d+)?\s*$"
Write = Callable[[Any], None]


def check_file(file: File) -> str:
    """Check that the file's name ends in a format that can be written, and return that suffix."""
    suffix = next((each for each in SUFFIXES if str(file).lower().endswith(each)), None)
    if suffix is None:
        raise ValueError(f"the output's name must end in one of {', '.join(SUFFIXES)}, got {str(file)!r}")
    if suffix == ".xlsx":
        optional.need("openpyxl", "xlsx")
    return suffix


def write(file: File, reader: TraceReader, results: Mapping[str, NDArray[Any]]) -> None:
    """Write each row's number, its cells and its results. An input column whose name is taken becomes `input_NAME`."""
    suffix = check_file(file)
    size = len(next(iter(results.values())))
    names = ["row", *results]
    for k, name in enumerate(reader.table.header):
        name = name or f"column {k + 1}"
        while name in names:
            name = f"input_{name}"
        names.insert(1 + k, name)
    if suffix == ".xlsx" and (size > _SHEET_ROWS or len(names) > _SHEET_COLUMNS):
        raise ValueError(f"{size:,} rows of {len(names):,} columns are more than a sheet holds; write CSV or Parquet")
    writer = {".parquet": _parquet_writer, ".xlsx": _sheet_writer}.get(suffix, _text_writer)
    done = 0
    with atomic_write.writing(file) as draft, writer(draft, suffix, names) as add:
        for chunk in reader.chunks():
            first = done
            done += len(chunk.rows)
            if done <= size:
                add(pa.table([chunk.rows, *chunk.columns, *(each[first:done] for each in results.values())], names))
        if done != size:
            raise ValueError("the input changed while it was being read; run this again")


def _escape_formulas(cells: Any) -> Any:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    risky = pc.and_not(
        pc.match_substring_regex(cells, r"^\s*[=+\-@]|^[\t\r]"), pc.match_substring_regex(cells, _NUMBER)
    )
    return pc.if_else(risky, pc.binary_join_element_wise("'", cells, ""), cells)


def _writable(column: Any) -> Any:
    """Convert to text all but numbers and flags, so that no other type can pass for a formula."""
    kind = column.type
    if any(
        test(kind) for test in (pa.types.is_integer, pa.types.is_floating, pa.types.is_decimal, pa.types.is_boolean)
    ):
        return column
    if pa.types.is_timestamp(kind) and kind.tz:
        return _zoned_text(column)
    if is_text(column) or (pa.types.is_temporal(kind) and not pa.types.is_duration(kind)):
        return column.cast(pa.string())
    return pa.array([None if each is None else _text(each) for each in column.to_pylist()], pa.string())


def _text(value: object) -> str:
    """Bytes are the text that they encode, or if they are not UTF-8, a Python literal."""
    if isinstance(value, bytes):
        with contextlib.suppress(UnicodeDecodeError):
            return value.decode()
    return str(value)


def _zoned_text(column: Any) -> Any:
    """Write timestamps as local times with their offsets from UTC."""
    try:
        zone = zoneinfo.ZoneInfo(column.type.tz)
    except (LookupError, ValueError):  # a fixed offset, such as +02:00
        return column.cast(pa.string())
    ticks, per_second = column.cast(pa.int64()), int(1 / UNITS[column.type.unit])
    minutes = zones.offsets_at_utc(ticks.fill_null(0).to_numpy() // per_second, zone) // 60
    local = pc.add(ticks, minutes * 60 * per_second).cast(pa.timestamp(column.type.unit)).cast(pa.string())
    distinct, places = np.unique(minutes, return_inverse=True)
    labels = pa.array([f"{'-' if each < 0 else '+'}{abs(each) // 60:02}{abs(each) % 60:02}" for each in distinct])
    return pc.binary_join_element_wise(local, "Z" if zone.key == "UTC" else labels.take(places), "")


@contextlib.contextmanager
def _text_writer(draft: pathlib.Path, suffix: str, names: list[str]) -> Iterator[Write]:
    import pyarrow.csv

    names = _escape_formulas(pa.array(names)).to_pylist()
    delimiter = "\t" if ".tsv" in suffix else ","
    with gzip.open(draft, "wb", 4) if suffix.endswith(".gz") else draft.open("wb") as stream:

        def add(table: Any) -> None:
            columns = [_escape_formulas(each) if is_text(each) else each for each in map(_writable, table.columns)]
            options = pyarrow.csv.WriteOptions(include_header=not stream.tell(), delimiter=delimiter)
            pyarrow.csv.write_csv(pa.table(columns, names), stream, options)

        yield add


@contextlib.contextmanager
def _parquet_writer(draft: pathlib.Path, suffix: str, names: list[str]) -> Iterator[Write]:
    import pyarrow.parquet

    with contextlib.ExitStack() as stack:
        writers: list[Any] = []

        def add(table: Any) -> None:
            if not writers:
                writers.append(stack.enter_context(pyarrow.parquet.ParquetWriter(draft, table.schema)))
            writers[0].write_table(table)

        yield add


@contextlib.contextmanager
def _sheet_writer(draft: pathlib.Path, suffix: str, names: list[str]) -> Iterator[Write]:
    cells = optional.need("openpyxl.cell.cell", "xlsx")
    book = optional.need("openpyxl", "xlsx").Workbook(write_only=True)
    sheet = book.create_sheet("customers")

    def cell(value: Any) -> Any:
        if not isinstance(value, str):
            return value
        text = cells.WriteOnlyCell(sheet, cells.ILLEGAL_CHARACTERS_RE.sub("\ufffd", value))
        text.data_type = "s"  # a string, even if it starts like a formula
        return text

    def add(table: Any) -> None:
        for row in zip(*(_writable(column).to_pylist() for column in table.columns), strict=True):
            sheet.append(list(map(cell, row)))

    sheet.append(list(map(cell, names)))
    yield add
    book.save(draft)
