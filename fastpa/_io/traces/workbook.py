"""A sheet of an xlsx workbook as a table."""

import datetime as dt
import itertools
import warnings
from collections.abc import Iterator
from typing import IO, Any

import numpy as np

from fastpa._io.traces.headers import HEAD_ROWS, HeaderTest, find_header
from fastpa._io.traces.tables import ROWS, Chunk, Table, check_width, text_columns
from fastpa._util import optional


class SheetTable(Table):
    """The sheet that has the needed columns, or the one of that `name`. Each cell is read as text, as in a CSV file."""

    def __init__(self, raw: IO[bytes], name: str | None, is_header: HeaderTest) -> None:
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # openpyxl warns of styles and extensions that it skips
                book = optional.need("openpyxl", "xlsx").load_workbook(raw, read_only=True, data_only=True)
        except (KeyError, OSError, SyntaxError):
            raise ValueError("this is a zip archive but not an xlsx workbook; unpack it") from None
        headers = {}
        for sheet in book.worksheets:
            sheet.reset_dimensions()  # some programs declare too few rows
            if name is None or sheet.title.casefold() == name.casefold():
                headers[sheet.title] = find_header(list(itertools.islice(_rows(sheet), HEAD_ROWS)), is_header)
        fitting = [title for title, header in headers.items() if header.has_columns]
        if not headers or len(fitting) > 1:
            raise ValueError(
                f"say with {{sheet}} which sheet to read: {', '.join(map(repr, fitting or book.sheetnames))}"
            )
        title = fitting[0] if fitting else max(headers, key=lambda each: len(headers[each].names))
        self.sheet = book[title]
        self.header, self.skipped = headers[title].names, headers[title].rows_before_data
        self.notes = []
        check_width(len(self.header))

    def _all_chunks(self) -> Iterator[Chunk]:
        rows = itertools.islice(_rows(self.sheet), self.skipped, None)
        done = self.skipped
        while some := list(itertools.islice(rows, ROWS // 8)):
            done += len(some)
            yield Chunk(np.arange(done - len(some), done) + 1, text_columns(some, len(self.header)), 0.0)


def _rows(sheet: Any) -> Iterator[list[str]]:
    return (list(map(_cell, row)) for row in sheet.iter_rows(values_only=True))


def _cell(value: Any) -> str:
    if value is None:
        return ""
    if isinstance(value, dt.datetime):
        return value.isoformat(" ")
    if isinstance(value, float):
        if value.is_integer():
            return str(int(value))
        if len(repr(value).partition(".")[2]) == 3:
            return f"{value!r}e0"  # so that the point of 1.234 cannot be taken for a thousands separator
    return str(value)
