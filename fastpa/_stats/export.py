"""The exports that all results share."""

import csv
import io
import json
from abc import ABC, abstractmethod
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

from fastpa._util import atomic_write, optional
from fastpa._util.atomic_write import File

if TYPE_CHECKING:
    import pandas as pd


class TableExport(ABC):
    @abstractmethod
    def to_dict(self) -> dict[str, Any]:
        """Return everything as plain values, with a `format_version`."""

    @abstractmethod
    def to_records(self) -> list[dict[str, Any]]:
        """Return a tidy table, as a dict for each row."""

    def to_pandas(self) -> "pd.DataFrame":
        """Export the table of `to_records` to pandas.

        Returns
        -------
        pandas.DataFrame
            One row for each record.
        """
        return optional.need("pandas", "pandas").DataFrame.from_records(self.to_records())

    def to_json(self, file: File | None = None) -> str:
        """Export `to_dict` as JSON.

        Parameters
        ----------
        file
            A file to write it to as well.

        Returns
        -------
        str
            The JSON text.
        """
        return _written(json.dumps(self.to_dict(), indent=2, allow_nan=False) + "\n", file)

    def to_csv(self, file: File | None = None) -> str:
        """Export the table of `to_records` as CSV.

        Parameters
        ----------
        file
            A file to write it to as well.

        Returns
        -------
        str
            The CSV text, with a header.
        """
        rows = self.to_records()
        lines = [list(rows[0]), *(list(row.values()) for row in rows)] if rows else []
        return _written("".join(map(_csv_line, lines)), file)


def _csv_line(cells: Iterable[Any]) -> str:
    """The writer quotes only the line ends that it writes itself, and a bare carriage return would start a new row."""
    text = io.StringIO()
    csv.writer(text, lineterminator="\r\n").writerow(map(_escaped, cells))
    return text.getvalue().removesuffix("\r\n") + "\n"


def _escaped(cell: Any) -> Any:
    """A spreadsheet would run a name that starts like a formula."""
    return f"'{cell}" if isinstance(cell, str) and cell.lstrip().startswith(tuple("=+-@")) else cell


def _written(text: str, file: File | None) -> str:
    if file is not None:
        atomic_write.write_text(file, text)
    return text
