"""Warnings about rows, which are gathered over a file's chunks."""

from fastpa._util.arrays import Integers

_NAMED = 3  # rows that a remark names


class Remarks:
    """Each remark is a sentence that starts after the file's name, in which `{rows}` stands for its rows."""

    def __init__(self) -> None:
        self.found: dict[str, tuple[int, list[int]]] = {}  # how many rows, and the first few

    def add(self, rows: Integers, text: str) -> None:
        if len(rows):
            count, first = self.found.get(text, (0, []))
            self.found[text] = count + len(rows), [*first, *rows[:_NAMED].tolist()][:_NAMED]

    @property
    def notes(self) -> list[str]:
        return [text.replace("{rows}", _in_words(*rows)) for text, rows in self.found.items()]


def _in_words(count: int, first: list[int]) -> str:
    *others, last = [*map(str, first), *([f"{count - len(first):,} more"] if count > len(first) else [])]
    return f"rows {', '.join(others)} and {last}" if others else f"row {last}"
