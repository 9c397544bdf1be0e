"""Write a trace's rows out again, each with its customer's results."""

import contextlib
import gzip
import pathlib
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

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
    """Convert to text the types that neither a text file nor a sheet can hold."""
    if pa.types.is_nested(column.type) or pa.types.is_binary(column.type) or pa.types.is_duration(column.type):
        return pa.array([None if each is None else str(each) for each in column.to_pylist()], pa.string())
    return column.cast(pa.string()) if is_text(column) or pa.types.is_temporal(column.type) else column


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
