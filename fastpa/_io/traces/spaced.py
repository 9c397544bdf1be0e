"""Text whose columns are set apart by runs of spaces, and the Standard Workload Format, which is such text."""

import re
from collections.abc import Iterator
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fastpa._io.traces.headers import COMMENT_MARK, Header, HeaderTest, find_header
from fastpa._io.traces.tables import SPACE, Chunk, Table, check_width, text_columns, to_mask
from fastpa._io.traces.text import Text

_WORKLOAD_FIELDS = (
    *("Job Number", "Submit Time (s)", "Wait Time (s)", "Run Time (s)", "Allocated Processors", "Average CPU Time (s)"),
    *("Used Memory", "Requested Processors", "Requested Time (s)", "Requested Memory", "Status", "User ID", "Group ID"),
    *("Executable Number", "Queue Number", "Partition Number", "Preceding Job Number", "Think Time (s)"),
)
_WORD = re.compile(r'"([^"]*)"(?!\S)|(\S+)')
_PHRASE = re.compile(r'"([^"]*)"(?!\S)|(\S+(?:[ \xa0\u202f]\S+)*)')  # in which a single space parts no cells
_RULE = re.compile(r"\s*-{2,}(?: +-{2,})+\s*")  # under a header, where it shows how wide each column is


def workload_start(lines: list[str]) -> int:
    """The index of the first job in the Standard Workload Format, which has numbers below ";" comments, or else 0."""
    first = next((k for k, line in enumerate(lines) if line.strip()[:1] not in ("", ";")), 0)
    has_comments = any(map(str.strip, lines[:first]))
    return first if has_comments and re.fullmatch(r"\s*(?:-?[\d.]+\s+){4,18}", lines[first] + " ") else 0


class SpacedTable(Table):
    """Spaces cannot show an empty cell, so every row must be whole, unless a rule gives the columns' places.

    `fits` says whether the first row has a cell for each name. `first_job` is from `workload_start`.
    """

    delimiter = " "

    def __init__(self, text: Text, is_header: HeaderTest, first_job: int = 0) -> None:
        self.text, self.notes = text, text.notes
        self.pattern, self.comment = _WORD, re.compile(rf"\s*(?:{COMMENT_MARK}(?:\s|$|[a-z]+:)|\x1a|$)")
        self.places: list[slice] = []
        lines = text.head
        self.is_workload = first_job > 0
        if self.is_workload:
            self.comment = re.compile(r"\s*(?:[;\x1a]|$)")
            found = Header(list(_WORKLOAD_FIELDS[: len(lines[first_job].split())]), first_job, has_columns=True)
        elif rule := next((k for k, line in enumerate(lines) if _RULE.fullmatch(line)), 0):
            starts = [each.start() for each in re.finditer("-+", lines[rule])][1:]
            self.places = list(map(slice, [0, *starts], [*starts, None]))
            found = Header(self._cells(lines[rule - 1]), rule + 1, has_columns=True)
        else:
            words = self._try(_WORD, is_header)
            found = self._try(_PHRASE, is_header)
            below = [line for line in lines[found.rows_before_data :] if not self.comment.match(line)]
            widths = {len(self._cells(line)) for line in below}
            same = all(len(_WORD.findall(line)) == len(words.names) == len(found.names) for line in below)
            if same or widths != {len(found.names)} or len(found.names) < 2 or words.has_columns > found.has_columns:
                self.pattern, found = _WORD, words
        self.header, self.skipped = found.names, found.rows_before_data
        below = [line for line in lines[self.skipped :] if not self.comment.match(line)]
        self.fits = bool(below) and len(self._cells(below[0])) == len(self.header) > 1
        check_width(len(self.header))

    def _try(self, pattern: re.Pattern[str], is_header: HeaderTest) -> Header:
        self.pattern = pattern
        return find_header(list(map(self._cells, self.text.head)), is_header, " ")

    def _cells(self, line: str) -> list[str]:
        if self.places:
            return [line[place].strip(SPACE) for place in self.places]
        if self.comment.match(line):  # which may list the names with commas
            line = line.replace(",", " ")
        return [quoted or bare for quoted, bare in self.pattern.findall(line)]

    def _all_chunks(self) -> Iterator[Chunk]:
        for rows, block in self.text.numbered_blocks(self.skipped):
            columns = self._split_with_arrow(block)
            yield Chunk(rows, self._split_by_line(rows, block) if columns is None else columns, self.text.done)

    def _split_with_arrow(self, block: str) -> list[Any] | None:
        """Split quickly, or return None unless every line is one whole row of plain words."""
        if self.places or self.pattern is not _WORD or '"' in block or not block.isascii():
            return None
        lines = pc.ascii_trim_whitespace(pc.split_pattern(pa.array([block[:-1]]), "\n").flatten())
        cells, width = pc.ascii_split_whitespace(lines), len(self.header)
        if to_mask(pc.not_equal(pc.list_value_length(cells), width)).any():
            return None
        if any(mark in block for mark in "#%/;") and to_mask(pc.match_substring_regex(lines, "^[#%/;]")).any():
            return None
        return [cells.flatten().take(np.arange(k, len(lines) * width, width)) for k in range(width)]

    def _split_by_line(self, numbers: Any, block: str) -> list[Any]:
        rows = []
        for number, line in zip(numbers, block.split("\n"), strict=False):
            rows.append([] if self.comment.match(line) else self._cells(line))
            if len(rows[-1]) not in (0, len(self.header)):
                raise ValueError(
                    f"row {number} has {len(rows[-1])} cells between spaces where the header has {len(self.header)}; "
                    'quote any name or cell that holds a space, and write an empty one as ""'
                )
            if rows[-1] and any(line[each.start - 1 : each.start].strip() for each in self.places[1:]):
                raise ValueError(f"row {number} does not keep to the columns that the dashes under the header mark")
        return text_columns(rows, len(self.header))
