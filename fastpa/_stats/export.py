"""The ways out that all results share."""

import csv
import io
import json
from abc import ABC, abstractmethod
from typing import Any

from fastpa._util import atomic_write, optional
from fastpa._util.atomic_write import File


class Tidy(ABC):
    @abstractmethod
    def to_dict(self) -> dict[str, Any]:
        """Everything as plain values, with a `format_version`."""

    @abstractmethod
    def to_records(self) -> list[dict[str, Any]]:
        """A tidy table, as a dict for each row."""

    def to_pandas(self) -> Any:
        """That table as a `DataFrame`."""
        return optional.need("pandas", "pandas").DataFrame.from_records(self.to_records())

    def to_json(self, file: File | None = None) -> str:
        """The text of `to_dict`. It is also written to `file`, if that is given."""
        return _kept(json.dumps(self.to_dict(), indent=2, allow_nan=False) + "\n", file)

    def to_csv(self, file: File | None = None) -> str:
        """The text of the table. It is also written to `file`, if that is given."""
        text, rows = io.StringIO(), self.to_records()
        lines = [list(rows[0]), *(row.values() for row in rows)] if rows else []
        csv.writer(text, lineterminator="\n").writerows([_disarmed(cell) for cell in line] for line in lines)
        return _kept(text.getvalue(), file)


def _disarmed(cell: Any) -> Any:
    """A spreadsheet would run a name that starts like a formula."""
    return f"'{cell}" if isinstance(cell, str) and cell.lstrip().startswith(tuple("=+-@")) else cell


def _kept(text: str, file: File | None) -> str:
    if file is not None:
        atomic_write.write_text(file, text)
    return text
