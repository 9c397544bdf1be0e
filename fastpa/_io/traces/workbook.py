"""A sheet of an xlsx workbook as a table."""

import datetime as dt
import itertools
import warnings
from collections.abc import Iterator
from typing import IO, Any

import numpy as np

from fastpa._io.traces.tables import HEAD_ROWS, ROWS, Chunk, HeaderTest, Table, check_width, find_header, text_columns
from fastpa._util import optional


class SheetTable(Table):
    """Cells become the text that a CSV file would hold."""

    def __init__(self, raw: IO[bytes], name: str | None, is_header: HeaderTest) -> None:
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # of styles and extensions that it passes over
                book = optional.need("openpyxl", "xlsx").load_workbook(raw, read_only=True, data_only=True)
        except (KeyError, OSError, SyntaxError):
            raise ValueError("this is a zip archive but no xlsx workbook; unpack it") from None
        found, self.notes = {}, []
        for sheet in book.worksheets:
            sheet.reset_dimensions()  # some programs declare too few rows
            if name is None or sheet.title.casefold() == name.casefold():
                found[sheet.title] = find_header(list(itertools.islice(_rows(sheet), HEAD_ROWS)), is_header)
        fitting = [title for title, (resolved, _, _) in found.items() if resolved]
        if not found or len(fitting) > 1:
            raise ValueError(
                f"say with {{sheet}} which sheet to read: {', '.join(map(repr, fitting or book.sheetnames))}"
            )
        title = fitting[0] if fitting else max(found, key=lambda each: len(found[each][2]))
        self.sheet, (_, self.skipped, self.header) = book[title], found[title]
        check_width(len(self.header))

    def _all_chunks(self) -> Iterator[Chunk]:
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
